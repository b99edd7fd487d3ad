"""Environments as Stable-Baselines3 takes them, each with `states` and an `info["cost"]`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.wrappers import UnsafeResetError

StateReader = Callable[[gym.Env], NDArray[np.float64]]
MOST_DRAWS = 10_000
TOLERANCE = 1e-9  # as in the built-in tasks: rounding at the limit is no violation


class PicklableWrapper(VecEnvWrapper):
    """A `VecEnvWrapper` that can go into a checkpoint."""

    def __getstate__(self) -> dict[str, Any]:
        # The base class caches its class's members, of which it uses only the names.
        return vars(self) | {"class_attributes": dict.fromkeys(self.class_attributes)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)


class BatchedTask(VecEnv):
    """A natively batched task, made with same-step autoreset."""

    def __init__(self, batch: VectorEnv) -> None:
        self.batch: Any = batch
        super().__init__(batch.num_envs, batch.single_observation_space, batch.single_action_space)

    @property
    def states(self) -> NDArray[np.float64]:
        """The plants' states, a row each."""
        return self.batch.state

    def reset(self) -> NDArray:
        observations, _ = self.batch.reset(seed=self._seeds)
        self._reset_seeds()
        return observations

    def step_async(self, actions: NDArray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.batch.step(self._actions)
        ended, cost = terminated | truncated, info["cost"]
        if last := info.get("final_info"):
            cost = np.where(ended, last["cost"], cost)
        infos: list[dict[str, Any]] = [{"cost": value} for value in cost.tolist()]
        if last:
            for row in np.flatnonzero(ended):
                infos[row]["is_success"] = bool(last["is_success"][row])
                infos[row]["terminal_observation"] = info["final_obs"][row]
                infos[row]["TimeLimit.truncated"] = not terminated[row]
        return observations, rewards, ended, infos

    def close(self) -> None:
        self.batch.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self.batch, attr_name)
        by_row = attr_name in ("state", "goal")
        return [value[row] if by_row else value for row in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("the rows of a batched task are not separate objects")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise NotImplementedError("the rows of a batched task are not separate objects")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


@dataclass(frozen=True)
class Rules:
    """How `UserEnvs` judges an environment."""

    spec: SafetySpec | None
    read_state: StateReader
    terminate_on_violation: bool = False
    starts_within: Shield | None = None
    """A start outside this shield's safe region is drawn again."""


class UserEnvs(DummyVecEnv):
    """Copies of any Gymnasium environment, stepped in turn.

    With no `info["cost"]` of its own, a step costs 1 if it ends outside a constraint of the spec.
    """

    def __init__(self, envs: list[gym.Env], rules: Rules) -> None:
        self._rules = rules
        super().__init__([partial(_Judged, _flat(env), rules) for env in envs])

    @property
    def states(self) -> NDArray[np.float64] | None:
        """The plants' states, a row each; None with no spec to give them a meaning."""
        if self._rules.spec is None:
            return None
        return np.array([self._rules.read_state(env) for env in self.envs])


class FromZero(PicklableWrapper):
    """Numbers a `Discrete` space's choices from 0, as Stable-Baselines3 needs."""

    def __init__(self, venv: VecEnv) -> None:
        space: Any = venv.action_space
        super().__init__(venv, action_space=gym.spaces.Discrete(space.n))
        self._start = int(space.start)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: NDArray) -> None:
        self.venv.step_async(actions + self._start)

    def step_wait(self) -> VecEnvStepReturn:
        return self.venv.step_wait()


def _flat(env: gym.Env) -> gym.Env:
    space = env.observation_space
    is_flat = isinstance(space, gym.spaces.Box) and len(space.shape) == 1
    return env if is_flat else gym.wrappers.FlattenObservation(env)


class _Judged(gym.Wrapper):
    def __init__(self, env: gym.Env, rules: Rules) -> None:
        super().__init__(env)
        self._rules = rules

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Any, dict]:
        shield = self._rules.starts_within
        for draw in range(MOST_DRAWS):
            start = self.env.reset(seed=None if draw else seed, options=options)
            if shield is None or shield.margins([self._rules.read_state(self.env)])[0] >= 0:
                return start
        raise UnsafeResetError(
            f"{MOST_DRAWS} starts in a row were outside the shield's safe region; narrow the "
            "environment's starts, or use a shield with a larger region"
        )

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        info = dict(info)
        if "cost" not in info:
            info["cost"] = float(self._violated())
        terminated = terminated or (self._rules.terminate_on_violation and info["cost"] > 0)
        return observation, reward, terminated, truncated, info

    def _violated(self) -> bool:
        if self._rules.spec is None:
            return False
        values = self._rules.spec.values("constraints", [self._rules.read_state(self.env)])
        return not (values >= -TOLERANCE).all()  # so NaN is a violation
