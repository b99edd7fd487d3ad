"""Reward shaping with no shield."""

from typing import Any

import gymnasium as gym

from shieldrl.wrappers.beneath import five_values
from shieldrl.wrappers.ledger import checked_weight


class ViolationPenalty(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Subtracts `weight` · `info["cost"]`, and keeps the task's reward in `info["task_reward"]`.

    Example:
        >>> import gymnasium as gym
        >>> import shieldrl as sr
        >>> env = sr.ViolationPenalty(gym.make("shieldrl/DoubleIntegrator-v0"), 2.0)
        >>> _ = env.reset(options={"state": [-0.01, 1.0]})
        >>> _, reward, _, _, info = env.step([1.0])
        >>> round(info["task_reward"] - reward, 6)
        2.0
    """

    def __init__(self, env: gym.Env, weight: float) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, weight=weight)
        gym.Wrapper.__init__(self, env)
        self.weight = checked_weight("weight", weight)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step the environment, and charge for its cost."""
        observation, reward, terminated, truncated, info = five_values(self.env.step(action))
        if "cost" not in info:
            raise ValueError(
                "ViolationPenalty needs info['cost'] on every step, but this step's info has only "
                f"{list(info)}; report 1.0 there for a violation and 0.0 otherwise"
            )
        task_reward = info["shield"]["task_reward"] if "shield" in info else float(reward)
        penalized = float(reward) - self.weight * float(info["cost"])
        return observation, penalized, terminated, truncated, {"task_reward": task_reward, **info}
