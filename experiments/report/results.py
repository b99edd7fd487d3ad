"""A study's results in memory: runs, within arms, within the groups that are compared."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shieldrl.experiments.statistics import Estimate, estimate, interquartile_mean
from shieldrl.experiments.study.plan import arm_name

# The default target is this share of the way from the first return to the usual final one.
TARGET_SHARE = 0.9


@dataclass(frozen=True)
class Trajectory:
    """A state per step, and whether the step from it was corrected, or unsafe."""

    states: NDArray[np.float64]
    intervened: NDArray[np.bool_]
    unsafe: NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """One finished run. The four curves are sampled at `steps`."""

    seed: int
    folder: str
    train: dict[str, int]
    scores: dict[str, dict[str, float]]
    """Blocks of held-out scores: shield_on, shield_off and nuisance, each if it was measured."""
    steps: NDArray[np.float64]
    returns: NDArray[np.float64]
    violations: NDArray[np.float64]
    intervention_rates: NDArray[np.float64]
    trajectories: dict[str, Trajectory]
    versions: dict[str, Any]

    def get(self, name: str, block: str) -> float:
        """A score, or NaN if it was not measured."""
        return self.scores.get(block, {}).get(name, math.nan)


@dataclass(frozen=True, kw_only=True, eq=False)
class Arm:
    """An arm with at least one finished run."""

    family: str
    setting: str
    shielded: bool
    config: str
    runs: list[RunResult]

    @property
    def name(self) -> str:
        return arm_name(self.family, self.setting)

    @property
    def mean_training_violations(self) -> float:
        return float(np.mean([run.train["violations"] for run in self.runs]))

    def values(self, name: str, block: str | None = None) -> NDArray[np.float64]:
        """A score for each seed. With no `block`, the agent is scored as it was trained."""
        block = block or ("shield_on" if self.shielded else "shield_off")
        return np.array([run.get(name, block) for run in self.runs])

    def score(self, name: str, block: str | None = None) -> Estimate:
        """The interquartile mean over seeds."""
        return estimate(self.values(name, block))

    def mean(self, name: str, block: str | None = None) -> float:
        """The plain mean over seeds, for figures of safety: trimming would hide a rare crash."""
        return float(self.values(name, block).mean())


@dataclass(frozen=True, kw_only=True)
class Group:
    """Arms that shared a task, an algorithm, a budget and seeds."""

    task: str
    algo: str
    options: dict[str, Any]
    """The first arm's config, for the keys on which all agree."""
    target_return: float | None
    arms: list[Arm]

    @property
    def title(self) -> str:
        return f"{self.task}, {self.algo.upper()}"

    @cached_property
    def best_of_sweeps(self) -> list[Arm]:
        """One arm for each `[arms.NAME]` table."""
        families: dict[str, list[Arm]] = {}
        for arm in self.arms:
            families.setdefault(arm.family, []).append(arm)
        return [max(arms, key=_merit) for arms in families.values()]

    @cached_property
    def baseline(self) -> Arm:
        """The best arm with no shield, or the first arm if each has one."""
        return max((a for a in self.arms if not a.shielded), key=_merit, default=self.arms[0])

    @cached_property
    def target(self) -> float:
        """The training return that counts as having learned the task; NaN if nothing improved."""
        if self.target_return is not None:
            return self.target_return
        curves = [run.returns[np.isfinite(run.returns)] for arm in self.arms for run in arm.runs]
        ends = [(curve[0], curve[-1]) for curve in curves if curve.size]
        first, last = np.median(ends, axis=0) if ends else (0, 0)
        return float(first + TARGET_SHARE * (last - first)) if last > first else math.nan


@dataclass(frozen=True, kw_only=True)
class Results:
    """`unfinished` pairs each run that is left out with the reason."""

    name: str
    source: str
    groups: list[Group]
    unfinished: list[tuple[str, str]]

    @property
    def runs(self) -> list[RunResult]:
        return [run for group in self.groups for arm in group.arms for run in arm.runs]

    @property
    def versions(self) -> dict[str, str]:
        """Every version of each package that any run used."""
        seen: dict[str, set[str]] = {}
        for run in self.runs:
            for package, version in run.versions.items():
                seen.setdefault(package, set()).add(str(version))
        return {package: ", ".join(sorted(versions)) for package, versions in seen.items()}


def _merit(arm: Arm) -> tuple[float, float]:
    earned = float(interquartile_mean(arm.values("return")))
    return -np.nan_to_num(arm.mean("violation_rate")), np.nan_to_num(earned, nan=-math.inf)
