"""Forward derivatives of expression graphs.

The derivative of a branch is a `where` on the same condition. Its interval therefore covers both
sides of a kink, which is what the mean value theorem needs. Jumps are dropped: intervals.py reports
when one can occur.
"""

from collections.abc import Callable, Sequence
from typing import Any

from shieldrl.model.expression import Expr, Value, apply, ordered, where
from shieldrl.model.operations import TRUTH_VALUED


def _square(a: Value) -> Value:
    return apply("square", a)


# The slope of y = op(a), from a and y.
_SLOPES: dict[str, Callable[[Value, Value], Value]] = {
    "square": lambda a, y: 2.0 * a,
    "sqrt": lambda a, y: 0.5 / y,
    "exp": lambda a, y: y,
    "expm1": lambda a, y: y + 1.0,
    "log": lambda a, y: 1.0 / a,
    "log1p": lambda a, y: 1.0 / (1.0 + a),
    "sin": lambda a, y: apply("cos", a),
    "cos": lambda a, y: -apply("sin", a),
    "tan": lambda a, y: 1.0 + _square(y),
    "arcsin": lambda a, y: 1.0 / apply("sqrt", 1.0 - _square(a)),
    "arccos": lambda a, y: -1.0 / apply("sqrt", 1.0 - _square(a)),
    "arctan": lambda a, y: 1.0 / (1.0 + _square(a)),
    "sinh": lambda a, y: apply("cosh", a),
    "cosh": lambda a, y: apply("sinh", a),
    "tanh": lambda a, y: 1.0 - _square(y),
    "arcsinh": lambda a, y: 1.0 / apply("sqrt", 1.0 + _square(a)),
}


def _tangent(node: Expr, tangents: list[Any]) -> Value:
    op, a, b, da, db = node.op, node.args[0], node.args[-1], tangents[0], tangents[-1]
    if op in _SLOPES:
        return _SLOPES[op](a, node) * da
    match op:
        case "add" | "sub" | "neg":
            return apply(op, *tangents)
        case "mul":
            return da * b + a * db
        case "div":
            return apply("div", da - node * db, b)
        case "power":
            return b * (apply("power", a, b - 1.0) * da)
        case "arctan2":
            return (b * da - a * db) / (_square(a) + _square(b))
        case "abs":
            return where(apply("lt", a, 0.0), -da, da)
        case "min":
            return where(apply("lt", a, b), da, db)
        case "max":
            return where(apply("lt", b, a), da, db)
        case "where":
            return where(a, tangents[1], db)
    assert op == "floor" or op in TRUTH_VALUED
    return 0.0


def directional(
    roots: Sequence[Value], names: Sequence[Expr], direction: Sequence[Value]
) -> list[Value]:
    """The rate of each root while the variables `names` change at the rates `direction`."""
    return _push(ordered(roots), roots, dict(zip(names, direction, strict=True)))


def jacobian(roots: Sequence[Value], names: Sequence[Expr]) -> list[list[Value]]:
    """The partial derivatives: a row for each root, a column for each variable."""
    nodes = ordered(roots)
    columns = [_push(nodes, roots, {name: 1.0}) for name in names]
    return [[column[i] for column in columns] for i in range(len(roots))]


def _push(nodes: list[Expr], roots: Sequence[Value], known: dict[Any, Value]) -> list[Value]:
    for node in nodes:
        if node.op != "variable":
            tangents = [known.get(arg, 0.0) for arg in node.args]
            if any(tangent != 0 for tangent in tangents):
                known[node] = _tangent(node, tangents)
    return [known.get(root, 0.0) for root in roots]
