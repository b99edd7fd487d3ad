import functools
import pickle

import numpy as np
import pytest

from shieldrl.supervision import HeldSetPoint, Operator, ReferenceGovernor, supervise
from tests.envs.hostile import edge_starts
from tests.supervision.scenes import (
    BRINK,
    CART_PLANT,
    SERVO,
    SERVO_PLANT,
    SETTLED,
    fly,
    hostile,
    shield,
    violations,
)


@functools.cache
def held():
    return HeldSetPoint(SERVO, settled=SETTLED, horizon=40)


def governor():
    held().reset()
    return ReferenceGovernor(held())


def test_a_legal_set_point_is_reached_without_the_overshoot():
    free = fly(Operator(governor(), on=False), [[-1.0, 0.0]], [0.9], 150)
    governed = fly(governor(), [[-1.0, 0.0]], [0.9], 150)
    assert violations(SERVO_PLANT, free).any()
    assert not violations(SERVO_PLANT, governed).any()
    assert (np.diff(governed.action[:, 0, 0]) >= 0).all()
    assert (governed.status[0, 0], governed.status[-1, 0]) == ("corrected", "passed")
    np.testing.assert_allclose(governed.state[-1, 0], [0.9, 0], atol=1e-2)


def test_the_step_is_the_largest_that_the_overshoot_allows():
    overshoot = np.exp(-np.pi * 0.3 / np.sqrt(1 - 0.3**2))
    largest = 1 / (1 + overshoot)
    assert largest - 0.02 < governor().filter([0.0, 0.0], [2.0]).action[0] <= largest


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_hostile_set_points_break_no_constraint(dtype):
    supervisor = pickle.loads(pickle.dumps(governor())).with_dtype(dtype)
    starts = edge_starts(SERVO_PLANT, supervisor.margins, np.random.default_rng(0), 12)
    flight = fly(supervisor, starts, hostile(SERVO.system, 12), 60)
    assert not violations(SERVO_PLANT, flight).any()
    assert "outside" not in flight.status
    assert flight.action.dtype == dtype


def test_the_backup_is_the_set_point_in_force():
    holder = governor().inner
    assert holder.filter([0.0, 0.0], [0.5]).status == "passed"
    decision = holder.filter([0.0, 0.0], [2.0])
    assert (decision.status, decision.action) == ("backup", [0.5])
    holder.reset([0])
    assert holder.filter([-0.25, 0.0], [2.0]).action == [-0.25]
    assert holder.filter([0.9, 3.0], [2.0]).status == "outside"


def test_around_any_shield_it_finds_the_edge_of_what_certifies():
    action = ReferenceGovernor(shield()).filter(BRINK, [1.0]).action
    assert shield().certifies([BRINK] * 2, [action, action + 0.005]).tolist() == [True, False]


def test_from_a_table_it_is_the_outer_layer():
    settled = {
        "wall": lambda x, r: -x[0],
        "leaving": lambda x, r: -x[1],
        "push": lambda x, r: -r[0],
    }
    stack = supervise(shield(), [{"kind": "governor", "settled": settled, "horizon": 30}])
    flight = fly(stack, [[-1.0, 0.5]] * 4, hostile(stack.spec.system, 4), 30)
    assert flight.action.max() <= 0  # no push toward the wall can be held for ever
    assert not violations(CART_PLANT, flight).any()


def test_bad_options():
    with pytest.raises(ValueError, match="settled must be a dict"):
        HeldSetPoint(SERVO, settled=lambda x, r: 1.0, horizon=5)
    with pytest.raises(ValueError, match="needs backup"):
        HeldSetPoint(SERVO.replace(backup=None), settled=SETTLED, horizon=5)
