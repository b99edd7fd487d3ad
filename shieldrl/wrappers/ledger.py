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
        # All floats, counts too: NumPy adds arrays of one dtype fastest.
        self._sums: list[Any] = [0.0 if count is None else np.zeros(count) for _ in TOTALS]

    def charge(self, task_reward: Any, intervened: Any, correction: Any) -> Any:
        """Enter one step, and return its reward. `intervened` is 0 or 1, or None for all 0."""
        sums, reward = self._sums, task_reward
        if intervened is not None:
            if self.penalty:
                reward = reward - self.penalty * intervened
            if self.correction_penalty:
                reward = reward - self.correction_penalty * correction * correction
            sums[1] += intervened
            sums[2] += correction
        sums[0] += 1.0
        sums[3] += task_reward
        sums[4] += reward
        return reward

    def totals(self, row: int | None = None) -> dict[str, Any]:
        """The episode so far: numbers for one environment or one row, else new arrays."""
        entries = zip(TOTALS.items(), self._sums, strict=True)
        if self._single:
            return {key: kind(total) for (key, kind), total in entries}
        if row is None:
            return {key: column.astype(kind) for (key, kind), column in entries}
        return {key: kind(column[row]) for (key, kind), column in entries}

    def clear(self, rows: ArrayLike) -> None:
        """Start new episodes in these rows."""
        if self._single:
            self._sums = [0.0 for _ in TOTALS]
        else:
            for column in self._sums:
                column[rows] = 0.0
