"""Shields in series, each asked for the answer of the one before. The inner one comes last."""

import numpy as np
from numpy.typing import ArrayLike

from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.shield import Shield
from shieldrl.supervision.supervisor import (
    Array,
    Mask,
    Supervisor,
    differs,
    mark,
    overrule,
    promised,
)


class Cascade(Supervisor):
    """`others` act from the last to the first, and then `inner`."""

    def _promisers(self) -> list[Shield]:
        """The shields on whose regions the promise rests."""
        return [self.inner, *self.others]

    def margins(self, states: ArrayLike) -> Array:
        return np.min([shield.margins(states) for shield in self._promisers()], axis=0)

    def certifies(self, states: ArrayLike, actions: ArrayLike) -> Mask:
        return np.all([shield.certifies(states, actions) for shield in self._promisers()], axis=0)

    def action_masks(self, states: ArrayLike) -> Mask:
        x, masks = self._rows(states), self.inner.action_masks(states)
        for shield in self.others:
            masks &= shield.action_masks(x)
        return self._backup_only(masks, x, ~np.any(masks, axis=1))

    def _in_series(self, x: Array, wishes: Array) -> tuple[Decision, list[Decision]]:
        """The inner shield's decision, and the answer of each of `others`."""
        answers: list[Decision] = []
        asked, changed = wishes, np.zeros(len(x), dtype=bool)
        status, cause = np.full((2, len(x)), None)
        for shield in reversed(self.others):
            answer = shield.filter_batch(x, asked)
            answers.insert(0, answer)
            asked, acted = answer.action, answer.intervened
            status[acted], cause[acted] = answer.status[acted], answer.constraint[acted]
            status[acted & ~promised(answer)] = Status.BACKUP
            changed |= acted
        # The first to act has reported an invalid wish, and the rest have vetted its stand-in.
        invalid = ~self._valid(wishes)
        wishes = np.where(invalid[:, None], asked.reshape(wishes.shape), wishes)
        decision = self._steer(x, wishes, changed, asked, status, cause)
        decision.intervened |= invalid
        mark(decision, invalid & promised(decision), Status.INVALID_ACTION)
        return decision, answers

    def _keeps(self, x: Array, decision: Decision, answers: list[Decision]) -> Mask:
        """Whether each of `others` keeps its promise under the action, as (shield, row)."""
        kept = []
        for shield, answer in zip(self.others, answers, strict=True):
            changed = differs(answer.action, decision.action)
            fine = shield.certifies(x, decision.action) if changed.any() else changed
            kept.append(np.where(changed, fine, promised(answer)))
        return np.array(kept)

    def _inform(self, decision: Decision, answers: list[Decision]) -> None:
        for shield, answer in zip(self.others, answers, strict=True):
            overrule(shield, differs(answer.action, decision.action), decision.action)
