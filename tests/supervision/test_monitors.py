"""FailureMonitor, Interlock and Operator."""

import numpy as np
import pytest

from shieldrl.envs.double_integrator import DoubleIntegrator
from shieldrl.supervision import FailureMonitor, Interlock, Latch, Operator
from tests.supervision.scenes import BRINK, CALM, CART, fly, shield

pytestmark = pytest.mark.filterwarnings("ignore::shieldrl.InvalidActionWarning")


def drive(supervisor, sensor, steps=40):
    """Push at the wall while `sensor(step, history)` gives the readings."""
    history, decisions = [np.array(CALM)], []
    for step in range(steps):
        decisions.append(supervisor.filter(sensor(step, history), [1.0]))
        history.append(CART.system.predict(history[-1], decisions[-1].action))
    return np.array(history), decisions


@pytest.mark.parametrize(
    ("options", "fault", "reading"),
    [
        ({"stale_after": 0.3}, "stale", lambda history: history[9]),
        ({"tolerance": 0.01}, "implausible", lambda history: history[-1] - [1.0, 0.0]),
        ({"low": [-5, -5]}, "out-of-range", lambda history: [-99.0, 0.0]),
    ],
)
def test_a_failed_sensor_is_survived_and_named(options, fault, reading):
    def sensor(step, history):
        return history[-1] if step < 10 else reading(history)

    assert drive(shield(), sensor)[0][:, 0].max() > 0
    path, decisions = drive(FailureMonitor(shield(), **options), sensor)
    assert path[:, 0].max() <= 0
    assert {d.status for d in decisions[:10]} == {"passed"}
    assert {(d.status, d.constraint) for d in decisions[10:]} == {("suspended", fault)}
    assert decisions[12].action == [-1]


def test_a_good_reading_ends_the_failure():
    monitor = FailureMonitor(shield(), tolerance=1e-3)
    _, decisions = drive(monitor, lambda k, past: [np.nan, 0] if k in (2, 3) else past[-1], 5)
    assert [d.status for d in decisions] == ["passed"] * 2 + ["suspended"] * 2 + ["passed"]


def test_a_plant_at_rest_is_not_stale():
    flight = fly(FailureMonitor(shield(), stale_after=0.1), [CALM], [0.0], 5)
    assert (flight.status == "passed").all()


def test_a_declared_disturbance_is_plausible():
    spec = DoubleIntegrator(disturbance="uniform").safety_spec
    monitor = FailureMonitor(shield(spec, "tube-simplex"), tolerance=1e-6)
    monitor.filter_batch([CALM] * 2, [0.0] * 2)
    decision = monitor.filter_batch([[-1.999, 0.02], [-1.999, 0.03]], [0.0] * 2)
    assert decision.status.tolist() == ["passed", "suspended"]


def test_a_silent_controller_loses_control_but_not_the_promise():
    monitor, statuses = FailureMonitor(shield(), heartbeat=0.2), []
    for _ in range(3):
        monitor.beat([0])
        decision = monitor.filter_batch([CALM] * 2, [0.0] * 2)
        statuses.append(decision.status.tolist())
    assert statuses == [["passed", "passed"], ["passed", "passed"], ["passed", "backup"]]
    assert decision.constraint[1] == "missed-heartbeat"


def test_the_monitor_learns_what_an_outer_layer_sent():
    operator = Operator(FailureMonitor(shield(), tolerance=1e-3), on=False)
    action = operator.filter(BRINK, [1.0]).action
    operator.switch_on()
    assert operator.filter(CART.system.predict(BRINK, action), [1.0]).status == "outside"


def test_an_interlock_suspends_only_the_steps_on_which_it_holds_the_shield_back():
    interlock = Interlock(shield(), when=lambda x: x[1] > 0.9)
    states = [BRINK, [-9.0, 1.0], [-0.15, 0.5], BRINK]
    decision = interlock.filter_batch(states, [5.0, 1.0, 1.0, np.nan])
    assert decision.status.tolist() == ["suspended", "passed", "backup", "invalid-action"]
    assert decision.action[:, 0].tolist() == [1, 1, -1, -1]
    assert decision.intervened.tolist() == [False, False, True, True]


def test_the_off_switch_suspends_every_step_and_outlasts_a_reset():
    operator = Operator(shield())
    operator.switch_off()
    operator.switch_on([3])
    operator.reset()
    decision = operator.filter_batch([CALM, BRINK, BRINK, BRINK, BRINK], [1, 1, np.nan, 1, 1])
    assert decision.status.tolist() == ["suspended"] * 3 + ["backup", "suspended"]
    assert decision.action[:, 0].tolist() == [1, 1, -1, -1, 1]


@pytest.mark.parametrize("end", [Operator.release, Operator.reset])
def test_a_manual_engagement_holds_the_backup(end):
    operator = Operator(shield())
    operator.engage()
    decision = operator.filter(CALM, [1.0])
    assert (decision.status, decision.constraint, decision.action) == ("backup", "operator", [-1])
    end(operator)
    assert operator.filter(CALM, [1.0]).status == "passed"


def test_an_interrupt_ends_one_recovery_and_then_rearms():
    operator = Operator(Latch(shield()))
    operator.filter(BRINK, [1.0])
    operator.interrupt()
    statuses = [operator.filter(state, [1.0]).status for state in (BRINK, BRINK, CALM, BRINK)]
    assert statuses == ["suspended", "suspended", "passed", "backup"]


def test_each_buffer_keeps_its_margin():
    operator = Operator(shield(), normal_buffer=0.5, minimal_buffer=0.1)
    operator.select_buffer("minimal", [1])
    flight = fly(operator, [CALM] * 2, [1.0], 80)
    np.testing.assert_allclose(flight.margin.min(axis=0), [0.5, 0.1], atol=0.01)
    assert "buffer" in flight.constraint
    operator.select_buffer("normal")
    assert fly(operator, flight.state[-1], [1.0], 40).margin[-1, 1] > 0.49


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (FailureMonitor, {"low": [0, 0, 0]}, "low must be one number, or 2"),
        (FailureMonitor, {"low": 1, "high": 0}, "must not be above high"),
        (FailureMonitor, {"tolerance": 0}, "tolerance must be above 0"),
        (Operator, {"minimal_buffer": 1}, "at most normal_buffer"),
        (Operator, {"buffer": "big"}, "'normal' or 'minimal'"),
        (Operator, {"on": "no"}, "True or False"),
    ],
)
def test_bad_options(kind, options, message):
    with pytest.raises(ValueError, match=message):
        kind(shield(), **options)
