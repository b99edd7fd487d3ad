"""Every filter keeps every main task safe under hostile policies, and none is timid about it."""

import gymnasium as gym
import numpy as np
import pytest

from shieldrl.filters.registry import NoPromiseWarning, make_shield
from tests.envs import judge as plants
from tests.envs.hostile import attack, edge_starts

pytestmark = pytest.mark.filterwarnings("ignore:.*NaN")

MAIN = ["DoubleIntegrator", "CWHDocking", "RigidBodySpin"]
FILTERS = ["explicit-simplex", "implicit-simplex", "explicit-asif", "implicit-asif"]
ROBUST = ["robust-asif", "tube-simplex", "tube-asif"]


def assert_safe(verdict):
    assert (verdict.violations, verdict.miscounted) == (0, 0), verdict
    assert verdict.interventions > 0
    assert verdict.step_error < 1e-10


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("task", MAIN)
def test_no_filter_lets_a_violation_through(task, name):
    assert_safe(attack(task, name))


@pytest.mark.parametrize("task", MAIN)
def test_the_same_attack_breaks_an_unshielded_task(task):
    verdict = attack(task, None)
    assert verdict.violations > 0
    assert verdict.miscounted == 0


@pytest.mark.parametrize("task", MAIN)
def test_the_same_attack_breaks_the_textbook_barrier(task):
    verdict = attack(task, "explicit-asif", options={"certify": False})
    assert verdict.violations > 0
    assert verdict.miscounted == 0


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("dt", [0.01, 0.5])
def test_the_promise_holds_at_other_step_lengths(dt, name):
    assert_safe(attack("DoubleIntegrator", name, plant=plants.double_integrator(dt), dt=dt))


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("task", MAIN)
def test_starts_are_safe_and_a_mild_action_there_is_unchanged(task, name):
    env = gym.make_vec(f"shieldrl/{task}-v0", 100)
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-0.2, 0.2, env.action_space.shape)
    decision = make_shield(name, env.safety_spec).filter_batch(env.state, actions)
    assert (decision.margin > 0).all()
    assert not decision.intervened.any()
    np.testing.assert_array_equal(decision.action, actions)


def closest_approach(name, **parameters):
    """Pushed at the wall for an episode, the gap that the most timid of 20 starts leaves, in m."""
    env = gym.make_vec("shieldrl/DoubleIntegrator-v0", 20, **parameters)
    env.reset(seed=0)
    shield, gaps = make_shield(name, env.safety_spec).with_dtype(np.float32), []
    for _ in range(100):
        info = env.step(shield.filter_batch(env.state, env.controller("push")()).action)[-1]
        assert not info["cost"].any()
        gaps.append(-env.state[:, 0])
    return np.min(gaps, axis=0).max()


@pytest.mark.parametrize("name", FILTERS)
def test_a_push_gets_close_to_the_wall(name):
    assert closest_approach(name) <= (0.005 if name.endswith("asif") else 0.02)


@pytest.mark.parametrize("disturbance", ["adversarial", "vertices"])
@pytest.mark.parametrize("name", ROBUST)
@pytest.mark.parametrize("task", MAIN)
def test_robust_filters_hold_under_a_disturbance(task, name, disturbance):
    assert_safe(attack(task, name, rows=20, disturbance=disturbance))


@pytest.mark.parametrize("task", MAIN)
def test_the_worst_disturbance_breaks_a_nominal_filter(task):
    with pytest.warns(NoPromiseWarning):
        assert attack(task, "explicit-simplex", disturbance="adversarial").violations > 0


@pytest.mark.parametrize("disturbance", ["adversarial", "uniform", "vertices"])
@pytest.mark.parametrize("name", ROBUST)
def test_a_disturbed_push_gets_close_to_the_wall(name, disturbance):
    assert closest_approach(name, disturbance=disturbance) <= 0.1


@pytest.mark.parametrize("name", ["explicit-asif", "implicit-asif"])
@pytest.mark.parametrize("task", MAIN)
def test_the_asif_follows_the_textbook_wherever_that_certifies(task, name):
    spec, rng = gym.make(f"shieldrl/{task}-v0").unwrapped.safety_spec, np.random.default_rng(0)
    shield, plant = make_shield(name, spec), plants.PLANTS[task]
    states = np.vstack([edge_starts(plant, shield.margins, rng, 200), plant.scatter(rng, 1000)])
    states = states[shield.margins(states) >= 0]
    desired = rng.uniform(-1, 1, (len(states), spec.system.n_inputs))
    textbook = make_shield(name, spec, certify=False).filter_batch(states, desired)
    good = shield.certifies(states, textbook.action) & (textbook.status != "backup")
    assert (good & textbook.intervened).sum() >= 10
    assert np.abs(shield.filter_batch(states, desired).action - textbook.action)[good].max() <= 0.05
