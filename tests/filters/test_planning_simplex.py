"""A cart whose backup has too short a horizon to stop it. A planner makes up for that."""

import copy
import functools
import pickle
import threading

import numpy as np
import pytest

import shieldrl as sr
from shieldrl.supervision import Latch
from tests.model.plants import fly, wall

START = [-3.0, 0.0]


@functools.cache
def hasty():
    return wall().replace(horizon=3)


def brake(state):
    return np.full((int(max(state[1], 0) / 0.1) + 1, 1), -1.0)


def planning(planner=brake, spec=None, **options):
    return sr.make_shield("planning-simplex", spec or hasty(), planner=planner, **options)


def push(shield, steps=60):
    least, decisions = fly(hasty(), shield, START, lambda _: [1.0], steps)
    assert least >= 0
    assert "outside" not in {d.status for d in decisions}
    return least, decisions


def passes(decisions):
    return next(step for step, decision in enumerate(decisions) if decision.intervened)


def test_a_planner_widens_the_region_and_the_wall_holds():
    least, decisions = push(planning())
    assert least < 0.02
    assert passes(decisions) == passes(push(sr.make_shield("implicit-simplex", wall()))[1]) == 17
    assert passes(push(planning(None))[1]) <= 3
    assert fly(hasty(), None, START, lambda _: [1.0], 60)[0] < 0


@pytest.mark.parametrize(
    ("lie", "count"),
    [
        (lambda: 1 / 0, "failed"),
        (lambda: "brake", "failed"),
        (lambda: np.zeros((3, 2)), "failed"),
        (lambda: range(10**12), "failed"),
        (lambda: None, "refused"),
        (lambda: [], "refused"),
        (lambda: np.full(30, np.nan), "refused"),
        (lambda: np.ones(30), "refused"),
        (lambda: np.full(2, -1e9), "refused"),  # enough only if it were not clipped
    ],
)
def test_the_last_good_plan_is_followed_when_the_planner_goes_wrong(lie, count):
    shield = planning(lambda x: brake(x) if x[1] < 1.25 else lie())
    _, decisions = push(shield, 20)
    assert 12 <= passes(decisions) <= 14
    assert decisions[passes(decisions)].action == -1
    assert getattr(shield.planner_counts, count) > 0


def test_a_late_planner_is_not_waited_for_or_called_again():
    release, calls = threading.Event(), []

    def stuck(state):
        calls.append(state)
        release.wait()
        return brake(state)

    shield = planning(stuck, deadline=0.01)
    assert passes(push(shield, 10)[1]) <= 3
    release.set()
    assert len(calls) == 1 < shield.planner_counts.late


def test_a_planner_cannot_change_a_plan_or_the_state_behind_the_shields_back():
    given, state = np.full((20, 1), -1.0), np.array([-3.0, 1.0])

    def sly(x):
        x[:] = 0
        return given

    shield = planning(sly)
    assert shield.filter(state, [1.0]).status == "passed"
    given[:] = 1
    assert (shield.plan() == -1).all()
    assert state.tolist() == [-3, 1]


def test_a_stored_plan_is_reused_for_as_long_as_it_certifies():
    shield = planning(lambda x: np.full((40, 1), -1.0))
    assert passes(push(shield, 18)[1]) == 17
    assert shield.planner_counts.accepted == 1


def test_a_pause_spares_a_fruitless_planner():
    eager, patient = planning(lambda x: None), planning(lambda x: None, pause=9)
    push(eager, 40), push(patient, 40)
    assert patient.planner_counts.refused == 4 < eager.planner_counts.refused


@pytest.mark.filterwarnings("ignore::shieldrl.InvalidActionWarning")
def test_each_status_and_each_rows_own_plan():
    shield = planning()
    states = [[-3, 1], [-0.52, 1], [-0.52, 1], [-0.52, 1], [-1, 2], [-3, 0]]
    decision = shield.filter_batch(states, [1, 1, np.nan, -7, 1, 1])
    expected = ["passed", "backup", "invalid-action", "passed", "outside", "passed"]
    assert decision.status.tolist() == expected
    assert decision.action[:, 0].tolist() == [1, -1, -1, -1, -1, 1]
    assert decision.intervened.tolist() == [0, 1, 1, 0, 1, 0]
    assert (decision.margin >= 0).tolist() == [1, 1, 1, 1, 0, 1]
    shield.reset([1])
    assert [len(shield.plan(row)) > 0 for row in range(6)] == [1, 0, 1, 1, 0, 0]


def test_a_stored_plan_gives_no_promise_once_the_state_has_jumped():
    shield = planning()
    shield.filter([-3, 1], [1])
    assert shield.margins([[-2.9, 1.1]]) > 0
    assert shield.certifies([[-2.9, 1.1]], [[0]])
    assert shield.filter([-0.1, 1.1], [1]).status == "outside"


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_keeps_its_plan(duplicate):
    shield = planning(lambda x: brake(x), dtype=np.float32)
    shield.filter([-3, 1], [1])
    assert duplicate(shield).plan().tolist() == shield.plan().tolist() != []
    assert duplicate(shield).filter([-3, 1], [0.1]).action.dtype == np.float32
    assert not len(shield.with_dtype(np.float64).plan())


def test_a_latch_follows_the_plan():
    _, decisions = push(Latch(planning(), seconds=1.0))
    assert all(decision.intervened for decision in decisions[17:27])


def test_plans_of_controls_are_indices():
    plant = hasty().system.replace(u_min=None, u_max=None, controls=[[-1], [0], [1]])
    shield = planning(lambda x: [0] * 20, hasty().replace(system=plant))
    assert [shield.filter(x, 2).action for x in ([-3, 1], [-0.55, 1])] == [2, 0]
    assert shield.action_masks([[-0.65, 1]]).tolist() == [[True, True, False]]


def test_a_planner_can_be_named():
    assert passes(push(planning(f"{__name__}:brake"), 20)[1]) == 17


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"planner": 3}, "planner must be a function"),
        ({"planner": "nowhere:plan"}, "cannot load nowhere:plan"),
        ({"deadline": 0}, "deadline"),
        ({"pause": -1}, "pause"),
        ({"certify": False}, "has no option 'certify'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        planning(**options)
