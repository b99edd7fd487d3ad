"""A stand-in for `np` under which arrays that a function builds itself can hold traced values.

`np.zeros(2)` cannot store a symbol, and `np.clip(np.array([x[0], x[1]]), ...)` never tells the
symbols that it was called. A copy of the function whose `np` is this proxy can do both, and the
real module stays untouched for every other caller.
"""

import functools
import inspect
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from shieldrl.model.symbolic import Symbol, cast, lift

_CONTAINERS = {"zeros", "ones", "empty", "full", "eye", "zeros_like", "array", "asarray"}
# These write to their argument, or give a view of it.
_SHARING = {
    *("fill_diagonal", "put", "put_along_axis", "place", "putmask", "copyto", "asarray"),
    *("ravel", "reshape", "transpose", "squeeze", "flip", "split", "atleast_1d", "atleast_2d"),
}


def _is_traced(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.dtype == object and any(map(_is_traced, item.flat))
    if isinstance(item, list | tuple):
        return any(map(_is_traced, item))
    return isinstance(item, Symbol)


def _prepare(item: Any, shared: bool) -> Any:
    """An argument as NumPy can take it. A `shared` array is not copied, so writes reach it."""
    if isinstance(item, np.ndarray) and item.dtype == object:
        return lift(item) if shared or _is_traced(item) else np.array(item, dtype=float)
    if not _is_traced(item):
        return item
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
        name, dtype = self._target.__name__, None
        shared = name in _SHARING
        if not name.endswith(("stack", "concatenate", "block", "select")):
            args = tuple(_prepare(item, shared) for item in args)
        if name in ("array", "asarray") and isinstance(args[0], Symbol):
            return cast(args[0], args[1] if args[1:] else options.get("dtype", object))
        if _is_traced(args) or (name == "asarray" and getattr(args[0], "dtype", None) == "O"):
            dtype = options.pop("dtype", None)
            if name in ("array", "asarray"):
                args, dtype = args[:1], args[1] if args[1:] else dtype
        result = self._target(*args, **options)
        if dtype is not None and (np.dtype(dtype).kind != "f" or not shared):
            result = cast(result, dtype)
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
            return types.MethodType(rebind(item.__func__), twin(item.__self__))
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

    def twin(owner: Any) -> Any:
        """A shallow copy of a method's object, whose other methods use the proxy too."""
        if isinstance(owner, type) or not hasattr(owner, "__dict__") or hasattr(owner, "__del__"):
            return owner
        if id(owner) not in copies:
            copy = copies[id(owner)] = object.__new__(type(owner))
            for name in dir(type(owner)):
                if isinstance(method := inspect.getattr_static(owner, name), types.FunctionType):
                    vars(copy)[name] = types.MethodType(rebind(method), copy)
            vars(copy).update(vars(owner))
        return copies[id(owner)]

    is_object = inspect.isfunction(inspect.getattr_static(type(function), "__call__"))
    return rebind(function.__call__ if is_object else function)  # type: ignore[operator]


def _is_library(function: types.FunctionType) -> bool:
    package = (function.__module__ or "").partition(".")[0]
    return package in ("numpy", "scipy") or package in sys.stdlib_module_names


def _names(code: types.CodeType) -> set[str]:
    nested = (_names(item) for item in code.co_consts if isinstance(item, types.CodeType))
    return set(code.co_names).union(*nested)
