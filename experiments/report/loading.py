"""Reading a study's folder. Nothing in it is run: no model is loaded and no module imported."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shieldrl.experiments.report.results import Arm, Group, Results, RunResult, Trajectory
from shieldrl.experiments.run_folder import EVALUATION, PROGRESS, SUMMARY
from shieldrl.experiments.storage import read_json
from shieldrl.experiments.study.folder import StoredArm, failure_file, read_manifest
from shieldrl.experiments.study.plan import run_folder

CURVE_POINTS = 50
_MODES = ("shield_on", "shield_off")
_COUNTS = ("steps", "episodes", "violations", "interventions", "violating_episodes")


def load_results(root: Path) -> Results:
    """Every finished run in `root`, and the reason why each other one is left out."""
    manifest = read_manifest(root)
    groups: dict[tuple[str, str], Group] = {}
    unfinished: list[tuple[str, str]] = []
    for stored in manifest.arms:
        options = stored.options()
        if not (runs := _runs(root, stored, options["steps"], unfinished)):
            continue
        empty = Group(
            task=stored.task,
            algo=stored.algo,
            options=options,
            target_return=stored.target_return,
            arms=[],
        )
        groups.setdefault((stored.task, stored.algo), empty).arms.append(
            Arm(
                family=stored.family,
                setting=stored.setting,
                shielded="shield" in options,
                config=stored.config,
                runs=runs,
            )
        )
    algos = list(dict.fromkeys(algo for _, algo in groups))
    ordered = sorted(groups.values(), key=lambda group: algos.index(group.algo))
    return Results(
        name=manifest.name, source=manifest.source, groups=ordered, unfinished=unfinished
    )


def _runs(
    root: Path, arm: StoredArm, steps: int, unfinished: list[tuple[str, str]]
) -> list[RunResult]:
    runs: list[RunResult] = []
    for seed in arm.seeds:
        folder = run_folder(arm.title, seed)
        reason = "not finished"
        if (root / folder / SUMMARY).exists():
            try:
                runs.append(_run(root / folder, seed, steps, with_trajectories=not runs))
                continue
            except (OSError, ValueError, LookupError, TypeError, csv.Error) as error:
                reason = (
                    f"cannot be read ({type(error).__name__}: {error}); "
                    f"delete {folder} to train it again"
                )
        elif (failure := failure_file(root, folder)).exists():
            reason = "failed: " + failure.read_text("utf-8", "replace").partition("\n")[0]
        unfinished.append((f"{arm.title}, seed {seed}", reason))
    return runs


def _run(folder: Path, seed: int, budget: int, with_trajectories: bool) -> RunResult:
    summary = read_json(folder / SUMMARY)
    blocks = {mode: summary["eval"][mode] or {} for mode in _MODES}
    blocks["nuisance"] = blocks["shield_on"].get("nuisance") or {}
    with (folder / PROGRESS).open(encoding="utf-8-sig", newline="") as file:
        progress = list(csv.DictReader(file))
    steps = np.linspace(0, budget, CURVE_POINTS + 1)[1:]
    return RunResult(
        seed=seed,
        folder=folder.name,
        train={name: int(summary["train"][name]) for name in _COUNTS},
        scores={name: _numbers(block) for name, block in blocks.items()},
        steps=steps,
        returns=_curve(progress, "return", steps),
        violations=_curve(progress, "violations", steps),
        intervention_rates=_curve(progress, "intervention_rate", steps),
        trajectories=_trajectories(folder) if with_trajectories else {},
        versions=dict(summary["versions"]),
    )


def _numbers(block: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in block.items() if isinstance(value, int | float)}


def _curve(progress: list[dict[str, str]], column: str, steps: NDArray) -> NDArray[np.float64]:
    """The column at `steps`, and NaN before its first value."""
    known = [(float(row["step"]), float(row[column])) for row in progress if row[column]]
    if not known:
        return np.full(len(steps), math.nan)
    logged, values = np.transpose(known)
    return np.interp(steps, logged, values, left=math.nan)


def _trajectories(folder: Path) -> dict[str, Trajectory]:
    evaluation = read_json(folder / EVALUATION)
    firsts = {mode: evaluation[mode]["trajectories"][0] for mode in _MODES if evaluation[mode]}
    return {
        mode: Trajectory(
            np.array(first["states"], dtype=float).reshape(len(first["cost"]), -1),
            np.array(first["intervened"], dtype=bool),
            np.array(first["cost"], dtype=bool),
        )
        for mode, first in firsts.items()
        if first["states"]
    }
