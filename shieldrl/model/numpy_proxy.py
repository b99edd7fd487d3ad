"""A stand-in for `np` under which arrays that a function builds itself can hold traced values.

`np.zeros(2)` cannot store a symbol, and `np.clip(np.array([x[0], x[1]]), ...)` never tells the
symbols that it was called. A copy of the function whose `np` is this proxy can do both, and the
real module stays untouched for every other caller.
"""

import functools
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from shieldrl.model.symbolic import Symbol, lift

_CONTAINERS = {"zeros", "ones", "empty", "full", "eye", "zeros_like", "array", "asarray"}


def _is_traced(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.dtype == object and any(map(_is_traced, item.flat))
    if isinstance(item, list | tuple):
        return any(map(_is_traced, item))
    return isinstance(item, Symbol)


def _prepare(item: Any) -> Any:
    if not _is_traced(item):
        numbers = isinstance(item, np.ndarray) and item.dtype == object
        return np.array(item, dtype=float) if numbers else item
    try:
        return lift(np.array(item, dtype=object))
    except ValueError:  # parts of unequal shapes, as np.concatenate takes
        return item


class _Proxy:
    def __init__(self, target: Any) -> None:
        self._target = target

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._target, name)
        return _Proxy(found) if found is np.linalg or _is_routine(found) else found

    def __call__(self, *args: Any, **options: Any) -> Any:
        name = self._target.__name__
        if _is_traced(args):
            options.pop("dtype", None)
            if name in ("array", "asarray"):
                args = args[:1]
        sequences = name.endswith(("stack", "concatenate", "block", "select"))
        result = self._target(*(args if sequences else map(_prepare, args)), **options)
        if name in _CONTAINERS and result.dtype.kind == "f":
            result = result.astype(object)
        return lift(result)


def _is_routine(item: Any) -> bool:
    return callable(item) and not isinstance(item, type)


def with_proxy(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of `function`, and of the plain functions that it calls, that uses the proxy."""
    copies: dict[int, Any] = {}

    def rebind(item: Any) -> Any:
        if item is np:
            return _Proxy(np)
        if isinstance(item, types.MethodType):
            return types.MethodType(rebind(item.__func__), item.__self__)
        if isinstance(item, functools.partial):
            return functools.partial(rebind(item.func), *item.args, **item.keywords)
        if not isinstance(item, types.FunctionType) or _is_library(item):
            return item
        if id(item) not in copies:
            scope = dict(item.__globals__)
            cells = tuple(types.CellType() for _ in item.__closure__ or ())
            copy = types.FunctionType(item.__code__, scope, item.__name__, item.__defaults__, cells)
            copy.__kwdefaults__ = item.__kwdefaults__
            copies[id(item)] = copy
            scope.update({name: rebind(scope[name]) for name in _names(item.__code__) & set(scope)})
            for cell, original in zip(cells, item.__closure__ or (), strict=True):
                cell.cell_contents = rebind(original.cell_contents)
        return copies[id(item)]

    return rebind(function)


def _is_library(function: types.FunctionType) -> bool:
    package = (function.__module__ or "").partition(".")[0]
    return package in ("numpy", "scipy") or package in sys.stdlib_module_names


def _names(code: types.CodeType) -> set[str]:
    nested = (_names(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*nested)
