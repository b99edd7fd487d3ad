"""The phase plot: an episode's path over the constraint set and the shield's sets."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from shieldrl.envs.task import PhasePlane
from shieldrl.experiments.simulation.recording import Array, Recording
from shieldrl.model.spec import SafetySpec

PATH, INTERVENTION, VIOLATION = "#0072B2", "#E69F00", "#C8372D"
FORBIDDEN, REGION, SAFE_SET, BACKUP_SET = "#F6D9D6", "#E1F1E8", "#009E73", "#555555"
GRID = 140  # points along each axis at which the sets are evaluated


def slice_through(state: Array, labels: Sequence[str], axes: Sequence[int]) -> PhasePlane:
    """The plane of two states, with the others as they are in `state`."""
    if not all(0 <= axis < len(state) for axis in axes):
        raise ValueError(f"axes are {list(axes)}, but the states run from 0 to {len(state) - 1}")
    i, j = axes
    return PhasePlane(
        (labels[i], labels[j]),
        lambda x: [x[i], x[j]],
        lambda a, b: [a if k == i else b if k == j else value for k, value in enumerate(state)],
        (state[i] - 0.1, state[i] + 0.1, state[j] - 0.1, state[j] + 0.1),
    )


class PhasePlot:
    """Draws each of these episodes in one view, which a path that has run away does not widen."""

    def __init__(self, plane: PhasePlane, spec: SafetySpec, runs: Sequence[Recording]) -> None:
        self.plane, self._spec = plane, spec
        legal = np.vstack(
            [run.states[:1] for run in runs] + [r.states[r.lowest >= 0] for r in runs]
        )
        points = np.array(plane.project(legal.T))
        pad = 0.15 * np.ptp(points, axis=1)
        low = np.minimum(points.min(axis=1) - pad, plane.view[::2])
        high = np.maximum(points.max(axis=1) + pad, plane.view[1::2])
        # A coordinate that is a length has no negative side.
        lengths = (np.array(plane.view[::2]) == 0) & (points.min(axis=1) >= 0)
        self._limits = np.column_stack([np.where(lengths, 0, low), high])
        self._mesh = np.meshgrid(*(np.linspace(a, b, GRID) for a, b in self._limits))
        a, b = (coordinate.ravel() for coordinate in self._mesh)
        self._states = np.column_stack(np.broadcast_arrays(*plane.lift(a, b))).astype(float)

    def draw_sets(self, axes: Axes, run: Recording) -> None:
        """Shade what is forbidden and the shield's safe region, and outline the declared sets."""
        fills = [(-self._lowest("constraints"), FORBIDDEN)]
        if run.shield:
            fills.append((run.shield.margins(self._states).reshape(GRID, GRID), REGION))
        for values, color in fills:
            finite = np.nan_to_num(values, nan=-1.0, posinf=1.0, neginf=-1.0)
            if finite.max() > 0:
                axes.contourf(*self._mesh, finite, [0, finite.max()], colors=color)
        for which, color, style in (("safe_set", SAFE_SET, "-"), ("backup_set", BACKUP_SET, ":")):
            if getattr(self._spec, which):
                values = self._lowest(which)
                if np.nanmin(values) < 0 < np.nanmax(values):
                    axes.contour(*self._mesh, values, [0], colors=color, linestyles=style)
        axes.set(xlim=self._limits[0], ylim=self._limits[1], ylabel=self.plane.labels[1])
        axes.set_xlabel(self.plane.labels[0])
        axes.grid(False)

    def draw_path(self, axes: Axes, run: Recording) -> None:
        """The path, with a mark where each intervention began and where the first violation did."""
        a, b = self.plane.project(run.states.T)
        axes.plot(a, b, color=PATH, linewidth=1.3)
        axes.plot(a[0], b[0], "o", color=PATH, fillstyle="none")
        axes.plot(a[:-1][run.intervened], b[:-1][run.intervened], ".", color=INTERVENTION, ms=4)
        if run.violated.any():
            first = run.violated.argmax() + 1
            axes.plot(a[first], b[first], "X", color=VIOLATION)

    def _lowest(self, which: str) -> Array:
        return self._spec.values(which, self._states).min(axis=1).reshape(GRID, GRID)
