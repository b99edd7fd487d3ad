"""What a supervisor remembers about each row of a batch."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_ROWS = 1_000_000


def row_indices(rows: ArrayLike) -> NDArray[np.intp]:
    """The rows that an index, a list of them or a mask means."""
    given = np.atleast_1d(rows)
    if given.dtype == bool and given.ndim == 1:
        return np.flatnonzero(given)
    whole = given.ndim == 1 and given.dtype.kind in "iu"
    if given.size and not (whole and given.min() >= 0 and given.max() < MAX_ROWS):
        raise ValueError(f"rows must be indices from 0 to {MAX_ROWS - 1:,} or None, not {rows!r}")
    return given.astype(np.intp).ravel()


class Memory:
    """A value for each row. It starts as `blank`, and grows with the batches that it meets."""

    def __init__(self, blank: Any) -> None:
        self._blank = self._unmet = np.asarray(blank)
        self._values = np.empty((0, *self._blank.shape), self._blank.dtype)

    def __len__(self) -> int:
        return len(self._values)

    def first(self, count: int) -> NDArray:
        """The first `count` rows, to read or to write."""
        if count > len(self):
            self._values = self.peek(count)
        return self._values[:count]

    def peek(self, count: int) -> NDArray:
        """A copy of the first `count` rows."""
        more = np.broadcast_to(self._unmet, (max(count - len(self), 0), *self._blank.shape))
        return np.concatenate([self._values[:count], more])

    def set(self, rows: ArrayLike | None, value: Any) -> None:
        """Write to these rows; for None, to all, even those that no batch has had yet."""
        if rows is None:
            self._values[:] = self._unmet = np.asarray(value, self._blank.dtype)
        else:
            indices = row_indices(rows)
            self.first(indices.max(initial=-1) + 1)[indices] = value

    def clear(self, rows: ArrayLike | None) -> None:
        self.set(rows, self._blank)
