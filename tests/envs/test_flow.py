"""Violations between two samples count, in the tasks' integration and in the judge's."""

import gymnasium as gym
import numpy as np
import pytest

from shieldrl.envs import flow
from tests.envs.judge import PLANTS, judge

NONE = np.zeros((0, 1))


@pytest.mark.parametrize("peak", [2e-4, 3e-9, -3e-9])
@pytest.mark.parametrize("when", [0.0007, 0.04, 0.0613, 0.0991])
def test_a_peak_inside_one_hold_is_found(peak, when):
    state, action = [peak - 0.25 * when**2, 0.5 * when], [-0.5]
    env = gym.make("shieldrl/DoubleIntegrator-v0").unwrapped
    env.reset(options={"state": state})
    assert env.step(action)[-1]["cost"] == (peak > 0)
    least, _ = judge(PLANTS["DoubleIntegrator"], [state], [action])
    assert least[0] == pytest.approx(-peak, abs=1e-14)

    path = env.task.hold(np.array([state]).T, np.array([action]).T, np.zeros((1, 1)))
    assert (flow.lowest(env.task.constraint_values, path)[0] < 0) == (peak > 0)


def test_a_kink_between_two_nodes_is_found():
    path = flow.PicardFlow(lambda x, u, w: [1.0], 2, 1.0)(np.zeros((1, 1)), NONE, NONE)
    assert flow.lowest(lambda x: np.abs(x - 0.41) - 1e-3, path)[0] < 0


def test_a_long_hold_is_split_until_it_is_accurate():
    rotate = flow.PicardFlow(lambda x, u, w: [-u[0] * x[1], u[0] * x[0]], 7, 1.0)
    rates = np.array([[0.3, 6.0]])
    path = rotate(np.array([[1.0, 1.0], [0.0, 0.0]]), rates, np.zeros((0, 2)))
    angles = rates.T * flow.NODES
    error = np.abs(path - [np.cos(angles), np.sin(angles)])
    assert error[..., -1].max() < 1e-11
    # Inside a hold, one polynomial has to follow the whole turn.
    assert error[:, 0].max() < 1e-11
    assert error[:, 1].max() < 1e-5
