"""A shield around a Stable-Baselines3 vector environment."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecCheckNan,
    VecEnv,
    VecEnvWrapper,
    VecMonitor,
)
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from shieldrl.filters.shield import Shield
from shieldrl.wrappers.beneath import (
    Watch,
    check_description,
    check_layers,
    check_members,
    check_redraws,
)
from shieldrl.wrappers.guard import Array, Guard, ShieldChoice, UnsafeReset, choose_shield
from shieldrl.wrappers.state_function import StateFunction


class ShieldVecEnv(VecEnvWrapper):
    """`ShieldWrapper` for every environment of a `VecEnv`, with one call of the shield a step.

    The options are those of `ShieldWrapper`, but `state` takes `venv` and gives a row for each
    environment. The default reads `venv.states` if there is one, else each environment's `state`.
    Put `VecNormalize` around this wrapper, so that penalties are in the task's units.
    """

    def __init__(
        self,
        venv: VecEnv,
        shield: ShieldChoice = None,
        *,
        penalty: float = 0.0,
        correction_penalty: float = 0.0,
        state: Callable[[Any], ArrayLike] | None = None,
        unsafe_reset: UnsafeReset = "warn",
        observe: str | Sequence[str] = (),
        check_model: bool = True,
    ) -> None:
        if not isinstance(venv, VecEnv):
            raise ValueError(
                f"ShieldVecEnv takes a Stable-Baselines3 VecEnv, not {type(venv).__name__}; use "
                "ShieldWrapper or VectorShieldWrapper for Gymnasium's environments"
            )
        plant_space = _check_beneath(venv, redraws=unsafe_reset == "redraw")
        guard = Guard(
            choose_shield(shield, lambda name: _first_attribute(venv, name)),
            plant_space,
            venv.observation_space,
            venv.num_envs,
            penalty=penalty,
            correction_penalty=correction_penalty,
            unsafe_reset=unsafe_reset,
            observe=observe,
            check_model=check_model,
        )
        super().__init__(venv, observation_space=guard.observation_space)
        self._guard = guard
        self._state = None if state is None else StateFunction(state)
        self._base: Any = venv.unwrapped
        self._watch = Watch(self._base.envs if isinstance(self._base, DummyVecEnv) else [])
        self._applied: NDArray
        # By `dir`, since reading the states may fail before the first reset.
        self._batched = "states" in dir(self._base)
        self._has_state = False
        self._next_options: list[dict[str, Any]] = [{}] * self.num_envs

    def __getstate__(self) -> dict[str, Any]:
        # The base class keeps its class's members, and not all of those can be pickled.
        return {**vars(self), "class_attributes": dict.fromkeys(self.class_attributes)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    @property
    def shield(self) -> Shield:
        """The wrapper's own shield. Row i of its memory belongs to environment i."""
        return self._guard.shield

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        """Set the options of the next `reset`, and of its redraws."""
        self.venv.set_options(options)
        each = options if isinstance(options, list) else [options or {}] * self.num_envs
        self._next_options = [dict(one) for one in each]

    def reset(self) -> Any:
        """Reset every environment and the shield's memory, and apply `unsafe_reset`."""
        options, self._next_options = self._next_options, [{}] * self.num_envs
        observations = self.venv.reset()
        self._begin(np.arange(self.num_envs), observations, options)
        self.reset_infos = self._base.reset_infos
        return self._guard.observe(observations, self._read)

    def step_async(self, actions: np.ndarray) -> None:
        """Send the shield's answers to `actions`."""
        self._applied = self._guard.decide(self._read(), actions)
        self.venv.step_async(self._applied)

    def step_wait(self) -> VecEnvStepReturn:
        """The step's results, with penalties and with `info["shield"]`."""
        guard = self._guard
        observations, task_rewards, dones, infos = self._watch.run(
            self._applied, self.venv.step_wait
        )
        rewards, report = guard.settle(task_rewards.astype(float))
        _distribute(report, infos)
        if guard.model_check.due():
            guard.compare(self._read(), ~dones)
        if np.count_nonzero(dones):
            rows = np.flatnonzero(dones)
            for row in rows.tolist():
                info = infos[row]
                info["shield"]["episode"] = guard.ledger.totals(row)
                if "terminal_observation" in info:
                    last = info["terminal_observation"]
                    info["terminal_observation"] = guard.observe_final(last, row)
            self._begin(rows, observations, None)
        observations = guard.observe(observations, self._read)
        return observations, rewards.astype(task_rewards.dtype), dones, infos

    def action_masks(self) -> NDArray[np.bool_]:
        """Which discrete actions would go out unchanged now, a row for each environment."""
        return self.shield.action_masks(self._read())

    def has_attr(self, attr_name: str) -> bool:
        """Whether the environments have this attribute. MaskablePPO asks for `action_masks`."""
        if attr_name == "action_masks":
            return self.shield.spec.system.controls is not None
        return self.venv.has_attr(attr_name)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of each environment. This wrapper answers for `action_masks`."""
        if method_name == "action_masks":
            return list(self.action_masks()[list(self._get_indices(indices))])
        return self.venv.env_method(method_name, *args, indices=indices, **kwargs)

    def _begin(self, rows: NDArray, observations: Any, options: list[dict] | None) -> None:
        def redraw(again: NDArray) -> None:
            for row in again.tolist():
                given = {"options": options[row]} if options and options[row] else {}
                [(observation, info)] = self.venv.env_method("reset", indices=[row], **given)
                if isinstance(self._base.reset_infos, tuple):  # as SubprocVecEnv leaves it
                    self._base.reset_infos = list(self._base.reset_infos)
                self._base.reset_infos[row] = info
                _set_row(observations, row, observation)

        self._guard.begin(rows, self._read, redraw)

    def _read(self) -> Array:
        if self._state is not None:
            return self._guard.states(self._state.function(self.venv))
        if self._batched:
            return self._guard.states(self._base.states)
        # Asking a worker for an attribute that it lacks would end the worker.
        self._has_state = self._has_state or self.venv.has_attr("state")
        return self._guard.states(self.venv.get_attr("state") if self._has_state else None)


def _distribute(report: dict[str, NDArray], infos: Sequence[dict[str, Any]]) -> None:
    """Give each `info` its row of the report. A dict display is the fastest way by far."""
    rows = zip(
        infos,
        report["intervened"].tolist(),
        report["status"].tolist(),
        report["desired_action"],
        report["applied_action"],
        report["correction"].tolist(),
        report["margin"].tolist(),
        report["constraint"].tolist(),
        report["task_reward"].tolist(),
        strict=False,
    )
    for info, intervened, status, desired, applied, correction, margin, name, reward in rows:
        info["shield"] = {
            "intervened": intervened,
            "status": status,
            "desired_action": desired,
            "applied_action": applied,
            "correction": correction,
            "margin": margin,
            "constraint": name,
            "task_reward": reward,
        }


def _set_row(batch: Any, row: int, observation: Any) -> None:
    if isinstance(batch, np.ndarray):
        batch[row] = observation
    else:
        for key in batch if isinstance(batch, dict) else range(len(batch)):
            batch[key][row] = observation[key]


def _first_attribute(venv: VecEnv, name: str) -> Any:
    return venv.get_attr(name, [0])[0] if venv.has_attr(name) else None


def _check_beneath(venv: VecEnv, redraws: bool) -> gym.Space:
    """Refuse wrappers that the shield cannot work through. Gives a plant's action space."""
    check_layers(venv, "venv")
    if redraws:
        check_redraws(venv, "venv", harmless=(VecMonitor, VecCheckNan))
    base = venv.unwrapped
    if isinstance(base, DummyVecEnv):
        return check_members(base.envs)
    if isinstance(base, SubprocVecEnv):
        for description in set(base.env_method("__str__")):
            check_description(description)
    return base.action_space
