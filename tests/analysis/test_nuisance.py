import numpy as np
import pytest

import shieldrl as sr
from shieldrl.analysis.nuisance import NuisanceMeter
from shieldrl.supervision import Latch
from tests.supervision.scenes import BRINK, CALM, CART, STEPPED, fly, shield

EXACT = {"can_stop": lambda x: -2 * x[0] - np.maximum(x[1], 0) ** 2}


def one_step(state, desired, applied, reference=EXACT):
    meter = NuisanceMeter(shield(), reference=reference)
    meter.add([state], [desired], [applied], [desired != applied])
    return meter.summary()


def measured(supervisor):
    flight = fly(supervisor, [[p, 0.0] for p in np.linspace(-2, -0.5, 8)], [1.0], 60)
    meter = NuisanceMeter(supervisor, reference=EXACT)
    for step in zip(flight.state, flight.wish, flight.action, flight.intervened, strict=True):
        meter.add(*step)
    return meter.summary()


def test_counts_on_a_known_pattern():
    meter = NuisanceMeter(shield())
    for step, engaged in enumerate([[0, 1], [1, 1], [1, 1], [0, 1], [1, 1]]):
        applied = np.where(engaged, [0.5, -1.0], 1.0)
        meter.add([CALM] * 2, [9.0, 1.0], applied, engaged, running=[True, step < 1])
    summary = meter.summary()
    del summary["time_available"]
    assert summary == pytest.approx(
        {
            "activations": 3 / 2,
            "time_engaged": 0.4 / 2,
            "mean_correction": (3 * 0.5 + 2) / 4,
            "max_correction": 2.0,
            "chatter": 4 / 0.6,
        }
    )


def test_a_new_episode_is_a_new_activation():
    meter = NuisanceMeter(shield())
    for rows in ([], [0], None):
        meter.reset(rows)
        meter.add([CALM] * 2, [1, 1], [0, 0], [True, True])
    summary = meter.summary()
    assert (summary["activations"], summary["time_engaged"]) == pytest.approx((1, 0.6 / 5))


@pytest.mark.parametrize("reference", [EXACT, None])
def test_time_available_is_the_closed_form(reference):
    # From rest at a distance d, full thrust must turn to braking after √d seconds.
    assert one_step(CALM, 1.0, 0.0, reference)["time_available"] == pytest.approx(1.4)
    assert one_step(BRINK, 1.0, -1.0, reference)["time_available"] == 0


@pytest.mark.parametrize(
    ("state", "desired", "applied", "alarms", "misses"),
    [
        (CALM, 1.0, 1.0, 0, None),
        (CALM, 1.0, -1.0, 1, None),
        (BRINK, 1.0, -1.0, None, 0),
        (BRINK, 1.0, 1.0, None, 1),
        ([-0.1, 2.0], 1.0, 1.0, None, None),  # already lost
        ([-0.0005, 0.03], -0.6, -0.6, None, 1),  # over the wall and back within one hold
    ],
)
def test_false_alarms_and_missed_detections(state, desired, applied, alarms, misses):
    summary = one_step(state, desired, applied)
    assert (summary["false_alarm_rate"], summary["missed_detection_rate"]) == (alarms, misses)


def test_the_metrics_tell_shields_apart():
    plain, latched = measured(shield()), measured(Latch(shield(), seconds=1.0))
    textbook = measured(sr.make_shield("explicit-asif", CART, certify=False))
    assert plain["missed_detections"] == latched["missed_detections"] == 0
    assert textbook["missed_detections"] > 0
    assert latched["chatter"] < plain["chatter"] / 2
    assert latched["false_alarms"] > plain["false_alarms"]


def test_invalid_and_discrete_actions():
    summary = one_step(CALM, np.nan, -1.0)
    assert (summary["activations"], summary["mean_correction"]) == (1, None)
    meter = NuisanceMeter(shield(STEPPED))
    meter.add([BRINK] * 2, [2, 7], [0, 0], [True, True])
    assert meter.summary()["mean_correction"] == 2


def test_bad_input():
    meter = NuisanceMeter(shield())
    with pytest.raises(ValueError, match="no steps"):
        meter.summary()
    with pytest.raises(ValueError, match="needs 2 rows"):
        meter.add([CALM] * 2, [0], [0], [False])
    meter.add([CALM], [0], [0], [False])
    with pytest.raises(ValueError, match="Call reset"):
        meter.add([CALM] * 2, [0, 0], [0, 0], [False, False])
    with pytest.raises(ValueError, match="reference must be a dict"):
        NuisanceMeter(shield(), reference=lambda x: x[0])
