"""What all supervisors share.

A supervisor changes what its inner shield is *asked* for, and sends that shield's answer: `_steer`.
So it cannot fail open, and a shield with memory always knows what the plant got. The one other way
out is `_bypass`, which marks the step as suspended.
"""

import copy
import math
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.model.backup import limits_for
from shieldrl.model.system import System
from shieldrl.supervision.memory import Memory, row_indices

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Layer = TypeVar("Layer", bound=Shield)


class Supervisor(Shield):
    """A shield around `inner`, whose region and backup it shares.

    A subclass gives `_decide`, and makes all that it remembers in `_start`.
    """

    kind: str
    """Its name in a study file."""

    def __init__(self, shield: Shield) -> None:
        self.inner = require_shield("shield", shield)
        self.others: list[Shield] = []
        """Further shields that it consults."""
        self.name, self.spec = f"{self.kind}({shield.name})", shield.spec
        self._limits: dict[np.dtype, Array] = {}
        self._superseded = False
        self._start()

    def _start(self) -> None:
        """Make a blank memory."""

    @abstractmethod
    def _decide(self, x: Array, wishes: Array) -> Decision:
        """Decide for checked rows. A wish is a row too where it is an index."""

    def filter_batch(self, states: ArrayLike, actions: ArrayLike) -> Decision:
        system = self.spec.system
        width = system.n_inputs if system.controls is None else 1
        x, wishes = self._rows(states), checks.rows("actions", actions, width, "inputs")
        if len(x) != len(wishes):
            raise ValueError(f"there are {len(x)} states, but {len(wishes)} actions")
        self._superseded = False
        return self._decide(x, wishes)

    def reset(self, rows: ArrayLike | None = None) -> None:
        rows = None if rows is None else row_indices(rows)
        for memory in vars(self).values():
            if isinstance(memory, Memory):
                memory.clear(rows)
        for shield in (self.inner, *self.others):
            shield.reset(rows)

    def margins(self, states: ArrayLike) -> Array:
        return self.inner.margins(states)

    def certifies(self, states: ArrayLike, actions: ArrayLike) -> Mask:
        return self.inner.certifies(states, actions)

    def backup_actions(self, states: ArrayLike) -> NDArray:
        return self.inner.backup_actions(states)

    def action_masks(self, states: ArrayLike) -> Mask:
        return self.inner.action_masks(states)

    def with_dtype(self, dtype: DTypeLike) -> Self:
        fresh = copy.copy(self)
        fresh.inner = self.inner.with_dtype(dtype)
        fresh.others = [shield.with_dtype(dtype) for shield in self.others]
        fresh._start()
        self._superseded, fresh._superseded = True, False
        return fresh

    def layer(self, kind: type[Layer]) -> Layer:
        """The outermost layer of this class, as in `env.shield.layer(Operator)`."""
        for shield in self._layers():
            if isinstance(shield, kind):
                return shield
        raise ValueError(f"{self.name} has no layer of the class {getattr(kind, '__name__', kind)}")

    def __repr__(self) -> str:
        return f"<{self.name} shield for {self.spec!r}>"

    def _layers(self) -> Iterator[Shield]:
        yield self
        for shield in (self.inner, *self.others):
            yield from shield._layers() if isinstance(shield, Supervisor) else [shield]

    def _warn_if_superseded(self) -> None:
        """A control must not seem to work on the original while a wrapper's copy runs the plant."""
        if self._superseded:
            name = type(self).__name__
            warnings.warn(
                f"this {name} has been copied, as a wrapper does, and has not decided since. To "
                f"reach the one that shields the environment, use env.shield.layer({name})",
                stacklevel=3,
            )

    def _overruled(self, rows: Mask, applied: NDArray) -> None:
        """Learn that in `rows` the plant got `applied`, and not the last answer."""
        for shield in (self.inner, *self.others):
            overrule(shield, rows, applied)

    def _rows(self, states: ArrayLike) -> Array:
        return checks.rows("states", states, self.spec.system.n_states, "states")

    def _valid(self, wishes: Array) -> Mask:
        controls = self.spec.system.controls
        if controls is None:
            return np.all(np.isfinite(wishes), axis=1)
        return np.any(wishes == np.arange(len(controls)), axis=1)

    def _settled(self, wishes: Array, dtype: DTypeLike) -> NDArray:
        """The wishes as the plant would get them. An invalid one equals no action."""
        system, valid, dtype = self.spec.system, self._valid(wishes), np.dtype(dtype)
        if system.controls is not None:
            return np.where(valid, wishes[:, 0], -1).astype(dtype)
        if dtype not in self._limits:
            self._limits[dtype] = limits_for(system, dtype).reshape(2, -1)
        clipped = np.clip(wishes, *self._limits[dtype])
        return np.where(valid[:, None], clipped, np.nan).astype(dtype)

    def _steer(
        self, x: Array, wishes: Array, rows: Mask, instead: NDArray, status: Any, cause: Any = None
    ) -> Decision:
        """The inner shield's answer when, in `rows`, it is asked for `instead`.

        Where that goes out, `status` and `cause` explain it. Invalid wishes reach the inner shield
        as they are, so that it reports them.
        """
        if not rows.any():
            return self.inner.filter_batch(x, wishes)
        rows = rows & self._valid(wishes)
        asked = np.where(rows[:, None], instead.reshape(wishes.shape), wishes)
        decision = self.inner.filter_batch(x, asked)
        as_asked = rows & (decision.status == Status.PASSED)
        changed = differs(decision.action, self._settled(wishes, decision.action.dtype))
        decision.intervened = np.where(rows, changed, decision.intervened)
        mark(decision, as_asked & changed, status, cause)
        mark(decision, rows & ~changed & promised(decision), Status.PASSED)
        return decision

    def _hold_backup(self, x: Array, wishes: Array, rows: Mask, cause: Any) -> Decision:
        backup = self.inner.backup_actions(x) if rows.any() else wishes
        return self._steer(x, wishes, rows, backup, Status.BACKUP, cause)

    def _bypass(self, decision: Decision, wishes: Array, rows: Mask) -> None:
        """In `rows`, send the wish unchecked and say so. An invalid wish never goes out."""
        if (rows := rows & self._valid(wishes)).any():
            settled = self._settled(wishes, decision.action.dtype)
            changed = rows & differs(decision.action, settled)
            decision.action[rows], decision.intervened[rows] = settled[rows], False
            mark(decision, rows, Status.SUSPENDED)
            overrule(self.inner, changed, decision.action)

    def _backup_only(self, masks: Mask, x: Array, rows: Mask) -> Mask:
        masks[rows] = np.arange(masks.shape[1]) == self.inner.backup_actions(x)[rows, None]
        return masks

    def _steps(self, name: str, seconds: float) -> int:
        """The least number of steps that lasts `seconds`."""
        return max(1, math.ceil(checks.positive_number(name, seconds) / self.spec.system.dt - 1e-9))

    def _require_continuous(self) -> None:
        if self.spec.system.controls is not None:
            raise ValueError(
                f"{type(self).__name__} moves the action continuously, but the system has a list "
                "of controls. Use Latch or Hysteresis"
            )


