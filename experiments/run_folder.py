"""A run's folder: what is in it, and when it may be written."""

import dataclasses
import shutil
import tomllib
from pathlib import Path

import tomli_w

from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.storage import FORMAT_VERSION, LOCK, check_format, write_atomic

CONFIG, MODEL, CHECKPOINT = "config.toml", "model.zip", "checkpoint.zip"
EPISODES, PROGRESS = "episodes.csv", "progress.csv"
EVALUATION, SUMMARY = "evaluation.json", "summary.json"
TENSORBOARD, SNAPSHOTS, ENGAGEMENTS = "tensorboard", "checkpoints", "engagements"

# The summary goes first, so that a folder half cleared never looks finished.
_FILES = (SUMMARY, EVALUATION, MODEL, CHECKPOINT, EPISODES, PROGRESS)


def read_config(folder: Path) -> RunConfig:
    """The options of the run in `folder`."""
    path = folder / CONFIG
    if not path.is_file():
        raise ValueError(f"{folder} is not a run's folder: it has no {CONFIG}")
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    check_format(values, path)
    del values["format_version"]
    try:
        return RunConfig.from_dict(values).resolved()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def claim(folder: Path, config: RunConfig, *, resume: bool, overwrite: bool) -> None:
    """Make the locked `folder` that of the resolved `config`, or refuse and change nothing."""
    if any(path.name != LOCK and path.suffix != ".tmp" for path in folder.iterdir()):
        if not _holds_a_run(folder):
            raise ValueError(f"{folder} holds other files than a run's; choose another folder")
        if resume:
            saved = read_config(folder)
            _check_same(saved, config, folder)
            if saved == config:
                _remove_leftovers(folder)
                return
            (folder / SUMMARY).unlink(missing_ok=True)
        elif overwrite:
            _clear(folder)
        else:
            raise ValueError(
                f"{folder} already holds a run; pass --resume to go on with it, --overwrite to "
                "replace it, or choose another folder"
            )
    _remove_leftovers(folder)
    saved_values = {"format_version": FORMAT_VERSION, **config.to_dict()}
    write_atomic(folder / CONFIG, tomli_w.dumps(saved_values))


def _holds_a_run(folder: Path) -> bool:
    """Many projects have a config.toml, so its name alone proves nothing."""
    try:
        values = tomllib.loads((folder / CONFIG).read_text(encoding="utf-8-sig"))
    except (ValueError, FileNotFoundError):
        return False
    return {"format_version", "env", "algo"} <= set(values)


def _check_same(saved: RunConfig, config: RunConfig, folder: Path) -> None:
    assert saved.steps is not None
    assert config.steps is not None
    longer = dataclasses.replace(saved, steps=max(saved.steps, config.steps))
    changes = [
        f"{field.name} was {old!r} and is now {new!r}"
        for field in dataclasses.fields(RunConfig)
        if (old := getattr(longer, field.name)) != (new := getattr(config, field.name))
    ]
    if changes:
        raise ValueError(
            f"{folder} holds a run with other options: {'; '.join(changes[:4])}. "
            "To resume, only steps may change, and only grow; or choose another folder"
        )


def _clear(folder: Path) -> None:
    """Remove what training wrote, and leave whatever the user added."""
    for name in _FILES:
        (folder / name).unlink(missing_ok=True)
    for name in (TENSORBOARD, SNAPSHOTS, ENGAGEMENTS):
        if (folder / name).is_dir():
            shutil.rmtree(folder / name)


def _remove_leftovers(folder: Path) -> None:
    for pattern in (*_FILES, CONFIG, f"{SNAPSHOTS}/*.zip"):
        for path in folder.glob(f"{pattern}.*.tmp"):
            path.unlink()
