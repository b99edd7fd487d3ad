"""The interlock monitor: stand aside where engaging would do harm."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from shieldrl.filters.decision import Decision
from shieldrl.filters.shield import Shield
from shieldrl.supervision.condition import Condition
from shieldrl.supervision.supervisor import Array, Mask, Supervisor


class Interlock(Supervisor):
    """Keeps `shield` from intervening in states where `when(x)` is true, or >= 0.

    Each step on which it holds the shield back is `suspended`.
    """

    kind = "interlock"

    def __init__(self, shield: Shield, *, when: Callable[..., Any]) -> None:
        super().__init__(shield)
        self._when = Condition("when", when, self.spec.system)

    def action_masks(self, states: ArrayLike) -> Mask:
        return self.inner.action_masks(states) | self._when(self._rows(states))[:, None]

    def _decide(self, x: Array, wishes: Array) -> Decision:
        decision = self.inner.filter_batch(x, wishes)
        if decision.intervened.any():
            self._bypass(decision, wishes, decision.intervened & self._when(x))
        return decision
