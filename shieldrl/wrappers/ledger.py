"""Penalties and episode totals.

reward = task reward − penalty · intervened − correction_penalty · correction²
"""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

TOTALS = {
    "steps": int,
    "interventions": int,
    "correction": float,
    "task_return": float,
    "penalized_return": float,
}


def checked_weight(name: str, value: Any) -> float:
    """`value` as a float, if it can weigh a penalty."""
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(
            f"{name} is {value!r}; it is subtracted from the reward, so give a finite number >= 0"
        )
    return float(value)


class Ledger:
    """The accounts of `count` environments in arrays or, for None, of one in plain numbers."""

    def __init__(self, count: int | None, penalty: float, correction_penalty: float) -> None:
        self.penalty = checked_weight("penalty", penalty)
        self.correction_penalty = checked_weight("correction_penalty", correction_penalty)
        self._single = count is None
        self._sums: list[Any] = [
            kind() if count is None else np.zeros(count, kind) for kind in TOTALS.values()
        ]

    def charge(self, task_reward: Any, intervened: Any, correction: Any) -> Any:
        """Enter one step, and return its reward after penalties."""
        reward = task_reward
        if self.penalty:
            reward = reward - self.penalty * intervened
        if self.correction_penalty:
            reward = reward - self.correction_penalty * correction * correction
        sums = self._sums
        sums[0] += 1
        sums[1] += intervened
        sums[2] += correction
        sums[3] += task_reward
        sums[4] += reward
        return reward

    def totals(self, row: int | None = None) -> dict[str, Any]:
        """The episode so far: of one row, or of all. Copy arrays before the next step."""
        sums = self._sums if row is None else [column[row].item() for column in self._sums]
        return dict(zip(TOTALS, sums, strict=True))

    def clear(self, rows: ArrayLike) -> None:
        """Start new episodes in these rows."""
        if self._single:
            self._sums = [kind() for kind in TOTALS.values()]
        else:
            for column in self._sums:
                column[rows] = 0
