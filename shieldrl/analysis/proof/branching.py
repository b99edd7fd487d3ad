"""Splits the boxes that are not proved yet, largest first.

A record is a box, its longest substep in ticks, and its shortfall. A box is halved along the state,
or its substep is, whichever leaves the least shortfall: most proofs depend on a few states only.
"""

import math
import time
from collections import deque

import numpy as np

from shieldrl.analysis.proof.prover import BOXES, LOWEST, MARGIN, OCCUPIED, Prover
from shieldrl.model.hold import TICKS
from shieldrl.native.program import Program
from shieldrl.native.routine import Routine, Vector, copy, sqrt

_FINEST = 2.0**-40  # of the whole box's width
_MOST_NUMBERS = 2**24  # in the queue; then the newest boxes go first, which bounds the memory
_SLICE = 0.05  # s in native code between two looks at the clock


class Splitter(Routine):
    def __init__(self, prover: Prover) -> None:
        self.prover, self.n, self.size = prover, prover.n, 2 * prover.n + 2
        self.widths, self.trial = np.zeros(self.n), np.zeros(2 * self.size)

    def examine(self, record: Vector) -> float:
        record[self.size - 1] = self.prover.shortfall(record, int(record[self.size - 2]))
        record[self.size - 2] = self.prover.longest[0]
        return record[self.size - 1]

    def split_all(self, records: Vector, count: int, halves: Vector) -> None:
        for row in range(count):
            self.split(records[row * self.size :], halves[2 * row * self.size :])

    def split(self, parent: Vector, halves: Vector) -> None:
        """Write two records that cover the parent. One that cannot be split gets 0 ticks."""
        n = self.n
        copy(halves, parent, self.size)
        halves[2 * n] = 0
        halves[2 * self.size - 1] = 0
        best = -math.inf
        for axis in range(n + 1):
            share = self.share_of(parent, axis)
            if share > 0:
                cost = self.try_split(parent, axis)
                # Width counts too, or a box would be sliced ever thinner for ever smaller gains.
                gain = max(2.0 - cost, 0.0) + (0.02 if abs(cost - 2.0) > 1e-3 else 0.002)
                merit = math.inf if cost == 0 else gain * sqrt(share)
                if merit > best:
                    best = merit
                    copy(halves, self.trial, 2 * self.size)
                if cost == 0:
                    break

    def share_of(self, record: Vector, axis: int) -> float:
        """The side's width relative to the whole, or zero if it cannot be halved. Time is last."""
        n = self.n
        if axis == n:
            return (
                0.0 if self.prover.discrete or record[2 * n] < 2 else record[2 * n] / (16 * TICKS)
            )
        width = record[n + axis] - record[axis]
        if width <= max(_FINEST * self.widths[axis], 1e-14 * abs(record[axis])):
            return 0.0
        return width / self.widths[axis]

    def try_split(self, parent: Vector, axis: int) -> float:
        """The work that the split leaves: 0 if none, and 2 if it only doubles the parent's."""
        n = self.n
        other = self.trial[self.size :]
        copy(self.trial, parent, self.size)
        copy(other, parent, self.size)
        before = parent[self.size - 1]
        if axis == n:
            self.trial[2 * n] /= 2
            other[self.size - 1] = 0
            return 2.0 * _ratio(self.examine(self.trial), before)
        other[axis] = 0.5 * (parent[axis] + parent[n + axis])
        self.trial[n + axis] = other[axis]
        first = _ratio(self.examine(self.trial), before)
        second = _ratio(self.examine(other), before)
        return max(first, second) * (2.0 if min(first, second) > 0 else 1.0)


def _ratio(after: float, before: float) -> float:
    if before < math.inf:
        return min(after / before, 1.5)
    return 1.0 if after == math.inf else 0.0 if after == 0 else 0.5


class Frontier:
    """The open boxes of one set's proof. `program` has the entries that `entries` names."""

    def __init__(
        self, splitter: Splitter, program: Program, name: str, box: Vector, margin: float
    ) -> None:
        self._program, self._name, self._n = program, name, splitter.n
        self._widths = program.view(splitter.widths)
        self._widths[:] = box[self._n :] - box[: self._n]
        self._tally = program.view(splitter.prover.tally)
        self._tally[MARGIN] = margin
        self._queue: deque[Vector] = deque()
        self._stuck: deque[Vector] = deque(maxlen=16)
        self._queued, self._volume, self._batch = 0, 0.0, 1
        root = np.array([*box, TICKS, 0.0])
        program.call(f"examine_{name}", root)
        self._keep(root[None])

    @staticmethod
    def entries(splitter: Splitter, name: str) -> dict:
        return {f"examine_{name}": splitter.examine, f"split_{name}": splitter.split_all}

    @property
    def active(self) -> bool:
        """Whether more time could prove more."""
        return bool(self._queue)

    @property
    def proved(self) -> bool:
        return not self._queue and not self._stuck

    @property
    def share(self) -> float:
        """Of the box's volume: what is proved sound, or outside the set."""
        return 1.0 if self.proved else min(max(1.0 - self._volume, 0.0), math.nextafter(1.0, 0.0))

    @property
    def boxes(self) -> int:
        return int(self._tally[BOXES])

    @property
    def used_margin(self) -> bool:
        return bool(self._tally[LOWEST] < 0)

    @property
    def empty(self) -> bool:
        """Whether it is proved that the box misses the set."""
        return self.proved and not self._tally[OCCUPIED]

    def advance(self) -> None:
        """Split as many boxes as take about one slice of time."""
        crowded = self._queued * (2 * self._n + 2) > _MOST_NUMBERS
        take = self._queue.pop if crowded else self._queue.popleft
        parts = [take()]
        while self._queue and sum(map(len, parts)) < self._batch:
            parts.append(take())
        records, rest = np.split(np.concatenate(parts), [self._batch])
        if len(rest):
            (self._queue.append if crowded else self._queue.appendleft)(rest)
        halves, began = np.zeros((2 * len(records), records.shape[1])), time.perf_counter()
        self._program.call(f"split_{self._name}", records, len(records), halves)
        pace = len(records) / max(time.perf_counter() - began, 1e-6)
        self._batch = max(1, min(int(pace * _SLICE), 4 * len(records)))
        self._queued -= len(records)
        self._volume -= self._volume_of(records)
        self._keep(halves)

    def doubts(self) -> Vector:
        """Some of the open boxes, a row each, those with the largest shortfall first."""
        newest = [self._queue[-1]] if self._queue else []
        records = np.concatenate([np.zeros((0, 2 * self._n + 2)), *self._stuck, *newest])
        return records[np.argsort(-records[:, -1], kind="stable")]

    def _keep(self, records: Vector) -> None:
        records = records[records[:, -1] != 0]
        self._volume += self._volume_of(records)
        stuck = records[:, -2] == 0
        self._queued += int((~stuck).sum())
        for queue, rows in ((self._stuck, records[stuck]), (self._queue, records[~stuck])):
            if len(rows):
                queue.append(rows)

    def _volume_of(self, records: Vector) -> float:
        n, wide = self._n, self._widths > 0
        sides = (records[:, n : 2 * n] - records[:, :n])[:, wide]
        return float((sides / self._widths[wide]).prod(axis=1).sum())
