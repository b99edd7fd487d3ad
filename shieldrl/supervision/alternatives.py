"""Several backups for the same limits: any that certifies will do.

Each shield's answer keeps the state in that shield's region, so the union of the regions is never
left, however often the choice changes.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shieldrl.filters.decision import Decision
from shieldrl.filters.shield import Shield
from shieldrl.supervision.agreement import of_one_plant, uncovered
from shieldrl.supervision.memory import Memory
from shieldrl.supervision.supervisor import Array, Mask, Supervisor, differs, overrule, promised


class Alternatives(Supervisor):
    """Sends the answer nearest to the desired action, of the shields whose region holds the state.

    Every shield must keep all the constraints of the first.
    """

    kind = "alternatives"

    def __init__(self, shields: Sequence[Shield]) -> None:
        first, *others = of_one_plant(shields)
        super().__init__(first)
        for index, other in enumerate(others, 1):
            if missing := uncovered(first.spec, other.spec):
                raise ValueError(
                    f"shields[{index}] does not keep {', '.join(missing)}, so it is no alternative "
                    "to the first. For shields with different limits, use Integrated or Priority"
                )
        self.others = others

    def _start(self) -> None:
        self._chosen = Memory(0)

    def margins(self, states: ArrayLike) -> Array:
        return np.max([shield.margins(states) for shield in (self.inner, *self.others)], axis=0)

    def certifies(self, states: ArrayLike, actions: ArrayLike) -> Mask:
        return np.any([s.certifies(states, actions) for s in (self.inner, *self.others)], axis=0)

    def backup_actions(self, states: ArrayLike) -> NDArray:
        shields = self.inner, *self.others
        holder = np.argmax([shield.margins(states) >= 0 for shield in shields], axis=0)
        backups = np.array([shield.backup_actions(states) for shield in shields])
        return backups[holder, np.arange(len(holder))]

    def action_masks(self, states: ArrayLike) -> Mask:
        shields = self.inner, *self.others
        inside = np.array([shield.margins(states) >= 0 for shield in shields])
        rows = np.arange(inside.shape[1])
        inside[self._chosen.peek(len(rows)), rows] |= ~inside.any(axis=0)
        masks = np.array([shield.action_masks(states) for shield in shields])
        return np.any(masks & inside[..., None], axis=0)

    def _decide(self, x: Array, wishes: Array) -> Decision:
        shields, rows = (self.inner, *self.others), np.arange(len(x))
        answers = [shield.filter_batch(x, wishes) for shield in shields]
        costs = np.array([self._cost(answer, wishes) for answer in answers])
        # A tie stays with the last choice. So does a state in no region: that backup was under way.
        chosen = self._chosen.first(len(x))
        chosen[:] = np.where(costs[chosen, rows] > costs.min(axis=0), costs.argmin(axis=0), chosen)
        decision = Decision(
            *(
                np.array([getattr(answer, field) for answer in answers])[chosen, rows]
                for field in Decision.__slots__
            )
        )
        decision.margin = np.max([answer.margin for answer in answers], axis=0)
        for shield, answer in zip(shields, answers, strict=True):
            overrule(shield, differs(answer.action, decision.action), decision.action)
        return decision

    def _cost(self, answer: Decision, wishes: Array) -> Array:
        cost = answer.intervened.astype(float)
        if self.spec.system.controls is None:
            gaps = answer.action - self._settled(wishes, answer.action.dtype)
            cost += np.linalg.norm(np.nan_to_num(gaps), axis=1)
        return np.where(promised(answer), cost, np.inf)
