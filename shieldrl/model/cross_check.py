"""Holds a trace to the function that it came from, on plain numbers.

A trace misses what a function does behind NumPy's back: random draws, hidden state, a caught
exception. A shield would then certify another plant than the one that its user wrote.
"""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from shieldrl.model.expression import Expr, Value, interpret
from shieldrl.model.operations import OPERATIONS

_SCALES = np.repeat([0.1, 1.0, 3.0, 10.0, 300.0], [2, 4, 4, 2, 2])
_TOLERANCE = 1e-5  # of the largest value on the way, which leaves room for float32 and cancellation


@functools.cache
def _points(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, (count, len(_SCALES))) * _SCALES


def cross_check(
    label: str,
    function: Callable[..., Any],
    arguments: Sequence[list[Expr] | Expr],
    traced: Sequence[Value],
) -> None:
    """Raise if `function` and its trace differ at a point where both give numbers."""
    groups = [a if isinstance(a, list) else [a] for a in arguments]
    names = [name for group in groups for name in group]
    points = _points(len(names))
    blocks = np.split(points, np.cumsum([len(group) for group in groups])[:-1])
    columns = [b.T if isinstance(a, list) else b[0] for a, b in zip(arguments, blocks, strict=True)]
    size = np.zeros(len(_SCALES))

    def operate(op: str, *operands: Any) -> Any:
        result = OPERATIONS[op].numpy(*operands)
        np.fmax(size, abs(result), out=size)
        return result

    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        claimed, real = np.full((2, len(traced), len(_SCALES)), np.nan)
        for i, row in enumerate(interpret(traced, dict(zip(names, points, strict=True)), operate)):
            claimed[i] = row
        for k in range(len(_SCALES)):
            try:
                real[:, k] = np.ravel(function(*(column[k].copy() for column in columns)))
            except Exception:  # the point is arbitrary, and may lie outside the function's domain
                continue
        wrong = np.isfinite(real) & (abs(real - claimed) > _TOLERANCE * (size + abs(real)))
    if wrong.any():
        i, k = np.argwhere(wrong)[0]
        where = ", ".join(np.array2string(c[k], precision=3, threshold=12) for c in columns)
        raise ValueError(
            f"{label} cannot be traced: at {where}, its value {i} is {real[i, k]:.6g} in NumPy but "
            f"{claimed[i, k]:.6g} in the trace. It must be a fixed formula of its arguments, with "
            "no random draw, no memory and no try/except. Declare noise with w_min and w_max"
        )
