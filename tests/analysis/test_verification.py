import gymnasium as gym
import numpy as np
import pytest

import shieldrl as sr
from tests.analysis import claims
from tests.model.plants import hold


@pytest.mark.parametrize("name", claims.SOUND)
def test_a_sound_spec_is_proved(name):
    spec, box = claims.SOUND[name]
    result = sr.verify(spec(), *box)
    assert (result.verdict, result.share, result.counterexample) == ("proved", 1, None)
    assert result.assumptions
    assert result.guarantees


@pytest.mark.parametrize("name", claims.FLAWED)
def test_a_planted_flaw_is_refuted(name):
    spec, box = claims.FLAWED[name]
    result = sr.verify(spec(), *box)
    assert result.verdict == "refuted"
    assert result.spec.values(result.sets[0], result.counterexample.state).min() >= 0
    assert not result
    assert not result.guarantees


@pytest.mark.parametrize("name", claims.FLAWED)
def test_with_the_search_off_a_flaw_is_still_never_proved(name, monkeypatch):
    monkeypatch.setattr("shieldrl.analysis.refutation.Search.advance", lambda *_: None)
    spec, box = claims.FLAWED[name]
    result = sr.verify(spec(), *box, budget=0.2)
    assert result.verdict == "unknown"
    assert result.boxes > 0
    assert result.share < 1


@pytest.mark.parametrize(
    ("name", "group"),
    [("braking overrated by 1%", "safe_set"), ("a swing 1% too wide", "constraints")],
)
def test_scipy_replays_a_counterexample(name, group):
    spec, box = claims.FLAWED[name]
    found = sr.verify(spec := spec(), *box).counterexample
    path = hold(spec.system, found.state, found.actions[0], points=2001)
    assert spec.values(group, path[-1] if group == "safe_set" else path).min() < 0


@pytest.mark.parametrize("name", ["RigidBodySpin", "DoubleIntegrator"])
def test_built_in_specs_are_proved(name):
    task = gym.make(f"shieldrl/{name}-v0").unwrapped.task
    result = sr.verify(task.safety_spec, *task.state_box())
    assert result.verdict == "proved"
    assert "Guaranteed:" in str(result)


def test_what_is_neither_proved_nor_refuted_is_unknown():
    spec = claims.line(
        lambda x: [np.sin(x[0]) ** 2 + np.cos(x[0]) ** 2 - 1]
    )  # zero, but for rounding
    result = sr.verify(spec, [-2], [2], budget=0.3)
    assert result.verdict == "unknown"
    assert 0.5 < result.share < 1
    assert "Nothing." in str(result)


@pytest.mark.parametrize(
    ("low", "high", "options", "message"),
    [
        ([0], [1, 1], {}, "low has 1 values"),
        ([1, 0], [0, 1], {}, "Swap them"),
        ([0, np.nan], [1, 1], {}, "low"),
        ([1, 1], [2, 2], {}, "nothing to verify"),
        ([-1, 0], [0, 1], {"budget": 0}, "budget"),
    ],
)
def test_bad_arguments_are_named(low, high, options, message):
    with pytest.raises(ValueError, match=message):
        sr.verify(claims.cart(), low, high, **options)


def test_the_report_names_each_edge_that_a_set_reaches_once():
    spec = gym.make("shieldrl/DampedCart-v0").unwrapped.safety_spec
    report = " ".join(str(sr.verify(spec, [1, 0], [2, 0])).split())
    assert "safe_set reaches the box's edge at x[0] = 1, x[0] = 2, x[1] = 0, and may" in report
