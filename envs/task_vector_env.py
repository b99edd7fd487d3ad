"""A task as a natively batched Gymnasium vector environment."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from shieldrl.envs.episodes import Episodes, TaskAttributes, build_task
from shieldrl.envs.flow import Array
from shieldrl.envs.task import Task
from shieldrl.envs.task_env import TaskEnv


class TaskVectorEnv(TaskAttributes, VectorEnv):
    """`num_envs` episodes in one pass of NumPy, stepped as `SyncVectorEnv` would step them."""

    def __init__(
        self,
        task: str | type[Task],
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        terminate_on_violation: bool = False,
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        if num_envs < 1:
            raise ValueError(f"num_envs is {num_envs}; it must be at least 1")
        self.task = build_task(task, parameters)
        self._episodes = Episodes(self.task, num_envs, terminate_on_violation, render_mode)
        self._ended = np.zeros(num_envs, dtype=bool)
        self.num_envs, self.render_mode = num_envs, render_mode
        self.max_episode_steps = max_episode_steps
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**TaskEnv.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_action_space = self._episodes.action_space
        self.single_observation_space = self._episodes.observation_space
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_space = batch_space(self.single_observation_space, num_envs)

    @property
    def state(self) -> Array:
        """A copy of the plants' states, a row each."""
        return self._episodes.x.T.copy()

    @state.setter
    def state(self, value: ArrayLike) -> None:
        self._episodes.x = self._episodes.columns("state", value, len(self._episodes.x))

    @property
    def goal(self) -> Array:
        """A copy of what the episodes ask for, a row each."""
        return self._episodes.goal.T.copy()

    def controller(self, name: str) -> Callable[[], NDArray[np.float32]]:
        """A function that gives that controller's actions for the current states."""
        self._episodes.check_controller(name)
        return lambda: self._episodes.control(name)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start episodes, in the rows of `options["reset_mask"]` or in all. Row i gets seed + i."""
        options, count = dict(options or {}), self.num_envs
        mask = np.asarray(options.pop("reset_mask", np.ones(count, dtype=bool)))
        if mask.shape != (count,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must be {count} booleans, one for each environment")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + count)
        if seed is not None and len(seed) != count:
            raise ValueError(f"got {len(seed)} seeds for {count} environments")
        rows = np.flatnonzero(mask).tolist()
        for row in rows:
            if seed is not None and seed[row] is not None:
                self._episodes.seed(row, seeding.np_random(seed[row])[0])
        self._episodes.reset(rows, options)
        self._ended[mask] = False
        return self._episodes.observe(), {}

    def step(self, actions: ArrayLike) -> tuple[NDArray, Array, NDArray, NDArray, dict[str, Any]]:
        """Hold each row's action for `dt`."""
        episodes = self._episodes
        idle = self._ended if self._ended.any() else None
        if idle is not None:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ValueError(
                    f"rows {np.flatnonzero(idle).tolist()} have ended and autoreset is disabled; "
                    "call reset(options={'reset_mask': ...}) first"
                )
            if np.shape(actions) == self.action_space.shape:  # their actions are ignored, NaN too
                actions = np.where(idle[:, None], 0.0, actions)
        reward, terminated, values = episodes.step(actions, idle)
        truncated = episodes.steps >= (self.max_episode_steps or np.inf)
        if idle is not None:
            reward[idle], terminated[idle], truncated[idle] = 0.0, False, False
            episodes.reset(np.flatnonzero(idle).tolist())

        ended = terminated | truncated
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            info, self._ended = _masked(values, ~self._ended), ended
        elif ended.any():
            info = self._restart(ended, values)
        else:
            info = _masked(values, ~ended)
        return episodes.observe(), reward, terminated, truncated, info

    def render(self) -> Any:
        """An RGB array for each row, if made with `render_mode="rgb_array"`."""
        return tuple(map(self._episodes.render, range(self.num_envs))) if self.render_mode else None

    def _restart(self, ended: NDArray[np.bool_], values: dict[str, NDArray]) -> dict[str, Any]:
        rows = np.flatnonzero(ended).tolist()
        last, final_obs = self._episodes.observe(), np.full(self.num_envs, None, dtype=object)
        for row in rows:
            final_obs[row] = last[row]
        self._episodes.reset(rows)
        return _masked(values, ~ended) | {
            "final_obs": final_obs,
            "_final_obs": ended.copy(),
            "final_info": _masked(values, ended),
            "_final_info": ended.copy(),
        }


def _masked(values: dict[str, NDArray], mask: NDArray[np.bool_]) -> dict[str, Any]:
    """Gymnasium's batched `info`: zeros in the rows that have no entry, and a mask for each key."""
    info = {}
    for key, rows in values.items():
        info[key], info[f"_{key}"] = (rows.T * mask).T, mask.copy()
    return info
