"""Interval arithmetic on expression graphs: builds the expressions that bound a function on a box.

Every rounded result is moved outward. Each interval also says how rough its function can be on the
box, since derivatives alone do not show a kink, a jump or a point where it is undefined.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from shieldrl.model.expression import Expr, Value, apply, fold, interpret, where

SMOOTH, KINK, JUMP, UNDEFINED = 0.0, 1.0, 2.0, 3.0

_ROUNDING = 2.0**-52  # of +, -, *, / and sqrt, which are correctly rounded
_LIBRARY = 2.0**-48  # of the C library's functions: 16 units in the last place at least


def least(a: Value, b: Value) -> Value:
    return apply("min", a, b)


def most(a: Value, b: Value) -> Value:
    return apply("max", a, b)


def below(a: Value, b: Value) -> Value:
    """a < b, which is false if either is NaN."""
    return apply("lt", a, b)


def at_most(a: Value, b: Value) -> Value:
    return apply("le", a, b)


def every(*conditions: Value) -> Value:
    return fold("and", conditions, 1.0)


def roughest(*levels: Value) -> Value:
    return fold("max", dict.fromkeys(level for level in levels if level != SMOOTH))


class Interval(NamedTuple):
    low: Value
    high: Value
    rough: Value = SMOOTH
    """`SMOOTH` to `UNDEFINED`. The ends of an undefined interval mean nothing."""
    moving: bool = True
    """Whether the value varies along the paths of interest. Only then can a branch switch."""

    @property
    def width(self) -> Value:
        return self.high - self.low

    @property
    def middle(self) -> Value:
        return self.low if self.low == self.high else 0.5 * (self.low + self.high)

    @property
    def magnitude(self) -> Value:
        return most(-self.low, self.high)

    def plus(self, other: "Interval") -> "Interval":
        if other.low == other.high == 0 or self.low == self.high == 0:
            return Interval(self.low + other.low, self.high + other.high)
        return outward(self.low + other.low, self.high + other.high)

    def scaled(self, factor: Value) -> "Interval":
        """Times a factor >= 0, which may carry one rounding of its own."""
        return outward(self.low * factor, self.high * factor, 2 * _ROUNDING)


def outward(low: Value, high: Value, error: float = _ROUNDING) -> Interval:
    return Interval(apply("nudge", low, -error), apply("nudge", high, error))


def box_of(ends: Sequence[Value], moving: bool = True) -> list[Interval]:
    """The intervals of a box stored as all its lows, then all its highs."""
    n = len(ends) // 2
    return [Interval(ends[i], ends[n + i], moving=moving) for i in range(n)]


def ends_of(box: Sequence[Interval]) -> list[Value]:
    return [side.low for side in box] + [side.high for side in box]


def _point(value: Any) -> Interval:
    if isinstance(value, Interval):
        return value
    if isinstance(value, Expr):
        raise KeyError(f"no interval was given for the variable {value.args}")
    if math.isfinite(value):
        return Interval(value, value, moving=False)
    return Interval(0.0, 0.0, UNDEFINED, moving=False)


def _straddles(a: Interval, value: Value = 0.0) -> Value:
    return every(below(a.low, value), below(value, a.high))


def _holds_zero(a: Interval) -> Value:
    return every(at_most(a.low, 0.0), at_most(0.0, a.high))


def _size(a: Interval) -> Interval:
    return Interval(most(most(a.low, -a.high), 0.0), a.magnitude)


def _corners(op: str, a: Interval, b: Interval, error: float = _ROUNDING) -> Interval:
    values = [*dict.fromkeys(apply(op, x, y) for x in (a.low, a.high) for y in (b.low, b.high))]
    return outward(fold("min", values), fold("max", values), error)


def _is_constant(a: Interval) -> bool:
    return not isinstance(a.low, Expr) and a.low == a.high


def _by_constant(op: str, a: Interval, constant: Any) -> Interval:
    low, high = apply(op, a.low, constant), apply(op, a.high, constant)
    if constant < 0:
        low, high = high, low
    return Interval(low, high) if abs(math.frexp(constant)[0]) == 0.5 else outward(low, high)


def _multiply(a: Interval, b: Interval) -> Interval:
    if _is_constant(a):
        a, b = b, a
    return _by_constant("mul", a, b.low) if _is_constant(b) else _corners("mul", a, b)


def _divide(a: Interval, b: Interval) -> Interval:
    if _is_constant(b) and b.low != 0:
        return _by_constant("div", a, b.low)
    pole = _holds_zero(b)
    harmless = Interval(where(pole, 1.0, b.low), where(pole, 1.0, b.high))
    return _corners("div", a, harmless)._replace(rough=UNDEFINED * pole)


def _monotone(op: str, a: Interval, *extra: float, rising: bool = True) -> Interval:
    low, high = apply(op, a.low, *extra), apply(op, a.high, *extra)
    error = _ROUNDING if op in ("sqrt", "square") else _LIBRARY
    return outward(low, high, error) if rising else outward(high, low, error)


def _on_domain(op: str, a: Interval, inside: Value, *extra: float, rising: bool = True) -> Interval:
    harmless = Interval(where(inside, a.low, 0.5), where(inside, a.high, 0.5))
    result = _monotone(op, harmless, *extra, rising=rising)
    return result._replace(rough=UNDEFINED * apply("not", inside))


def _power(a: Interval, b: Interval) -> Interval:
    exponent: Any = b.low
    inside = at_most(0.0, a.low) if exponent > 0 else below(0.0, a.low)
    return _on_domain("power", a, inside, exponent, rising=exponent > 0)


def _within_one(a: Interval) -> Value:
    return every(at_most(-1.0, a.low), at_most(a.high, 1.0))


def _reaches(a: Interval, phase: float, period: float) -> Value:
    """Whether phase + k·period may lie in `a`, erring toward yes."""
    turns = outward((a.low - phase) / period, (a.high - phase) / period, _LIBRARY)
    return at_most(turns.low - _LIBRARY, apply("floor", turns.high + _LIBRARY))


def _wave(op: str, a: Interval, crest: float) -> Interval:
    first, last = apply(op, a.low), apply(op, a.high)
    ends = outward(least(first, last), most(first, last), _LIBRARY)
    return Interval(
        where(_reaches(a, crest + math.pi, math.tau), -1.0, most(ends.low, -1.0)),
        where(_reaches(a, crest, math.tau), 1.0, least(ends.high, 1.0)),
    )


def _angle(y: Interval, x: Interval) -> Interval:
    cut = every(at_most(x.low, 0.0), _holds_zero(y))
    smooth = _corners("arctan2", y, x, _LIBRARY)
    bound = math.nextafter(math.pi, 4.0)
    return Interval(where(cut, -bound, smooth.low), where(cut, bound, smooth.high), JUMP * cut)


def _pick(op: str, a: Interval, b: Interval) -> Interval:
    overlap = every(below(a.low, b.high), below(b.low, a.high))
    return Interval(apply(op, a.low, b.low), apply(op, a.high, b.high), KINK * overlap)


def _steps(low: Value, high: Value) -> Interval:
    return Interval(low, high, JUMP * below(low, high))


def _equal(a: Interval, b: Interval) -> Interval:
    surely = every(at_most(a.high, b.low), at_most(b.high, a.low))
    return _steps(surely, every(at_most(a.low, b.high), at_most(b.low, a.high)))


def _where(c: Interval, a: Interval, b: Interval) -> Interval:
    return Interval(
        where(c.low, a.low, where(c.high, least(a.low, b.low), b.low)),
        where(c.low, a.high, where(c.high, most(a.high, b.high), b.high)),
        roughest(c.rough, where(c.high, a.rough, SMOOTH), where(c.low, SMOOTH, b.rough)),
    )


def _rising(op: str) -> Callable[[Interval], Interval]:
    return lambda a: _monotone(op, a)


_RULES: dict[str, Callable[..., Interval]] = {
    **{op: _rising(op) for op in ("exp", "expm1", "arctan", "sinh", "tanh", "arcsinh")},
    "add": Interval.plus,
    "sub": lambda a, b: a.plus(Interval(-b.high, -b.low)),
    "neg": lambda a: Interval(-a.high, -a.low),
    "exact": lambda a: a,
    "mul": _multiply,
    "div": _divide,
    "square": lambda a: _monotone("square", _size(a)),
    "cosh": lambda a: _monotone("cosh", _size(a)),
    "abs": lambda a: _size(a)._replace(rough=KINK * _straddles(a)),
    "sqrt": lambda a: _on_domain("sqrt", a, at_most(0.0, a.low)),
    "log": lambda a: _on_domain("log", a, below(0.0, a.low)),
    "log1p": lambda a: _on_domain("log1p", a, below(-1.0, a.low)),
    "arcsin": lambda a: _on_domain("arcsin", a, _within_one(a)),
    "arccos": lambda a: _on_domain("arccos", a, _within_one(a), rising=False),
    "tan": lambda a: _on_domain("tan", a, apply("not", _reaches(a, math.pi / 2, math.pi))),
    "power": _power,
    "sin": lambda a: _wave("sin", a, math.pi / 2),
    "cos": lambda a: _wave("cos", a, 0.0),
    "arctan2": _angle,
    "min": lambda a, b: _pick("min", a, b),
    "max": lambda a, b: _pick("max", a, b),
    "floor": lambda a: _steps(apply("floor", a.low), apply("floor", a.high)),
    "lt": lambda a, b: _steps(below(a.high, b.low), below(a.low, b.high)),
    "le": lambda a, b: _steps(at_most(a.high, b.low), at_most(a.low, b.high)),
    "eq": _equal,
    "not": lambda a: Interval(apply("not", a.high), apply("not", a.low)),
    "and": lambda a, b: Interval(every(a.low, b.low), every(a.high, b.high)),
    "or": lambda a, b: Interval(apply("or", a.low, b.low), apply("or", a.high, b.high)),
    "where": _where,
}
_KEEP_NAN = frozenset({"add", "sub", "neg", "exact", "not", "and", "or"})
_ARITHMETIC = frozenset({"add", "sub", "mul", "div", "square"})
_SWITCHING = frozenset({"abs", "arctan2", "min", "max", "floor", "lt", "le", "eq"})


def _is_whole(value: Value) -> Value:
    return every(apply("eq", value, apply("floor", value)), below(abs(value), 2.0**52))


def _unrounded(op: str, args: Sequence[Interval], low: Value, high: Value) -> tuple[Value, Value]:
    """The ends, or the result itself where whole numbers give a whole number."""
    value = apply(op, *(arg.low for arg in args))
    points = (every(at_most(arg.high, arg.low), _is_whole(arg.low)) for arg in args)
    exact = every(_is_whole(value), *points)
    return where(exact, value, low), where(exact, value, high)


class Bounder:
    """Bounds expressions over boxes. A result counts only where `finite()` holds.

    Domain errors are tracked by `Interval.rough`, so a NaN can come only from an overflow. Picking
    the least of some products could drop it, so every operand of such a pick is watched.

    `on_grid` keeps the arithmetic of whole numbers exact, which costs about three times as much.
    """

    def __init__(self, on_grid: bool = False) -> None:
        self._on_grid = on_grid
        self._watched: dict[Value, None] = {}

    def over(
        self, names: Sequence[Expr], box: Sequence[Interval]
    ) -> Callable[[Sequence[Value]], list[Interval]]:
        """A function that gives the intervals of expressions while `names` range over `box`."""
        known = dict(zip(names, box, strict=True))
        return lambda roots: [
            self.watch(_point(result)) for result in interpret(roots, known, self._apply)
        ]

    def watch(self, a: Interval) -> Interval:
        self._watched[a.width] = None
        return a

    def finite(self) -> Value:
        return below(abs(fold("add", self._watched)), math.inf)

    def _apply(self, op: str, *operands: Any) -> Interval:
        args = [_point(operand) for operand in operands]
        factors = args if op == "mul" else args[1:] if op == "div" else []
        if op not in _KEEP_NAN and not any(map(_is_constant, factors)):
            for arg in args:
                self.watch(arg)
        low, high, rough, _ = _RULES[op](*args)
        if self._on_grid and op in _ARITHMETIC:
            low, high = _unrounded(op, args, low, high)
        moving = any(arg.moving for arg in args)
        if op in _SWITCHING and not moving:
            rough = SMOOTH
        if op != "where":
            rough = roughest(rough, *(arg.rough for arg in args))
        return Interval(low, high, rough, moving)
