"""Lower bounds over the part of a box that lies in the set.

With d = x − centre, the mean value theorem puts each function in a band  [low, high] + g·d,  whose
width is of second order in the box's. The set then lies in the polytope  highⱼ + gⱼ·d >= 0,  and
for any λ >= 0 a linear goal is at least the minimum of  goal − Σ λⱼ·(highⱼ + gⱼ·d)  over the box.
"""

import math

import numpy as np

from shieldrl.analysis.proof.functions import Functions
from shieldrl.analysis.proof.polynomials import Polynomial, combine, enclose, expand
from shieldrl.analysis.proof.slopes import slopes
from shieldrl.model.bounds import range_of
from shieldrl.model.expression import Expr, Value, fold, variables, where
from shieldrl.model.flow import is_continuous, is_defined
from shieldrl.model.intervals import Bounder, Interval, below, box_of, every, least, most
from shieldrl.model.kernel import Kernel
from shieldrl.native.routine import Routine, Vector, copy

SLACK = 1e-13
"""Relative to the terms of a sum: far above the rounding of the few hundred that one can have."""
_MOST_PAIRS = 1024  # of a constraint and a function of the set, to compare exactly


def band_kernel(functions: Functions, n: int) -> Kernel:
    """box → the arrays of a `Relaxation`, in the order of `Relaxation.over`."""
    x, ends = variables("x", n), variables("start", 2 * n)
    box = box_of(ends)
    centre = [side.middle for side in box]
    radius = [most(s.high - c, c - s.low) * (1 + SLACK) for s, c in zip(box, centre, strict=True)]
    members, limits = functions.all[: functions.in_set], functions.all[functions.in_set :]
    forms = [expand(h) for h in members] if len(members) * len(limits) <= _MOST_PAIRS else []
    rows, gradients = [], []
    for k, function in enumerate(functions.all):
        bounder = Bounder()
        low, high = range_of(function, x, box)
        (middle,) = bounder.over(x, [Interval(c, c) for c in centre])([function])
        gradient = slopes(function, x, np.eye(n).tolist(), bounder, x, box)
        continuous = is_continuous(bounder.over(x, box)([function]))
        usable = every(continuous, is_defined([middle, *gradient]), bounder.finite())
        sides = list(zip(gradient, radius, strict=True))
        span = fold("add", (g.magnitude * r for g, r in sides))
        error = fold("add", (0.5 * g.width * r for g, r in sides))
        error = error + SLACK * (span + middle.magnitude)
        band = where(usable, middle.low - error, low), where(usable, middle.high + error, high)
        reach = span + SLACK * (span + middle.magnitude)
        low = most(low, where(usable, middle.low - reach, low))
        high = least(high, where(usable, middle.high + reach, high))
        on_set: Value = -math.inf
        if k >= functions.in_set and forms:
            on_set = where(below(-math.inf, low), _on_set(expand(function), forms, x, box), low)
        rows.append((low, high, most(low, on_set), *band))
        gradients += [where(usable, g.middle, 0.0) for g in gradient]
    return Kernel([ends], [centre, radius, *zip(*rows, strict=True), gradients])


def _on_set(
    limit: Polynomial, members: list[Polynomial], x: list[Expr], box: list[Interval]
) -> Value:
    """On the set, φ >= φ − λ·h. Where terms cancel, that shows φ >= 0 even if the two touch."""
    rests = [
        combine(limit, -weight, h)
        for h in members
        for weight in dict.fromkeys(limit[m] / h[m] for m in h if m in limit)
        if weight > 0
    ]
    best: Value = -math.inf
    for rest in sorted(rests, key=len)[:3]:
        bounder = Bounder()
        value = enclose(rest, bounder, x, box, x)
        best = most(best, where(every(is_defined([value]), bounder.finite()), value.low, -math.inf))
    return best


class Relaxation(Routine):
    """The bands over one box.

    `least` and `greatest` bound each function on the whole box. `on_set`, `floor` and `lowest` hold
    only for the states that are in the set.
    """

    def __init__(self, functions: Functions, n: int, kernel: Kernel) -> None:
        self.n, self.in_set, self.kernel = n, functions.in_set, kernel
        self.centre, self.radius, self.goal = (np.zeros(n) for _ in range(3))
        self.least, self.greatest, self.on_set, self.lows, self.highs = (
            np.zeros(functions.count) for _ in range(5)
        )
        self.slopes = np.zeros(functions.count * n)

    def over(self, box: Vector) -> None:
        self.kernel(
            box, self.centre, self.radius, self.least, self.greatest, self.on_set,
            self.lows, self.highs, self.slopes,
        )  # fmt: skip

    def narrow(self, box: Vector) -> bool:
        """Cut `box` down toward the set, and take its bands. False if it misses the set."""
        n = self.n
        for attempt in range(3):
            self.over(box)
            for j in range(self.in_set):
                if self.greatest[j] < 0:
                    return False
            if attempt == 2 or not self.cut(box):
                break
            for i in range(n):
                if box[i] > box[n + i]:
                    return False
        return True

    def cut(self, box: Vector) -> bool:
        """Drop from each side what one band rules out. Whether that changed anything."""
        n = self.n
        changed = False
        for j in range(self.in_set):
            if self.least[j] >= 0:
                continue
            slope = self.slopes[j * n :]
            span = self.spread(slope, 0.0, slope)
            room = self.highs[j] + span + SLACK * (span + abs(self.highs[j]))
            for i in range(n):
                if slope[i] != 0:
                    kept = room / abs(slope[i])  # the width left, from the end that is best
                    if kept < 1.8 * self.radius[i]:
                        changed = True
                        kept += SLACK * (abs(kept) + self.radius[i]) + 1e-15 * abs(self.centre[i])
                        if slope[i] > 0:
                            box[i] = max(box[i], self.centre[i] + (self.radius[i] - kept))
                        else:
                            box[n + i] = min(box[n + i], self.centre[i] - (self.radius[i] - kept))
        return changed

    def floor(self, k: int) -> float:
        """A lower bound on function k."""
        if self.on_set[k] >= 0:
            return self.on_set[k]
        return max(self.on_set[k], self.lowest(self.lows[k], self.slopes[k * self.n :]))

    def lowest(self, offset: float, slope: Vector) -> float:
        """A lower bound on offset + slope·d. Each λ is raised in turn to where it gains most."""
        n = self.n
        copy(self.goal, slope, n)
        spread = self.spread(self.goal, 0.0, self.goal)
        size = abs(offset) + spread
        for turn in range(2 * self.in_set):
            j = turn % self.in_set
            if self.least[j] >= 0:
                continue
            normal = self.slopes[j * n :]
            best = 0.0
            best_loss = spread
            for i in range(n):
                if normal[i] * self.goal[i] > 0:
                    weight = self.goal[i] / normal[i]
                    loss = weight * self.highs[j] + self.spread(self.goal, weight, normal)
                    if loss < best_loss:
                        best = weight
                        best_loss = loss
            if best > 0:
                size += best * (abs(self.highs[j]) + self.spread(normal, 0.0, normal))
                offset -= best * self.highs[j]
                for i in range(n):
                    self.goal[i] -= best * normal[i]
                spread = self.spread(self.goal, 0.0, self.goal)
        return offset - spread - SLACK * size if size < math.inf else -math.inf

    def spread(self, a: Vector, weight: float, b: Vector) -> float:
        """The largest size of (a − weight·b)·d."""
        total = 0.0
        for i in range(self.n):
            total += abs(a[i] - weight * b[i]) * self.radius[i]
        return total
