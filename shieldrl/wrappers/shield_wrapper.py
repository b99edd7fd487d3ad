"""A shield around one Gymnasium environment."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from shieldrl.filters.shield import Shield
from shieldrl.wrappers.beneath import Watch, check_layers, five_values, layers
from shieldrl.wrappers.guard import Array, Guard, ShieldChoice, UnsafeReset, choose_shield
from shieldrl.wrappers.state_function import StateFunction


class ShieldWrapper(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Passes every action through a shield, and reports what it did in `info["shield"]`.

    Args:
        env: Its actions must be the system's physical inputs, or choices among its `controls`.
        shield: A name, a `Shield`, a `SafetySpec`, or None for the task's default.
        penalty: Subtracted from the reward for each intervention.
        correction_penalty: Subtracted for each unit of the squared correction.
        state: Gives the system's state from `env`. The default reads `env.unwrapped.state`.
        unsafe_reset: "warn", "redraw" or "raise", when a reset lands outside the safe region.
        observe: "margin", "action" (the last applied) or both, to add to the observation.
        check_model: Whether to warn when the environment parts from the shield's model.

    Example:
        >>> import gymnasium as gym
        >>> import shieldrl as sr
        >>> env = sr.ShieldWrapper(gym.make("shieldrl/DoubleIntegrator-v0"), "explicit-simplex")
        >>> _ = env.reset(options={"state": [-0.55, 1.0]})
        >>> report = env.step([1.0])[-1]["shield"]
        >>> print(report["status"], report["applied_action"])
        backup [-1.]
    """

    def __init__(
        self,
        env: gym.Env,
        shield: ShieldChoice = None,
        *,
        penalty: float = 0.0,
        correction_penalty: float = 0.0,
        state: Callable[[Any], ArrayLike] | None = None,
        unsafe_reset: UnsafeReset = "warn",
        observe: str | Sequence[str] = (),
        check_model: bool = True,
    ) -> None:
        if not isinstance(env, gym.Env):
            raise ValueError(
                f"ShieldWrapper takes one Gymnasium environment, not {type(env).__name__}; use "
                "VectorShieldWrapper for Gymnasium's vectors, ShieldVecEnv for Stable-Baselines3's"
            )
        self._state = None if state is None else StateFunction(state)
        options: dict[str, Any] = {
            "penalty": penalty,
            "correction_penalty": correction_penalty,
            "unsafe_reset": unsafe_reset,
            "observe": observe if isinstance(observe, str) else list(observe or ()),
            "check_model": check_model,
        }
        # The wrapper never changes the shield it is given, so the record needs no copy.
        gym.utils.RecordConstructorArgs.__init__(
            self, _disable_deepcopy=True, shield=shield, state=self._state, **options
        )
        gym.Wrapper.__init__(self, env)
        check_layers(env)
        self._plant = env.unwrapped
        self._watch = Watch([env])
        self._autoresets = any(isinstance(layer, gym.wrappers.Autoreset) for layer in layers(env))
        self._reset_is_next = False
        chosen = choose_shield(shield, self._attribute)
        self._guard = Guard(
            chosen, self._plant.action_space, env.observation_space, None, **options
        )
        if self._guard.observer:
            self.observation_space = self._guard.observation_space

    @property
    def shield(self) -> Shield:
        """The wrapper's own shield, which certifies actions in the action space's dtype."""
        return self._guard.shield

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Reset the environment and the shield's memory, and apply `unsafe_reset`."""
        result = self.env.reset(seed=seed, options=options)

        def redraw(_: NDArray) -> None:
            nonlocal result
            result = self.env.reset(options=options)

        self._reset_is_next = False
        self._guard.begin(np.zeros(1, dtype=int), self._read, redraw)
        return self._guard.observe(result[0], self._read), result[1]

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Step the environment with the shield's answer to `action`."""
        if self._reset_is_next:
            observation, info = self.reset()
            return observation, 0.0, False, False, info
        guard = self._guard
        applied = guard.decide(self._read(), action)
        result = self._watch.run([applied], self.env.step, applied)
        observation, task_reward, terminated, truncated, info = five_values(result)
        reward, report = guard.settle(float(task_reward))
        if terminated or truncated:
            report["episode"] = guard.ledger.totals()
            self._reset_is_next = self._autoresets
        elif guard.model_check.due():
            guard.compare(self._read())
        if guard.observer:
            observation = guard.observe(observation, self._read)
        return observation, reward, terminated, truncated, {**info, "shield": report}

    def action_masks(self) -> NDArray[np.bool_]:
        """Which discrete actions would go out unchanged now, as MaskablePPO asks."""
        return self.shield.action_masks(self._read()[None])[0]

    def _attribute(self, name: str) -> Any:
        return self.env.get_wrapper_attr(name) if self.env.has_wrapper_attr(name) else None

    def _read(self) -> Array:
        if self._state is None:
            return self._guard.states(getattr(self._plant, "state", None))
        return self._guard.states(self._state.function(self.env))
