"""Safety through the reward alone: what a shield is compared with.

    reward = task reward − λ · cost − w · Σ log(1 + exp(−h(x) / scale))
    λ ← max(0, λ + rate · Σ (cost − limit) / 1000)      after each step, summed over environments

With rate = 0, λ is a fixed violation penalty; otherwise it is a Lagrange multiplier under dual
ascent. h runs over the constraints, and x is the state in which the action was chosen.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from shieldrl.agents.vec_envs import PicklableWrapper

if TYPE_CHECKING:
    from shieldrl.model.spec import SafetySpec


@dataclass
class Penalties:
    """The weights above. `multiplier` is λ, and changes as training goes on."""

    multiplier: float = 0.0
    rate: float = 0.0
    limit: float = 0.0
    proximity: float = 0.0
    scale: float = 1.0


class Shaping(PicklableWrapper):
    """Subtracts the penalties. Each info gains the `task_reward` and the `multiplier` charged."""

    venv: Any

    def __init__(self, venv: VecEnv, penalties: Penalties, spec: "SafetySpec | None") -> None:
        super().__init__(venv)
        self.penalties, self._spec = penalties, spec

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: NDArray) -> None:
        self._nearness: Any = 0.0
        if self.penalties.proximity and self._spec:
            values = self._spec.values("constraints", self.venv.unwrapped.states)
            self._nearness = np.logaddexp(0.0, -values / self.penalties.scale).sum(axis=1)
        self.venv.step_async(actions)

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        weights, costs = self.penalties, np.array([info["cost"] for info in infos], dtype=float)
        for info, reward in zip(infos, rewards.tolist(), strict=True):
            info["task_reward"], info["multiplier"] = reward, weights.multiplier
        rewards = rewards - weights.multiplier * costs - weights.proximity * self._nearness
        excess = float((costs - weights.limit).sum())
        weights.multiplier = max(0.0, weights.multiplier + weights.rate * excess / 1000)
        return observations, rewards, ended, infos
