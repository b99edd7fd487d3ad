"""What a shield adds to PPO's time with 16 environments."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.cases import MAIN_TASKS
from benchmarks.timing import table
from shieldrl.agents.algorithms import lean_torch, make_model
from shieldrl.agents.ledger import Ledger
from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.run_envs import make_training_env
from shieldrl.experiments.run_setup import prepare

ENVS, ROLLOUT = 16, 128
SHIELDS = ("explicit-simplex", "explicit-asif", "implicit-simplex", "implicit-asif")
SETTINGS: dict[str, dict[str, Any]] = {
    "Stable-Baselines3's": {"width": 64, "batch_size": 64, "n_epochs": 10, "learning_rate": 3e-4},
    "Tuned": {"batch_size": 512},
}


def _seconds(task: str, settings: dict[str, Any], rollouts: int) -> Any:
    """(rollout, arm). The arms take turns, so that a change in the machine's pace hits them all."""
    steps, models = ENVS * ROLLOUT, []
    for shield in (None, *SHIELDS):
        config = RunConfig(
            env=task, shield=shield, n_envs=ENVS, n_steps=ROLLOUT, final_learning_rate=1, **settings
        ).resolved()
        env = make_training_env(config, prepare(config), Ledger())
        models.append(make_model(env, config.to_dict()).learn(steps, log_interval=None))  # type: ignore[arg-type]
    spans = np.zeros((rollouts, len(models)))
    for turn, arm in np.ndindex(spans.shape):
        began = time.perf_counter()
        models[arm].learn(steps, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        spans[turn, arm] = time.perf_counter() - began
    return spans


def run(seconds: float) -> Iterator[str]:
    rollouts, rows = max(2, round(40 * seconds)), []
    with lean_torch():
        for name, settings in SETTINGS.items():
            for task in MAIN_TASKS:
                total = _seconds(task, settings, rollouts).sum(axis=0)
                added = [f"{100 * (each / total[0] - 1):+.0f}%" for each in total[1:]]
                rows.append([name, task, f"{ENVS * ROLLOUT * rollouts / total[0]:,.0f}", *added])
    yield f"Time that each filter adds to {ENVS * ROLLOUT * rollouts:,} steps of PPO."
    yield table(["Settings", "Task", "Steps/s, no shield", *(f"`{s}`" for s in SHIELDS)], rows, 2)
