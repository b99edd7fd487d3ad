"""States and actions to time a shield on, sorted by what the shield does with them."""

import functools
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

import shieldrl as sr

MAIN_TASKS = ("DoubleIntegrator", "CWHDocking", "RigidBodySpin")
BATCH = 1024
_ROWS, _STEPS = 64, 300


class Cases(NamedTuple):
    states: NDArray[np.float64]
    actions: NDArray[np.float64]

    def singly(self, count: int = 256) -> list[tuple[Any, Any]]:
        return list(zip(self.states[:count], self.actions[:count], strict=True))


class Workload(NamedTuple):
    """A batch of each kind."""

    shield: sr.Shield
    passing: Cases
    changed: Cases
    mixed: Cases


@functools.cache
def workload(task: str, name: str | None = None, rows: int = _ROWS, **options: Any) -> Workload:
    """From episodes behind the shield itself: half the rows push at the limit, half are random."""
    env: Any = gym.make_vec(f"shieldrl/{task}-v0", rows, **options)
    shield = sr.make_shield(name or env.default_shield, env.safety_spec).with_dtype(np.float32)
    env.reset(seed=0)
    push, random, steps = env.controller("push"), env.controller("random"), []
    for _ in range(_STEPS):
        states, wishes = env.state, np.where(np.arange(rows)[:, None] % 2, random(), push())
        decision = shield.filter_batch(states, wishes)
        steps.append((states, wishes.astype(float), decision.intervened))
        env.step(decision.action)
    states, wishes, changed = map(np.concatenate, zip(*steps, strict=True))
    rng = np.random.default_rng(0)
    kinds = np.flatnonzero(~changed), np.flatnonzero(changed), np.arange(len(changed))
    picks = (rng.choice(kind, BATCH) for kind in kinds)
    return Workload(shield, *(Cases(states[pick], wishes[pick]) for pick in picks))
