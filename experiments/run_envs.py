"""A run's environments. From the inside out: plants, shaping, shield, bookkeeper."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from shieldrl.agents.ledger import Bookkeeper, Ledger
from shieldrl.agents.shaping import Penalties, Shaping
from shieldrl.agents.shield_vec_env import ShieldVecEnv
from shieldrl.agents.vec_envs import BatchedTask, FromZero, Rules, UserEnvs
from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.run_setup import Setup
from shieldrl.filters.shield import Shield
from shieldrl.supervision import Operator

HELD_OUT_SEEDS = 2**20  # evaluation resets with seeds from 0; training stays above these
LONGEST_EPISODE = 10_000  # steps of an evaluation, where the environment sets no limit


def training_seed(seed: int, steps: int = 0) -> int:
    """The first environment's seed; the rest follow on. Hashed, or seeds 0 and 1 would overlap."""
    return HELD_OUT_SEEDS + int(np.random.SeedSequence([seed, steps]).generate_state(1)[0]) // 2


def make_training_env(config: RunConfig, setup: Setup, ledger: Ledger) -> Bookkeeper:
    """The environments of the resolved `config`, which add to `ledger`."""
    assert config.n_envs is not None
    env = _plants(config, setup, config.n_envs, config.terminate_on_violation)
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
        weights = {"penalty": config.penalty, "correction_penalty": config.correction_penalty}
        env = _shielded(env, setup.shield, config, **weights)
    return _counted(env, ledger)


def make_evaluation_env(config: RunConfig, setup: Setup, count: int, shielded: bool) -> Bookkeeper:
    """`count` environments with the task's own reward and whole episodes."""
    limit = setup.time_limit or LONGEST_EPISODE
    env = _plants(config, setup, count, terminate=False, max_episode_steps=limit)
    if shielded:
        env = _shielded(env, setup.shield, config)
    elif config.observe and setup.filter:
        # The agent still needs the shield's part of its observation.
        env = _shielded(env, Operator(setup.filter, on=False), config, check_model=False)
    return _counted(env, Ledger())


def _plants(config: RunConfig, setup: Setup, count: int, terminate: bool, **keywords: Any) -> Any:
    # Starts are drawn again here, beneath the shield, so that they are the same with it off.
    target, redraw = config.target, config.unsafe_reset == "redraw"
    if target.is_task and not (config.state or redraw):
        return BatchedTask(target.make_batch(count, terminate_on_violation=terminate, **keywords))
    rules = Rules(setup.spec, target.read_state, terminate, setup.filter if redraw else None)
    return UserEnvs([target.make(**keywords) for _ in range(count)], rules)


def _shielded(env: VecEnv, shield: Shield | None, config: RunConfig, **options: Any) -> Any:
    observe = ("margin", "action") if config.observe == "both" else config.observe or ()
    unsafe_reset: Any = "warn" if config.unsafe_reset == "redraw" else config.unsafe_reset
    return ShieldVecEnv(env, shield, observe=observe, unsafe_reset=unsafe_reset, **options)


def _counted(env: VecEnv, ledger: Ledger) -> Bookkeeper:
    return Bookkeeper(FromZero(env) if getattr(env.action_space, "start", 0) else env, ledger)
