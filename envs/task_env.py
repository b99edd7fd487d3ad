"""A task as a Gymnasium environment."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from shieldrl.envs.episodes import Episodes, TaskAttributes, build_task
from shieldrl.envs.flow import Array
from shieldrl.envs.task import Task


class TaskEnv(TaskAttributes, gym.Env):
    """One episode at a time of `task`, a `Task` class or `module:Class`, made with `parameters`.

    Actions are physical inputs, clipped to their limits. `gym.make` adds the time limit.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 20}  # noqa: RUF012

    def __init__(
        self,
        task: str | type[Task],
        *,
        terminate_on_violation: bool = False,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        self.task = build_task(task, parameters)
        self._episodes = Episodes(self.task, 1, terminate_on_violation, render_mode)
        self._seeded_with: np.random.Generator | None = None
        self.render_mode = render_mode
        self.action_space = self._episodes.action_space
        self.observation_space = self._episodes.observation_space

    @property
    def state(self) -> Array:
        """A copy of the plant's state, in physical units."""
        return self._episodes.x[:, 0].copy()

    @state.setter
    def state(self, value: ArrayLike) -> None:
        self._episodes.x = self._episodes.columns("state", value, len(self._episodes.x))

    @property
    def goal(self) -> Array:
        """A copy of what this episode asks for; empty if every episode asks the same."""
        return self._episodes.goal[:, 0].copy()

    def controller(self, name: str) -> Callable[[], NDArray[np.float32]]:
        """A function that gives that controller's action for the current state."""
        self._episodes.check_controller(name)
        return lambda: self._episodes.control(name)[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start an episode. `options` may fix its "state" and its "goal"."""
        super().reset(seed=seed)
        if self.np_random is not self._seeded_with:
            self._seeded_with = self.np_random
            self._episodes.seed(0, self.np_random)
        self._episodes.reset([0], options)
        return self._episodes.observe()[0], {}

    def step(
        self, action: ArrayLike
    ) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Hold the action for `dt`."""
        reward, terminated, batch = self._episodes.step(action)
        info = {key: rows[0] if rows.ndim > 1 else rows.item() for key, rows in batch.items()}
        return self._episodes.observe()[0], reward.item(), terminated.item(), False, info

    def render(self) -> Any:
        """The episode so far as an RGB array, if made with `render_mode="rgb_array"`."""
        return self._episodes.render(0) if self.render_mode else None