def require_shield(name: str, shield: Any) -> Shield:
    if not isinstance(shield, Shield):
        raise ValueError(f"{name} must be a Shield, as make_shield gives, not {shield!r}")
    return shield


def mark(decision: Decision, rows: Mask, status: Any, cause: Any = None) -> None:
    """Set the status and the constraint of `rows`, each to one value or to that of its row."""
    for column, value in ((decision.status, status), (decision.constraint, cause)):
        if value is not None:
            column[rows] = value[rows] if isinstance(value, np.ndarray) else value


def promised(decision: Decision) -> Mask:
    """The rows in which the promise stands."""
    return (decision.status != Status.OUTSIDE) & (decision.status != Status.SUSPENDED)


def differs(actions: NDArray, others: NDArray) -> Mask:
    unequal = actions != others
    return unequal.any(axis=1) if unequal.ndim > 1 else unequal


def inputs_of(system: System, actions: NDArray) -> Array:
    """The physical inputs that valid actions mean."""
    if system.controls is None:
        return actions.astype(float)
    return system.controls[actions.astype(np.intp).ravel()]


def overrule(shield: Shield, rows: Mask, applied: NDArray) -> None:
    """Tell `shield` that in `rows` the plant got `applied`, and not its answer."""
    if not rows.any():
        return
    if isinstance(shield, Supervisor):
        shield._overruled(rows, applied)
    else:
        shield.reset(np.flatnonzero(rows))  # what it remembers is of a step that never came
