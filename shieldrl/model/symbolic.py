"""The scalars and arrays that a user's function gets while it is traced. They act as NumPy's do."""

import functools
import math
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from shieldrl.model.expression import Expr, Value, apply, fold, where
from shieldrl.model.operations import TRUTH_VALUED


def is_truth_value(a: Value) -> bool:
    return isinstance(a, Expr) and a.op in TRUTH_VALUED


def _truth(a: Value) -> Value:
    return a if is_truth_value(a) else apply("not", apply("eq", a, 0.0))


def _power(a: Value, b: Value) -> Value:
    if isinstance(b, Expr):
        return apply("exp", b * apply("log", a))
    if b == 0.5:
        return apply("sqrt", a)
    if not b.is_integer():
        return apply("power", a, b)
    if b <= 0:
        return apply("div", 1.0, _power(a, -b)) if b else 1.0
    if b == 1:
        return a
    even = apply("square", _power(a, b // 2))
    return even * a if b % 2 else even


def _sign(a: Value) -> Value:
    return apply("lt", 0.0, a) - apply("lt", a, 0.0)


def _floor_divide(a: Value, b: Value) -> Value:
    return apply("floor", apply("div", a, b))


def _rint(a: Value) -> Value:
    """The nearest whole number, and the even one of two."""
    up = apply("floor", a + 0.5)
    return where(apply("eq", a + 0.5, up), 2.0 * apply("floor", up / 2.0), up)


def _differ(a: Value, b: Value) -> Value:
    return apply("not", apply("eq", a, b))


def _add(a: Value, b: Value) -> Value:
    return apply("add", a, b)


def _op(name: str) -> Callable[..., Value]:
    return functools.partial(apply, name)


_SAME_NAME = "square sqrt exp expm1 log log1p sin cos tan arcsin arccos arctan arctan2 sinh cosh"
_UFUNCS: dict[str, Callable[..., Value]] = {
    **{name: _op(name) for name in [*_SAME_NAME.split(), "tanh", "arcsinh", "floor"]},
    **dict.fromkeys(["absolute", "fabs"], _op("abs")),
    **dict.fromkeys(["minimum", "fmin"], _op("min")),
    **dict.fromkeys(["maximum", "fmax"], _op("max")),
    **dict.fromkeys(["power", "float_power"], _power),
    **dict.fromkeys(["positive", "conjugate"], lambda a: a),
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * (math.pi / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * (180 / math.pi)),
    **dict.fromkeys(["logical_not", "invert"], lambda a: apply("not", _truth(a))),
    **dict.fromkeys(
        ["logical_and", "bitwise_and"], lambda a, b: apply("and", *map(_truth, (a, b)))
    ),
    **dict.fromkeys(["logical_or", "bitwise_or"], lambda a, b: apply("or", *map(_truth, (a, b)))),
    **dict.fromkeys(["logical_xor", "bitwise_xor"], lambda a, b: _differ(_truth(a), _truth(b))),
    "add": _add,
    "subtract": _op("sub"),
    "multiply": _op("mul"),
    "divide": _op("div"),
    "negative": _op("neg"),
    "less": _op("lt"),
    "less_equal": _op("le"),
    "equal": _op("eq"),
    "greater": lambda a, b: apply("lt", b, a),
    "greater_equal": lambda a, b: apply("le", b, a),
    "not_equal": _differ,
    "rint": _rint,
    "clip": lambda a, low, high: apply("min", apply("max", a, low), high),
    "reciprocal": lambda a: apply("div", 1.0, a),
    "sign": _sign,
    "copysign": lambda a, b: where(apply("lt", b, 0.0), -abs(a), abs(a)),
    "heaviside": lambda a, b: where(apply("eq", a, 0.0), b, apply("lt", 0.0, a)),
    "ceil": lambda a: -apply("floor", -a),
    "trunc": lambda a: _sign(a) * apply("floor", abs(a)),
    "floor_divide": _floor_divide,
    "remainder": lambda a, b: a - b * _floor_divide(a, b),
    "fmod": lambda a, b: a - _sign(a) * abs(b) * _floor_divide(abs(a), abs(b)),
    "hypot": lambda a, b: apply("sqrt", a * a + b * b),
    "cbrt": lambda a: _sign(a) * apply("power", abs(a), 1 / 3),
    "exp2": lambda a: apply("exp", a * math.log(2)),
    "log2": lambda a: apply("log", a) / math.log(2),
    "log10": lambda a: apply("log", a) / math.log(10),
    "logaddexp": lambda a, b: apply("max", a, b) + apply("log1p", apply("exp", -abs(a - b))),
    "arccosh": lambda a: apply("log", a + apply("sqrt", a * a - 1.0)),
    "arctanh": lambda a: 0.5 * (apply("log1p", a) - apply("log1p", -a)),
}
_COMPARISONS = ("less", "greater", "equal", "not_equal", "logical_", "bitwise_", "invert")
_ON_BOOLEANS = ("add", "subtract", "multiply", "minimum", "maximum")


def value_of(item: Any) -> Value:
    """The expression or number that an element of a traced array holds."""
    if isinstance(item, np.ndarray):
        item = item.item()
    return item.value if isinstance(item, Symbol) else float(item)


def _element(value: Value, boolean: bool = False) -> "Symbol | float":
    return Symbol(value, boolean) if isinstance(value, Expr) else value


def _is_boolean(item: Any) -> bool:
    """Whether NumPy would hold this as an array of bools."""
    items = _plain(item).flat
    return all(isinstance(i, bool | np.bool_) or getattr(i, "boolean", False) for i in items)


def cast(item: Any, dtype: Any) -> Any:
    """`item` with the values that `dtype` would keep. The width of the type is left out."""
    kind = np.dtype(dtype).kind
    if kind == "O":
        return item
    rule = _truth if kind == "b" else _whole if kind in "iu" else _UFUNCS["positive"]
    return lift(_elementwise(rule, 1, kind == "b")(_plain(item)))


def _whole(a: Value) -> Value:
    return a if is_truth_value(a) else _UFUNCS["trunc"](a)


def _plain(item: Any) -> np.ndarray:
    return np.asarray(item, dtype=object)


def lift(result: Any) -> Any:
    """Object arrays as `SymbolArray`s, also inside a list or tuple; anything else as it is."""
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(SymbolArray) if result.ndim else result.item()
    return type(result)(map(lift, result)) if type(result) in (list, tuple) else result


def _elementwise(rule: Callable[..., Value], count: int, boolean: bool = False) -> np.ufunc:
    return np.frompyfunc(lambda *items: _element(rule(*map(value_of, items)), boolean), count, 1)


def _ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    targets = options.pop("out", None)
    if (dtype := options.pop("dtype", None)) is not None:
        inputs = tuple(cast(item, dtype) for item in inputs)
    if (name := ufunc.__name__) in _UFUNCS:
        rule, boolean = _UFUNCS[name], name.startswith(_COMPARISONS)
        if name in _ON_BOOLEANS and method == "__call__" and all(map(_is_boolean, inputs)):
            if name in ("add", "subtract"):
                raise TypeError(
                    "it adds or subtracts two truth values, which NumPy does not count. "
                    "Use `|`, or multiply each by 1.0"
                )
            boolean = True
        if method == "reduce":
            if options.pop("where", True) is not True:
                raise TypeError("the `where` of a reduction cannot be traced. Use np.where")
            if options.get("axis", 0) is None and not options.get("keepdims"):
                inputs, options["axis"] = (_plain(inputs[0]).ravel(),), 0
        ufunc = _elementwise(rule, ufunc.nin, boolean)
    elif ufunc.signature is None:
        raise TypeError(f"np.{ufunc.__name__} cannot be traced. Write it with other NumPy calls")
    result = lift(getattr(ufunc, method)(*map(_plain, inputs), **options))
    if targets is None:
        return result
    targets[0][...] = result
    return targets[0]


def _where(condition: Any, a: Any, b: Any) -> Any:
    rule = _elementwise(lambda c, x, y: where(_truth(c), x, y), 3)
    return lift(rule(_plain(condition), _plain(a), _plain(b)))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for pick, limit in (
        (np.maximum, a_min),
        (np.maximum, min),
        (np.minimum, a_max),
        (np.minimum, max),
    ):
        if limit is not None:
            a = _ufunc(None, pick, "__call__", a, limit)
    return a


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, over = _plain(x).view(SymbolArray), {"axis": axis, "keepdims": keepdims}
    if ord not in (None, "fro") and axis is None and x.ndim > 1:
        raise TypeError("of the matrix norms, only Frobenius's can be traced")
    if ord in (None, 2, "fro"):
        return np.sqrt(np.sum(x * x, **over))
    if math.isinf(ord):
        return (np.max if ord > 0 else np.min)(abs(x), **over)
    return np.sum(abs(x) ** ord, **over) ** (1 / ord)


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    xp, fp = np.array(xp, dtype=float), np.array(fp, dtype=float)
    if not (np.diff(xp) > 0).all():
        raise TypeError("the points of np.interp must rise strictly. For a jump, use np.where")
    slopes = np.diff(fp) / np.diff(xp)
    ramps = (slope * (_clip(x, xp[i], xp[i + 1]) - xp[i]) for i, slope in enumerate(slopes))
    return sum(ramps, float(fp[0]))


def _solve(a: Any, b: Any) -> Any:
    """Elimination without pivoting, which suits the definite matrices of mechanics."""
    a, b = _plain(a).copy(), _plain(b).copy()
    if not any(isinstance(item, Symbol) for item in a.flat):
        return lift(_plain(np.linalg.inv(a.astype(float))) @ b)
    for k in range(len(a)):
        for i in range(len(a)):
            if i != k:
                factor = a[i, k] / a[k, k]
                a[i], b[i] = a[i] - factor * a[k], b[i] - factor * b[k]
    return lift((b.T / np.diagonal(a)).T)


def _every(op: str, a: Any) -> Any:
    return _element(fold(op, [_truth(value_of(item)) for item in _plain(a).flat]), True)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.interp: _interp,
    np.round: lambda a, decimals=0: np.rint(a * 10.0**decimals) / 10.0**decimals,
    np.all: functools.partial(_every, "and"),
    np.any: functools.partial(_every, "or"),
    np.linalg.norm: _norm,
    np.linalg.solve: _solve,
    np.linalg.inv: lambda a: _solve(a, np.eye(len(a))),
}


def _function(self: Any, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
    if func in _FUNCTIONS:
        return _FUNCTIONS[func](*args, **kwargs)
    return lift(func._implementation(*args, **kwargs))


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A scalar that depends on the traced function's arguments."""

    __slots__ = ("boolean", "value")
    shape, ndim, size = (), 0, 1
    __array_ufunc__ = _ufunc
    __array_function__ = _function

    def __init__(self, value: Expr, boolean: bool = False) -> None:
        self.value, self.boolean = value, boolean

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "it branches on its arguments with Python's `if`, `and`, `or`, `min` or `max`. Use "
            "np.where(condition, a, b), `&`, `|`, np.minimum, np.maximum or np.clip"
        )

    def __float__(self) -> NoReturn:
        raise TypeError(
            "it turns an argument into a Python number, as math.sin, float() or a store into a "
            "float array does. Use np.sin and the like, and return a list"
        )

    __int__ = __float__

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # NumPy applies a ufunc to a plain object array by calling the method of that name.
        if name in _UFUNCS:
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"a traced scalar has no attribute {name!r}")

    def item(self) -> "Symbol":
        return self

    copy = sum = item

    def astype(self, dtype: Any) -> Any:
        return cast(self, dtype)


# `total += x[0]` must make a new scalar, as it does for a float.
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"):
    setattr(Symbol, f"__i{_name}__", getattr(Symbol, f"__{_name}__"))


class SymbolArray(np.ndarray):
    """An array of `Symbol`s and numbers."""

    __array_ufunc__ = _ufunc
    __array_function__ = _function

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        return cast(self.copy(), dtype)

    def all(self) -> Any:  # type: ignore[override]
        return _every("and", self)

    def any(self) -> Any:  # type: ignore[override]
        return _every("or", self)


def symbols(names: list[Expr]) -> SymbolArray:
    return lift(_plain([Symbol(name) for name in names]))
