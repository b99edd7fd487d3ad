import gymnasium as gym
import numpy as np
import pytest

import shieldrl as sr
from shieldrl.analysis.falsifier import falsify
from tests.envs.judge import PLANTS, judge
from tests.model.plants import FOUR

pytestmark = pytest.mark.filterwarnings("ignore::shieldrl.NoPromiseWarning")


def shielded(task, name, certify=True, **parameters):
    env = gym.make(f"shieldrl/{task}-v0", **parameters)
    return sr.ShieldWrapper(env, sr.make_shield(name, env.unwrapped.safety_spec, certify=certify))


@pytest.mark.parametrize("task", PLANTS)
def test_the_textbook_filter_is_broken_in_a_way_that_scipy_confirms(task):
    env = shielded(task, "explicit-asif", certify=False)
    found = falsify(env, episodes=2000, budget=600)
    assert found.broken
    env.reset(seed=found.seed)
    for action in found.actions:
        state = env.unwrapped.state
        applied = env.step(action)[-1]["shield"]["applied_action"]
    assert judge(PLANTS[task], [state], [applied])[0] < 0


@pytest.mark.parametrize("name", FOUR)
@pytest.mark.parametrize("task", PLANTS)
def test_a_certified_filter_is_not(task, name):
    found = falsify(shielded(task, name), episodes=10, steps=200, budget=600)
    assert (found.broken, found.episodes) == (False, 10)
    assert "not a proof" in str(found)


@pytest.mark.parametrize("name", ["explicit-asif", "robust-asif", "tube-simplex", "tube-asif"])
def test_disturbances_are_attacked_too(name):
    env = shielded("DoubleIntegrator", name, disturbance="uniform")
    found = falsify(env, episodes=40, budget=600)
    assert found.broken == (name == "explicit-asif")
    assert found.disturbances is None or np.abs(found.disturbances).max() <= 0.2


def test_an_environment_with_no_spec_is_refused():
    with pytest.raises(ValueError, match="pass spec"):
        falsify(gym.make("CartPole-v1"))
