"""The disturbance option of the main tasks."""

import gymnasium as gym
import numpy as np
import pytest

BOUNDS = {"DoubleIntegrator": 0.2, "CWHDocking": 0.1, "RigidBodySpin": 0.1}


def draws(name, kind, **parameters):
    env = gym.make_vec(f"shieldrl/{name}-v0", 200, disturbance=kind, **parameters)
    env.reset(seed=0)
    return env, env.step(np.zeros(env.action_space.shape))[-1]["disturbance"]


@pytest.mark.parametrize(("name", "bound"), BOUNDS.items())
def test_draws_fill_the_box_that_the_spec_declares(name, bound):
    env, w = draws(name, "uniform")
    assert -bound <= w.min() < -0.9 * bound < 0.9 * bound < w.max() <= bound
    assert np.abs(w).min() < 0.1 * bound
    assert set(env.safety_spec.system.w_max) == set(-env.safety_spec.system.w_min) == {bound}
    assert set(draws(name, "vertices", disturbance_bound=0.05)[1].flat) == {-0.05, 0.05}


@pytest.mark.parametrize(
    ("name", "state", "signs"),
    [
        ("DoubleIntegrator", [-1, 0.5], [1]),
        ("CWHDocking", [100, 0, -0.2, 0.1], [-1, 1]),
        ("RigidBodySpin", [0.2, -0.3, 0.4], [1, -1, 1]),
    ],
)
def test_the_adversary_pushes_toward_the_limit(name, state, signs):
    env = gym.make(f"shieldrl/{name}-v0", disturbance="adversarial")
    env.reset(options={"state": state})
    w = env.step(np.zeros(len(signs)))[-1]["disturbance"]
    np.testing.assert_array_equal(w, BOUNDS[name] * np.array(signs))


def test_an_imposed_disturbance_lasts_one_step_and_keeps_to_the_bound():
    env = gym.make("shieldrl/DoubleIntegrator-v0", disturbance="adversarial").unwrapped
    env.reset(options={"state": [-1, 0]})
    env.impose_disturbance([-0.1])
    assert [env.step([0.0])[-1]["disturbance"][0] for _ in range(2)] == [-0.1, 0.2]
    assert env.state[1] == pytest.approx(0.01)
    with pytest.raises(ValueError, match=r"exceeds ±0\.2"):
        env.impose_disturbance([0.3])
