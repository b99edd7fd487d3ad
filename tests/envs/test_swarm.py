"""The robots really swap places, and stay apart while they do."""

import gymnasium as gym
import numpy as np
import pytest

from shieldrl.filters.registry import make_shield
from tests.envs.flights import fly
from tests.envs.judge import LIMIT, judge
from tests.envs.more_plants import swarm


def test_twenty_robots_that_drive_straight_at_each_other_swap_behind_the_shield():
    flights = fly("Swarm", "direct", shielded=True, rows=2)
    starts, ends = (x.reshape(2, 10, 2, 2) for x in (flights.starts, flights.ends))
    assert np.linalg.norm(ends - starts[:, :, ::-1], axis=-1).max() <= 0.05
    assert np.linalg.norm(ends - starts, axis=-1).min() > 1.5
    least, _ = judge(swarm(), flights.states, flights.actions)
    assert -LIMIT <= least.min() < 0.005
    assert fly("Swarm", "direct", shielded=False, rows=2).costs.any()


def test_a_pass_that_is_too_close_only_between_samples_counts():
    env = gym.make("shieldrl/Swarm-v0", n_robots=2)
    state, action = [0, 0, 0.0066, 0.1499], [0.2, 0, -0.2, 0]
    env.reset(options={"state": state})
    assert env.step(action)[-1]["cost"] == 1
    spec = env.unwrapped.safety_spec
    assert spec.values("constraints", [state, env.unwrapped.state]).min() > 0
    shield = make_shield("explicit-simplex", spec)
    decision = shield.filter(state, action)
    assert (decision.status, decision.constraint) == ("backup", "apart_0_1")


@pytest.mark.parametrize("robots", [2, 7, 41, 100])
def test_any_number_of_robots_starts_and_ends_apart(robots):
    env = gym.make_vec("shieldrl/Swarm-v0", 20, n_robots=robots)
    env.reset(seed=0)
    assert env.state.shape == env.action_space.shape == (20, 2 * robots)
    for places in (env.state, env.goal):
        assert np.min(swarm(robots).constraints(places.T)) > 0.02
    assert np.linalg.norm((env.goal - env.state).reshape(20, robots, 2), axis=-1).min() > 0.15
