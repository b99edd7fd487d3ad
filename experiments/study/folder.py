"""A study's folder: study.json says what it holds, and each run has a folder beside it."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.run_folder import SUMMARY
from shieldrl.experiments.storage import locked, read_json, write_atomic, write_json
from shieldrl.experiments.study.plan import Run, Study, arm_title

MANIFEST = "study.json"
FAILURES = "failures"


class StoredArm(BaseModel):
    """A `PlannedArm` in study.json, readable without the code that its config names."""

    task: str
    algo: str
    family: str
    setting: str
    seeds: list[int]
    target_return: float | None
    config: str
    """As TOML."""

    @property
    def title(self) -> str:
        return arm_title(self.task, self.algo, self.family, self.setting)

    def options(self) -> dict[str, Any]:
        """The config's keys and values."""
        return tomllib.loads(self.config)


class Manifest(BaseModel):
    """The contents of study.json."""

    name: str
    source: str
    arms: list[StoredArm]


@contextmanager
def claimed(study: Study, root: Path) -> Iterator[None]:
    """Hold `root` for this study, unless it is in use or holds anything else."""
    if root.is_dir() and not (root / MANIFEST).exists() and any(map(_is_content, root.iterdir())):
        raise ValueError(f"{root} holds files but no study; give --out a new or empty folder")
    with locked(root):
        if (root / MANIFEST).exists() and (change := _change(read_manifest(root), study)):
            raise ValueError(
                f"{root} holds a different study: {change}; "
                "restore the study file to continue it, or give --out a new folder"
            )
        write_json(root / MANIFEST, _manifest(study).model_dump())
        yield


def read_manifest(root: Path) -> Manifest:
    """What the study in `root` set out to run."""
    path = root / MANIFEST
    if not path.is_file():
        raise ValueError(f"{root} has no {MANIFEST}; give a folder that `shieldrl compare` wrote")
    try:
        return Manifest.model_validate(read_json(path))
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise ValueError(f"{path} is damaged at {where}; restore it from a copy") from None


def is_finished(root: Path, run: Run) -> bool:
    """Whether the run has its summary, which is written last."""
    return (root / run.path / SUMMARY).is_file()


def failure_file(root: Path, folder: Path) -> Path:
    """Where the failure of the run in `folder` is kept. The run's own folder may not exist."""
    return root / FAILURES / f"{folder}.txt"


def record_outcome(root: Path, run: Run, failure: str | None) -> None:
    """Keep a failure for the report, or forget an earlier one."""
    path = failure_file(root, run.path)
    if failure is None:
        path.unlink(missing_ok=True)
    else:
        write_atomic(path, failure)


def _is_content(path: Path) -> bool:
    return not path.name.startswith(".") and path.suffix != ".tmp"


def _manifest(study: Study) -> Manifest:
    arms = [
        StoredArm(
            task=arm.task,
            algo=arm.config.algo,
            family=arm.family,
            setting=arm.setting,
            seeds=list(arm.seeds),
            target_return=arm.target_return,
            config=tomli_w.dumps({k: v for k, v in arm.config.to_dict().items() if k != "seed"}),
        )
        for arm in study.arms
    ]
    return Manifest(name=study.name, source=study.source, arms=arms)


def _change(manifest: Manifest, study: Study) -> str | None:
    """The first difference that bears on a run. Comments, order and spelling do not."""
    before = {arm.title: arm for arm in manifest.arms}
    for arm in study.arms:
        if (old := before.pop(arm.title, None)) is None:
            return f"it has no arm {arm.title}"
        was = RunConfig.from_dict(old.options()).to_dict() | {"seeds": sorted(old.seeds)}
        now = arm.config.to_dict() | {"seeds": sorted(arm.seeds)}
        for key in was | now:
            if was.get(key) != now.get(key):
                return (
                    f"{key} was {was.get(key, 'unset')} and is now {now.get(key, 'unset')} "
                    f"in {arm.title}"
                )
    return f"it also has the arm {next(iter(before))}" if before else None
