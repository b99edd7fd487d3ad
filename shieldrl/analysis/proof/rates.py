"""How fast each function can fall under the backup, while the state is in a box.

The rate is dh/dt, or h(next) − h for a discrete-time plant. It is bounded twice: as traced, and as
an exact polynomial on each side of each kink.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from shieldrl.analysis.proof.functions import Functions
from shieldrl.analysis.proof.polynomials import (
    Polynomial,
    as_node,
    combine,
    constant,
    enclose,
    expand,
)
from shieldrl.analysis.proof.slopes import slopes
from shieldrl.model.backup import limits_for
from shieldrl.model.bounds import range_of
from shieldrl.model.derivatives import directional, jacobian
from shieldrl.model.expression import Expr, Value, depends_on, ordered, substitute, variables, where
from shieldrl.model.flow import is_continuous, is_defined
from shieldrl.model.intervals import Bounder, Interval, at_most, box_of, every, least, most
from shieldrl.model.kernel import Kernel
from shieldrl.model.spec import SafetySpec
from shieldrl.native.routine import Routine, Vector, copy

_MOST_KINKS = 3
_MOST_EXACT = 64  # functions; beyond this the exact forms cost too much to compile


class Rates(Routine):
    """`bound` fills `rates` and `values` with lower bounds, which are -inf if none is known.

    `kept[k]` is 1 if the rate of the set's function k is γ·hₖ + λ·hⱼ + c with λ, c >= 0. Then hₖ
    cannot turn negative while the set's other functions do not.
    """

    def __init__(self, spec: SafetySpec, functions: Functions) -> None:
        self.system = system = spec.system
        self.count, self.fixed = functions.count, _fixed_inputs(spec)
        self.names = [*system.x, *system.u, *system.w]
        self.exact = functions.count <= _MOST_EXACT
        members = functions.all[: functions.in_set]
        forms = [expand(h) for h in members] if self.exact else []
        self.kept = tuple(int(self.exact and self._is_kept(h, forms)) for h in members)

        noises = self._noises(functions.all)
        self.cases, self.width = noises.shape
        self.noises = noises.flatten()
        path, held = variables("path", 2 * system.n_states), variables("inputs", 2 * len(system.u))
        noise = variables("noise", self.width)
        box = [*box_of(path), *box_of(held, moving=False), *box_of(noise)]
        values = [range_of(h, system.x, box_of(path))[0] for h in functions.all]
        self.kernel = Kernel(
            [path, held, noise], [[self._lowest(h, box) for h in functions.all], values]
        )
        self.rates, self.values, self.found = (np.zeros(self.count) for _ in range(3))

    def bound(self, path: Vector, inputs: Vector) -> None:
        for case in range(self.cases):
            self.kernel(path, inputs, self.noises[case * self.width :], self.found, self.values)
            if case == 0:
                copy(self.rates, self.found, self.count)
            for k in range(self.count):
                self.rates[k] = min(self.rates[k], self.found[k])

    def _noises(self, functions: Sequence[Value]) -> np.ndarray:
        """Boxes of disturbances, a row each, on one of which every rate is least."""
        system = self.system
        if system.w_vertices is None:
            return np.zeros((1, 0))
        vertices = system.w_vertices
        at_ends = ((vertices == system.w_min) | (vertices == system.w_max)).all()
        corners = 2 ** np.count_nonzero(np.ptp(vertices, axis=0))
        if not (at_ends and len(np.unique(vertices, axis=0)) == corners):
            rates = [self._change(h) for h in functions] if system.discrete_time else system.traced
            if _is_affine(rates, system.w):
                return np.hstack([vertices, vertices])
        return np.concatenate([vertices.min(axis=0), vertices.max(axis=0)])[None]

    def _change(self, function: Value) -> Value:
        system = self.system
        if system.discrete_time:
            return substitute([function], system.x, [*map(_unfolded, system.traced)])[0] - function
        return directional([function], system.x, [*map(as_node, system.traced)])[0]

    def _lowest(self, function: Value, box: list[Interval]) -> Value:
        system, bounder = self.system, Bounder()
        on_box = bounder.over(self.names, box)
        if system.discrete_time:
            (rate,) = on_box([self._change(function)])
            sound = is_defined([rate, *on_box([function])])
        else:
            (rate,) = slopes(function, system.x, [system.traced], bounder, self.names, box)
            sound = every(is_defined([rate]), is_continuous(on_box([function])))
        low = most(rate.low, self._exactly(function, box)) if self.exact else rate.low
        return where(every(sound, bounder.finite()), low, -math.inf)

    def _exactly(self, function: Value, box: list[Interval]) -> Value:
        system, bounder = self.system, Bounder()
        subject = self._change(function) if system.discrete_time else function
        if len(_kinks(subject)) > _MOST_KINKS:
            return -math.inf
        low: Value = math.inf
        for smooth, gaps in _sides(subject):
            given = dict(self.fixed)
            for gap in gaps:
                given |= _solved(gap, given, system.x)
            form = expand(smooth if system.discrete_time else self._change(smooth), given)
            rate = enclose(form, bounder, self.names, box, system.x)
            ends = bounder.over(self.names, box)(gaps)
            possible = every(*(at_most(0.0, end.high) for end in ends))
            bound = where(possible, rate.low, math.inf)
            low = least(low, where(is_defined([rate, *ends]), bound, -math.inf))
        return where(bounder.finite(), low, -math.inf)

    def _is_kept(self, function: Value, members: list[Polynomial]) -> bool:
        own, rate = expand(function), expand(self._change(function), self.fixed)
        pivot = next((monomial for monomial in own if monomial), None)
        if pivot is None:
            return False
        for other in [{}, *members]:
            rest, gain = _reduced(rate, own, pivot)
            helper, overlap = _reduced(other, own, pivot)
            shared = next((m for m in helper if m and m in rest), None)
            weight = Fraction(0) if shared is None else rest[shared] / helper[shared]
            rest = combine(rest, -weight, helper)
            stable = not self.system.discrete_time or gain - weight * overlap >= -1
            if weight >= 0 and stable and set(rest) <= {()} and rest.get((), 0) >= 0:
                return True
        return False


def _reduced(a: Polynomial, b: Polynomial, pivot: tuple[Expr, ...]) -> tuple[Polynomial, Fraction]:
    """a − γ·b without the term `pivot`, and γ."""
    gain = a.get(pivot, Fraction(0)) / b[pivot]
    return combine(a, -gain, b), gain


def _is_affine(values: Sequence[Value], names: Sequence[Expr]) -> bool:
    # Derivatives alone would miss a jump.
    steps = [node for node in ordered(values) if node.op in ("lt", "le", "eq", "floor")]
    return not depends_on([*steps, *(d for row in jacobian(values, names) for d in row)], names)


def _fixed_inputs(spec: SafetySpec) -> dict[Expr, Polynomial]:
    """The inputs that the backup sets to one number, in float32 as in float64."""
    system = spec.system
    if system.controls is not None:
        return {}
    low, high = np.split(limits_for(system, np.float64), 2)
    fixed = {}
    for j, law in enumerate(spec.traced["backup"]):
        if not isinstance(law, Expr) and math.isfinite(law):
            value = float(min(max(law, low[j]), high[j]))
            if abs(value) < 1e38 and float(np.float32(value)) == value:
                fixed[system.u[j]] = constant(value)
    return fixed


def _unfolded(value: Value) -> Value:
    """As `as_node`, and zero too: put in for a variable, it could let other constants fold."""
    return as_node(1.0) - as_node(1.0) if value == 0 else as_node(value)


def _kinks(value: Value) -> list[Expr]:
    return [node for node in ordered([value]) if node.op in ("min", "max", "abs")]


def _sides(value: Value) -> list[tuple[Value, list[Value]]]:
    """What `value` equals on each side of its kinks, and the gaps that are >= 0 on that side."""
    kinks = _kinks(value)
    if not kinks:
        return [(value, [])]
    kink = kinks[0]
    a, b = _unfolded(kink.args[0]), _unfolded(kink.args[-1])
    choices = {
        "abs": [(a, a), (-a, -a)],
        "max": [(a, a - b), (b, b - a)],
        "min": [(a, b - a), (b, a - b)],
    }[kink.op]
    return [
        (smooth, [gap, *gaps])
        for branch, gap in choices
        for smooth, gaps in _sides(substitute([value], [kink], [branch])[0])
    ]


def _solved(
    gap: Value, given: dict[Expr, Polynomial], states: Sequence[Expr]
) -> dict[Expr, Polynomial]:
    """One state in terms of max(gap, 0), whose interval knows which side it is on."""
    form = expand(gap, given)
    for state in states:
        if [monomial for monomial in form if state in monomial] == [(state,)]:
            rest = {monomial: c for monomial, c in form.items() if monomial != (state,)}
            return {
                state: combine({}, 1 / form[(state,)], combine(expand(most(gap, 0.0)), -1, rest))
            }
    return {}
