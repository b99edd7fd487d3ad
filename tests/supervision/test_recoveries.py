"""Several backups and several limits: Alternatives, Integrated and Priority."""

import numpy as np
import pytest

from shieldrl.supervision import Alternatives, Integrated, Priority
from tests.supervision.scenes import (
    BOTH,
    CART,
    CART_PLANT,
    EAST,
    MOSTLY_EAST,
    MOSTLY_NORTH,
    NORTH,
    REAR,
    fly,
    hostile,
    puck_plant,
    shield,
    violations,
)

INTO_THE_CORNER = [[-2.0, -2.0, 0.0, 0.0]], [1.0, 0.0], 80


def test_the_integrated_recovery_keeps_both_limits():
    integrated = Integrated([shield(EAST), shield(NORTH)], recovery=shield(BOTH))
    flight = fly(integrated, *INTO_THE_CORNER)
    assert not violations(puck_plant(0, 1), flight).any()
    assert set(flight.status.flat) == {"passed", "backup"}
    assert flight.state[..., :2].min(axis=2).max() > -0.2  # it does get into the corner


@pytest.mark.parametrize(("kept", "lost"), [(0, 1), (1, 0)])
def test_the_priority_network_reports_the_limit_that_it_gives_up(kept, lost):
    specs, name = (EAST, NORTH), ("east", "north")[lost]
    network = Priority([shield(specs[kept]), shield(specs[lost])])
    flight = fly(network, *INTO_THE_CORNER)
    assert not violations(puck_plant(kept), flight).any()
    broken, suspended = violations(puck_plant(lost), flight), flight.status == "suspended"
    assert broken.any()
    assert suspended[broken].all()
    assert suspended.argmax() < broken.argmax()
    assert set(flight.constraint[suspended]) <= {name, f"stops_{name}"}
    network.filter(flight.state[suspended][0], [1.0, 0.0])
    assert network.given_up.tolist() == [[False, True]]


def test_no_limit_is_broken_in_silence_under_hostile_policies():
    network = Priority([shield(EAST, "explicit-asif"), shield(NORTH)])
    starts = np.random.default_rng(0).uniform([-2, -2, 0, 0], [-0.6, -0.6, 1, 1], (40, 4))
    flight = fly(network, starts, hostile(EAST.system, 40), 60)
    broken = violations(puck_plant(0, 1), flight)
    assert broken.any()
    assert (flight.status[broken] == "suspended").all()
    assert not violations(puck_plant(0), flight).any()


def test_priority_gives_nothing_up_without_a_conflict():
    flight = fly(Priority([shield(), shield(REAR)]), [[-1.5, 0.0]], [-1.0], 60)
    assert set(flight.status.flat) == {"passed", "backup"}
    assert set(flight.constraint[flight.intervened]) <= {"rear", "clear_of_rear"}
    assert -3 <= flight.state[..., 0].min() < -2.8


@pytest.mark.filterwarnings("ignore::shieldrl.InvalidActionWarning")
def test_an_invalid_action_costs_no_limit():
    decision = Priority([shield(), shield(REAR)]).filter([-2.45, -1.0], [np.nan])
    assert (decision.status, decision.action, decision.intervened) == ("invalid-action", [1], True)


def test_a_shared_backup_needs_no_recovery():
    limit = {"speed": lambda x: 0.5 - x[1]}
    slow = CART.replace(constraints=limit, safe_set=limit, backup_set=None)
    integrated = Integrated([shield(), shield(slow)])
    assert list(integrated.spec.constraints) == ["wall", "speed"]
    flight = fly(integrated, [[-2.0, 0.0]] * 8, hostile(CART.system, 8), 100)
    assert not violations(CART_PLANT, flight).any()
    assert 0.4 < flight.state[..., 1].max() <= 0.5


def test_alternatives_have_the_union_of_the_regions():
    members = shield(MOSTLY_EAST), shield(MOSTLY_NORTH)
    either = Alternatives(members)
    states = [[-1, -1, 1, 0], [-1, -1, 0, 1], [-1, -1, 1, 1]]
    assert [(member.margins(states) >= 0).tolist() for member in (*members, either)] == [
        [True, False, False],
        [False, True, False],
        [True, True, False],
    ]
    assert either.filter_batch(states, np.zeros((3, 2))).status.tolist() == [
        "passed",
        "passed",
        "outside",
    ]
    assert either.backup_actions(states[:2]).tolist() == [[-1, -0.5], [-1, 0.5]]


def test_outside_every_region_the_recovery_under_way_goes_on():
    either = Alternatives([shield(MOSTLY_EAST), shield(MOSTLY_NORTH)])
    assert either.filter([-1, -0.7, 0, 1], [1, -1]).action.tolist() == [-1, 0.5]
    assert either.filter([-1, -0.6, 0, 1], [1, -1]).action.tolist() == [-1, 0.5]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Integrated([shield(EAST), shield(NORTH)]), "different backups.*Give recovery"),
        (lambda: Integrated([shield(EAST), shield(NORTH)], recovery=shield(EAST)), "keep north"),
        (lambda: Alternatives([shield(EAST), shield(NORTH)]), "does not keep east"),
        (lambda: Priority([shield(EAST), shield()]), r"shields\[1\].*n_states"),
        (lambda: Priority([shield(EAST)]), "two or more"),
        (lambda: Priority([shield(EAST), NORTH]), r"shields\[1\] must be a Shield"),
    ],
)
def test_unsound_mixtures_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
