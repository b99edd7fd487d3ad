"""The recorder: announces each engagement and release, and keeps the steps around them."""

import logging
import os
import time
import uuid
import warnings
from collections import defaultdict, deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from shieldrl.filters.decision import Decision
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.supervision.engagement import Engagement, save_engagements
from shieldrl.supervision.memory import row_indices
from shieldrl.supervision.supervisor import Array, Supervisor, promised

_LOG = logging.getLogger("shieldrl.supervision")
_MOST = 1_000_000


@dataclass
class _Open:
    start: int
    cause: str
    end: int | None = None


@dataclass
class _Track:
    """One row's episode: its latest steps, and the engagements that still collect them."""

    episode: int = 0
    count: int = 0
    steps: deque[tuple[Any, ...]] = field(default_factory=deque)
    pending: list[_Open] = field(default_factory=list)


class Recorder(Supervisor):
    """Records what `shield` does, and changes nothing. Put it outermost.

    Args:
        before, after: How many steps to keep on each side of an engagement.
        folder: If given, each engagement is saved there in a file of its own once it is complete.
        keep: How many of the latest engagements stay in memory.

    Engagements and releases are announced at level INFO on the logger "shieldrl.supervision".
    """

    kind = "recorder"

    def __init__(
        self,
        shield: Shield,
        *,
        before: int = 20,
        after: int = 20,
        folder: str | os.PathLike[str] | None = None,
        keep: int = 1000,
    ) -> None:
        self._before = checks.whole_number("before", before, 0, _MOST)
        self._after = checks.whole_number("after", after, 0, _MOST)
        self._keep = checks.whole_number("keep", keep, 0, _MOST)
        if not isinstance(folder, str | os.PathLike | None):
            raise ValueError(f"folder must be a path, not {folder!r}")
        self.folder = None if folder is None else Path(folder).absolute()
        if self.folder and any(part.is_file() for part in (self.folder, *self.folder.parents)):
            raise ValueError(f"folder {folder} is a file, or lies in one. Choose another name")
        super().__init__(shield)

    def _start(self) -> None:
        self._tracks: defaultdict[int, _Track] = defaultdict(_Track)
        self._complete: deque[Engagement] = deque(maxlen=self._keep)
        self._unsaved: deque[Engagement] = deque()

    @property
    def engagements(self) -> list[Engagement]:
        """The latest complete engagements, and then those that are still being recorded."""
        if not self._tracks:
            self._warn_if_superseded()
        tracks = self._tracks.items()
        return [*self._complete, *(self._cut(r, t, p) for r, t in tracks for p in t.pending)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `engagements` to one file, for `load_engagements`."""
        save_engagements(Path(path), self.engagements)

    def reset(self, rows: ArrayLike | None = None) -> None:
        """End the episodes, which completes their engagements. The records stay."""
        super().reset(rows)
        for row in list(self._tracks) if rows is None else row_indices(rows).tolist():
            track = self._tracks[row]
            while track.pending:
                self._close(row, track)
            self._tracks[row] = _Track(track.episode + (track.count > 0))
        self._write()

    def _decide(self, x: Array, wishes: Array) -> Decision:
        decision = self.inner.filter_batch(x, wishes)
        engaged = (decision.intervened | ~promised(decision)).tolist()
        tables = x, wishes, decision.action.reshape(wishes.shape), decision.margin, decision.status
        for row, step in enumerate(zip(*(table.tolist() for table in tables), strict=True)):
            self._note(row, step, engaged[row], decision.constraint[row])
        self._write()
        return decision

    def _note(self, row: int, step: tuple[Any, ...], engaged: bool, cause: str) -> None:
        track = self._tracks[row]
        now, pending = track.count, track.pending
        track.steps.append(step)
        track.count += 1
        active = bool(pending) and pending[-1].end is None
        if engaged and not active:
            pending.append(_Open(now, cause))
            _LOG.info(
                "%s engaged in row %d at step %d: %s, %s", self.name, row, now, step[-1], cause
            )
        elif active and not engaged:
            pending[-1].end = now
            _LOG.info("%s released in row %d at step %d", self.name, row, now)
        if pending and pending[0].end is not None and track.count >= pending[0].end + self._after:
            self._close(row, track)
        oldest = (pending[0].start if pending else track.count) - self._before
        while track.count - len(track.steps) < oldest:
            track.steps.popleft()

    def _cut(self, row: int, track: _Track, span: _Open) -> Engagement:
        first, offset = max(span.start - self._before, 0), track.count - len(track.steps)
        last = track.count if span.end is None else span.end + self._after
        *tables, statuses = zip(*list(track.steps)[first - offset : last - offset], strict=True)
        states, desired, applied, margins = (np.array(table, dtype=float) for table in tables)
        place = row, track.episode, span.start, span.end
        return Engagement(
            self.inner.name, *place, span.cause, first, states, desired, applied, margins, statuses
        )

    def _close(self, row: int, track: _Track) -> None:
        engagement = self._cut(row, track, track.pending.pop(0))
        self._complete.append(engagement)
        if self.folder:
            self._unsaved.append(engagement)

    def _write(self) -> None:
        """A full disk must not stop the shield: what cannot be saved waits for the next try."""
        while self.folder and self._unsaved:
            # Copies in other processes may share the folder. The time puts the files in order.
            name = f"engagement-{time.time_ns()}-{uuid.uuid4().hex[:8]}.json"
            try:
                save_engagements(self.folder / name, [self._unsaved[0]])
            except OSError as error:
                message = f"cannot save engagements in {self.folder} ({error.strerror}); will retry"
                warnings.warn(message, RuntimeWarning, stacklevel=1)
                return
            self._unsaved.popleft()
