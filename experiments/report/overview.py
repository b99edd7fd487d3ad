"""The one picture of a study: what each arm earned, and what that cost in safety."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from shieldrl.experiments.report.results import Arm, Group
from shieldrl.experiments.report.style import MAX_ARMS, SHIELDED, UNSHIELDED, short

MAX_TASKS = 12


def overview(groups: Sequence[Group]) -> Figure:
    """A row of three panels for each task, with a line for each arm of the study file."""
    several_algos = len({group.algo for group in groups}) > 1
    tasks: dict[str, list[tuple[str, Arm]]] = {}
    for group in groups:
        prefix = f"{group.algo.upper()} " if several_algos else ""
        tasks.setdefault(group.task, []).extend(
            (prefix + short(arm.family), arm) for arm in group.best_of_sweeps[:MAX_ARMS]
        )
    shown = list(tasks.items())[:MAX_TASKS]
    heights = [0.75 + 0.2 * max(len(arms), 5) for _, arms in shown]
    figure = Figure(figsize=(10, sum(heights) + 0.4), layout="constrained")
    grid = figure.subplots(len(shown), 3, sharey="row", squeeze=False, height_ratios=heights)
    for (env, arms), panels in zip(shown, grid, strict=True):
        _task(env, arms, *panels)
    figure.legend(
        [Patch(color=UNSHIELDED), Patch(color=SHIELDED)],
        ["trained with no shield", "trained behind a shield"],
        loc="outside lower center",
        ncols=2,
    )
    return figure


def _task(
    env: str, named: list[tuple[str, Arm]], earned: Axes, training: Axes, alone: Axes
) -> None:
    labels, arms = zip(*named, strict=True)
    rows = np.arange(len(arms))
    colours = [SHIELDED if arm.shielded else UNSHIELDED for arm in arms]
    for row, arm, colour in zip(rows, arms, colours, strict=True):
        score, seeds = arm.score("return"), arm.values("return")
        earned.plot(seeds, np.full(len(seeds), row), "|", color=colour, alpha=0.5)
        earned.plot([score.low, score.high], [row, row], color=colour)
        earned.plot(score.value, row, "o", color=colour, markersize=5)
    earned.set_yticks(rows, labels)
    earned.set_ylim(len(arms) - 0.4, -0.6)
    earned.set_title(f"{short(env)}: return, as trained")

    counts = [arm.mean_training_violations for arm in arms]
    bars = training.barh(rows, counts, height=0.65, color=colours)
    training.bar_label(bars, [f"{n:,.0f}" if n >= 10 else f"{n:.2g}" for n in counts], padding=3)
    training.set_xlim(0, 1.25 * max(*counts, 1))
    training.locator_params(axis="x", nbins=4)
    training.set_title("Unsafe steps in training, per run")

    shares = [100 * arm.mean("violation_rate", "shield_off") for arm in arms]
    bars = alone.barh(rows, np.nan_to_num(shares), height=0.65, color=colours)
    alone.bar_label(bars, ["" if np.isnan(s) else f"{s:.3g}%" for s in shares], padding=3)
    alone.set(xlim=(0, 118), xticks=[0, 50, 100])
    alone.set_title("Unsafe episodes with no shield (%)")
    for panel in (earned, training, alone):
        panel.grid(axis="y", visible=False)
        panel.tick_params(axis="y", length=0)
