import functools

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shieldrl.model.bounds import range_of
from shieldrl.model.derivatives import jacobian
from shieldrl.model.expression import apply, evaluate, interpret, variables
from shieldrl.model.intervals import JUMP, KINK, SMOOTH, UNDEFINED, Bounder, box_of
from shieldrl.model.kernel import Kernel
from shieldrl.model.operations import OPERATIONS

X = a, b = variables("x", 2)
ENDS = variables("ends", 4)
SPECIAL = {
    "power": apply("power", a, 1.5) + apply("power", b, -0.5),
    "exact": apply("exact", 3.0) * a,
    "not": apply("not", apply("lt", a, b)),
    "and": apply("and", apply("lt", a, b), apply("le", 0.0, a)),
    "or": apply("or", apply("lt", a, b), apply("le", 0.0, a)),
    "where": apply("where", apply("lt", a, b), a * b, a + 2.0),
}
CASES = {
    op: SPECIAL[op] if op in SPECIAL else apply(op, *X[: 2 if "{1}" in operation.c else 1])
    for op, operation in OPERATIONS.items()
    if op != "nudge"  # only intervals themselves use it
} | {"by constants": -0.3 * a + b / -7.0 + 4.0 * b}


@functools.cache
def kernel_of(function):
    (result,) = Bounder().over(X, box_of(ENDS))([function])
    return Kernel([ENDS], [[*range_of(function, X, box_of(ENDS)), result.rough]])


def bound(function, low, high):
    out = np.zeros(3)
    kernel_of(function)(np.array([*low, *high], dtype=float), out)
    return out


number = st.floats(-8, 8) | st.sampled_from([0.0, 1.0, -1.0, np.pi / 2, np.pi])
side = st.tuples(number, st.sampled_from([0, 1e-12, 1e-3, 0.3, 2, 9]))


@pytest.mark.parametrize("op", CASES)
@given(side, side)
def test_every_operation_encloses_its_point_values(op, first, second):
    low, width = np.array([first, second]).T
    high = low + width
    shares = np.r_[np.random.default_rng(0).random((40, 2)), [[0, 0], [0, 1], [1, 0], [1, 1]]]
    points = np.clip(low + shares * width, low, high)
    points = np.r_[points, [np.clip(0, low, high)]]
    values = evaluate([CASES[op]], X, points)[:, 0]
    least, most, _ = bound(CASES[op], low, high)
    if np.isnan(values).any():
        assert (least, most) == (-np.inf, np.inf)
    else:
        assert least - 1e-300 <= values.min() <= values.max() <= most + 1e-300


@pytest.mark.parametrize("op", CASES)
def test_every_operation_is_tight_on_a_point(op):
    least, most, _ = bound(CASES[op], [0.3, 0.7], [0.3, 0.7])
    assert 0 <= most - least < 1e-13


def test_rounding_is_outward():
    least, most, _ = bound(a + b, [1.0, 2.0**-60], [1.0, 2.0**-60])
    assert least <= 1.0 < most


@pytest.mark.parametrize(
    ("function", "low", "high", "rough"),
    [
        (abs(a), 0.1, 1, SMOOTH),
        (abs(a), -1, 1, KINK),
        (apply("max", a, 0.0), -1, 1, KINK),
        (apply("where", apply("lt", a, 0.0), 1.0, 2.0), -1, 1, JUMP),
        (apply("floor", a), 0.5, 1.5, JUMP),
        (apply("max", apply("sqrt", a), 1.0), -1, 1, UNDEFINED),
        (0.0 * a + apply("mul", 0.0, apply("log", a)), -2, -1, UNDEFINED),
        (apply("where", apply("lt", 0.0, a), apply("sqrt", a), 0.0), -2, -1, SMOOTH),
        (apply("max", a + np.nan, 1.0), 0, 1, UNDEFINED),
    ],
)
def test_roughness_is_reported(function, low, high, rough):
    assert bound(function, [low, 0], [high, 0])[2] == rough


def test_an_overflow_is_not_lost_in_a_maximum():
    huge = apply("exp", a)
    assert bound(apply("max", huge - apply("exp", b), 1.0), [800, 800], [800, 800])[0] == -np.inf


@pytest.mark.parametrize("op", CASES)
def test_derivatives_agree_with_casadi(op):
    symbols = ca.SX.sym("x", 2)
    (value,) = interpret(
        [CASES[op]],
        {a: symbols[0], b: symbols[1]},
        lambda name, *args: OPERATIONS[name].casadi(ca, *map(ca.SX, args)),
    )
    reference = ca.Function("slope", [symbols], [ca.jacobian(value, symbols)])
    for point in np.array([[0.3, 0.7], [0.9, 0.2], [-0.4, 0.5]])[: 2 if op in SPECIAL else 3]:
        if np.isfinite(evaluate([CASES[op]], X, point)).all():
            slopes = evaluate(jacobian([CASES[op]], X)[0], X, point)
            np.testing.assert_allclose(slopes, reference(point).full()[0], rtol=1e-12)
