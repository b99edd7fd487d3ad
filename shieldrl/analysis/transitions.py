"""Tests the claim that no proof can: that the model matches the environment."""

import warnings
from collections.abc import Callable

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from shieldrl.model.spec import SafetySpec
from shieldrl.wrappers.actions import match_actions
from shieldrl.wrappers.alerts import ModelMismatchWarning
from shieldrl.wrappers.beneath import five_values
from shieldrl.wrappers.model_check import ModelCheck

STEPS = 500


def find_mismatch(
    env: gym.Env, spec: SafetySpec, state: Callable[[gym.Env], NDArray[np.float64]], seed: int
) -> str | None:
    """Take `STEPS` random actions, and describe the first transition that the model gets wrong."""
    system, rng = spec.system, np.random.default_rng(seed)
    actions, check = match_actions(env.action_space, system), ModelCheck(system)
    env.reset(seed=seed)
    if state(env).size != system.n_states:
        raise ValueError(
            f"the environment's state has {state(env).size} values, but the spec has "
            f"{system.n_states} states; check the spec, and where the state is read from"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error", ModelMismatchWarning)
        for _ in range(STEPS):
            action = (
                rng.uniform(system.u_min, system.u_max).astype(actions.dtype)
                if system.controls is None
                else rng.integers(len(system.controls))
            )
            before = state(env).reshape(1, -1)
            _, _, terminated, truncated, _ = five_values(env.step(actions.to_env(action)))
            after = state(env).reshape(1, -1)
            # Past a limit, a plant may do what its model need not: stop dead, or wrap around.
            inside = spec.values("constraints", [before, after]).min(axis=(0, 2)) >= 0
            try:
                check.compare(before, actions.inputs(action)[None], after, inside)
            except ModelMismatchWarning as mismatch:
                return str(mismatch).removesuffix(" This is reported once.")
            if terminated or truncated or not inside.all():
                env.reset()
    return None
