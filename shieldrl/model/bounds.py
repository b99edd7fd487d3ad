"""Bounds on a group of named functions over a box of states."""

import math
from collections.abc import Sequence

import numpy as np

from shieldrl.model.expression import Expr, Value, where
from shieldrl.model.families import PerFunction
from shieldrl.model.intervals import (
    JUMP,
    UNDEFINED,
    Bounder,
    Interval,
    at_most,
    below,
    box_of,
    every,
)
from shieldrl.native.routine import Routine, Vector

WHICH, LOW, HIGH = 0, 1, 2
"""Places in a finding: which function was least, and the bounds on the least value."""


def range_of(function: Value, names: Sequence[Expr], box: Sequence[Interval]) -> list[Value]:
    """A lower and an upper bound, which are infinite if the function may be undefined."""
    return _describe(function, names, box, Bounder())[:2]


def _describe(
    function: Value, names: Sequence[Expr], box: Sequence[Interval], bounder: Bounder
) -> list[Value]:
    """The two bounds, and whether the function may jump."""
    (result,) = bounder.over(names, box)([function])
    defined = every(below(result.rough, UNDEFINED), bounder.finite())
    low, high = where(defined, result.low, -math.inf), where(defined, result.high, math.inf)
    return [low, high, at_most(JUMP, result.rough)]


class Bounds(Routine):
    """Writes what it finds to `finding`, where the functions are numbered from `first`."""

    def __init__(
        self,
        functions: Sequence[Value],
        n: int,
        finding: Vector | None = None,
        first: int = 0,
        on_grid: bool = False,
    ) -> None:
        self.functions, self.count, self.first = functions, len(functions), first
        self.each = PerFunction(
            functions,
            n,
            lambda f, x, ends, _: _describe(f, x, box_of(ends[0] + ends[1]), Bounder(on_grid)),
            blocks=2,
        )
        self.ranges = np.zeros(3 * self.count)
        self.finding = np.zeros(3) if finding is None else finding

    def least(self, box: Vector) -> float:
        """A lower bound on every function over the box. Never NaN."""
        self.each.run(box, box, self.ranges)
        which = 0
        high = self.ranges[self.count]
        for k in range(1, self.count):
            high = min(high, self.ranges[self.count + k])
            if self.ranges[k] < self.ranges[which]:
                which = k
        self.finding[WHICH] = self.first + which
        self.finding[LOW] = self.ranges[which]
        self.finding[HIGH] = high
        return self.ranges[which]

    def least_at(self, point: Vector) -> float:
        """`least` for a box that is a point. Rounding gets the doubt, unless it decides a jump."""
        low = self.least(point)
        if -math.inf < low and low < 0 and self.finding[HIGH] >= 0:
            which = int(self.finding[WHICH]) - self.first
            if self.ranges[2 * self.count + which] == 0:
                return 0.0
        return low
