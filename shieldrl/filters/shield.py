"""The interface that filters and supervisors share."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from shieldrl.filters.decision import Decision
from shieldrl.model.spec import SafetySpec


class Shield(ABC):
    """Turns a desired action into one that keeps the constraints of `spec`.

    An action is an array of physical inputs or, for a system with `controls`, an index from 0.
    A shield with memory keeps one for each row of a batch; `filter` uses that of row 0.
    """

    name: str
    spec: SafetySpec

    @abstractmethod
    def filter_batch(self, states: ArrayLike, actions: ArrayLike) -> Decision:
        """Decide for many states at once, a row each."""

    def filter(self, state: ArrayLike, action: ArrayLike) -> Decision:
        """Decide for one state."""
        batch = self.filter_batch([state], [action])  # type: ignore[arg-type]
        return Decision(
            batch.action[0] if batch.action.ndim > 1 else int(batch.action[0]),
            bool(batch.intervened[0]),
            batch.status[0],
            float(batch.margin[0]),
            batch.constraint[0],
        )

    def reset(self, rows: ArrayLike | None = None) -> None:  # noqa: B027
        """Forget the episode: of every row, or of the rows with these indices."""

    @abstractmethod
    def margins(self, states: ArrayLike) -> NDArray[np.float64]:
        """The margin of each state: negative outside the safe region. Changes no memory."""

    @abstractmethod
    def certifies(self, states: ArrayLike, actions: ArrayLike) -> NDArray[np.bool_]:
        """Whether each action, clipped and rounded, keeps the promise. Changes no memory."""

    @abstractmethod
    def backup_actions(self, states: ArrayLike) -> NDArray:
        """The backup's action in each state, as the plant will get it. Changes no memory."""

    @abstractmethod
    def with_dtype(self, dtype: DTypeLike) -> Self:
        """A fresh shield like this one that certifies its actions as rounded to `dtype`."""

    def action_masks(self, states: ArrayLike) -> NDArray[np.bool_]:
        """For each state, which of the system's `controls` would go out unchanged."""
        controls = self.spec.system.controls
        if controls is None:
            raise ValueError("action masks need a System with `controls`, not u_min and u_max")
        rows, count = np.asarray(states, dtype=float), len(controls)
        backup = self.backup_actions(rows)
        choices = np.tile(np.arange(count), len(rows))
        masks = self.certifies(np.repeat(rows, count, axis=0), choices).reshape(-1, count)
        masks[np.arange(len(rows)), backup] = True
        return masks
