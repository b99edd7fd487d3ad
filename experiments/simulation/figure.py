"""The figure of a simulation: a row for each episode."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from shieldrl.experiments.simulation import phase
from shieldrl.experiments.simulation.recording import Recording
from shieldrl.model.spec import SafetySpec

MOST_INPUTS = 3  # with more, those that the shields changed most are shown
DESIRED = "#888888"


def draw_figure(
    runs: Sequence[Recording],
    spec: SafetySpec,
    plot: phase.PhasePlot,
    input_labels: Sequence[str],
    title: str,
) -> Figure:
    """Each episode's phase plot, its desired and applied inputs, and its lowest constraint."""
    change = sum(np.nansum(np.abs(run.applied - run.desired), axis=0) for run in runs)
    shown = sorted(np.argsort(-np.asarray(change), kind="stable")[:MOST_INPUTS])
    size = (max(11.0, 6.8 + 2.7 * len(shown)), 0.9 + 2.4 * len(runs))
    figure = Figure(figsize=size, layout="constrained")
    widths = [1.3] + [1.0] * (len(shown) + 1)
    grid = figure.subplots(len(runs), len(widths), squeeze=False, width_ratios=widths)
    system = spec.system
    for run, (portrait, *panels, margin) in zip(runs, grid, strict=True):
        plot.draw_sets(portrait, run)
        plot.draw_path(portrait, run)
        portrait.set_title(run.label, fontweight="bold")
        times = np.arange(len(run.states)) * system.dt
        for axes, i in zip(panels, shown, strict=True):
            _draw_input(axes, run, times, i)
            pad = 0.1 * (system.u_max[i] - system.u_min[i]) or 1.0
            axes.set(ylabel=input_labels[i], ylim=(system.u_min[i] - pad, system.u_max[i] + pad))
        if run.shield:
            panels[0].set_title(f"intervened on {run.intervened.sum()} of {len(run.applied)} steps")
        margin.axhline(0, color=phase.VIOLATION, linewidth=0.8)
        margin.plot(times, run.lowest, color=phase.PATH)
        margin.set(ylabel="lowest constraint", xlabel="time (s)")
        margin.set_title(
            f"violated on {run.violated.sum()} steps" if run.violated.any() else "no violation",
            color=phase.VIOLATION if run.violated.any() else "black",
        )
    figure.suptitle(title)
    entries = _legend(spec, runs)
    figure.legend(
        handles=entries, loc="outside lower center", ncols=len(entries), columnspacing=1.2
    )
    return figure


def _draw_input(axes: Axes, run: Recording, times: np.ndarray, index: int) -> None:
    # Each interval is filled when both its ends say so, hence every time twice.
    edges, engaged = np.repeat(times, 2)[1:-1], np.repeat(run.intervened, 2)
    across = axes.get_xaxis_transform()
    axes.fill_between(edges, 0.04 * engaged, color=phase.INTERVENTION, lw=0, transform=across)
    axes.stairs(run.applied[:, index], times, baseline=None, color=phase.PATH)
    desired = np.where(np.isfinite(run.desired[:, index]), run.desired[:, index], np.nan)
    axes.plot(edges, np.repeat(desired, 2), "--", color=DESIRED, linewidth=1)
    axes.set_xlabel("time (s)")


def _legend(spec: SafetySpec, runs: Sequence[Recording]) -> list:
    shielded, violated = any(run.shield for run in runs), any(run.violated.any() for run in runs)
    entries = [
        (True, Patch(color=phase.FORBIDDEN, label="forbidden")),
        (shielded, Patch(color=phase.REGION, label="shield's safe region")),
        (spec.safe_set, Line2D([], [], color=phase.SAFE_SET, label="safe set")),
        (spec.backup_set, Line2D([], [], color=phase.BACKUP_SET, ls=":", label="backup set")),
        (True, Line2D([], [], color=DESIRED, ls="--", label="desired")),
        (True, Line2D([], [], color=phase.PATH, label="applied")),
        (
            shielded,
            Line2D([], [], color=phase.INTERVENTION, marker="o", ls="", label="intervention"),
        ),
        (
            violated,
            Line2D([], [], color=phase.VIOLATION, marker="X", ls="", label="first violation"),
        ),
    ]
    return [handle for wanted, handle in entries if wanted]
