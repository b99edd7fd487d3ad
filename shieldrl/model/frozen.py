"""The base of traced descriptions, which cannot change once their functions are traced."""

from typing import Any, Self

import cloudpickle


class Frozen:
    """Read-only after `_freeze()`. Survives the standard `pickle`, lambdas and all."""

    def _freeze(self) -> None:
        self.__dict__["_frozen"] = True

    def __setattr__(self, name: str, value: Any) -> None:
        if "_frozen" in self.__dict__:
            kind = type(self).__name__
            raise AttributeError(
                f"a {kind} is traced once and cannot change. Use .replace({name}=...)"
            )
        self.__dict__[name] = value

    def replace(self, **changes: Any) -> Self:
        """A new one, made from the same arguments but for `changes`."""
        return type(self)(**{**self.__dict__["_arguments"], **changes})

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(
            {k: v for k, v in vars(self).items() if not k.endswith("_program")}
        )

    def __setstate__(self, state: bytes) -> None:
        self.__dict__.update(cloudpickle.loads(state))
