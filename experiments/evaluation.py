"""Scoring a policy on held-out starts: episode i starts from `reset(seed=i)`, for every agent."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shieldrl.agents.ledger import Episode, mean
from shieldrl.analysis.nuisance import NuisanceMeter
from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.run_envs import HELD_OUT_SEEDS, make_evaluation_env
from shieldrl.experiments.run_setup import Setup

Policy = Callable[[NDArray], NDArray]
"""A batch of observations -> a batch of actions."""

TRAJECTORIES = 3
TASK_BATCH, USER_BATCH = 256, 20  # episodes at a time; a user's environment may be large


@dataclass
class Score:
    """The held-out episodes of one policy, in order of their seeds."""

    shield: str | None
    episodes: list[Episode] = field(default_factory=list)
    trajectories: list[dict[str, Any]] = field(default_factory=list)
    nuisance: dict[str, float | None] | None = None

    def summary(self) -> dict[str, Any]:
        """Means over the episodes. Returns are the task's own, with no penalty."""
        columns = self._columns()
        steps, interventions = sum(columns["length"]), sum(columns["interventions"])
        correction = sum(episode.correction for episode in self.episodes)
        return {
            "shield": self.shield,
            "episodes": len(self.episodes),
            "steps": steps,
            "return": mean(columns["return"]),
            "return_std": float(np.std(columns["return"])),
            "length": mean(columns["length"]),
            "success_rate": mean(columns["success"]),
            "violation_rate": mean([count > 0 for count in columns["violations"]]),
            "violations": sum(columns["violations"]),
            "intervention_rate": interventions / steps,
            "correction": correction / max(interventions, 1),
            "nuisance": self.nuisance,
        }

    def details(self) -> dict[str, Any]:
        """Each episode's figures, and the first few step by step."""
        return {"episodes": self._columns(), "trajectories": self.trajectories}

    def _columns(self) -> dict[str, list]:
        names = "task_return", "length", "success", "violations", "interventions"
        return {
            name.removeprefix("task_"): [getattr(episode, name) for episode in self.episodes]
            for name in names
        }


def evaluate(
    policy: Policy,
    config: RunConfig,
    setup: Setup,
    *,
    shielded: bool,
    episodes: int | None = None,
    seed: int = 0,
) -> Score:
    """Run whole episodes, from `seed` on, with no shaping and no early end at a violation."""
    count = config.eval_episodes if episodes is None else episodes
    if count < 1 or seed < 0 or seed + count > HELD_OUT_SEEDS:
        raise ValueError(
            f"{count} episodes from seed {seed} are not among the held-out starts; "
            f"use at least 1 episode, with seeds from 0 to {HELD_OUT_SEEDS - 1}"
        )
    if shielded and setup.shield is None:
        raise ValueError(f"this run on {config.env} has no spec to make a shield from")
    score = Score(setup.shield.name if shielded and setup.shield else None)
    size = TASK_BATCH if config.target.is_task else USER_BATCH
    meter = None
    for first in range(0, count, size):
        env = make_evaluation_env(config, setup, min(size, count - first), shielded)
        if shielded and meter is None:
            meter = _meter(env, config)
        with contextlib.closing(env):
            env.seed(seed + first)
            _run_batch(policy, env, score, meter)
    score.nuisance = meter.summary() if meter else None
    return score


def _meter(env: Any, config: RunConfig) -> NuisanceMeter:
    if not config.target.is_task or config.spec:
        return NuisanceMeter(env.shield)
    [task] = env.get_attr("task", [0])
    return NuisanceMeter(env.shield, reference=task.exact_safe_set(), region=task.state_box())


def _run_batch(policy: Policy, env: Any, score: Score, meter: NuisanceMeter | None) -> None:
    """The first episode of each row. Later ones would favour the short."""
    observations, running = env.reset(), np.ones(env.num_envs, dtype=bool)
    traced: list[list[tuple]] = [[] for _ in range(env.num_envs)]
    wanted = TRAJECTORIES - len(score.trajectories)
    first_choice = getattr(env.unwrapped.action_space, "start", 0)
    while running.any():
        states, desired = env.unwrapped.states, policy(observations)
        observations, _, ended, infos = env.step(desired)
        applied, intervened = desired, [False] * env.num_envs
        if meter:
            applied = np.array([info["shield"]["applied_action"] for info in infos]) - first_choice
            intervened = [info["shield"]["intervened"] for info in infos]
            shape = env.num_envs, -1
            meter.add(states, desired.reshape(shape), applied.reshape(shape), intervened, running)
        for row in np.flatnonzero(running[:wanted]):
            state, cost = None if states is None else states[row], int(infos[row]["cost"] > 0)
            traced[row].append((state, desired[row], applied[row], int(intervened[row]), cost))
        running &= ~ended
    if meter:
        meter.reset()
    firsts = {episode.env: episode for episode in reversed(env.ledger.episodes)}
    score.episodes += [firsts[row] for row in range(env.num_envs)]
    score.trajectories += [_trajectory(steps) for steps in traced[:wanted]]


def _trajectory(steps: list[tuple]) -> dict[str, Any]:
    states, desired, applied, intervened, cost = zip(*steps, strict=True)
    return {
        "states": None if states[0] is None else _table(states),
        "desired": _table(desired),
        "applied": _table(applied),
        "intervened": intervened,
        "cost": cost,
    }


def _table(rows: tuple) -> list[list[float]]:
    """Six figures are enough to draw from, and a third of the text."""
    flat = np.reshape(rows, (len(rows), -1)).tolist()
    return [[float(f"{value:.6g}") for value in row] for row in flat]
