"""The priority network: the first shield has the last word.

Its promise always stands. A later shield's stands only while what goes out certifies for it too:
the states that are safe for each limit alone need not be safe for all at once.
"""

from collections.abc import Sequence

import numpy as np

from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.shield import Shield
from shieldrl.supervision.agreement import of_one_plant
from shieldrl.supervision.cascade import Cascade
from shieldrl.supervision.memory import Memory
from shieldrl.supervision.supervisor import Array, Mask, mark


class Priority(Cascade):
    """Shields for different limits, the most important first.

    A step that gives a limit up is `suspended`. Its `constraint` names the function that binds in
    the most important shield that was given up.
    """

    kind = "priority"

    def __init__(self, shields: Sequence[Shield]) -> None:
        first, *others = of_one_plant(shields)
        self._count = 1 + len(others)
        super().__init__(first)
        self.others = others

    def _start(self) -> None:
        self._given_up = Memory(np.zeros(self._count, dtype=bool))

    @property
    def given_up(self) -> Mask:
        """As (row, shield): whose promise was given up on the last step."""
        return self._given_up.peek(len(self._given_up))

    def _decide(self, x: Array, wishes: Array) -> Decision:
        decision, answers = self._in_series(x, wishes)
        lost = ~self._keeps(x, decision, answers)
        self._inform(decision, answers)
        self._given_up.first(len(x))[:, 1:] = lost.T
        inside = decision.status != Status.OUTSIDE
        for answer, rows in zip(answers[::-1], lost[::-1], strict=True):
            mark(decision, rows & inside, Status.SUSPENDED, answer.constraint)
            decision.margin = np.minimum(decision.margin, answer.margin)
        return decision
