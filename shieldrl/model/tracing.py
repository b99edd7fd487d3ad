"""Runs a user's NumPy function once on symbols, and checks what comes back."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from shieldrl.model.cross_check import cross_check
from shieldrl.model.expression import Expr, Expressions, Value, ordered
from shieldrl.model.numpy_proxy import with_proxy
from shieldrl.model.symbolic import Symbol, is_truth_value, symbols, value_of

MAX_OPERATIONS = 20_000
"""In one traced function. The kernels made from it are some tens of times larger."""


def trace(
    label: str, function: Callable[..., Any], arguments: Sequence[list[Expr] | Expr]
) -> np.ndarray:
    """What `function` returns for these variables, as an object array. Errors name `label`."""
    if not callable(function):
        raise ValueError(f"{label} must be a function, not {function!r}")

    def call(target: Callable[..., Any]) -> Any:
        return target(*(Symbol(a) if isinstance(a, Expr) else symbols(a) for a in arguments))

    with np.errstate(all="ignore"):
        try:
            result = call(function)
        except Exception:
            try:
                result = call(with_proxy(function))
            except Exception as error:
                raise ValueError(
                    f"{label} cannot be traced: {_explain(error, arguments)}"
                ) from error
    if result is None:
        raise ValueError(f"{label} returned None. Is its `return` missing?")
    return np.asarray(result, dtype=object)


def _explain(error: BaseException, arguments: Sequence[list[Expr] | Expr]) -> str:
    if isinstance(error.__cause__, TypeError):  # NumPy hides the reason for a failed store
        error = error.__cause__
    text = str(error)
    if isinstance(error, IndexError | ValueError) or "argument" in text.partition("()")[2]:
        sizes = [f"{a[0].args[0]} of length {len(a)}" for a in arguments if isinstance(a, list)]
        text += f". It is called with {', '.join(sizes) or 'one number'}"
    return text


def _values(label: str, items: np.ndarray) -> Expressions:
    try:
        values = Expressions(value_of(item) for item in items.flat)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label} must return numbers in a flat list or array") from error
    if (size := len(ordered(values))) > MAX_OPERATIONS:
        raise ValueError(f"{label} takes {size:,} operations, and the limit is {MAX_OPERATIONS:,}")
    return values


def trace_vector(
    label: str, function: Callable[..., Any], arguments: Sequence[list[Expr]], size: int, unit: str
) -> Expressions:
    """Trace a function that must return `size` values, one for each of the system's `unit`."""
    result = trace(label, function, arguments)
    if result.ndim > 1:
        raise ValueError(
            f"{label} returned shape {result.shape}, but must return a flat list of {size} values, "
            f"one for each of the system's {unit}"
        )
    if result.size != size:
        raise ValueError(f"{label} returned {result.size} values, but the system has {size} {unit}")
    values = _values(label, result)
    cross_check(label, function, arguments, values)
    return values


def trace_scalar(label: str, function: Callable[..., Any], argument: list[Expr] | Expr) -> Value:
    """Trace a function that must return one signed number."""
    result = trace(label, function, [argument])
    if result.size != 1:
        raise ValueError(
            f"{label} returned {result.size} values, but must return one. Give each its own name"
        )
    (value,) = _values(label, result)
    if is_truth_value(value) or isinstance(result.item(), bool | np.bool_):
        raise ValueError(
            f"{label} returned true or false, and both count as >= 0. Return a signed margin: "
            "`1 - x[0]` in place of `x[0] <= 1`"
        )
    cross_check(label, function, [argument], [value])
    return value
