"""Encloses the flow from a box X over a substep of length δ, with the input held in a box U.

1. A box B holds the whole path if  X + [0, δ]·f(B, U, W)  lies strictly inside B.
2. Where f is smooth on B, the end lies in the Taylor polynomial over X plus its remainder over B,
   at the centre disturbance. A disturbance moves it by at most  δΔ + δ²|A|Δ/2 + δ³|A|²s/6,  where
   Δ bounds its direct effect on f, A = ∂f/∂x, and s is the width of f(B, U, W).
3. In every case the end lies in  X + δ·f(B, U, W).

Intervals do not see that a state which damps itself, such as an actuator's lag, narrows its box.
For those the polynomial is also taken about the state's middle, by the mean value theorem.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from shieldrl.model.derivatives import directional
from shieldrl.model.expression import Expr, Value, apply, ordered, variables, where
from shieldrl.model.intervals import (
    JUMP,
    KINK,
    UNDEFINED,
    Bounder,
    Interval,
    at_most,
    below,
    every,
    least,
    most,
    roughest,
)
from shieldrl.model.system import System

Box = Sequence[Interval]

# The most operations that the third and the fourth derivative may take. Past these, shorter
# substeps are the cheaper way to the same accuracy.
_TERM_BUDGET = {3: 3000, 4: 250}
_OF_STATE, _OF_CHANGE, _OF_WIDTH = 1e-5, 1e-5, 0.1  # the error that one substep may add
_SLOW, _MOST_DAMPED_TERMS = 0.05, 200  # of dt·|∂fᵢ/∂xᵢ|; the operations in that state's series
_PADDING = 0.25  # of a guess at B, relative to the change of the state


class Landing(NamedTuple):
    box: list[Interval]
    valid: Value
    longest: Value
    """The longest substep, as a share of dt, that is accurate enough or not worth halving."""


class Flow:
    """Builds the expressions above for one plant. Only a `robust` flow is disturbed."""

    def __init__(self, system: System, robust: bool) -> None:
        self.system = system
        self.disturbed = robust and bool(system.w)
        self.names = [*system.x, *system.u, *system.w]
        self.centre = [Interval(w, w, moving=False) for w in system.w_centre.tolist()]
        self.series: list[list[Value]] = [system.traced]
        """The state's time derivatives, from the first."""
        while not system.discrete_time and len(self.series) < 4:
            higher = self.rate_of(self.series[-1])
            if len(ordered(higher)) > _TERM_BUDGET.get(len(self.series) + 1, math.inf):
                break
            self.series.append(higher)

    def rate_of(self, functions: Sequence[Value]) -> list[Value]:
        rates = [f if isinstance(f, Expr) else apply("exact", f) for f in self.system.traced]
        return directional(functions, self.system.x, rates)

    def image(self, bounder: Bounder, states: Box, inputs: Box, noise: Box) -> list[Interval]:
        """The plant's function over these boxes."""
        noise = noise if self.disturbed else self.centre
        return bounder.over(self.names, [*states, *inputs, *noise])(self.system.traced)

    def jump(self, start: Box, inputs: Box, noise: Box) -> Landing:
        """One step of a discrete-time plant."""
        bounder = Bounder(self.system.on_grid)
        end = self.image(bounder, start, inputs, noise)
        return Landing(end, every(is_defined(end), bounder.finite()), 1.0)

    def sweep(
        self, start: Box, guess: Box, inputs: Box, noise: Box, delta: Value
    ) -> tuple[list[Interval], list[Interval], Value]:
        """The image of a guess at B, a better guess, and whether the image holds the path."""
        bounder = Bounder()
        rates = self.image(bounder, guess, inputs, noise)
        image, padded, inside = [], [], []
        for x, rate, b in zip(start, rates, guess, strict=True):
            side = x.plus(Interval(least(rate.low, 0.0), most(rate.high, 0.0)).scaled(delta))
            pad = _PADDING * delta * rate.magnitude + 1e-14 * side.magnitude + 1e-30
            image.append(side)
            padded.append(Interval(side.low - pad, side.high + pad))
            inside += [below(b.low, side.low), below(side.high, b.high)]
        return image, padded, every(*inside, is_defined(rates), bounder.finite())

    def land(self, start: Box, swept: Box, inputs: Box, noise: Box, delta: Value) -> Landing:
        """The end of a substep whose path `swept` holds."""
        bounder = Bounder()
        at_start = bounder.over(self.names, [*start, *inputs, *self.centre])
        on_path = bounder.over(self.names, [*swept, *inputs, *self.centre])
        terms = [*map(at_start, self.series[:-1]), on_path(self.series[-1])]
        rates = self.image(bounder, swept, inputs, noise)
        usable = [below(roughest(*(r.rough for r in rates)), KINK), *map(is_defined, terms)]
        drift: Sequence[Value] = [0.0] * len(start)
        if self.disturbed:
            drift, bounded = self._drift(bounder, swept, inputs, noise, rates, delta)
            usable.append(bounded)
        smooth = every(*usable)

        end, accurate = [], []
        for i, x in enumerate(start):
            error = terms[-1][i].width
            for k in range(len(terms), 1, -1):
                error = error * (delta / k)
            pushed = Interval(-drift[i], drift[i])
            change = bounder.watch(_taylor([term[i] for term in terms], delta).plus(pushed))
            crude = rates[i].scaled(delta)
            low = where(smooth, most(change.low, crude.low), crude.low)
            high = where(smooth, least(change.high, crude.high), crude.high)
            side = bounder.watch(x.plus(Interval(low, high)))
            if self._damps_itself(i):
                centred, defined = self._centred(i, start, inputs, terms[-1][i], delta, pushed)
                better = every(smooth, defined)
                side = Interval(
                    where(better, most(side.low, centred.low), side.low),
                    where(better, least(side.high, centred.high), side.high),
                )
            end.append(side)
            allowed = _OF_STATE * x.magnitude + _OF_CHANGE * crude.magnitude
            allowed += _OF_WIDTH * (x.width + drift[i])
            accurate.append(at_most(where(smooth, error * delta, crude.width), allowed))
        longest = where(every(*accurate), 1.0, where(smooth, 1 / 256, 1 / 16))
        return Landing(end, every(is_defined(rates), bounder.finite()), longest)

    def _damps_itself(self, i: int) -> bool:
        (slope,) = directional([self.series[0][i]], [self.system.x[i]], [1.0])
        if not isinstance(slope, Expr) and slope * self.system.dt > -_SLOW:
            return False
        return len(ordered(term[i] for term in self.series[:-1])) <= _MOST_DAMPED_TERMS

    def _centred(
        self, i: int, start: Box, inputs: Box, remainder: Interval, delta: Value, pushed: Interval
    ) -> tuple[Interval, Value]:
        """State i's end on a smooth substep, and whether that bound holds."""
        bounder, x, fixed = Bounder(), start[i], [*inputs, *self.centre]
        middle, own = Interval(x.middle, x.middle), [term[i] for term in self.series[:-1]]
        terms = bounder.over(self.names, [*start[:i], middle, *start[i + 1 :], *fixed])(own)
        slopes = bounder.over(self.names, [*start, *fixed])(
            directional(own, [self.system.x[i]], [apply("exact", 1.0)])
        )
        gain, offset = variables("centred", 2)
        (spread,) = bounder.over(
            [gain, offset], [_taylor(slopes, delta), x.plus(Interval(-x.middle, -x.middle))]
        )([(1.0 + gain) * offset])
        end = middle.plus(_taylor([*terms, remainder], delta).plus(pushed).plus(spread))
        return bounder.watch(end), every(is_defined([*terms, *slopes]), bounder.finite())

    def _drift(
        self, bounder: Bounder, swept: Box, inputs: Box, noise: Box, rates: Box, delta: Value
    ) -> tuple[list[Value], Value]:
        system = self.system
        terms: list[list[Interval]] = []

        def push(along: list[Expr], sizes: Sequence[Value]) -> list[Value]:
            seeds = variables("seed", len(along))
            box = [*swept, *inputs, *noise, *(Interval(-size, size) for size in sizes)]
            slopes = directional(system.traced, along, seeds)
            terms.append(bounder.over([*self.names, *seeds], box)(slopes))
            return [term.magnitude for term in terms[-1]]

        offsets = [
            most(w.high - c.low, c.low - w.low) for w, c in zip(noise, self.centre, strict=True)
        ]
        direct = push(system.w, offsets)
        once = push(system.x, direct)
        twice = push(system.x, push(system.x, [rate.width for rate in rates]))
        drift = [
            (1 + 1e-12) * delta * (a + delta / 2.0 * (b + delta / 3.0 * c))
            for a, b, c in zip(direct, once, twice, strict=True)
        ]
        return drift, every(*map(is_defined, terms))


def _taylor(derivatives: Box, delta: Value) -> Interval:
    """The sum of  δᵏ/k!  times derivative k, from the first."""
    total = derivatives[-1]
    for k in range(len(derivatives), 1, -1):
        total = derivatives[k - 2].plus(total.scaled(delta / k))
    return total.scaled(delta)


def is_defined(box: Box) -> Value:
    return below(roughest(*(side.rough for side in box)), UNDEFINED)


def is_continuous(box: Box) -> Value:
    return below(roughest(*(side.rough for side in box)), JUMP)
