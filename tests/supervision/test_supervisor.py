"""What holds for every supervisor."""

import copy
import functools
import pickle
import warnings
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import shieldrl as sr
from shieldrl.supervision import Latch, Operator, Recorder, supervise
from tests.envs.hostile import edge_starts
from tests.supervision import scenes
from tests.supervision.scenes import CART, CART_PLANT, STEPPED, fly, hostile, shield, violations

SIMPLEX = "explicit-simplex"
LATCH, MONITOR = {"kind": "latch", "seconds": 0.5}, {"kind": "failure-monitor", "tolerance": 0.01}
OPERATOR = {"kind": "operator", "normal_buffer": 0.1}
CORNER = scenes.puck_plant(0, 1)
CASES = {
    "timed": (CART, SIMPLEX, [LATCH]),
    "until": (CART, "explicit-asif", [{"kind": "latch", "until": lambda x: x[1] < -0.1}]),
    "hysteresis": (CART, "implicit-asif", [{"kind": "hysteresis", "release_at": 0.2}]),
    "blend": (CART, "implicit-simplex", [{"kind": "blend", "width": 0.3}]),
    "governor": (CART, SIMPLEX, [{"kind": "governor"}]),
    "interlock": (CART, SIMPLEX, [{"kind": "interlock", "when": lambda x: x[0] > 5}]),
    "stack": (CART, SIMPLEX, [LATCH, MONITOR, OPERATOR, {"kind": "recorder"}]),
    "nested": (CART, SIMPLEX, [LATCH, {"kind": "nested", "spec": CART}]),
    "alternatives": (
        scenes.MOSTLY_EAST,
        SIMPLEX,
        [LATCH, {"kind": "alternatives", "specs": [scenes.MOSTLY_NORTH], "shield": SIMPLEX}],
    ),
    "integrated": (
        scenes.EAST,
        SIMPLEX,
        [
            LATCH,
            {
                "kind": "integrated",
                "specs": scenes.NORTH,
                "recovery": scenes.BOTH,
                "shield": SIMPLEX,
            },
        ],
    ),
    "priority": (
        scenes.EAST,
        SIMPLEX,
        [LATCH, {"kind": "priority", "specs": [scenes.NORTH], "shield": SIMPLEX}],
    ),
}
PLANTS = {"alternatives": CORNER, "integrated": CORNER, "priority": scenes.puck_plant(0)}
ROWS = 16
every_case = pytest.mark.parametrize("case", CASES)


@functools.cache
def built(case):
    spec, name, layers = CASES[case]
    supervisor = supervise(shield(spec, name), layers).with_dtype(np.float32)
    plant = PLANTS.get(case, CART_PLANT)
    return supervisor, plant, edge_starts(plant, supervisor.margins, np.random.default_rng(0), ROWS)


def fresh(case):
    supervisor, plant, starts = built(case)
    supervisor.reset()
    return supervisor, plant, starts, hostile(supervisor.spec.system, ROWS)


@every_case
def test_hostile_policies_break_no_constraint(case):
    supervisor, plant, starts, policy = fresh(case)
    flight = fly(supervisor, starts, policy, 80)
    assert not violations(plant, flight).any()
    assert flight.intervened.any()
    assert all(type(status) is sr.Status for status in flight.status.flat)
    assert set(flight.status.flat) <= {"passed", "corrected", "backup", "invalid-action"} | (
        {"suspended"} if case == "priority" else set()
    )
    assert flight.action.dtype == np.float32
    assert np.abs(flight.action).max() <= 1

    valid = np.isfinite(flight.wish).all(axis=2)
    unchanged = (flight.action == np.clip(flight.wish, -1, 1).astype(np.float32)).all(axis=2)
    np.testing.assert_array_equal(flight.intervened, ~(valid & unchanged))
    promised = flight.status != "suspended"
    np.testing.assert_array_equal(
        (flight.status == "passed")[promised], ~flight.intervened[promised]
    )
    np.testing.assert_array_equal((flight.status == "invalid-action")[promised], ~valid[promised])


@pytest.mark.parametrize("case", ["timed", "integrated"])
def test_the_same_policies_break_them_with_the_shield_off(case):
    supervisor, plant, starts, policy = fresh(case)
    flight = fly(Operator(supervisor, on=False), starts, policy, 80)
    assert violations(plant, flight).any(axis=0).sum() > ROWS // 3
    assert (flight.status == "suspended").all()


@every_case
def test_each_row_has_its_own_memory(case):
    supervisor, _, starts, policy = fresh(case)
    together = fly(supervisor, starts, policy, 15)
    for row in (1, 2, 7):
        supervisor.reset()
        with np.errstate(all="ignore"):
            alone = fly(supervisor, starts[[row]], lambda k, row=row: together.wish[k, [row]], 15)
        np.testing.assert_array_equal(alone.action[:, 0], together.action[:, row])


