import pickle

import numpy as np
import pytest

import shieldrl as sr
from shieldrl.filters.registry import default_shield_name
from tests.analysis.synthesis_plants import CASES, attack, cart, plant, spec_of

TRACK = {"track": lambda x: 1 - x[0] ** 2}


@pytest.mark.parametrize("name", [name for name in CASES if name != "quadcopter"])
def test_a_hostile_policy_gets_most_of_the_way_to_each_limit_and_no_further(name):
    case, spec = CASES[name], spec_of(name)
    least, covered = attack(case, sr.make_shield(default_shield_name(spec), spec), 400)
    assert least >= 0
    assert min(covered.values()) >= 0.8
    assert attack(case, None, 100)[0] < 0
    assert (spec.design.evidence == "proved") == (case.system.n_states <= 3)


def test_twelve_states_with_uneven_inputs_and_a_nonlinear_limit():
    case, spec = CASES["quadcopter"], spec_of("quadcopter")
    np.testing.assert_allclose(spec.design.equilibrium_input, [9.81, 0, 0, 0], atol=1e-6)
    assert attack(case, sr.make_shield("implicit-simplex", spec), 100)[0] >= 0
    assert attack(case, None, 100)[0] < 0


@pytest.mark.parametrize("name", ["explicit-asif", "discrete-asif", "high-order-asif"])
def test_the_spec_suits_the_other_filters(name):
    least, covered = attack(
        CASES["pendulum-step"], sr.make_shield(name, spec_of("pendulum-step")), 99
    )
    assert least >= 0
    assert covered[0] > 0.3


def test_an_equilibrium_away_from_zero_gets_its_input():
    tank = plant(1, 0.1, [0], [3], dynamics=lambda x, u: [u[0] - np.sqrt(x[0])])
    spec = sr.synthesize(tank, {"brim": lambda x: 5 - x[0], "low": lambda x: x[0] - 1}, [4])
    assert spec.design.equilibrium_input == pytest.approx([2])
    assert sr.make_shield("implicit-simplex", spec).filter([4.99], [3]).status == "backup"


def test_a_hole_that_sampling_misses_is_refuted_and_left_out():
    def sticky(x, u):
        return [u[0] + np.where(np.abs(x[0] - 0.6) < 1e-7, 50.0, 0.0)]

    line = plant(1, 0.1, [-1], [1], step=lambda x, u: [x[0] + 0.1 * sticky(x, u)[0]])
    sampled, checked = (sr.synthesize(line, TRACK, [0], budget=budget) for budget in (0, 5))
    assert (sampled.design.evidence, checked.design.evidence) == ("sampled", "proved")
    assert sampled.values("safe_set", [0.6]) > 0 > checked.values("safe_set", [0.6])


def test_the_same_plant_gives_the_same_spec_and_it_survives_pickle():
    case, first = CASES["cart"], spec_of("cart")
    again = pickle.loads(pickle.dumps(sr.synthesize(case.system, case.constraints, [0, 0])))
    assert again.traced == first.traced
    assert type(again.replace(horizon=7)) is sr.SafetySpec


@pytest.mark.parametrize(
    ("dynamics", "point", "message"),
    [
        (cart, [0, 0.5], "equilibrium"),
        (cart, [2, 0], "breaks the constraint 'track'"),
        (cart, [1, 0], "on the edge of the constraint 'track'"),
        (cart, [0], "has 1 values"),
        (lambda x, u: [x[1], u[0] - 9.81], [0, 0], "equilibrium"),
        (lambda x, u: [x[0], u[0]], [0, 0], "cannot be stabilised"),
    ],
)
def test_what_cannot_be_done_is_said(dynamics, point, message):
    with pytest.raises(ValueError, match=message):
        sr.synthesize(plant(2, 0.1, [-1], [1], dynamics=dynamics), TRACK, point)
