"""The report's tables. Every estimate is an interquartile mean over seeds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from shieldrl.experiments.report.results import Group
from shieldrl.experiments.report.table import MISSING, Cell, Column, Table
from shieldrl.experiments.statistics import (
    CONFIDENCE,
    SEEDS_FOR_CLAIM,
    SEEDS_FOR_INTERVAL,
    probability_of_improvement,
    rate_upper_bound,
    steps_to_target,
)

_ARM = Column("Arm", "text")
_INTERVALS = (
    "Interquartile means over seeds, with 95% bootstrap intervals in brackets "
    f"from {SEEDS_FOR_INTERVAL} seeds up."
)
BEST_OF_SWEEP = (
    "Where an arm sweeps a value, the setting shown is the one with the fewest unsafe held-out "
    "episodes as trained, and then the highest return."
)


def details(group: Group) -> list[Table]:
    """One group's tables, some perhaps with no rows."""
    return [make(group) for make in (summary, safety, comparisons, nuisance, runs)]


def joined(groups: Sequence[Group], tables: Sequence[list[Table]]) -> Iterator[Table]:
    """Each kind of table in `details`, with the rows of every group."""
    keys = [Column("Task", "text"), Column("Algorithm", "text")]
    for parts in zip(*tables, strict=True):
        columns = list(dict.fromkeys(column for part in parts for column in part.columns))
        rows: list[list[Cell]] = []
        for group, part in zip(groups, parts, strict=True):
            for row in part.rows:
                cells = dict(zip(part.columns, row, strict=True))
                filled = [cells.get(column, math.nan) for column in columns]
                rows.append([group.task, group.algo.upper(), *filled])
        if rows:
            yield replace(parts[0], columns=keys + columns, rows=rows)


def headline(groups: Sequence[Group]) -> Table:
    """A row per arm of the study file, and three columns per task."""
    tasks = list(dict.fromkeys(group.task for group in groups))
    several_algos = len({group.algo for group in groups}) > 1
    cells: dict[str, dict[str, list[Cell]]] = {}
    for group in groups:
        for arm in group.best_of_sweeps:
            label = f"{group.algo.upper()} {arm.family}" if several_algos else arm.family
            cells.setdefault(label, {})[group.task] = [
                arm.score("return").value,
                arm.mean_training_violations,
                arm.mean("violation_rate", "shield_off"),
            ]
    columns = [Column("Arm", "text")]
    for task in tasks:
        over = task if len(tasks) > 1 else ""
        columns += [
            Column("Return", "number", over),
            Column("Violations in training", "count", over),
            Column("Unsafe with no shield", "share", over),
        ]
    absent: list[Cell] = [math.nan] * 3
    rows: list[list[Cell]] = [
        [label, *(cell for task in tasks for cell in by_task.get(task, absent))]
        for label, by_task in cells.items()
    ]
    note = (
        "Return: the task's own reward on held-out starts, as trained (with the arm's shield, if "
        "it has one); interquartile mean over seeds. Violations: unsafe steps per training run. "
        "Unsafe with no shield: the share of held-out episodes that break a limit."
    )
    if any(len(group.best_of_sweeps) < len(group.arms) for group in groups):
        note += f" {BEST_OF_SWEEP}"
    return Table("headline", "Headline", note, columns, rows)


def summary(group: Group) -> Table:
    """Performance with the shield on and off."""
    columns = [
        Column("Seeds", "count"),
        Column("Return, shield on"),
        Column("Return, shield off"),
        Column("Success, as trained", "share"),
        Column("Interventions, shield on", "share"),
        Column("Steps to target", "count"),
        Column("Seeds on target", "count"),
    ]
    rows: list[list[Cell]] = []
    for arm in group.arms:
        steps = [steps_to_target(run.steps, run.returns, group.target) for run in arm.runs]
        rows.append(
            [
                arm.name,
                len(arm.runs),
                arm.score("return", "shield_on"),
                arm.score("return", "shield_off"),
                arm.score("success_rate"),
                arm.score("intervention_rate", "shield_on"),
                float(np.median(steps)) if math.isfinite(group.target) else math.nan,
                int(np.isfinite(steps).sum()),
            ]
        )
    note = (
        f"{_INTERVALS} An arm that trained with no shield is scored behind the task's default "
        "shield for “shield on”. Steps to target is the median over seeds of the first training "
        "step at which the learning curve reaches the target return."
    )
    return Table("summary", "Summary", note, [_ARM, *columns], rows)