@every_case
def test_a_reset_restarts_only_its_rows(case):
    supervisor, _, starts, policy = fresh(case)
    whole = fly(supervisor, starts, policy, 12)
    supervisor.reset()
    fly(supervisor, starts, lambda k: whole.wish[k], 3)
    again = np.arange(ROWS) % 3 == 0
    supervisor.reset(np.flatnonzero(again))

    def mixed(table, step):
        return np.where(again[:, None], table[step], table[step + 3])

    rest = fly(supervisor, mixed(whole.state, 0), lambda k: mixed(whole.wish, k), 9)
    np.testing.assert_array_equal(rest.action, [mixed(whole.action, k) for k in range(9)])


@every_case
def test_copies_carry_the_memory_and_share_none(case):
    supervisor, _, starts, policy = fresh(case)
    whole = fly(supervisor, starts, policy, 12)
    supervisor.reset()
    fly(supervisor, starts, lambda k: whole.wish[k], 3)
    blank = fly(supervisor.with_dtype(np.float32), starts, lambda k: whole.wish[k], 12)
    np.testing.assert_array_equal(blank.action, whole.action)
    for twin in (pickle.loads(pickle.dumps(supervisor)), copy.deepcopy(supervisor), supervisor):
        rest = fly(twin, whole.state[3], lambda k: whole.wish[k + 3], 9)
        np.testing.assert_array_equal(rest.action, whole.action[3:])


@pytest.mark.parametrize(
    "layer",
    [
        LATCH,
        OPERATOR,
        {"kind": "hysteresis", "release_at": 0.3, "engage_at": 0.05},
        {"kind": "failure-monitor", "heartbeat": 2.0},
        {"kind": "alternatives", "specs": STEPPED},
        {"kind": "nested", "spec": STEPPED},
    ],
    ids=lambda layer: layer["kind"],
)
def test_discrete_actions_stay_safe_and_masks_tell_what_passes(layer):
    supervisor, rng = supervise(shield(STEPPED), [layer]), np.random.default_rng(0)
    x, states, inputs = np.tile([-0.5, 0.0], (ROWS, 1)), [], []
    for _ in range(40):
        wishes, masks = rng.choice(3, ROWS, p=[0.1, 0.2, 0.7]), supervisor.action_masks(x)
        decision = supervisor.filter_batch(x, wishes)
        np.testing.assert_array_equal(masks[np.arange(ROWS), wishes], ~decision.intervened)
        states.append(x)
        inputs.append(STEPPED.system.controls[decision.action])
        x = STEPPED.system.predict(x, inputs[-1])
    flight = SimpleNamespace(state=np.array(states), input=np.array(inputs))
    assert not violations(CART_PLANT, flight).any()
    assert type(supervisor.filter(scenes.CALM, 1).action) is int


@every_case
def test_an_empty_batch_and_bad_input(case):
    supervisor, _, starts, policy = fresh(case)
    assert len(supervisor.filter_batch(starts[:0], policy(0)[:0]).status) == 0
    with pytest.raises(ValueError, match="not finite"):
        supervisor.filter(starts[0] * np.nan, policy(0)[0])
    with pytest.raises(ValueError, match="16 states, but 2 actions"):
        supervisor.filter_batch(starts, policy(0)[:2])
    with pytest.raises(ValueError, match="rows must be indices"):
        supervisor.reset([-1])


def test_outside_is_never_dressed_up():
    latch = Latch(shield())
    statuses = [latch.filter([-1.0, 2.0], [1.0]).status for _ in range(2)]
    assert statuses == ["outside", "outside"]


def test_layer_finds_a_class_or_says_that_there_is_none():
    latch = Latch(shield())
    assert Recorder(latch).layer(Latch) is latch
    with pytest.raises(ValueError, match="no layer of the class Operator"):
        latch.layer(Operator)


def test_controls_on_the_original_of_a_wrappers_copy_warn_that_they_miss():
    recorder = Recorder(Operator(Latch(shield())))
    env = sr.ShieldWrapper(gym.make("shieldrl/DoubleIntegrator-v0"), recorder)
    env.reset(seed=0)
    with pytest.warns(UserWarning, match=r"env.shield.layer\(Operator\)"):
        recorder.layer(Operator).engage()
    with pytest.warns(UserWarning, match=r"env.shield.layer\(Recorder\)"):
        assert recorder.engagements == []
    assert env.step([0.0])[-1]["shield"]["status"] == "passed"
    with warnings.catch_warnings(action="error"):
        env.shield.layer(Operator).engage()
        assert env.step([0.0])[-1]["shield"]["status"] == "backup"
        recorder.filter(scenes.CALM, [0.0])  # now it is in use too
        recorder.layer(Operator).release()
