"""Environments as Stable-Baselines3 takes them, each with `states` and an `info["cost"]`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

if TYPE_CHECKING:
    from shieldrl.model.spec import SafetySpec

StateReader = Callable[[gym.Env], NDArray[np.float64]]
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


class UserEnvs(DummyVecEnv):
    """Copies of any Gymnasium environment, stepped in turn.

    With no `info["cost"]` of its own, a step costs 1 if it ends outside a constraint of `spec`.
    """

    def __init__(
        self,
        envs: list[gym.Env],
        spec: "SafetySpec | None",
        read_state: StateReader,
        terminate_on_violation: bool = False,
    ) -> None:
        self._read_state = read_state if spec else None
        wrapped = [_Costed(_flat(env), spec, read_state, terminate_on_violation) for env in envs]
        super().__init__([lambda env=env: env for env in wrapped])  # type: ignore[misc]

    @property
    def states(self) -> NDArray[np.float64] | None:
        """The plants' states, a row each; None with no spec to give them a meaning."""
        if self._read_state is None:
            return None
        return np.array([self._read_state(env) for env in self.envs])


def _flat(env: gym.Env) -> gym.Env:
    is_box = isinstance(env.observation_space, gym.spaces.Box)
    return env if is_box else gym.wrappers.FlattenObservation(env)


class _Costed(gym.Wrapper):
    def __init__(
        self, env: gym.Env, spec: "SafetySpec | None", read_state: StateReader, terminate: bool
    ) -> None:
        super().__init__(env)
        self._safety_spec, self._read_state, self._terminate = spec, read_state, terminate
        self._first_choice = 0
        if isinstance(space := env.action_space, gym.spaces.Discrete):
            # Stable-Baselines3 counts choices from 0.
            self._first_choice, self.action_space = int(space.start), gym.spaces.Discrete(space.n)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        result = self.env.step(action + self._first_choice if self._first_choice else action)
        observation, reward, terminated, truncated, info = result
        info = dict(info)
        if "cost" not in info:
            info["cost"] = float(self._violated())
        terminated = terminated or (self._terminate and info["cost"] > 0)
        return observation, reward, terminated, truncated, info

    def _violated(self) -> bool:
        if self._safety_spec is None:
            return False
        values = self._safety_spec.values("constraints", [self._read_state(self.env)])
        return not (values >= -TOLERANCE).all()  # so NaN is a violation
