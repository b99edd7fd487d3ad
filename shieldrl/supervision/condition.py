"""A user's test of the state, traced once so that it runs on batches and survives pickle."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shieldrl.model.expression import Expressions, evaluate, variables
from shieldrl.model.spec import SafetySpec
from shieldrl.model.symbolic import is_truth_value, value_of
from shieldrl.model.system import System
from shieldrl.model.tracing import trace


class Condition:
    """`function(x)` gives true or false, or a number that is >= 0 where the condition holds."""

    def __init__(self, label: str, function: Callable[..., Any], system: System) -> None:
        result = trace(label, function, [system.x])
        if result.size != 1:
            raise ValueError(
                f"{label} returned {result.size} values, but must return one. Join them by & or |"
            )
        self._traced = Expressions([value_of(result.item())])
        truth = is_truth_value(self._traced[0]) or isinstance(result.item(), bool | np.bool_)
        self._least = 0.5 if truth else 0.0  # traced truth values are 0.0 and 1.0

    def __call__(self, states: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Where it holds. It does not where the function is NaN."""
        return evaluate(self._traced, variables("x", states.shape[1]), states)[:, 0] >= self._least


class Membership:
    """The condition of being in one of a spec's sets."""

    def __init__(self, spec: SafetySpec, group: str) -> None:
        self._spec, self._group = spec, group

    def __call__(self, states: NDArray[np.float64]) -> NDArray[np.bool_]:
        return self._spec.values(self._group, states).min(axis=1) >= 0
