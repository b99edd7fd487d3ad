"""Expressions as polynomials with exact coefficients, so that equal terms cancel.

Intervals cannot show that a difference is exactly zero, yet that is what keeps many sets: under
full braking, a cart's stopping point does not move. Whatever is no sum or product is an atom.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from shieldrl.model.expression import Expr, Value, apply, depends_on, fold, ordered, variables
from shieldrl.model.intervals import Bounder, Interval

Monomial = tuple[Expr, ...]
"""Its atoms in a fixed order, each as often as its power."""
Polynomial = dict[Monomial, Fraction]

MOST_TERMS = 64
_MOST_DEGREE = 16


def constant(value: float | Fraction) -> Polynomial:
    return {(): Fraction(value)} if value else {}


def combine(a: Polynomial, factor: Fraction | int, b: Polynomial) -> Polynomial:
    """a + factor·b."""
    total = {m: a.get(m, 0) + factor * b.get(m, Fraction(0)) for m in {**a, **b}}
    return {monomial: c for monomial, c in total.items() if c}


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    total: Polynomial = {}
    for left, c in a.items():
        terms = {tuple(sorted(left + right, key=lambda e: e.key)): d for right, d in b.items()}
        total = combine(total, c, terms)
    return total


def _operate(op: str, a: Polynomial, b: Polynomial) -> Polynomial | None:
    match op:
        case "exact":
            return a
        case "neg":
            return combine({}, -1, a)
        case "add" | "sub":
            return combine(a, 1 if op == "add" else -1, b)
        case "mul" | "square" if len(a) * len(b) <= 4 * MOST_TERMS:
            return _product(a, b)
        case "div" if list(b) == [()]:
            return combine({}, 1 / b[()], a)
    return None


def expand(value: Value, given: Mapping[Expr, Polynomial] | None = None) -> Polynomial:
    """`value` as a polynomial, with the variables in `given` replaced outside of atoms."""
    known: dict[Any, Polynomial] = dict(given or {})

    def look_up(arg: Value) -> Polynomial:
        if isinstance(arg, Expr):
            return known[arg]
        return constant(arg) if math.isfinite(arg) else {(as_node(arg),): Fraction(1)}

    for node in ordered([value], known):
        result = None
        if node.op != "variable":
            result = _operate(node.op, look_up(node.args[0]), look_up(node.args[-1]))
        if result is None or len(result) > MOST_TERMS or _degree(result) > _MOST_DEGREE:
            result = {(node,): Fraction(1)}
        known[node] = result
    return look_up(value)


def _degree(polynomial: Polynomial) -> int:
    return max(map(len, polynomial), default=0)


def as_node(value: Value) -> Any:
    """A constant in a form that is never folded into another, which would round it."""
    return value if isinstance(value, Expr) else apply("exact", value)


def enclose(
    polynomial: Polynomial,
    bounder: Bounder,
    names: Sequence[Expr],
    box: Sequence[Interval],
    states: Sequence[Expr],
) -> Interval:
    """Its interval, summed as (a product of states)·(what multiplies it, in inputs)."""
    groups: dict[Monomial, Polynomial] = {}
    for monomial, c in polynomial.items():
        moving = tuple(atom for atom in monomial if depends_on([atom], states))
        groups.setdefault(moving, {})[tuple(a for a in monomial if a not in moving)] = c
    inexact: list[Interval] = []

    def number(c: Fraction) -> Value:
        near = float(c) if abs(c) < 1e300 else math.inf
        if near == c:
            return as_node(near)
        low, high = (math.nextafter(near, way) for way in (-math.inf, math.inf))
        inexact.append(Interval(low, high, moving=False))
        return variables("coefficient", len(inexact))[-1]

    terms = []
    for moving, factor in groups.items():
        # As lead·(u + c), a factor that vanishes at a saturated input comes out as exactly zero.
        lead = factor[max(factor, key=len)]
        inner = fold("add", (_term(m, number(c / lead)) for m, c in factor.items()))
        terms.append(_term(moving, number(lead)) * inner)
    every_name = [*names, *variables("coefficient", len(inexact))]
    return bounder.over(every_name, [*box, *inexact])([fold("add", terms)])[0]


def _term(monomial: Monomial, coefficient: Value) -> Value:
    factors = [_power(atom, count) for atom, count in Counter(monomial).items()]
    if not factors or coefficient is not as_node(1.0):
        factors.append(coefficient)
    return fold("mul", factors)


def _power(atom: Expr, count: int) -> Value:
    if count == 1:
        return atom
    even = apply("square", _power(atom, count // 2))
    return even * atom if count % 2 else even
