"""The spec and the shield that a config names, built and checked before anything is written."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.run_folder import ENGAGEMENTS
from shieldrl.filters.registry import make_shield
from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.supervision import supervise
from shieldrl.wrappers import ShieldWrapper
from shieldrl.wrappers.defaults import default_of


@dataclass(frozen=True)
class Setup:
    """What a run needs besides its options."""

    time_limit: int | None
    spec: SafetySpec | None = None
    filter: Shield | None = None
    """The run's filter or, for an unshielded run, the default one that it is scored behind."""
    shield: Shield | None = None
    """That filter under its supervisors."""


def prepare(config: RunConfig, folder: Path | None = None) -> Setup:
    """Build what `config` names, or raise a ValueError. A recorder writes in `folder`, if given."""
    target = config.target
    with target.make(disable_env_checker=True) as env:
        _check_actions(env.action_space, config)
        spec, limit = target.safety_spec(env), env.spec.max_episode_steps if env.spec else None
        info = _try_a_step(env, config, spec)
        if spec is None:
            _refuse_without_spec(config, reports_cost="cost" in info)
            return Setup(limit)
        if config.shield is None and spec.safe_set is None and spec.backup_set is None:
            if config.unsafe_reset == "redraw":
                raise ValueError("unsafe_reset needs a spec with a safe_set or a backup_set")
            return Setup(limit, spec)  # constraints alone still count violations
        name, layers = config.shield, [_placed(layer, folder) for layer in config.supervision]
        if name is None or name == "default":
            name, own = default_of(spec, env)
            layers = [*map(dict, own), *layers]
        plain = make_shield(name, spec, **config.shield_options)
        shield = supervise(plain, layers)
        ShieldWrapper(env, shield, state=target.read_state)  # refuses what it cannot shield
    return Setup(limit, spec, plain, shield)


def _placed(layer: dict[str, Any], folder: Path | None) -> dict[str, Any]:
    if layer["kind"] != "recorder":
        return layer
    return layer | {"folder": folder and folder / str(layer.get("folder", ENGAGEMENTS))}


def _refuse_without_spec(config: RunConfig, reports_cost: bool) -> None:
    names = ["shield", "proximity_penalty", "state"]
    if not reports_cost:
        names += ["violation_penalty", "lagrangian", "terminate_on_violation"]
    wanted = [name for name in names if getattr(config, name)]
    if config.unsafe_reset != "warn":
        wanted.append("unsafe_reset")
    if wanted:
        raise ValueError(
            f"{wanted[0]} needs a safety spec, and {config.env} has none; set spec to module:name"
        )


def _check_actions(space: gym.Space, config: RunConfig) -> None:
    if isinstance(space, gym.spaces.Box):
        if not space.is_bounded():
            raise ValueError(f"{config.env} has unbounded actions, {space}; give its Box limits")
    elif not isinstance(space, gym.spaces.Discrete):
        raise ValueError(f"{config.env} has actions in {space}; training needs Box or Discrete")
    elif config.algo == "sac":
        raise ValueError(f'sac needs continuous actions, and {config.env} has {space}; use "ppo"')


def _try_a_step(env: gym.Env, config: RunConfig, spec: SafetySpec | None) -> dict[str, Any]:
    env.reset(seed=0)
    if spec and (size := config.target.read_state(env).size) != spec.system.n_states:
        raise ValueError(
            f"the state of {config.env} has {size} values, but the spec's system has "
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