def safety(group: Group) -> Table:
    """Violations, pooled over seeds: a trimmed mean would hide the one seed that crashed."""
    columns = [
        Column("Training steps", "count"),
        Column("Unsafe training steps", "count"),
        Column("Unsafe training episodes", "share"),
        Column("Bound in training", "share"),
        Column("Unsafe episodes, shield on", "share"),
        Column("Bound, shield on", "share"),
        Column("Unsafe episodes, shield off", "share"),
        Column("Bound, shield off", "share"),
    ]
    rows: list[list[Cell]] = []
    for arm in group.arms:
        violations = sum(run.train["violations"] for run in arm.runs)
        episodes = sum(run.train["episodes"] for run in arm.runs)
        unsafe = sum(run.train["violating_episodes"] for run in arm.runs)
        row: list[Cell] = [
            arm.name,
            sum(run.train["steps"] for run in arm.runs),
            violations,
            unsafe / episodes if episodes else math.nan,
            _bound_if_none(violations, episodes),
        ]
        for mode in ("shield_on", "shield_off"):
            rate = arm.mean("violation_rate", mode)
            row += [rate, _bound_if_none(rate, arm.values("episodes", mode).sum())]
        rows.append(row)
    note = (
        "Totals over all seeds. Where no violation was seen, the bound is the exact one-sided 95% "
        "(Clopper-Pearson) limit on the share of unsafe episodes, taking episodes as independent."
    )
    return Table("safety", "Safety", note, [_ARM, *columns], rows)


def comparisons(group: Group) -> Table:
    """Each arm against the strongest arm that used no shield."""
    columns = [
        Column("Against", "text"),
        Column("Chance of a higher return", "share"),
        Column("p"),
        Column("Verdict", "text"),
    ]
    rows: list[list[Cell]] = []
    theirs = group.baseline.values("return")
    for arm in group.arms:
        if arm is not group.baseline:
            chance, p = probability_of_improvement(arm.values("return"), theirs)
            verdict = _verdict(chance, p)
            rows.append([arm.name, group.baseline.name, chance, p, verdict])
    note = (
        "The chance that a run of the arm earns more than a run of the baseline, both as trained. "
        "The baseline is the arm without a shield that has the fewest unsafe held-out episodes, "
        "and then the highest return. p is from a two-sided Mann-Whitney test, not corrected for "
        f"the number of rows. A verdict needs {SEEDS_FOR_CLAIM} seeds in each arm."
    )
    return Table("comparisons", "Comparisons", note, [_ARM, *columns], rows)


def nuisance(group: Group) -> Table:
    """Whatever nuisance metrics the runs recorded."""
    blocks = (run.scores["nuisance"] for arm in group.arms for run in arm.runs)
    names = list(dict.fromkeys(name for block in blocks for name in block))
    rows: list[list[Cell]] = [
        [arm.name, *(arm.score(name, "nuisance") for name in names)]
        for arm in group.arms
        if any(run.scores["nuisance"] for run in arm.runs)
    ]
    columns = [Column(name.replace("_", " ").capitalize()) for name in names]
    note = f"How much the shield gets in the trained agent's way, on held-out starts. {_INTERVALS}"
    return Table("nuisance", "Nuisance", note, [_ARM, *columns], rows)


def runs(group: Group) -> Table:
    """The numbers behind every other table."""
    counts = ("steps", "violations", "interventions")
    scores = [
        (mode, name)
        for mode in ("shield_on", "shield_off")
        for name in ("return", "success_rate", "violation_rate", "intervention_rate")
    ]
    columns = [
        Column("Seed", "count"),
        *(Column(f"Training {name}", "count") for name in counts),
        *(Column(f"{name}, {mode}".replace("_", " ").capitalize()) for mode, name in scores),
        Column("Folder", "text"),
    ]
    rows: list[list[Cell]] = [
        [
            arm.name,
            run.seed,
            *(run.train[name] for name in counts),
            *(run.get(name, mode) for mode, name in scores),
            run.folder,
        ]
        for arm in group.arms
        for run in arm.runs
    ]
    return Table("runs", "Runs", "One row for each finished run.", [_ARM, *columns], rows)


def terminal_table(group: Group) -> Table:
    """One group's main results, narrow enough for a terminal."""
    columns = [
        Column("Arm", "text"),
        Column("Return"),
        Column("Success", "share"),
        Column("Violations\nin training", "count"),
        Column("Shield\nsteps in", "share"),
        Column("Unsafe with\nno shield", "share"),
    ]
    rows: list[list[Cell]] = [
        [
            arm.name,
            arm.score("return"),
            arm.score("success_rate").value,
            arm.mean_training_violations,
            arm.score("intervention_rate", "shield_on").value if arm.shielded else math.nan,
            arm.mean("violation_rate", "shield_off"),
        ]
        for arm in group.arms
    ]
    return Table("terminal", group.title, seed_caution(group), columns, rows)


def seed_caution(group: Group) -> str:
    """A warning if some arm has too few seeds for a claim, or else nothing."""
    fewest = min(len(arm.runs) for arm in group.arms)
    if fewest >= SEEDS_FOR_CLAIM:
        return ""
    return (
        f"Too few seeds to claim that one arm earns more than another: an arm here has {fewest}, "
        f"and that takes at least {SEEDS_FOR_CLAIM}."
    )


def _bound_if_none(seen: float, episodes: float) -> float:
    return rate_upper_bound(0, int(episodes)) if seen == 0 and episodes > 0 else math.nan


def _verdict(chance: float, p: float) -> str:
    if math.isnan(chance):
        return MISSING
    if math.isnan(p):
        return "too few seeds"
    if p >= 1 - CONFIDENCE:
        return "no clear difference"
    return "higher" if chance > 0.5 else "lower"
