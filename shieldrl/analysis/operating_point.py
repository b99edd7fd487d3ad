"""The input that holds a plant at rest, and the plant's linear model there."""

import numpy as np
from scipy import linalg, optimize

from shieldrl.analysis.sampled_plant import Columns, rounded
from shieldrl.model.derivatives import jacobian
from shieldrl.model.system import Array, System

_AT_REST = 1e-4  # of what the inputs and a typical offset can do to a state
_NO_ROOM = 1e-6  # of an input's range
_STARTS = 8


class OperatingPoint:
    """`trim` holds the plant at `rest`, and each input can move by `room` either way from there.

    `sizes` is a typical offset of each state, against which a drift counts as rest.
    """

    def __init__(self, system: System, rest: Array, sizes: Array) -> None:
        self.system, self.rest = system, rest
        names = [*system.x, *system.u, *system.w]
        self._function = Columns(system.traced, names)
        self._slopes = Columns([s for row in jacobian(system.traced, names) for s in row], names)
        self.trim = self._find_trim(sizes)
        self.a, self.b = self._linearise(self.trim)
        room = np.minimum(system.u_max - self.trim, self.trim - system.u_min)
        self.room = np.where(room > _NO_ROOM * (system.u_max - system.u_min), room, 0.0)
        self.rate = 0.0 if system.discrete_time else float(np.abs(linalg.eigvals(self.a)).max())
        self._require_stabilisable()

    def response(self, offsets: Array, u: Array | None = None, w: Array | None = None) -> Array:
        """The plant's function at each offset; by default at the trim and centre disturbance."""
        wide = np.ones(offsets.shape[1])
        held = np.outer(self.trim if u is None else u, wide)
        noise = np.outer(self.system.w_centre, wide) if w is None else w
        return self._function(self.rest[:, None] + offsets, held, noise)

    def sampled(self, stride: int = 1) -> tuple[Array, Array]:
        """A and B of  d⁺ = A·d + B·v  over `stride` holds, where the input is trim + room·v."""
        a, spread = self._held(stride)
        return a, spread @ self.b * self.room

    def pushes(self) -> Array:
        """How far each corner of the disturbance moves the state in one hold: a column each."""
        corners = self.system.w_vertices
        if corners is None:
            return np.zeros((len(self.rest), 0))
        drift = self.response(np.zeros((len(self.rest), len(corners))), w=corners.T)
        return self._held(1)[1] @ (drift - self.rest[:, None] * self.system.discrete_time)

    def _held(self, stride: int) -> tuple[Array, Array]:
        n = len(self.rest)
        if self.system.discrete_time:
            return self.a, np.eye(n)
        joint = np.block([[self.a, np.eye(n)], [np.zeros((n, 2 * n))]])
        moved = linalg.expm(joint * stride * self.system.dt)
        return moved[:n, :n], moved[:n, n:]

    def _drift(self, u: Array) -> Array:
        value = self.response(np.zeros((len(self.rest), 1)), u)[:, 0]
        return value - self.rest * self.system.discrete_time

    def _linearise(self, u: Array) -> tuple[Array, Array]:
        n, point = len(self.rest), np.concatenate([self.rest, u, self.system.w_centre])
        nudge = 1e-9 * np.maximum(np.abs(point), 1e-3)
        here, above, below = self._slopes(np.stack([point, point + nudge, point - nudge], 1)).T
        # A norm has no slope at zero, but v·|v| has one on either side.
        slopes = np.where(np.isfinite(here), here, (above + below) / 2).reshape(n, -1)
        return slopes[:, :n], slopes[:, n : n + len(u)]

    def _find_trim(self, sizes: Array) -> Array:
        system, rng = self.system, np.random.default_rng(0)
        middle, half = (system.u_max + system.u_min) / 2, (system.u_max - system.u_min) / 2
        best: tuple[float, Array, int] | None = None
        for attempt in range(_STARTS):
            start = rng.uniform(-1, 1, len(half)) * (attempt > 0)
            a, b = self._linearise(middle + half * start)
            if not np.isfinite([*self._drift(middle + half * start), *a.flat, *b.flat]).all():
                continue
            moving = a - np.eye(len(a)) * system.discrete_time
            unit = np.abs(moving) @ sizes + np.abs(b) @ half + 1e-9 * sizes
            fit = optimize.least_squares(
                lambda v, unit=unit: self._drift(middle + half * v) / unit,
                start,
                bounds=(-1, 1),
                method="dogbox",
                xtol=1e-14,
                ftol=1e-14,
                gtol=1e-14,
            )
            u, misses = middle + half * fit.x, np.abs(fit.fun)
            if misses.max() <= _AT_REST:
                u = rounded(np.where(np.abs(u) < 1e-9 * half, 0.0, u), 9)
                if np.isfinite(np.hstack(self._linearise(u))).all():
                    return np.clip(u, system.u_min, system.u_max)
            elif best is None or misses.max() < best[0]:
                best = misses.max(), u, int(misses.argmax())
        if best is None:
            raise ValueError(
                f"the plant or its slope is not finite at the equilibrium {self.rest.tolist()}. "
                "Choose a state where the model is smooth"
            )
        _, u, i = best
        raise ValueError(
            f"{self.rest.tolist()} is not an equilibrium: no input within the limits holds it. At "
            f"best, with u = {rounded(u, 4).tolist()}, x[{i}] changes by {self._drift(u)[i]:.3g} "
            f"per {'step' if system.discrete_time else 'unit of time'}. Give a state at which the "
            "plant can rest, or wider input limits"
        )

    def _require_stabilisable(self) -> None:
        a, b = self.sampled()
        if not np.isfinite(a).all():
            raise ValueError("the plant cannot be stabilised: it diverges within one dt")
        if (state := _stuck_state(a, b)) is None:
            return
        if _stuck_state(a, self._held(1)[1] @ self.b) is None:
            raise ValueError(
                f"the plant cannot be stabilised at {self.rest.tolist()}: resting there takes "
                f"u = {self.trim.tolist()}, and u[{int(self.room.argmin())}] is then at its "
                "limit. Widen the input limits, or choose another equilibrium"
            )
        raise ValueError(
            f"the plant cannot be stabilised at {self.rest.tolist()}: in its linear model, sampled "
            f"at dt = {self.system.dt:g}, no input acts on a motion of x[{state}] that does not "
            "die out. Check the model, or write a SafetySpec with your own backup"
        )


