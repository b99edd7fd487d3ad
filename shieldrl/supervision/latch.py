"""Supervisors that stay engaged.

engage   when the inner shield intervenes
hold     the backup, from the next step on
release  after a time, on a condition, on command, or once the margin has recovered
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.supervision.condition import Condition, Membership
from shieldrl.supervision.memory import Memory
from shieldrl.supervision.supervisor import Array, Mask, Supervisor


class Latch(Supervisor):
    """Holds the backup once `shield` has intervened.

    Args:
        seconds: Stay engaged this long, counted from the intervention.
        until: Stay engaged until this function of the state is true, or >= 0. "backup_set" stands
            for being in the spec's backup set, where the recovery is complete.

    With both, both must be met. With neither, only `release` or a new episode lets go.
    """

    kind = "latch"

    def __init__(
        self,
        shield: Shield,
        *,
        seconds: float | None = None,
        until: Callable[..., Any] | Literal["backup_set"] | None = None,
    ) -> None:
        super().__init__(shield)
        self._least_steps = None if seconds is None else self._steps("seconds", seconds)
        if isinstance(until, str):
            if until != "backup_set":
                raise ValueError(
                    f"until is {until!r}. Give a function of the state, or 'backup_set'"
                )
            self.spec.require("a latch until 'backup_set'", "backup_set")
        self._until: Callable[[Array], Mask] | None = None
        if until is not None:
            self._until = (
                Membership(self.spec, until)
                if isinstance(until, str)
                else Condition("until", until, self.spec.system)
            )

    def _start(self) -> None:
        self._age, self._cause = Memory(0), Memory(np.array("", dtype=object))

    @property
    def engaged(self) -> Mask:
        """For each row so far, whether its last step left it latched."""
        return self._age.peek(len(self._age)) > 0

    def release(self, rows: ArrayLike | None = None) -> None:
        """Let go, in every row or in these. The inner shield still checks each action."""
        self._warn_if_superseded()
        self._age.clear(rows)

    def action_masks(self, states: ArrayLike) -> Mask:
        x = self._rows(states)
        return self._backup_only(self.inner.action_masks(x), x, self._holds(x))

    def _holds(self, x: Array) -> Mask:
        age = self._age.peek(len(x))
        held = age > 0
        if not held.any() or (self._least_steps is None and self._until is None):
            return held
        done = age >= (self._least_steps or 0)
        return held & ~(done if self._until is None else done & self._until(x))

    def _decide(self, x: Array, wishes: Array) -> Decision:
        held, age, cause = self._holds(x), self._age.first(len(x)), self._cause.first(len(x))
        cause[age == 0] = self.kind
        decision = self._hold_backup(x, wishes, held, cause)
        begins = ~held & decision.intervened & (decision.status != Status.SUSPENDED)
        cause[begins] = decision.constraint[begins]
        age[:] = np.where(held, age + 1, begins)
        return decision

    def _overruled(self, rows: Mask, applied: NDArray) -> None:
        self._age.clear(rows)
        super()._overruled(rows, applied)


class Hysteresis(Latch):
    """Holds the backup once `shield` has intervened, until the margin is back at `release_at`.

    Args:
        release_at: The margin at which to let go.
        engage_at: Also engage, before `shield` has to, where the margin is below this.
    """

    kind = "hysteresis"

    def __init__(
        self, shield: Shield, *, release_at: float, engage_at: float | None = None
    ) -> None:
        super().__init__(shield)
        self._release_at = checks.positive_number("release_at", release_at)
        self._engage_at = -np.inf
        if engage_at is not None:
            self._engage_at = checks.positive_number("engage_at", engage_at, or_zero=True)
        if self._engage_at >= self._release_at:
            raise ValueError(f"engage_at ({engage_at}) must be below release_at ({release_at})")

    def _holds(self, x: Array) -> Mask:
        held = self._age.peek(len(x)) > 0
        if not held.any() and self._engage_at < 0:
            return held
        return self.inner.margins(x) < np.where(held, self._release_at, self._engage_at)
