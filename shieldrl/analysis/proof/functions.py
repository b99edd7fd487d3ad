"""The functions that one proof follows: the set's first, then the constraints that differ."""

from collections.abc import Sequence
from typing import Any

from shieldrl.model.expression import Expr, Value, apply
from shieldrl.model.spec import SafetySpec

_MOST_PIECES = 32  # of one function


def pieces(function: Value) -> list[Value]:
    """Functions whose least is `function`. Apart they are smooth where it has a kink."""
    found = _parts(function, "min", 8)
    return found if len(found) <= _MOST_PIECES else [function]


def _parts(value: Value, pick: str, depth: int) -> list[Value]:
    """Expressions whose "min" or "max" is `value`."""
    if not isinstance(value, Expr) or depth == 0 or value.op == "variable":
        return [value]
    other = "max" if pick == "min" else "min"
    a, b = value.args[0], value.args[-1]
    if value.op == pick:
        return _parts(a, pick, depth - 1) + _parts(b, pick, depth - 1)
    if value.op == "abs" and pick == "max":
        return [a, -a]
    if value.op == "neg":
        return [-part for part in _parts(a, other, depth - 1)]
    if value.op in ("add", "sub"):
        left = _parts(a, pick, depth - 1)
        right = _parts(b, pick if value.op == "add" else other, depth - 1)
        if len(left) * len(right) <= _MOST_PIECES:
            return [apply(value.op, p, q) for p in left for q in right]
    if value.op == "mul" and not isinstance(a, Expr):
        a, b = b, a
    if value.op in ("mul", "div") and not isinstance(b, Expr):
        return [apply(value.op, p, b) for p in _parts(a, pick if b > 0 else other, depth - 1)]
    return [value]


class Functions:
    """`all[:in_set]` define the set, and `limits` are the places of the constraints in `all`."""

    def __init__(self, spec: SafetySpec, group: str) -> None:
        members, limits = _unique(spec.traced[group]), _unique(spec.traced["constraints"])
        places = {function: k for k, function in enumerate({**members, **limits})}
        self.all: list[Value] = list(places)
        self.count, self.in_set = len(places), len(members)
        self.limits = tuple(places[function] for function in limits)


def _unique(functions: Sequence[Value]) -> dict[Any, None]:
    return dict.fromkeys(piece for function in functions for piece in pieces(function))
