import numpy as np
import pytest

from shieldrl.model.bounds import Bounds
from shieldrl.model.hold import Hold
from shieldrl.model.spec import SafetySpec
from tests.model.plants import hold, spin, system


def holds(plant, constraint, state, u):
    spec = SafetySpec(plant, constraints={"c": constraint})
    routine = Hold(plant, Bounds(spec.traced["constraints"], plant.n_states), robust=True)
    with np.errstate(all="ignore"):
        return routine.advance(np.tile(state, 2).astype(float), np.array([u, u], dtype=float))


@pytest.mark.parametrize(
    ("constraint", "state", "u", "safe"),
    [
        # Both ends are at -0.0002 or further, and the middle peaks at +0.0002.
        (lambda x: -x[0], [-0.0002, 0.02], -0.5, False),
        (lambda x: -x[0], [-0.00041, 0.02], -0.5, True),
        # A kink, a jump and an undefined stretch, each too thin for samples to find.
        (lambda x: abs(x[0] - 0.03333) - 1e-7, [0, 1], 0, False),
        (lambda x: abs(x[0] - 0.03333) + 1e-7, [0, 1], 0, True),
        (lambda x: np.where(abs(x[0] - 0.03333) < 1e-7, -1, 1), [0, 1], 0, False),
        (lambda x: np.where(x[0] < 0.03333, 2, 1), [0, 1], 0, True),
        (lambda x: np.sqrt((x[0] - 0.03333) ** 2 - 1e-14) + 1, [0, 1], 0, False),
        (lambda x: 0.999 - np.sin(x[0] * 20 * np.pi), [0, 1], 0, False),
    ],
)
def test_the_whole_hold_is_checked(constraint, state, u, safe):
    assert holds(system(), constraint, state, u) == safe


def test_a_disturbance_that_switches_within_the_hold_is_covered():
    # Any constant w brings x[1] back to zero; w = sign(cos) takes it to 2/π.
    plant = system(lambda x, u, w: [1, np.cos(np.pi * x[0]) * w[0]], w_min=[-1], w_max=[1], dt=1.0)
    low, high = plant.enclose([0, 0], [0])
    assert low[1] <= -2 / np.pi < 2 / np.pi <= high[1] < 1.01


PLANTS = {
    "spin": spin().system,
    "coarse pendulum": system(lambda x, u: [x[1], 15 * np.sin(x[0]) + 3 * u[0]], dt=0.5),
    "saturated spring": system(lambda x, u: [x[1], u[0] - np.clip(9 * x[0], -1, 1)], dt=0.3),
    "stiff": system(lambda x, u: [x[1], 60 * (u[0] - x[1])]),
    "very stiff": system(lambda x, u: [x[1], 500 * (u[0] - x[1]) - 90 * x[1] ** 3 - x[0]]),
}


@pytest.mark.parametrize("name", PLANTS)
def test_the_enclosure_holds_scipys_answer_and_the_prediction_matches_it(name):
    plant, rng = PLANTS[name], np.random.default_rng(1)
    states, inputs = (
        rng.uniform(-0.6, 0.6, (12, plant.n_states)),
        rng.uniform(-1, 1, (12, plant.n_inputs)),
    )
    truth = np.array([hold(plant, x, u)[-1] for x, u in zip(states, inputs, strict=True)])
    low, high = plant.enclose(states, inputs)
    assert (low <= truth + 1e-11).all()
    assert (truth <= high + 1e-11).all()
    assert (high - low).max() < 0.02
    np.testing.assert_allclose(plant.predict(states, inputs), truth, atol=1e-6)


def test_dry_friction_that_sticks_is_enclosed():
    plant = system(lambda x, u: [x[1], u[0] - 2 * np.sign(x[1])])
    low, high = plant.enclose([0, 0.1], [0])
    assert (low <= [0.0025, 0]).all()
    assert (high >= [0.0025, 0]).all()


def test_a_flow_that_escapes_has_no_bound():
    low, high = system(lambda x, u: x**2, dt=1.0).enclose([2, 0], [0])
    assert np.isinf([low, high]).all()
