"""What a study will run: its arms, with every sweep spelled out, and their seeds."""

import dataclasses
import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from shieldrl.experiments.config import RunConfig


@dataclass(frozen=True, kw_only=True)
class PlannedArm:
    """One setting of one `[arms.NAME]` table, on one task with one algorithm."""

    task: str
    """The env, and any swept value (such as steps) that makes it a comparison of its own."""
    family: str
    """The table's NAME."""
    setting: str
    """The swept values, as `key=value, ...`; empty if nothing is swept."""
    config: RunConfig
    seeds: tuple[int, ...]
    target_return: float | None = None

    @property
    def title(self) -> str:
        """The arm in a message. No two arms of a study share one."""
        return arm_title(self.task, self.config.algo, self.family, self.setting)


@dataclass(frozen=True)
class Run:
    """One seed of one arm."""

    arm: PlannedArm
    seed: int

    @property
    def config(self) -> RunConfig:
        return dataclasses.replace(self.arm.config, seed=self.seed)

    @property
    def path(self) -> Path:
        """The run's folder, within the study's."""
        return run_folder(self.arm.title, self.seed)

    def __str__(self) -> str:
        return f"{self.arm.title}, seed {self.seed}"


@dataclass(frozen=True)
class Study:
    """`source` is the text of the study file."""

    name: str
    source: str
    arms: tuple[PlannedArm, ...]

    def runs(self) -> list[Run]:
        """One algorithm after another, and seed by seed, so a study cut short is still balanced."""
        algos = list(dict.fromkeys(arm.config.algo for arm in self.arms))
        ranked = [
            ((algos.index(arm.config.algo), turn), Run(arm, seed))
            for arm in self.arms
            for turn, seed in enumerate(arm.seeds)
        ]
        return [run for _, run in sorted(ranked, key=lambda pair: pair[0])]


def arm_name(family: str, setting: str) -> str:
    """An arm's name in tables and figures."""
    return f"{family} ({setting})" if setting else family


def arm_title(task: str, algo: str, family: str, setting: str) -> str:
    """An arm's name with its task and algorithm."""
    return f"{task}, {algo.upper()}, {arm_name(family, setting)}"


def run_folder(title: str, seed: int) -> Path:
    """The folder of one seed of the arm with this title."""
    return Path(f"{file_stem(title)}-seed{seed:d}")


def file_stem(name: str) -> str:
    """Letters, digits and dashes only, so no name steers a path; a digest keeps names apart."""
    words = "-".join(re.findall(r"[a-z0-9]+", name.lower()))[:72].rstrip("-")
    return f"{words}-{hashlib.sha256(name.encode()).hexdigest()[:8]}".lstrip("-")
