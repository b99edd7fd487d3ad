"""The failure monitor.

A reading that cannot be trusted is replaced by the model's prediction from the last good one, and
the backup acts on that. No promise rests on a guess, so the step is suspended. A silent controller
costs no promise: the backup simply takes over.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.supervision.memory import Memory
from shieldrl.supervision.supervisor import Array, Mask, Supervisor, inputs_of, mark

MOVED = 1e-6
"""A relative change that even a float32 reading would show."""


class FailureMonitor(Supervisor):
    """Takes the backup when the state's readings or the controller fail.

    Args:
        low, high: A reading beyond these is "out-of-range", as is one that is not finite.
        tolerance: A reading this far beyond what the model allows is "implausible".
        stale_after: A reading that stands still while the model moves is "stale". The prediction
            stands in for it at once, and the backup takes over after this many seconds.
        heartbeat: If `beat` is not called for this many seconds, that is a "missed-heartbeat".

    The first three are one number, or one for each state. The failure's name is the `constraint`.
    """

    kind = "failure-monitor"

    def __init__(
        self,
        shield: Shield,
        *,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        tolerance: ArrayLike = np.inf,
        stale_after: float | None = None,
        heartbeat: float | None = None,
    ) -> None:
        super().__init__(shield)
        self._low, self._high = self._per_state("low", low), self._per_state("high", high)
        self._tolerance = self._per_state("tolerance", tolerance)
        if (self._low > self._high).any():
            raise ValueError(f"low ({low!r}) must not be above high ({high!r})")
        if (self._tolerance <= 0).any():
            raise ValueError(f"tolerance must be above 0, to allow for rounding, not {tolerance!r}")
        self._stale = np.inf if stale_after is None else self._steps("stale_after", stale_after)
        self._patience = np.inf if heartbeat is None else self._steps("heartbeat", heartbeat)

    def _start(self) -> None:
        system = self.spec.system
        unknown = np.full(system.n_states, np.nan)
        self._reading, self._estimate = Memory(unknown), Memory(unknown)
        self._doubt, self._inputs = Memory(np.zeros(system.n_states)), Memory(system.u_min)
        self._frozen, self._silent = Memory(0), Memory(0)

    def beat(self, rows: ArrayLike | None = None) -> None:
        """Say that the controller is alive, in every row or in these."""
        self._warn_if_superseded()
        self._silent.clear(rows)

    def action_masks(self, states: ArrayLike) -> Mask:
        x = self._rows(states)
        faults, expected, _, frozen = self._examine(x)
        believed, held = self._response(x, faults, expected, frozen)
        return self._backup_only(self.inner.action_masks(believed), believed, held)

    def _decide(self, x: Array, wishes: Array) -> Decision:
        count, silent = len(x), self._silent.first(len(x))
        faults, expected, doubt, frozen = self._examine(x)
        believed, held = self._response(x, faults, expected, frozen)
        decision = self._hold_backup(believed, wishes, held, "missed-heartbeat")
        failed = faults != ""
        mark(decision, failed, Status.SUSPENDED, faults)
        silent += 1
        # A repeated reading is the same old news: it must not erase the motion since it was new.
        estimate = np.where((failed | (frozen > 0))[:, None], expected, x)
        self._reading.first(count)[:], self._estimate.first(count)[:] = x, estimate
        self._doubt.first(count)[:] = doubt * (failed | (frozen > 0))[:, None]
        self._frozen.first(count)[:] = frozen
        self._inputs.first(count)[:] = inputs_of(self.spec.system, decision.action)
        return decision

    def _examine(self, x: Array) -> tuple[NDArray, Array, Array, NDArray]:
        """Each row's fault or "", expected state, doubt about that, and steps of standing still."""
        count, system = len(x), self.spec.system
        before, inputs = self._estimate.peek(count), self._inputs.peek(count)
        expected, doubt = np.full_like(x, np.nan), self._doubt.peek(count)
        known = np.isfinite(before).all(axis=1)
        expected[known] = system.predict(before[known], inputs[known])
        if system.uncertain:
            low, high = system.enclose(before[known], inputs[known])
            reach = np.maximum(high - expected[known], expected[known] - low)
            doubt[known] += reach + system.state_error
        with np.errstate(invalid="ignore"):
            excess = np.abs(x - expected) - doubt
        moved = (excess > MOVED * (1 + np.abs(x))).any(axis=1)
        repeated = (x == self._reading.peek(count)).all(axis=1)
        frozen = (self._frozen.peek(count) + 1) * (repeated & moved)
        faults = np.full(count, "", dtype=object)
        faults[(frozen > 0) & np.isfinite(self._stale)] = "stale"
        faults[(excess > self._tolerance).any(axis=1) & (faults == "")] = "implausible"
        in_range = np.isfinite(x) & (x >= self._low) & (x <= self._high)
        faults[~in_range.all(axis=1)] = "out-of-range"
        return faults, expected, doubt, frozen

    def _response(
        self, x: Array, faults: NDArray, expected: Array, frozen: NDArray
    ) -> tuple[Array, Mask]:
        """The states to act on, and the rows in which to hold the backup."""
        failed = faults != ""
        # Before any good reading, there is nothing but the bad one to act on.
        believed = np.where((failed & np.isfinite(expected).all(axis=1))[:, None], expected, x)
        coasting = (faults == "stale") & (frozen < self._stale)
        return believed, (failed & ~coasting) | (self._silent.peek(len(x)) >= self._patience)

    def _overruled(self, rows: Mask, applied: NDArray) -> None:
        self._inputs.set(rows, inputs_of(self.spec.system, applied[rows]))
        super()._overruled(rows, applied)

    def _per_state(self, name: str, value: ArrayLike) -> Array:
        values, size = checks.numeric(name, value), self.spec.system.n_states
        if values.shape not in ((), (1,), (size,)) or np.isnan(values).any():
            raise ValueError(f"{name} must be one number, or {size} of them, not {value!r}")
        return np.broadcast_to(values, size).copy()
