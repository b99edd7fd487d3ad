"""Checks of the numbers that users give. Each error names the input."""

import math
import numbers
import os
import pkgutil
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low} to {high:,}, not {int(value):,}")
    return int(value)


def positive_number(name: str, value: Any, *, or_zero: bool = False) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and math.isfinite(value) and (value > 0 or (or_zero and value == 0))):
        raise ValueError(
            f"{name} must be a finite number {'>=' if or_zero else '>'} 0, not {value!r}"
        )
    return float(value)


def numeric(name: str, value: Any) -> NDArray[np.float64]:
    """`value` as a contiguous float64 array, which may be `value` itself."""
    try:
        if value is None:
            raise TypeError
        return np.asarray(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, not {value!r}") from None


def constant(name: str, value: Any, dimensions: int) -> NDArray[np.float64]:
    """A read-only copy of a finite vector, or of a table with a row for each vector."""
    array = numeric(name, value).copy()
    if array.ndim > dimensions or array.size == 0:
        kind = "numbers" if dimensions == 1 else "vectors"
        raise ValueError(f"{name} must be a list of {kind}, not of shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {array.tolist()}")
    array = array.reshape(-1) if dimensions == 1 else array.reshape(len(np.atleast_1d(array)), -1)
    array.flags.writeable = False
    return array


def limits(symbol: str, low: Any, high: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    if low is None or high is None:
        raise ValueError(f"give both {symbol}_min and {symbol}_max")
    low, high = constant(f"{symbol}_min", low, 1), constant(f"{symbol}_max", high, 1)
    if len(low) != len(high):
        raise ValueError(f"{symbol}_min has {len(low)} values, but {symbol}_max has {len(high)}")
    for i in np.flatnonzero(low > high):
        raise ValueError(
            f"{symbol}_min[{i}] = {low[i]:g} is above {symbol}_max[{i}] = {high[i]:g}. Swap them"
        )
    return low, high


def rows(name: str, value: Any, width: int, unit: str) -> NDArray[np.float64]:
    """A batch with `width` values in each row."""
    array = numeric(name, value)
    if array.ndim == 1 and (width == 1 or array.size == 0):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width:
        raise ValueError(
            f"{name} must have shape (count, {width}), since the system has {width} {unit}, "
            f"not {array.shape}"
        )
    return array


def imported(name: str, reference: str) -> Any:
    """The object that "module:name" names. This runs the module."""
    if ":" not in reference:
        raise ValueError(f"{name} is {reference!r}. Write module:name, as in my_plant:{name}")
    if os.getcwd() not in sys.path:  # a console script, unlike `python`, does not look there
        sys.path.append(os.getcwd())
    try:
        return pkgutil.resolve_name(reference.replace(".py:", ":"))
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise ValueError(f"{name}: cannot load {reference}: {error}") from error
