"""The environments and the shield that a config describes."""

import dataclasses
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from shieldrl.experiments.config import RunConfig

if TYPE_CHECKING:
    from shieldrl.agents.ledger import Bookkeeper, Ledger
    from shieldrl.filters.shield import Shield
    from shieldrl.model.spec import SafetySpec

HELD_OUT_SEEDS = 2**20  # evaluation resets with seeds from 0; training stays above these


@dataclasses.dataclass(frozen=True)
class Setup:
    """A config's spec, and the shield that it is scored behind: its own, or else the default."""

    spec: "SafetySpec | None"
    shield: "Shield | None"
    shield_name: str | None
    time_limit: int | None


def prepare(config: RunConfig) -> Setup:
    """Build what `config` names, and raise a ValueError if it cannot train. Loads no torch."""
    target = config.target
    with target.make(disable_env_checker=True) as env:
        _check_actions(env.action_space, config)
        spec, limit = target.safety_spec(env), env.spec and env.spec.max_episode_steps
        info = _try_a_step(env, config, spec)
        default = getattr(env.unwrapped, "default_shield", None) if not config.spec else None
    needing = ["shield", "proximity_penalty", "state"]
    if "cost" not in info:
        needing += ["violation_penalty", "lagrangian", "terminate_on_violation"]
    if spec is None:
        if wanted := [name for name in needing if getattr(config, name)]:
            raise ValueError(
                f"{wanted[0]} needs a safety spec, and {config.env} has none; "
                "set spec to module:name"
            )
        return Setup(None, None, None, limit)
    return Setup(spec, *_shield(config, spec, default), limit)


def _shield(
    config: RunConfig, spec: "SafetySpec", default: str | None
) -> tuple["Shield | None", str | None]:
    from shieldrl.filters.registry import default_shield_name, make_shield

    name = config.shield
    if name is None and spec.backup is None:
        return None, None  # constraints alone still count violations
    if name in (None, "default"):
        name = default or default_shield_name(spec)
    assert name is not None
    try:
        shield = make_shield(name, spec, **config.shield_options)
    except TypeError as error:
        raise ValueError(f"shield_options do not suit {name}: {error}") from error
    return shield, name


def _check_actions(space: gym.Space, config: RunConfig) -> None:
    if isinstance(space, gym.spaces.Box):
        if not space.is_bounded():
            raise ValueError(f"{config.env} has unbounded actions, {space}; give its Box limits")
    elif not isinstance(space, gym.spaces.Discrete):
        raise ValueError(f"{config.env} has actions in {space}; training needs Box or Discrete")
    elif config.algo == "sac":
        raise ValueError(f'sac needs continuous actions, and {config.env} has {space}; use "ppo"')


def _try_a_step(env: gym.Env, config: RunConfig, spec: "SafetySpec | None") -> dict[str, Any]:
    env.reset(seed=0)
    if spec and (shape := config.target.read_state(env).shape) != (spec.system.n_states,):
        raise ValueError(
            f"the state of {config.env} has shape {shape}, but the spec's system has "
            f"{spec.system.n_states} states; check spec and state"
        )
    # Only the keys of `info` are wanted, from a copy that is thrown away.
    env.action_space.seed(0)
    try:
        *_, info = result = env.step(env.action_space.sample())
        if len(result) == 5:
            return info
    except ValueError as error:  # Gymnasium's own wrappers trip over a sixth value first
        if "too many values" not in str(error):
            raise
    raise ValueError(
        f"the step of {config.env} must return 5 values; wrap one from Safety-Gymnasium, "
        "which returns 6, in safety_gymnasium.wrappers.SafetyGymnasium2Gymnasium"
    )


def training_seed(seed: int, steps: int = 0) -> int:
    """The first environment's seed; the rest follow on. Hashed, so that no two runs share any."""
    return HELD_OUT_SEEDS + int(np.random.SeedSequence([seed, steps]).generate_state(1)[0]) // 2


def make_plants(
    config: RunConfig, setup: Setup, count: int, terminate: bool = False, **keywords: Any
) -> Any:
    """`count` environments with no shield and no shaping, as a Stable-Baselines3 `VecEnv`."""
    from shieldrl.agents.vec_envs import BatchedTask, UserEnvs

    target = config.target
    if target.is_task and not config.state:
        return BatchedTask(target.make_batch(count, terminate_on_violation=terminate, **keywords))
    envs = [target.make(**keywords) for _ in range(count)]
    return UserEnvs(envs, setup.spec, target.read_state, terminate)


def make_training_env(config: RunConfig, setup: Setup, ledger: "Ledger") -> "Bookkeeper":
    """From the inside out: the plants, the shaping, the shield and the bookkeeper."""
    from shieldrl.agents.ledger import Bookkeeper
    from shieldrl.agents.shaping import Penalties, Shaping
    from shieldrl.agents.shield_vec_env import ShieldVecEnv

    assert config.n_envs is not None
    env = make_plants(config, setup, config.n_envs, config.terminate_on_violation)
    if config.violation_penalty or config.lagrangian or config.proximity_penalty:
        penalties = Penalties(
            multiplier=ledger.multiplier if ledger.steps else config.violation_penalty,
            rate=config.lagrangian_rate if config.lagrangian else 0.0,
            limit=config.cost_limit,
            proximity=config.proximity_penalty,
            scale=config.proximity_scale,
        )
        env = Shaping(env, penalties, setup.spec)
    if config.shield:
        env = ShieldVecEnv(
            env, setup.shield, penalty=config.penalty, correction_penalty=config.correction_penalty
        )
    return Bookkeeper(env, ledger)