def _stuck_state(a: Array, b: Array) -> int | None:
    """The main state of a mode that neither decays nor feels an input, if there is one."""
    n = len(a)
    change = a - np.eye(n)
    size = max(np.abs(linalg.eigvals(change)).max(), 1e-3)
    # In units of how far the inputs move each state, the rank tests need no other scale.
    powers = [np.linalg.matrix_power(np.abs(change) / size, k) @ np.abs(b) for k in range(n)]
    unit = np.hstack(powers).max(axis=1)
    unit[unit == 0] = 1.0
    change, b = change * unit / unit[:, None] / size, b / unit[:, None]
    reached, fresh = np.zeros((n, 0)), b / np.maximum(np.abs(b).max(axis=0), 1e-300)
    while fresh.size and reached.shape[1] < n:
        for _ in range(2):
            fresh = fresh - reached @ (reached.T @ fresh)
        directions, strengths, _ = linalg.svd(fresh, full_matrices=False)
        directions = directions[:, strengths > 1e-9]
        reached, fresh = np.hstack([reached, directions]), change @ directions
    if reached.shape[1] >= n:
        return None
    rest = linalg.null_space(reached.T) if reached.size else np.eye(n)
    values, vectors = linalg.eig(rest.T @ change @ rest)
    growth = np.abs(1 + size * values)
    if growth.max() < 1 - 1e-9:
        return None
    return int(np.abs(rest @ vectors[:, growth.argmax()]).argmax())
