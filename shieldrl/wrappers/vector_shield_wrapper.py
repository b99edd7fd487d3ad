"""A shield around a Gymnasium vector environment."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.classic_control.cartpole import CartPoleVectorEnv
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from shieldrl.filters.shield import Shield
from shieldrl.wrappers.beneath import (
    Watch,
    check_description,
    check_layers,
    check_members,
    check_redraws,
    five_values,
    layers,
)
from shieldrl.wrappers.guard import Array, Guard, ShieldChoice, UnsafeReset, choose_shield
from shieldrl.wrappers.state_function import StateFunction
from shieldrl.wrappers.vector_info import masked, overlaid

Mask = NDArray[np.bool_]


class VectorShieldWrapper(VectorWrapper, gym.utils.RecordConstructorArgs):
    """`ShieldWrapper` for every environment of a vector, with one call of the shield a step.

    The options are those of `ShieldWrapper`, but `state` takes the vector environment and gives a
    row for each of its environments. `info` is what a `SyncVectorEnv` of single wrappers reports.

    Example:
        >>> import gymnasium as gym
        >>> import shieldrl as sr
        >>> envs = sr.VectorShieldWrapper(gym.make_vec("shieldrl/DoubleIntegrator-v0", 2))
        >>> _ = envs.reset(options={"state": [-0.55, 1.0]})
        >>> envs.step([[1.0], [-1.0]])[-1]["shield"]["intervened"]
        array([ True, False])
    """

    def __init__(
        self,
        env: VectorEnv,
        shield: ShieldChoice = None,
        *,
        penalty: float = 0.0,
        correction_penalty: float = 0.0,
        state: Callable[[Any], ArrayLike] | None = None,
        unsafe_reset: UnsafeReset = "warn",
        observe: str | Sequence[str] = (),
        check_model: bool = True,
    ) -> None:
        if not isinstance(env, VectorEnv):
            raise ValueError(
                f"VectorShieldWrapper takes a Gymnasium VectorEnv, not {type(env).__name__}; use "
                "ShieldWrapper for one environment, ShieldVecEnv for Stable-Baselines3's vectors"
            )
        self._state = None if state is None else StateFunction(state)
        options: dict[str, Any] = {
            "penalty": penalty,
            "correction_penalty": correction_penalty,
            "unsafe_reset": unsafe_reset,
            "observe": observe,
            "check_model": check_model,
        }
        gym.utils.RecordConstructorArgs.__init__(
            self, _disable_deepcopy=True, shield=shield, state=self._state, **options
        )
        VectorWrapper.__init__(self, env)
        self._base: Any = env.unwrapped
        self._has_members = isinstance(self._base, SyncVectorEnv | AsyncVectorEnv)
        plant_space = self._check_beneath()
        if unsafe_reset == "redraw":
            check_redraws(env)
        self._watch = Watch(self._base.envs if isinstance(self._base, SyncVectorEnv) else [])
        self._has_state = False
        # The attribute first: `metadata` can be one dict that all vectors of a class share.
        self._mode = AutoresetMode(
            getattr(self._base, "autoreset_mode", None)
            or env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        )
        self._ended = np.zeros(self.num_envs, dtype=bool)
        self._guard = Guard(
            choose_shield(shield, self._attribute),
            plant_space,
            env.single_observation_space,
            self.num_envs,
            **options,
        )
        if self._guard.observer:
            self.single_observation_space = self._guard.observation_space
            self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    @property
    def shield(self) -> Shield:
        """The wrapper's own shield. Row i of its memory belongs to environment i."""
        return self._guard.shield

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Reset the environments of `options["reset_mask"]`, or all, and the shield's memory."""
        mask = (options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool))
        # A copy, since Gymnasium's vectors take the mask out of the dict they are given.
        observations, info = self.env.reset(seed=seed, options=options and dict(options))
        self._ended = self._ended & ~np.asarray(mask)
        observations, info = self._begin(mask, observations, info, options)
        return self._guard.observe(observations, self._read), info

    def step(self, actions: Any) -> tuple[Any, NDArray, NDArray, NDArray, dict[str, Any]]:
        """Step the environments with the shield's answers to `actions`."""
        guard, idle = self._guard, self._ended
        ignored = idle if idle.any() else None
        if ignored is not None and self._mode is AutoresetMode.DISABLED:
            raise ValueError(
                f"environments {np.flatnonzero(idle).tolist()} have ended and autoreset is "
                "disabled; call reset(options={'reset_mask': ...}) before the next step"
            )
        applied = guard.decide(self._read(), actions, ignored)
        observations, task_rewards, terminated, truncated, info = five_values(
            self._watch.run(applied, self.env.step, applied)
        )
        penalized, report = guard.settle(np.asarray(task_rewards, dtype=float))
        rewards = np.where(idle, task_rewards, penalized)
        ended = np.logical_or(terminated, truncated)

        if self._mode is AutoresetMode.SAME_STEP:
            started, info = ended, self._with_report(info, report, ~ended, None)
            if ended.any():
                info = self._with_final(info, report, ended)
        else:
            started, info = idle, self._with_report(info, report, ~idle, ended)
            self._ended = ended
        if guard.model_check.due():
            guard.compare(self._read(), ~(idle | ended))
        if started.any():
            observations, info = self._begin(started, observations, info, None)
        return guard.observe(observations, self._read), rewards, terminated, truncated, info

    def action_masks(self) -> Mask:
        """Which discrete actions would go out unchanged now, a row for each environment."""
        return self.shield.action_masks(self._read())

    def _with_report(
        self, info: dict[str, Any], report: dict[str, Any], rows: Mask, ended: Mask | None
    ) -> dict[str, Any]:
        entry = masked(report, rows)
        if ended is not None and ended.any():
            entry["episode"] = masked(self._guard.ledger.totals(), ended)
            entry["_episode"] = ended.copy()
        return {**info, "shield": entry, "_shield": rows.copy()}

    def _with_final(
        self, info: dict[str, Any], report: dict[str, Any], ended: Mask
    ) -> dict[str, Any]:
        info["final_info"] = self._with_report(info.get("final_info", {}), report, ended, ended)
        info["_final_info"] = ended.copy()
        if self._guard.observer and "final_obs" in info:
            final = np.full(self.num_envs, None, dtype=object)
            for row in np.flatnonzero(ended).tolist():
                final[row] = self._guard.observe_final(info["final_obs"][row], row)
            info["final_obs"] = final
        return info

    def _begin(
        self, mask: Mask, observations: Any, info: dict[str, Any], options: dict[str, Any] | None
    ) -> tuple[Any, dict[str, Any]]:
        def redraw(rows: NDArray) -> None:
            nonlocal observations, info
            again, before = np.isin(np.arange(self.num_envs), rows), self._read()
            observations, newer = self.env.reset(options={**(options or {}), "reset_mask": again})
            info = overlaid(info, newer)
            if not self._has_members and (self._read() != before)[~again].any():
                raise ValueError(
                    f"{type(self._base).__name__} ignores options['reset_mask'], which "
                    "unsafe_reset='redraw' needs; make it with vectorization_mode='sync'"
                )

        self._guard.begin(np.flatnonzero(mask), self._read, redraw)
        return observations, info

    def _check_beneath(self) -> gym.Space:
        """Refuse wrappers that the shield cannot work through. Gives a plant's action space."""
        check_layers(self.env)
        if any(isinstance(layer, gym.wrappers.vector.DictInfoToList) for layer in layers(self.env)):
            raise ValueError(
                "the shield reports in a dict `info`; put it on first and DictInfoToList around it"
            )
        if isinstance(self._base, SyncVectorEnv):
            return check_members(self._base.envs)
        if self._has_members:
            for description in set(self._base.call("__str__")):
                check_description(description)
        return self._base.single_action_space

    def _attribute(self, name: str) -> Any:
        if not self._has_members:
            return getattr(self._base, name, None)
        # Asking a worker for an attribute that it lacks would end the worker.
        if not all(self._base.call("has_wrapper_attr", name)):
            return None
        return self._base.get_attr(name)[0]

    def _read(self) -> Array:
        reading: Any
        if self._state is not None:
            reading = self._state.function(self.env)
        elif self._has_members:
            self._has_state = self._has_state or self._attribute("state") is not None
            reading = self._base.get_attr("state") if self._has_state else None
        else:
            reading = self._attribute("state")
            if isinstance(self._base, CartPoleVectorEnv) and reading is not None:
                reading = np.transpose(reading)  # it keeps a column for each environment
        return self._guard.states(reading, self._ended if self._ended.any() else None)
