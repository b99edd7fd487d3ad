"""Stable-Baselines3's PPO and SAC, set up for small networks on one processor core."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from shieldrl.agents.replay import ShieldReplayBuffer


class ScaledPolicy(ActorCriticPolicy):
    """Learns in units of the action's range, as SAC does, and still outputs physical actions."""

    def __init__(self, *args: Any, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        if isinstance(space := self.action_space, spaces.Box):
            low, high = space.low.ravel(), space.high.ravel()
            self.register_buffer("centre", torch.tensor((high + low) / 2, dtype=torch.float32))
            self.register_buffer("radius", torch.tensor((high - low) / 2, dtype=torch.float32))
            self.radius[self.radius == 0] = 1.0  # a fixed input: any noise is clipped away

    centre: torch.Tensor
    radius: torch.Tensor

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Distribution:
        if not isinstance(self.action_space, spaces.Box):
            return super()._get_action_dist_from_latent(latent_pi)
        mean = torch.addcmul(self.centre, self.radius, self.action_net(latent_pi))
        return self.action_dist.proba_distribution(mean, self.log_std + self.radius.log())


class BudgetedPPO(PPO):
    """PPO that shortens its last rollout, so that it takes the steps asked for and no more."""

    def collect_rollouts(
        self, env: VecEnv, callback: Any, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        left = math.ceil((self._total_timesteps - self.num_timesteps) / env.num_envs)
        rollout_buffer.buffer_size = steps = min(n_rollout_steps, left)
        return super().collect_rollouts(env, callback, rollout_buffer, steps)


ALGORITHMS: dict[str, type[BaseAlgorithm]] = {"ppo": BudgetedPPO, "sac": SAC}


def make_model(env: VecEnv, options: Mapping[str, Any]) -> BaseAlgorithm:
    """An untrained agent. `options` has `algo`, `seed`, `buffer` and each tuned option."""
    rate = options["learning_rate"]
    shared: dict[str, Any] = {name: options[name] for name in ("gamma", "batch_size", "seed")} | {
        "learning_rate": LinearSchedule(rate, rate * options["final_learning_rate"], 1.0),
        "device": "cpu",
    }
    policy: dict[str, Any] = {
        "net_arch": [options["width"]] * options["depth"],
        "optimizer_kwargs": {"fused": True},
    }
    if options["algo"] == "ppo":
        policy["optimizer_kwargs"]["eps"] = 1e-5  # Stable-Baselines3's own value for PPO
        names = "n_steps", "n_epochs", "gae_lambda", "clip_range", "ent_coef"
        return BudgetedPPO(
            ScaledPolicy,
            env,
            policy_kwargs=policy | {"log_std_init": options["log_std_init"]},
            **shared | {name: options[name] for name in names},
        )
    names = "buffer_size", "learning_starts", "train_freq", "gradient_steps", "tau"
    return SAC(
        "MlpPolicy",
        env,
        policy_kwargs=policy,
        ent_coef=f"auto_{options['ent_coef']}" if options["ent_coef"] else 0.0,
        target_entropy=options["target_entropy"] * float(np.prod(env.action_space.shape or ())),
        replay_buffer_class=ShieldReplayBuffer,
        replay_buffer_kwargs={"store": options["buffer"]},
        **shared | {name: options[name] for name in names},
    )


@contextlib.contextmanager
def lean_torch() -> Iterator[None]:
    """One thread, which is quicker for small networks and repeatable, and no argument checks."""
    distribution = torch.distributions.Distribution
    threads, checks = torch.get_num_threads(), distribution._validate_args
    torch.set_num_threads(1)
    distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        distribution.set_default_validate_args(checks)
