"""The base of traced descriptions, which cannot change once their functions are traced."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, Self

import cloudpickle
import numpy as np


class Frozen:
    """Read-only after `_freeze()`. Survives the standard `pickle`, lambdas and all."""

    _arguments: dict[str, Any]

    def _freeze(self) -> None:
        self._arguments = {name: _snapshot(value) for name, value in self._arguments.items()}
        self.__dict__["_frozen"] = True

    def _traced(self, argument: str, sizes: Any, trace: Callable[[], Any]) -> Any:
        """`trace()`, unless `replace` handed this argument's trace down.

        The globals that a function reads may have changed since it was traced.
        """
        traces = self.__dict__.setdefault("_traces", {})
        if (argument, sizes) not in traces:
            traces[argument, sizes] = trace()
        return traces[argument, sizes]

    def __setattr__(self, name: str, value: Any) -> None:
        if "_frozen" in self.__dict__:
            kind = type(self).__name__
            raise AttributeError(
                f"a {kind} is traced once and cannot change. Use .replace({name}=...)"
            )
        self.__dict__[name] = value

    def replace(self, **changes: Any) -> Self:
        """A new one, from the same arguments but for `changes`. Only those are traced again."""
        return self._remake(type(self), changes)

    def _remake(self, kind: type, changes: dict[str, Any]) -> Any:
        new: Any = object.__new__(kind)
        new._traces = {k: v for k, v in self.__dict__["_traces"].items() if k[0] not in changes}
        new.__init__(**self._arguments | changes)
        return new

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(
            {k: v for k, v in vars(self).items() if not k.endswith("_program")}
        )

    def __setstate__(self, state: bytes) -> None:
        self.__dict__.update(cloudpickle.loads(state))


def _snapshot(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    return copy.deepcopy(value) if isinstance(value, list | np.ndarray) else value
