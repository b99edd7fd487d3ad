"""Routines: control flow written once, in a part of Python that also translates to C.

A method of a `Routine` annotates its arguments and result as `Vector`, `float`, `int` or `bool`.
Its body may use assignment, `if`, `while`, `for` over a `range` or over a list attribute, `break`,
`continue`, `return`, arithmetic, comparisons, `a[i]`, `a[i:]`, `abs`, `min`, `max`, `int`, `float`,
the functions of this module, and calls to other routines and to `Foreign` objects. `//` and `%`
are for integers >= 0. A local variable keeps the type of its first value.

Attributes are read when the routine is translated. A float64 array is memory, a tuple of integers
is a table, and anything else is a constant: an `if` on a constant costs nothing.
"""

import math
from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]


class Routine:
    """An object whose methods can run as C."""


class Foreign(ABC):
    """A function of vectors and integers that brings its own C, and returns an integer."""

    @abstractmethod
    def c_source(self, name: str) -> str:
        """The definition of the C function `name`."""


def copy(target: Vector, source: Vector, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


def fill(target: Vector, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


def same(a: Vector, b: Vector, count: int) -> bool:
    for i in range(count):  # noqa: SIM110
        if a[i] != b[i]:
            return False
    return True


def all_finite(values: Vector, count: int) -> bool:
    for i in range(count):  # noqa: SIM110
        if not abs(values[i]) < math.inf:
            return False
    return True


def sqrt(value: float) -> float:
    return float(np.sqrt(value))


def to_float32(value: float) -> float:
    return float(np.float32(value))


def c_number(value: float) -> str:
    if math.isnan(value):
        return "NAN"
    if math.isinf(value):
        return "INFINITY" if value > 0 else "(-INFINITY)"
    return f"({float(value)!r})"
