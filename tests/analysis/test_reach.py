import numpy as np
import pytest

import shieldrl as sr
from tests.model.plants import hold, system

PAPER = system(lambda x, u: [x[1] ** 2 + 2, x[0]], dt=0.01)


def test_the_reference_box_is_enclosed_closely():
    lows, highs = sr.reach_tube(PAPER, [-0.5, -0.5], [0.5, 0.5], 100)
    assert lows.shape == highs.shape == (101, 2)
    excess = np.r_[[1.5, 0] - lows[-1], highs[-1] - [4.221166, 2.452965]]
    assert (excess > -1e-6).all()  # the reference has six decimals
    assert (excess < 0.05).all()


@pytest.mark.parametrize(
    ("seed", "lag", "widest"),
    # The last is stiff, disturbed and quadratic at once. Its tube is sound, but very loose.
    [(0, 1, 3), (1, 1, 3), (2, 1, 3), (3, 1, 3), (0, 0.02, 3), (1, 0.005, 3), (3, 0.005, 50)],
)
def test_trajectories_of_random_plants_stay_in_their_tubes(seed, lag, widest):
    rng = np.random.default_rng(seed)
    linear, mixed, gain = rng.normal(size=(3, 2, 2))
    bend = [np.sin, np.tanh, abs, np.square][seed]

    def dynamics(x, u, w):
        own = [w[0] * x[1] - x[0], (u[0] + w[0] - x[1]) / lag]
        return linear @ x + 0.5 * mixed @ bend(x) + own

    def controller(x):
        return [gain[0] @ x]

    plant = system(dynamics, w_min=[-0.1], w_max=[0.2])
    lows, highs = sr.reach_tube(plant, [0.1, -0.2], [0.2, -0.1], 10, controller)
    assert (highs - lows).max() < widest
    for trial in range(12):
        x = np.array([0.1, -0.2]) + 0.1 * rng.integers(0, 2, 2)
        for low, high in zip(lows[1:], highs[1:], strict=True):
            u = np.clip(controller(x), -1, 1)
            for w in rng.choice([-0.1, 0.2], 2) if trial > 7 else [[-0.1, 0.2][trial % 2]] * 2:
                x = hold(plant, x, u, [w], duration=0.05, points=2)[-1]
            assert (low - 1e-10 <= x).all()
            assert (x <= high + 1e-10).all()


def test_the_tube_of_a_damped_oscillation_stays_small():
    plant = system(lambda x, u, w: [x[1], u[0] + w[0]], w_min=[-0.05], w_max=[0.05])
    lows, highs = sr.reach_tube(plant, [0.4, -0.1], [0.5, 0.1], 200, lambda x: [-x[0] - x[1]])
    assert highs[-1, 0] >= 0.05 >= -0.05 >= lows[-1, 0]  # where a constant w settles
    assert (highs - lows)[-1].max() < 0.3


def test_a_decomposition_tightens_the_tube_and_a_wrong_one_is_refused():
    plant = sr.System(step=lambda x, u: x - 0.1 * x**3, n_states=1, u_min=[0], u_max=[0], dt=1)
    loose = sr.reach_tube(plant, [-1], [1], 5)
    tight = sr.reach_tube(plant, [-1], [1], 5, decomposition=lambda x, _, u: x - 0.1 * x**3)
    edge = 1.0
    for _ in range(5):
        edge -= 0.1 * edge**3
    assert edge <= tight[1][-1, 0] < edge + 1e-9 < loose[1][-1, 0]
    with pytest.raises(ValueError, match="does not bound state 0"):
        sr.reach_tube(plant, [-1], [1], 5, decomposition=lambda x, _, u: 0.5 * x)


@pytest.mark.parametrize(
    ("low", "steps", "message"),
    [([1, 0], 5, "low is above high"), ([0], 5, "has 2 states"), ([0, 0], -1, "steps must be")],
)
def test_bad_arguments_are_named(low, steps, message):
    with pytest.raises(ValueError, match=message):
        sr.reach_tube(PAPER, low, [0.5, 0.5], steps)
