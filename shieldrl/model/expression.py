"""Scalar expression graphs. Equal expressions are one object, so nothing is computed twice."""

import math
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

from shieldrl.model.operations import OPERATIONS, PARTIAL


class Expr:
    """A variable, or an operation on expressions and constants. Build with `apply`."""

    __slots__ = ("__weakref__", "args", "key", "op", "total")
    op: str
    args: tuple[Any, ...]
    """The operands; for a variable, its name and index."""
    key: int
    """A hash of the structure that is the same in every process."""
    total: bool
    """Whether the expression is defined everywhere."""

    def __add__(self, other: "Value") -> "Value":
        return apply("add", self, other)

    def __sub__(self, other: "Value") -> "Value":
        return apply("sub", self, other)

    def __rsub__(self, other: "Value") -> "Value":
        return apply("sub", other, self)

    def __mul__(self, other: "Value") -> "Value":
        return times(self, other)

    def __truediv__(self, other: "Value") -> "Value":
        return apply("div", self, other)

    def __rtruediv__(self, other: "Value") -> "Value":
        return apply("div", other, self)

    def __neg__(self) -> "Value":
        return apply("neg", self)

    def __abs__(self) -> "Value":
        return apply("abs", self)

    __radd__ = __add__
    __rmul__ = __mul__


Value: TypeAlias = Expr | float

_CODES = {op: code for code, op in enumerate(OPERATIONS)}
_KNOWN: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()


def _intern(op: str, args: tuple[Any, ...], key: int, total: bool) -> Expr:
    node = _KNOWN.get((op, *args))
    if node is None:
        node = _KNOWN[(op, *args)] = Expr()
        node.op, node.args, node.key, node.total = op, args, key, total
    return node


def variables(name: str, count: int) -> list[Expr]:
    """The variables name[0] to name[count - 1]."""
    code = zlib.crc32(name.encode())
    return [_intern("variable", (name, i), hash((code, i)), True) for i in range(count)]


def _key(value: Value) -> int:
    if isinstance(value, Expr):
        return value.key
    return hash(value) if value == value else 0


def _shortcut(op: str, a: Any, b: Any) -> Value | None:
    """The result of a binary operation, where it needs no arithmetic."""
    if op == "add":
        return b if a == 0 else a if b == 0 else None
    if op == "sub":
        return a if b == 0 else apply("neg", b) if a == 0 else None
    if op == "mul":
        if a is b:
            return apply("square", a)
        if isinstance(a, Expr):
            a, b = b, a
        if a == 0 and b.total:
            return 0.0
        return b if a == 1 else apply("neg", b) if a == -1 else None
    if op == "div":
        return a if b == 1 else None
    if op in ("min", "max"):
        neutral = math.inf if op == "min" else -math.inf
        return a if a is b or b == neutral else b if a == neutral else None
    if op in ("and", "or"):
        if isinstance(a, Expr):
            a, b = b, a
        return None if isinstance(a, Expr) else b if a == (op == "and") else a
    return None


def apply(op: str, *args: Any) -> Value:
    """The value of `op` on `args`: a float if they all are."""
    if op == "where":
        if not isinstance(args[0], Expr):
            return args[1] if args[0] else args[2]
        if args[1] == args[2]:
            return args[1]
    elif not isinstance(args[0], Expr) and not isinstance(args[-1], Expr):
        if op != "exact" or args[0] == 0:
            with np.errstate(all="ignore"):
                return float(OPERATIONS[op].numpy(*map(np.float64, args)))
    elif len(args) == 2:
        if (short := _shortcut(op, *args)) is not None:
            return short
        if op in ("add", "mul") and _key(args[0]) > _key(args[1]):
            args = args[::-1]
    elif op == "neg" and args[0].op == "neg":
        return args[0].args[0]
    total, keys = op not in PARTIAL, [_CODES[op]]
    for arg in args:
        total = total and (arg.total if isinstance(arg, Expr) else math.isfinite(arg))
        keys.append(_key(arg))
    return _intern(op, args, hash(tuple(keys)), total)


def times(a: Value, b: Value) -> Value:
    """A product in which a constant zero wins even over an undefined factor."""
    return 0.0 if a == 0 or b == 0 else apply("mul", a, b)


def where(condition: Value, a: Value, b: Value) -> Value:
    return apply("where", condition, a, b)


def fold(op: str, values: Iterable[Value], empty: Value = 0.0) -> Value:
    """Combine values pairwise, which keeps the chain of dependent instructions short."""
    items = list(values) or [empty]
    while len(items) > 1:
        odd = items[-1:] if len(items) % 2 else []
        items = [apply(op, a, b) for a, b in zip(items[::2], items[1::2], strict=False)] + odd
    return items[0]


def ordered(roots: Iterable[Value], known: Mapping[Expr, Any] | None = None) -> list[Expr]:
    """Every node under `roots` and not under `known`, each after its operands."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots)) if isinstance(root, Expr)]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen and not (known and node in known):
            seen.add(node)
            stack.append((node, True))
            stack += [(arg, False) for arg in reversed(node.args) if isinstance(arg, Expr)]
    return order


def interpret(
    roots: Sequence[Value], known: dict[Expr, Any], rule: Callable[..., Any]
) -> list[Any]:
    """Evaluate with `rule(op, *operands)`, from the values in `known`, which gains the rest."""
    for node in ordered(roots, known):
        if node.op == "variable":
            known[node] = node
        else:
            known[node] = rule(node.op, *[known.get(arg, arg) for arg in node.args])
    return [known[root] if isinstance(root, Expr) else root for root in roots]


def substitute(roots: Sequence[Value], old: Sequence[Expr], new: Sequence[Value]) -> list[Value]:
    """The expressions with each of the variables `old` replaced."""
    return interpret(roots, dict(zip(old, new, strict=True)), apply)


def evaluate(roots: Sequence[Value], names: Sequence[Expr], rows: np.ndarray) -> np.ndarray:
    """The expressions' values at each row of `rows`, whose last axis follows `names`."""
    known = {name: rows[..., i] for i, name in enumerate(names)}
    result = np.empty((*rows.shape[:-1], len(roots)))
    with np.errstate(all="ignore"):
        columns = interpret(roots, known, lambda op, *args: OPERATIONS[op].numpy(*args))
    for i, column in enumerate(columns):
        result[..., i] = column
    return result


def depends_on(roots: Iterable[Value], names: Iterable[Expr]) -> bool:
    return not set(names).isdisjoint(ordered(roots))


class Expressions(list[Value]):
    """A list of expressions that pickles without recursion, however deep they are."""

    def __reduce__(self) -> tuple[Any, ...]:
        nodes = ordered(self)
        place = {node: (i,) for i, node in enumerate(nodes)}
        steps = [(node.op, [place.get(arg, arg) for arg in node.args]) for node in nodes]
        return _restore, (steps, [place[v] if isinstance(v, Expr) else v for v in self])


def _restore(steps: list[tuple[str, list[Any]]], roots: list[Any]) -> Expressions:
    nodes: list[Value] = []

    def look_up(item: Any) -> Any:
        return nodes[item[0]] if isinstance(item, tuple) else item

    for op, args in steps:
        if op == "variable":
            nodes.append(variables(args[0], args[1] + 1)[-1])
        else:
            nodes.append(apply(op, *map(look_up, args)))
    return Expressions(map(look_up, roots))
