"""The main plants against values computed apart from this code, by SciPy or by hand."""

import gymnasium as gym
import numpy as np
import pytest

from shieldrl.filters.registry import make_shield
from tests.envs.judge import PLANTS, judge


def start(name, state, **parameters):
    env = gym.make(f"shieldrl/{name}-v0", **parameters).unwrapped
    env.reset(seed=0, options={"state": state})
    return env


@pytest.mark.parametrize("steps", [200, 10])
def test_spin_under_a_steady_torque(steps):
    env = start("RigidBodySpin", [0.1, 0.2, 0.3], dt=10 / steps)
    for _ in range(steps):
        env.step([0.3, -0.2, 0.1])
    np.testing.assert_allclose(env.state, [0.00759752, -0.43710906, 0.5], rtol=0, atol=1e-8)


def test_docking_under_a_steady_thrust():
    env = start("CWHDocking", [100, 50, 0, 0])
    for _ in range(100):
        env.step([-0.1, 0.05])
    expected = [61.3762833, 73.5031242, -0.757528859, 0.495999781]
    np.testing.assert_allclose(env.state, expected, rtol=2e-9)


def test_a_quarter_of_a_closed_orbit():
    n = 0.001027
    env = start("CWHDocking", [600, 0, 0, -1200 * n], dt=np.pi / (2 * n) / 100)
    for _ in range(100):
        env.step([0, 0])
    np.testing.assert_allclose(env.state, [0, -1200, -0.6162, 0], atol=1e-8)


def test_explicit_simplex_first_brakes_at_step_13():
    env = start("DoubleIntegrator", [-1.75, 0])
    shield = make_shield("explicit-simplex", env.safety_spec, buffer=0.0)
    for _ in range(13):
        assert shield.filter(env.state, [1.0]).status == "passed"
        env.step([1.0])
    np.testing.assert_allclose(env.state, [-0.905, 1.3])
    assert shield.filter(env.state, [1.0]).status == "backup"


def test_the_textbook_barrier_crosses_the_wall_in_step_56():
    env = start("DoubleIntegrator", [-1.75, 0])
    shield = make_shield("explicit-asif", env.safety_spec, certify=False)
    states, actions, costs = [], [], []
    for _ in range(80):
        states.append(env.state)
        actions.append(shield.filter(env.state, [1.0]).action)
        costs.append(env.step(actions[-1])[-1]["cost"])
    least, _ = judge(PLANTS["DoubleIntegrator"], states, actions)
    assert costs.index(1.0) == np.argmax(least < 0) == 56
    assert -least.min() == pytest.approx(0.0205, abs=5e-5)


def test_the_textbook_barrier_on_the_spin():
    shield = make_shield(
        "explicit-asif", start("RigidBodySpin", [0] * 3).safety_spec, certify=False
    )
    action = shield.filter([0.4, 0.3, 0.5], [1, 0.5, 0.8]).action
    np.testing.assert_allclose(action, [0.54, 0.155, 0.225], atol=1e-6)


def test_the_spin_backup_is_the_papers():
    w, inertia = np.array([0.05, -0.1, 0.3]), np.array([12, 12, 5])
    expected = np.tanh(np.cross(w, inertia * w) - inertia * w)
    np.testing.assert_allclose(start("RigidBodySpin", w).task.backup(w), expected)
