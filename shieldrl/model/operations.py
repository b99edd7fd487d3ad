"""The operations that a traced function can hold, as NumPy, C and CasADi spell them."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    numpy: Callable[..., Any]
    c: str
    casadi: Callable[..., Any]
    """Takes the `casadi` module first, so that nothing imports it before it is needed."""


def _infix(function: Callable[..., Any], symbol: str) -> Operation:
    return Operation(function, f"{{0}} {symbol} {{1}}", lambda _, a, b: function(a, b))


def _libm(function: Callable[..., Any], name: str) -> Operation:
    slots = "{0}, {1}" if function.nin == 2 else "{0}"  # type: ignore[attr-defined]
    return Operation(function, f"{name}({slots})", lambda ca, *args: getattr(ca, name)(*args))


def _test(function: Callable[..., Any], symbol: str) -> Operation:
    return Operation(
        lambda a, b: function(a, b) * 1.0,
        f"{{0}} {symbol} {{1}} ? 1.0 : 0.0",
        lambda _, a, b: function(a, b),
    )


def _pick(function: Callable[..., Any], better: Callable[..., Any], symbol: str) -> Operation:
    # One machine instruction, but it can drop a NaN: intervals.py tracks those separately.
    return Operation(
        function,
        f"{{0}} {symbol} {{1}} ? {{0}} : {{1}}",
        lambda ca, a, b: ca.if_else(better(a, b), a, b),
    )


OPERATIONS: dict[str, Operation] = {
    "add": _infix(operator.add, "+"),
    "sub": _infix(operator.sub, "-"),
    "mul": _infix(operator.mul, "*"),
    "div": _infix(operator.truediv, "/"),
    "neg": Operation(operator.neg, "-{0}", lambda _, a: -a),
    "square": Operation(np.square, "{0} * {0}", lambda _, a: a * a),
    # A constant that is never folded into another, so that intervals see each rounding.
    "exact": Operation(operator.pos, "{0}", lambda _, a: a),
    # a + |a|·b for a power of two b. The product is exact, so fusing it changes no bit.
    "nudge": Operation(
        lambda a, b: a + abs(a) * b,
        "add_product({0}, fabs({0}), {1})",
        lambda ca, a, b: a + ca.fabs(a) * b,
    ),
    "abs": _libm(np.abs, "fabs"),
    "sqrt": _libm(np.sqrt, "sqrt"),
    "exp": _libm(np.exp, "exp"),
    "expm1": _libm(np.expm1, "expm1"),
    "log": _libm(np.log, "log"),
    "log1p": _libm(np.log1p, "log1p"),
    "sin": _libm(np.sin, "sin"),
    "cos": _libm(np.cos, "cos"),
    "tan": _libm(np.tan, "tan"),
    "arcsin": _libm(np.arcsin, "asin"),
    "arccos": _libm(np.arccos, "acos"),
    "arctan": _libm(np.arctan, "atan"),
    "arctan2": _libm(np.arctan2, "atan2"),
    "sinh": _libm(np.sinh, "sinh"),
    "cosh": _libm(np.cosh, "cosh"),
    "tanh": _libm(np.tanh, "tanh"),
    "arcsinh": _libm(np.arcsinh, "asinh"),
    "floor": _libm(np.floor, "floor"),
    # The exponent is a constant that is not a whole number.
    "power": Operation(np.power, "pow({0}, {1})", lambda ca, a, b: ca.power(a, b)),
    "min": _pick(np.minimum, operator.lt, "<"),
    "max": _pick(np.maximum, operator.gt, ">"),
    "lt": _test(operator.lt, "<"),
    "le": _test(operator.le, "<="),
    "eq": _test(operator.eq, "=="),
    # Truth values are 0.0 and 1.0.
    "not": Operation(lambda a: 1.0 - a, "1.0 - {0}", lambda _, a: 1.0 - a),
    "and": Operation(operator.mul, "{0} * {1}", lambda _, a, b: a * b),
    "or": _pick(np.maximum, operator.gt, ">"),
    "where": Operation(np.where, "{0} != 0.0 ? {1} : {2}", lambda ca, c, a, b: ca.if_else(c, a, b)),
}

TRUTH_VALUED = frozenset({"lt", "le", "eq", "not", "and", "or"})
PARTIAL = frozenset({"div", "sqrt", "log", "log1p", "tan", "arcsin", "arccos", "power"})
"""Operations that are undefined somewhere."""
VECTORISED = TRUTH_VALUED | {
    "variable",
    "nudge",
    "add",
    "sub",
    "mul",
    "div",
    "neg",
    "square",
    "abs",
    "sqrt",
    "min",
    "max",
    "where",
}
"""Operations that have vector instructions."""
