"""A user's `state` function, made fit for the standard pickle."""

from collections.abc import Callable
from typing import Any, Self

import cloudpickle
from numpy.typing import ArrayLike


class StateFunction:
    """Calls `function`, and pickles it by value, so that a lambda can go to a worker."""

    def __init__(self, function: Callable[[Any], ArrayLike]) -> None:
        if not callable(function):
            raise ValueError(
                f"state must be a function of the environment, such as "
                f"`lambda env: env.unwrapped.state`, but it is {function!r}"
            )
        self.function: Callable[[Any], ArrayLike] = (
            function.function if isinstance(function, StateFunction) else function
        )

    def __call__(self, env: Any) -> ArrayLike:
        return self.function(env)

    def __eq__(self, other: object) -> bool:
        return self.function == getattr(other, "function", other)

    def __hash__(self) -> int:
        return hash(self.function)

    def __repr__(self) -> str:
        return repr(self.function)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self.function)

    def __setstate__(self, pickled: bytes) -> None:
        self.function = cloudpickle.loads(pickled)
