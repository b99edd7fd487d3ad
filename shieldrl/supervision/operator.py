"""The operator's controls. From the strongest down: off, interrupt, engage, the buffer."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.supervision.memory import Memory
from shieldrl.supervision.search import farthest
from shieldrl.supervision.supervisor import Array, Mask, Supervisor, inputs_of, mark

Buffer = Literal["normal", "minimal"]


class Operator(Supervisor):
    """Lets a person switch `shield` off, engage it, interrupt it, and choose its buffer.

    Args:
        normal_buffer, minimal_buffer: The margin that each setting keeps in hand.
        buffer: The setting to begin with.
        on: Whether it begins switched on.

    Each control takes the rows that it is for, or None for all. The switch and the buffer keep
    their positions over a reset; an engagement or an interruption ends with its episode.
    """

    kind = "operator"

    def __init__(
        self,
        shield: Shield,
        *,
        normal_buffer: float = 0.0,
        minimal_buffer: float = 0.0,
        buffer: Buffer = "normal",
        on: bool = True,
    ) -> None:
        self._buffers = {
            "normal": checks.positive_number("normal_buffer", normal_buffer, or_zero=True),
            "minimal": checks.positive_number("minimal_buffer", minimal_buffer, or_zero=True),
        }
        if minimal_buffer > normal_buffer:
            raise ValueError(
                f"minimal_buffer ({minimal_buffer}) must be at most normal_buffer ({normal_buffer})"
            )
        if not isinstance(on, bool | np.bool_):
            raise ValueError(f"on must be True or False, not {on!r}")
        self._initial = {"off": not on, "buffer": self._buffer(buffer)}
        super().__init__(shield)

    def _start(self) -> None:
        self._engaged, self._interrupted = Memory(False), Memory(False)
        # In a dict, where `reset` does not look.
        self._panel = {name: Memory(value) for name, value in self._initial.items()}

    def switch_off(self, rows: ArrayLike | None = None) -> None:
        """Send every valid action unchecked. Each step is `suspended`."""
        self._warn_if_superseded()
        self._panel["off"].set(rows, True)

    def switch_on(self, rows: ArrayLike | None = None) -> None:
        """Check actions again, and end any interruption."""
        self._warn_if_superseded()
        self._panel["off"].set(rows, False)
        self._interrupted.clear(rows)

    def engage(self, rows: ArrayLike | None = None) -> None:
        """Hold the backup until `release` or `interrupt`."""
        self._warn_if_superseded()
        self._engaged.set(rows, True)
        self._interrupted.clear(rows)

    def release(self, rows: ArrayLike | None = None) -> None:
        """End what `engage` began."""
        self._warn_if_superseded()
        self._engaged.clear(rows)

    def interrupt(self, rows: ArrayLike | None = None) -> None:
        """Take control back from a recovery, until the shield next agrees with an action."""
        self._warn_if_superseded()
        self._interrupted.set(rows, True)
        self._engaged.clear(rows)

    def select_buffer(self, buffer: Buffer, rows: ArrayLike | None = None) -> None:
        """Choose "normal" or "minimal"."""
        self._warn_if_superseded()
        self._panel["buffer"].set(rows, self._buffer(buffer))

    def action_masks(self, states: ArrayLike) -> Mask:
        x, masks = self._rows(states), self.inner.action_masks(states)
        for choice in range(masks.shape[1]):
            masks[:, choice] &= ~self._keep_buffer(x, np.full((len(x), 1), float(choice)))[0]
        masks = self._backup_only(masks, x, self._engaged.peek(len(x)) | ~masks.any(axis=1))
        return masks | (self._panel["off"].peek(len(x)) | self._interrupted.peek(len(x)))[:, None]

    def _decide(self, x: Array, wishes: Array) -> Decision:
        off, interrupted = self._panel["off"].first(len(x)), self._interrupted.first(len(x))
        near, instead = self._keep_buffer(x, wishes)
        engaged = self._engaged.first(len(x))
        if engaged.any():
            instead[engaged] = self.inner.backup_actions(x).reshape(wishes.shape)[engaged]
        status, cause = np.full((2, len(x)), None)
        status[:], cause[:] = Status.CORRECTED, "buffer"
        status[engaged | (self.spec.system.controls is not None)] = Status.BACKUP
        cause[engaged] = "operator"
        decision = self._steer(x, wishes, near | engaged, instead, status, cause)
        interrupted &= decision.intervened
        self._bypass(decision, wishes, off | interrupted)
        mark(decision, off, Status.SUSPENDED)
        return decision

    def _keep_buffer(self, x: Array, wishes: Array) -> tuple[Mask, Array]:
        """The rows whose wish would eat into the buffer, and the wishes with those replaced."""
        buffers, instead = self._panel["buffer"].peek(len(x)), wishes.copy()
        rows = (buffers > 0) & self._valid(wishes)
        if not rows.any():
            return rows, instead
        backup = self.inner.backup_actions(x)
        wished = np.where(rows[:, None], wishes, backup.reshape(wishes.shape))
        wished = self._settled(wished, backup.dtype)
        # Within the buffer, doing as well as the backup is enough: it may never lead out.
        needed = np.minimum(buffers, self._margins_after(x, backup))
        rows &= self._margins_after(x, wished) < needed
        if self.spec.system.controls is not None:
            instead[rows, 0] = backup[rows]
        elif rows.any():
            near, least = x[rows], needed[rows]
            instead[rows] = farthest(
                backup[rows],
                wished[rows],
                lambda at, u: self._margins_after(near[at], u) >= least[at],
            )
        return rows, instead

    def _margins_after(self, x: Array, actions: NDArray) -> Array:
        after = self.spec.system.predict(x, inputs_of(self.spec.system, actions))
        finite = np.all(np.isfinite(after), axis=1)
        return np.where(finite, self.inner.margins(np.where(finite[:, None], after, x)), -np.inf)

    def _buffer(self, name: str) -> float:
        if not isinstance(name, str) or name not in self._buffers:
            raise ValueError(f"buffer must be 'normal' or 'minimal', not {name!r}")
        return self._buffers[name]
