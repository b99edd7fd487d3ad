"""What Gymnasium expects of any wrapper."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from shieldrl.registration import TASKS
from shieldrl.wrappers import ShieldWrapper, VectorShieldWrapper, ViolationPenalty
from tests.wrappers.plants import TASK, Cart, Latch, cart_shield, cart_spec, hostile, rollout

COPIES = [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))]


# The checkers advise on wrapped environments and on spaces that are not normalised.
@pytest.mark.filterwarnings(
    "ignore::UserWarning:gymnasium", "ignore::UserWarning:stable_baselines3"
)
@pytest.mark.parametrize("task", ["DoubleIntegrator", "CWHDocking", "RigidBodySpin"])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: ShieldWrapper(env, penalty=0.1),
        lambda env: ShieldWrapper(env, observe=["margin", "action"]),
        lambda env: ViolationPenalty(env, 1.0),
    ],
)
def test_both_checkers_pass(task, wrap):
    assert task in TASKS
    env = wrap(gym.make(f"shieldrl/{task}-v0"))
    check_env(env, skip_render_check=True)
    sb3_check_env(env)


@pytest.mark.parametrize("shield", [lambda: "explicit-simplex", cart_shield, cart_spec])
def test_the_spec_makes_the_same_environment(shield):
    env = ShieldWrapper(
        gym.make(TASK), shield(), penalty=0.5, observe="margin", state=lambda e: e.unwrapped.state
    )
    env = ViolationPenalty(env, 2.0)
    again = gym.make(pickle.loads(pickle.dumps(env.spec)))
    assert str(again) == str(env)
    np.testing.assert_equal(rollout(again, hostile([60])), rollout(env, hostile([60])))


def test_the_spec_survives_json():
    env = ShieldWrapper(gym.make(TASK), "explicit-simplex", penalty=0.5, observe=("action",))
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).spec == env.spec


@pytest.mark.parametrize("duplicate", COPIES)
@pytest.mark.parametrize("shield", [cart_shield, Latch])
def test_a_copy_goes_on_from_mid_episode_by_itself(duplicate, shield):
    env = ShieldWrapper(Cart(steps=30), shield(), penalty=0.5, state=lambda e: e.unwrapped.state)
    rollout(env, [[1.0]] * 5)
    twin = duplicate(env)
    ahead = [twin.step([0.0]) for _ in range(25)]
    np.testing.assert_equal([env.step([0.0]) for _ in range(25)], ahead)
    assert ahead[-1][-1]["shield"]["episode"]["steps"] == 30


@pytest.mark.parametrize("duplicate", COPIES)
def test_a_vector_wrapper_can_be_copied(duplicate):
    envs = VectorShieldWrapper(
        SyncVectorEnv([Cart] * 2), cart_shield(), state=lambda e: e.get_attr("state")
    )
    envs.reset(seed=0)
    twin = duplicate(envs)
    for actions in hostile([10, 2]):
        np.testing.assert_equal(twin.step(actions), envs.step(actions))


def test_a_wrapper_goes_to_a_spawned_worker():
    env = ShieldWrapper(gym.make(TASK), cart_shield(), state=lambda e: e.unwrapped.state)
    there = AsyncVectorEnv([lambda: env], context="spawn")
    there.reset(seed=0)
    remote = [there.step([[1.0]])[0][0] for _ in range(40)]
    there.close()
    np.testing.assert_array_equal(remote, [step[0] for step in rollout(env, [[1.0]] * 40)])
