"""Native and interpreted kernels, and single and batched calls, give the same decisions."""

import functools
import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shieldrl as sr
from shieldrl.native import program
from tests.model.plants import FOUR, cases, spin, system, wall

pytestmark = pytest.mark.filterwarnings("ignore::shieldrl.InvalidActionWarning")


@functools.cache
def pushed():
    return wall().replace(
        system=system(lambda x, u, w: [x[1], u[0] + w[0]], w_min=[-0.2], w_max=[0.2])
    )


@functools.cache
def pair(spec, name):
    return [
        sr.make_shield(name, spec(), dtype=np.float32, backend=b) for b in ("native", "interpreter")
    ]


@pytest.mark.parametrize(
    ("spec", "name"),
    [(spec, name) for spec in (wall, spin) for name in FOUR]
    + [(pushed, "robust-asif"), (pushed, "tube-asif")],
)
@settings(max_examples=3)
@given(seed=st.integers(0, 2**16), bad=st.sampled_from([np.nan, np.inf, 1e300]))
def test_every_way_to_ask_gives_one_answer(spec, name, seed, bad):
    native, interpreted = pair(spec, name)
    states, wishes = cases(native, seed, count=30)
    wishes[3, 0], states[5, 0] = bad, 1e200
    batch = native.filter_batch(states, wishes)
    assert {"corrected", "backup"} & set(batch.status)
    for row in range(len(states)):
        for shield in (native, interpreted)[: 2 if row < 12 else 1]:
            one = shield.filter(states[row], wishes[row])
            assert (one.status, one.intervened) == (batch.status[row], batch.intervened[row])
            assert one.constraint == batch.constraint[row]
            assert one.margin == batch.margin[row] or abs(one.margin - batch.margin[row]) < 1e-12
            assert np.abs(one.action - batch.action[row]).max() < 2e-7


def test_with_no_compiler_the_interpreter_runs_and_says_so(monkeypatch, caplog):
    expected = sr.make_shield("explicit-asif", wall()).filter([-1, 1], [1])
    monkeypatch.setenv("CC", "no-such-compiler")
    program._announce.cache_clear()
    with caplog.at_level(logging.INFO, "shieldrl"):
        shield = sr.make_shield("explicit-asif", wall())
    assert shield.backend == "interpreter"
    assert "interpreter" in caplog.text
    assert shield.filter([-1, 1], [1]) == expected
    with pytest.raises(ValueError, match="no working C compiler"):
        sr.make_shield("explicit-asif", wall(), backend="native")
