"""The figures for one task and algorithm."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, PercentFormatter
from numpy.typing import NDArray

from shieldrl.experiments.report.results import Arm, Group, RunResult
from shieldrl.experiments.report.style import (
    MAX_ARMS,
    PALETTE,
    SHIELDED,
    UNSHIELDED,
    panel_grid,
    short,
)
from shieldrl.experiments.report.trajectories import trajectories
from shieldrl.experiments.statistics import (
    CONFIDENCE,
    Estimate,
    interquartile_mean,
    probability_of_improvement,
)

_MARKERS = "os^"  # with the palette, enough to tell MAX_ARMS arms apart


@dataclass(frozen=True)
class Chart:
    """A figure, with the stem of its files and its words on the page."""

    name: str
    title: str
    caption: str
    figure: Figure


def group_charts(group: Group) -> Iterator[Chart]:
    """Each chart in turn, so that only one is in memory."""
    arms = (group.arms if len(group.arms) <= MAX_ARMS else group.best_of_sweeps)[:MAX_ARMS]
    shielded = [arm for arm in arms if arm.shielded]
    band = "The band spans the seeds."
    yield Chart(
        "learning",
        "Learning curves",
        f"The task's own return in training, with no penalty in it: the interquartile mean over "
        f"seeds. {band} The dashed line is the target.",
        _curves(arms, lambda run: run.returns, interquartile_mean, "Task return", group.target),
    )
    yield Chart(
        "violations",
        "Cumulative violations",
        f"Training steps so far that broke a limit: the mean over seeds. {band}",
        _curves(arms, lambda run: run.violations, _mean, "Unsafe steps so far"),
    )
    if shielded:
        yield Chart(
            "interventions",
            "Intervention rates",
            f"The share of training steps on which the shield changed the action. {band}",
            _curves(
                shielded,
                lambda run: 100 * run.intervention_rates,
                interquartile_mean,
                "Interventions (%)",
                among=arms,
            ),
        )
    yield Chart(
        "tradeoff",
        "Return against violations",
        "Held-out return as trained, against the violations it took to learn. Up and to the left "
        "is better. Faint marks are single seeds.",
        _tradeoff(arms),
    )
    yield Chart(
        "dependence",
        "Dependence on the shield",
        "The same agents from the same starts, with the shield on and off. An agent that has "
        "learned the limit itself does alike in both.",
        _dependence(arms),
    )
    if len(arms) > 1:
        yield Chart(
            "improvement",
            "Which arm earns more",
            "The chance (%) that a run of the row's arm has a higher return than a run of the "
            "column's, as trained. A star marks p < 0.05, uncorrected, with enough seeds.",
            _improvement(arms),
        )
    if sampled := [arm for arm in group.best_of_sweeps[:MAX_ARMS] if arm.runs[0].trajectories]:
        yield Chart(
            "trajectories",
            "Sample trajectories",
            "The first seed's agent from the first held-out start.",
            trajectories(sampled, group.options["env"]),
        )


def _mean(values: NDArray) -> NDArray:
    return values.mean(axis=0)


def _curves(
    arms: Sequence[Arm],
    curve: Callable[[RunResult], NDArray],
    centre: Callable[[NDArray], NDArray],
    label: str,
    target: float = math.nan,
    among: Sequence[Arm] = (),
) -> Figure:
    """One panel if the palette suffices, or else a panel for each arm of the study file.

    An arm takes its colour from its place `among` the group's, so that it is the same throughout.
    """
    together = len(among or arms) <= len(PALETTE)
    families: dict[str, list[Arm]] = {}
    for arm in arms:
        families.setdefault("" if together else arm.family, []).append(arm)
    figure, panels = panel_grid(
        len(families), 4 if len(families) > 9 else 3, 3.0 if together else 2.3
    )
    for panel, (family, members) in zip(panels, families.items(), strict=True):
        lines = []
        for arm in members:
            place = (among or arms).index(arm) if together else members.index(arm)
            colour = PALETTE[place % len(PALETTE)]
            steps, values = arm.runs[0].steps, np.array([curve(run) for run in arm.runs])
            panel.fill_between(steps, values.min(0), values.max(0), color=colour, alpha=0.13, lw=0)
            lines += panel.plot(steps, centre(values), color=colour)
        if math.isfinite(target):
            panel.axhline(target, color="#666666", linestyle="--", linewidth=0.8)
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.set_title(short(family, 30))
        if together:
            figure.legend(lines, [short(arm.name) for arm in members], loc="outside right center")
        elif len(members) > 1:
            panel.legend(lines, [short(arm.setting, 30) for arm in members], fontsize=7)
    figure.supxlabel("Training steps", fontsize=9)
    figure.supylabel(label, fontsize=9)
    return figure


def _tradeoff(arms: Sequence[Arm]) -> Figure:
    figure = Figure(figsize=(10, max(3.4, 0.21 * len(arms) + 0.5)), layout="constrained")
    panel = figure.subplots()
    marks = []
    for index, arm in enumerate(arms):
        shape, colour = divmod(index, len(PALETTE))
        look: dict[str, Any] = {"color": PALETTE[colour], "marker": _MARKERS[shape], "ls": ""}
        violations = [run.train["violations"] for run in arm.runs]
        panel.plot(violations, arm.values("return"), alpha=0.3, markersize=4, **look)
        marks += panel.plot(
            arm.mean_training_violations, arm.score("return").value, ms=8, mec="white", **look
        )
    most = max(run.train["violations"] for arm in arms for run in arm.runs)
    panel.set_xscale("symlog", linthresh=1)
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panel.set(xlim=(-0.3, 2 * max(most, 5)), xlabel="Unsafe steps in training", ylabel="Return")
    figure.legend(marks, [short(arm.name, 60) for arm in arms], loc="outside right center")
    return figure


def _dependence(arms: Sequence[Arm]) -> Figure:
    figure = Figure(figsize=(10, 1.3 + 0.24 * len(arms)), layout="constrained")
    earned, unsafe = figure.subplots(1, 2, sharey=True)
    modes = (("shield_on", SHIELDED, -0.14), ("shield_off", UNSHIELDED, 0.14))
    for row, arm in enumerate(arms):
        for mode, colour, shift in modes:
            _point(earned, arm.score("return", mode), row + shift, colour)
            _point(unsafe, Estimate(arm.mean("violation_rate", mode)), row + shift, colour)
    earned.set_yticks(range(len(arms)), [short(arm.name, 60) for arm in arms])
    earned.set(ylim=(len(arms) - 0.4, -0.6), xlabel="Return")
    unsafe.set(xlim=(-0.04, 1.04), xlabel="Unsafe episodes")
    unsafe.xaxis.set_major_formatter(PercentFormatter(1))
    marks = [Line2D([], [], color=colour, marker="o") for _, colour, _ in modes]
    figure.legend(marks, ["shield on", "shield off"], loc="outside upper right", ncols=2)
    return figure


def _point(panel: Axes, score: Estimate, row: float, colour: str) -> None:
    panel.plot([score.low, score.high], [row, row], color=colour)
    panel.plot(score.value, row, "o", color=colour, markersize=4.5)


def _improvement(arms: Sequence[Arm]) -> Figure:
    count = len(arms)
    figure = Figure(figsize=(10, 0.8 + 0.28 * count), layout="constrained")
    panel = figure.subplots()
    returns = [arm.values("return") for arm in arms]
    chances = np.full((count, count), np.nan)
    for first, second in combinations(range(count), 2):
        chance, p = probability_of_improvement(returns[first], returns[second])
        if math.isnan(chance):
            continue
        for row, column, value in ((first, second, chance), (second, first, 1 - chance)):
            chances[row, column] = value
            text = f"{100 * value:.0f}{'*' if p < 1 - CONFIDENCE else ''}"
            panel.text(column, row, text, ha="center", va="center", size=8, in_layout=False)
    # The colour range is wider than [0, 1], which keeps every cell pale enough for black text.
    panel.imshow(chances, cmap="RdBu", vmin=-0.5, vmax=1.5, aspect="auto")
    panel.set_yticks(range(count), [f"{short(a.name, 60)}  {n}" for n, a in enumerate(arms, 1)])
    panel.set_xticks(range(count), [str(n + 1) for n in range(count)])
    panel.grid(False)
    return figure
