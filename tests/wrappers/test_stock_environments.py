"""Gymnasium's own environments, behind synthesised shields."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from shieldrl.agents.shield_vec_env import ShieldVecEnv
from shieldrl.analysis.synthesis import synthesize
from shieldrl.wrappers import ShieldWrapper
from tests.wrappers.plants import rollout, stock_system, train

pytestmark = pytest.mark.filterwarnings("error::shieldrl.ModelMismatchWarning")


def test_the_pendulum_stays_up_from_redrawn_starts():
    system = stock_system("Pendulum-v1", 0.05, discrete_time=True)
    spec = synthesize(system, {"upright": lambda x: 0.3**2 - x[0] ** 2}, [0, 0])
    env = ShieldWrapper(gym.make("Pendulum-v1"), spec, unsafe_reset="redraw")
    steps = rollout(env, np.full((600, 1), 2.0))
    assert min(step[0][0] for step in steps) >= np.cos(0.3) - 1e-7
    assert min(step[0][0] for step in rollout(env.env, np.full((50, 1), 2.0))) < 0


@pytest.fixture(scope="module")
def cart_pole_spec():
    limits = {"track": lambda x: 2.4**2 - x[0] ** 2, "pole": lambda x: 0.209**2 - x[2] ** 2}
    return synthesize(stock_system("CartPole-v1", 0.02, discrete_time=True), limits, [0, 0, 0, 0])


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
def test_the_pole_never_falls_in_training(cart_pole_spec, algorithm):
    def poles():
        return DummyVecEnv([lambda: gym.make("CartPole-v1", max_episode_steps=60)] * 4)

    def falls(infos):
        return sum(
            "terminal_observation" in one and not one["TimeLimit.truncated"] for one in infos
        )

    assert falls(train(PPO, poles())) > 0
    infos = train(algorithm, ShieldVecEnv(poles(), cart_pole_spec, unsafe_reset="redraw"))
    assert falls(infos) == 0
    assert any(one["shield"]["intervened"] for one in infos) == (algorithm is PPO)
