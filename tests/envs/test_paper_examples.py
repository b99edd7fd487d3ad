"""The small systems behave as the paper's examples say, by values computed apart from this code."""

import gymnasium as gym
import numpy as np
import pytest

from shieldrl.filters.registry import make_shield
from tests.envs.flights import fly
from tests.envs.judge import judge
from tests.envs.more_plants import PLANTS


def lyapunov(x):
    return 1.2 * x[0] ** 2 + 0.2 * x[0] * x[1] + 1.1 * x[1] ** 2


def under_the_backup(name, states, steps):
    """The task, and its states after each step as (step, row, state)."""
    env = gym.make_vec(f"shieldrl/{name}-v0", len(states), max_episode_steps=steps)
    env.reset(options={"state": states})
    path = []
    for _ in range(steps):
        env.step([env.safety_spec.backup(state) for state in env.state])
        path.append(env.state)
    return env, np.array(path)


def test_one_held_backup_step_from_the_edge_of_the_ellipse():
    angles = np.linspace(0, 2 * np.pi, 3600)
    edge = np.array([np.cos(angles), np.sin(angles)])
    edge /= np.sqrt(lyapunov(edge))
    env, (after,) = under_the_backup("MassSpringDamper", edge.T, 1)
    np.testing.assert_allclose(env.safety_spec.values("safe_set", edge.T), 0, atol=1e-14)
    assert 0.98272 < lyapunov(after.T).max() <= 0.98273
    assert np.abs(env.safety_spec.backup(edge)).max() == pytest.approx(1.27, abs=0.005)


def test_the_implicit_region_of_the_mass_holds_the_ellipse_and_more():
    spec = gym.make("shieldrl/MassSpringDamper-v0").unwrapped.safety_spec
    states = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    explicit, implicit = (
        make_shield(name, spec).margins(states) >= 0 for name in ("explicit-asif", "implicit-asif")
    )
    np.testing.assert_array_equal(explicit, lyapunov(states.T) <= 1)
    assert implicit[explicit].all()
    assert explicit.mean() + 0.1 < implicit.mean() < 1


def test_the_unicycles_margin_is_its_closest_approach_under_the_backup():
    states = PLANTS["Unicycle"].scatter(np.random.default_rng(0), 20)
    env, path = under_the_backup("Unicycle", states, 63)
    (distance, heading), t = states.T, 0.1 * np.arange(1, 64)[:, None]
    expected = distance - np.sin(heading) + np.sin(heading + t)
    np.testing.assert_allclose(path[..., 0], expected, rtol=0, atol=1e-12)
    margins = env.safety_spec.values("safe_set", states)[:, 0]
    np.testing.assert_allclose(margins, distance - np.sin(heading) - 1, rtol=0, atol=1e-14)
    np.testing.assert_allclose(margins, path[..., 0].min(axis=0), rtol=0, atol=2e-3)


def test_the_damped_cart_coasts_to_its_position_plus_its_velocity():
    states = np.array([[1.0, -0.75], [0.2, -0.5], [0.0, 1.0]])
    env, path = under_the_backup("DampedCart", states, 300)
    np.testing.assert_allclose(path[-1], [[0.25, 0], [-0.3, 0], [1, 0]], atol=1e-12)
    margins = env.safety_spec.values("safe_set", states)
    np.testing.assert_allclose(margins, [[1, 0.25], [0.2, -0.3], [0, 1]])


@pytest.mark.parametrize(("name", "state"), [("Unicycle", [0.9, 0]), ("DampedCart", [0.2, -0.5])])
def test_a_backup_that_does_not_stabilise_never_leads_back_in(name, state):
    env, path = under_the_backup(name, [state], 100)
    decision = make_shield(env.default_shield, env.safety_spec).filter_batch(
        path[:, 0], [[1]] * 100
    )
    assert (decision.status == "outside").all()


def test_the_two_carts_have_the_papers_spec_and_controller():
    env = gym.make("shieldrl/TwoCarts-v0").unwrapped
    spec = env.safety_spec
    env.reset(seed=0)
    assert (spec.horizon, spec.alpha, spec.backup(env.state)) == (100, 2, [-1, 1])
    for _ in range(40):
        env.step([0, 0])
    np.testing.assert_allclose(env.controller("paper")(), [0.32967995, -0.63212056], rtol=1e-6)


def test_the_papers_controller_crashes_the_carts_unless_shielded():
    def least_gap(shielded):
        flights = fly("TwoCarts", "paper", shielded=shielded, rows=2)
        return judge(PLANTS["TwoCarts"], flights.states, flights.actions)[0].min()

    assert least_gap(False) < -1
    assert 0 <= least_gap(True) < 0.01
