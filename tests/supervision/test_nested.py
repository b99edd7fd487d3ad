import pickle

import numpy as np
import pytest

import shieldrl as sr
from shieldrl.supervision import ControlStack, Nested
from tests.supervision.scenes import EAST, NORTH, fly, puck_plant, shield, violations


def walker(step, limit, reach=1.0):
    """A point on a line, whose backup is to stand."""
    system = sr.System(step=step, n_states=1, u_min=[-reach], u_max=[reach], dt=1.0)
    return sr.SafetySpec(system, constraints=limit, safe_set=limit, backup=lambda x: [0.0])


CEILING, FLOOR = {"ceiling": lambda x: 2 - x[0]}, {"floor": lambda x: x[0] + 2}
PLANT = walker(lambda x, u: [x[0] + u[0]], CEILING)
CLOSED = walker(lambda x, u: [np.where(x[0] + u[0] < 2, x[0] + u[0], x[0])], FLOOR)
WRONG = walker(lambda x, u: [x[0] + u[0] / 2], FLOOR)
GEARED = walker(lambda x, c: [x[0] + c[0] / 4], FLOOR, reach=4.0)


def test_the_outer_promise_is_suspended_where_the_inner_layer_overrides_it():
    nested = Nested(shield(NORTH), shield(EAST))
    flight = fly(nested, [[-2.0, -2.0, 0.0, 0.0]], [1.0, 0.0], 60)
    broken = violations(puck_plant(0, 1), flight)
    assert broken.any()
    assert (flight.status[broken] == "suspended").all()
    assert not violations(puck_plant(0), flight).any()
    assert "passes" in nested.assumption


@pytest.mark.parametrize(("assumes", "status"), [("model", "backup"), ("passes", "suspended")])
def test_a_model_that_holds_the_inner_layer_lets_it_act(assumes, status):
    nested = Nested(shield(CLOSED), shield(PLANT), assumes=assumes)
    decision = nested.filter_batch([[0.0], [1.5], [-1.5]], [1.0, 1.0, -1.0])
    assert decision.status.tolist() == ["passed", status, "backup"]
    assert decision.action[:, 0].tolist() == [1, 0, 0]


def test_a_wrong_model_is_found_out():
    nested = Nested(shield(WRONG), shield(PLANT), assumes="model")
    assert nested.filter([-1.25], [-1.0]).status == "suspended"


def test_a_stack_checks_its_commands_through_the_controller():
    stack = ControlStack(shield(GEARED), lambda x, c: [c[0] / 4], shield(PLANT))
    stack = pickle.loads(pickle.dumps(stack)).with_dtype(np.float32)
    decision = stack.filter_batch([[0.0], [1.5], [-1.5]], [2.0, 4.0, -4.0])
    assert decision.status.tolist() == ["passed", "suspended", "backup"]
    assert decision.constraint[1] == "ceiling"
    assert stack.inputs[:, 0].tolist() == [0.5, 0, 0]


def test_a_controller_that_the_outer_model_misstates_is_found_out():
    stack = ControlStack(shield(GEARED), lambda x, c: [c[0] / 2], shield(PLANT))
    assert stack.filter([0.0], [-1.0]).status == "suspended"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Nested(shield(EAST), shield()), "must agree in n_states"),
        (lambda: Nested(shield(GEARED), shield(PLANT)), "use ControlStack"),
        (lambda: Nested(shield(), shield(), assumes="luck"), "assumes is 'luck'"),
        (lambda: ControlStack(shield(), lambda x, c: x, shield()), "controller returned 2"),
    ],
)
def test_layers_that_do_not_fit_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
