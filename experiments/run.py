"""One run, from a config to a finished folder. Torch loads only when training starts."""

import functools
import json
from pathlib import Path
from typing import Any

from shieldrl.experiments import run_folder
from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.run_setup import prepare
from shieldrl.experiments.storage import locked, read_json

_SETUP = (
    *("env", "env_options", "spec", "state", "algo", "shield", "shield_options", "supervision"),
    *("violation_penalty", "proximity_penalty", "lagrangian", "terminate_on_violation"),
    *("unsafe_reset", "observe"),
)


def check(config: RunConfig) -> None:
    """Raise the ValueError that would stop `config` from starting. Repeats cost nothing."""
    values = config.to_dict()
    setup = {name: values[name] for name in _SETUP if values.get(name)}
    weights = {name: 1.0 for name in setup if name.endswith("penalty")}
    _check(json.dumps(setup | weights, default=str))


@functools.lru_cache(maxsize=1024)
def _check(setup: str) -> None:
    prepare(RunConfig.from_dict(json.loads(setup)))


def train_run(
    config: RunConfig,
    folder: Path | str,
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Train and score one agent in `folder`, and return its summary.

    A folder that holds a run is refused, unless `overwrite` replaces that run or `resume` goes on
    with it: from its checkpoint, to more steps if `config` asks, or not at all if it is finished.
    """
    if resume and overwrite:
        raise ValueError("resume and overwrite contradict each other; choose one")
    config, folder = config.resolved(), Path(folder)
    # First, so that a bad config costs no old run and leaves no folder.
    setup = prepare(config, folder)
    with locked(folder):
        run_folder.claim(folder, config, resume=resume, overwrite=overwrite)
        if not (folder / run_folder.SUMMARY).exists():
            from shieldrl.experiments.run_training import train_and_score

            train_and_score(config, setup, folder, progress)
        return read_json(folder / run_folder.SUMMARY)
