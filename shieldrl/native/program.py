"""Routines made callable: as native code where that can be had, and otherwise as Python."""

import ctypes
import functools
import logging
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from shieldrl.native import compiler
from shieldrl.native.routine import Vector
from shieldrl.native.translate import Translation, signature

BACKENDS = ("auto", "native", "interpreter")
_C_TYPES: dict[str, Any] = {
    "double *": ctypes.c_void_p,
    "double": ctypes.c_double,
    "long": ctypes.c_long,
}
logger = logging.getLogger("shieldrl")


@functools.cache
def _announce(level: int, message: str) -> None:
    logger.log(level, message)


def chosen_backend(backend: str | None) -> str:
    """`backend`, or else what the environment variable SHIELDRL_BACKEND asks for."""
    backend = backend or os.environ.get("SHIELDRL_BACKEND") or "auto"
    if backend not in BACKENDS:
        raise ValueError(f"backend must be one of {', '.join(BACKENDS)}, not {backend!r}")
    return backend


class Program:
    """Named entry points into routines. They share memory, so one runs at a time."""

    def __init__(self, entries: dict[str, Callable[..., Any]], backend: str | None = None) -> None:
        self.lock = threading.Lock()
        self._entries = entries
        self._native: dict[str, Any] = {}
        backend = chosen_backend(backend)
        if backend == "interpreter":
            _announce(logging.INFO, "kernels run in CasADi's interpreter")
            return
        try:
            self._compile()
            _announce(logging.INFO, "kernels run as native code")
        except (compiler.CompilerError, OSError) as error:
            if backend == "native":
                raise ValueError(f"backend='native' is not available: {error}") from error
            _announce(logging.WARNING, f"kernels run in CasADi's slower interpreter: {error}")

    def _compile(self) -> None:
        translation = Translation(self._entries)
        library = compiler.load(translation.source)
        self._arrays = translation.arrays
        self._memory = np.zeros(translation.size + 1)
        self._address = ctypes.c_void_p(self._memory.ctypes.data)
        for offset, array in self._arrays.values():
            self._memory[offset : offset + len(array)] = array
        for name, entry in self._entries.items():
            parameters, result = signature(entry)
            function = self._native[name] = library[f"entry_{name}"]
            function.argtypes = [ctypes.c_void_p, *(_C_TYPES[t] for t in parameters.values())]
            function.restype = _C_TYPES.get(result)

    @property
    def backend(self) -> str:
        return "native" if self._native else "interpreter"

    def view(self, array: Vector) -> Vector:
        """The live memory behind one of the routines' arrays."""
        if not self._native or id(array) not in self._arrays:
            return array
        offset = self._arrays[id(array)][0]
        return self._memory[offset : offset + len(array)]

    def bind(self, name: str, *arguments: Any) -> Callable[[], Any]:
        """An entry point with its arguments, to call cheaply and often while holding `lock`.

        Arrays are contiguous float64, of any shape. The caller keeps them alive.
        """
        given = []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                if argument.dtype != np.float64 or not argument.flags.c_contiguous:
                    raise TypeError(f"{name} takes contiguous float64 arrays")
                argument = argument.ctypes.data if self._native else argument.reshape(-1)
            given.append(argument)
        if self._native:
            return functools.partial(self._native[name], self._address, *given)
        return functools.partial(np.errstate(all="ignore")(self._entries[name]), *given)

    def call(self, name: str, *arguments: Any) -> Any:
        """Run an entry point once. It changes arrays in place."""
        with self.lock:
            return self.bind(name, *arguments)()
