"""The certificate of a plan: actions held in turn, and after them the backup.

A plan certifies from x if every constraint holds at every instant until the backup set is entered.
"""

import math

import numpy as np

from shieldrl.filters.certificate import Certificate
from shieldrl.filters.rule import Rule
from shieldrl.model.bounds import WHICH
from shieldrl.model.hold import around
from shieldrl.model.spec import SafetySpec
from shieldrl.native.routine import Vector, copy

REFUSED = -1


class PlanCheck(Rule):
    """`closest` is the least constraint at the samples of the last plan, then its number."""

    def __init__(self, spec: SafetySpec, certificate: Certificate) -> None:
        super().__init__(spec, certificate)
        self.rollout, self.box = certificate.rollout, certificate.box
        self.inputs, self.closest = np.zeros(2 * self.m), np.zeros(2)

    def needed(self, x: Vector, plan: Vector, count: int, fresh: bool) -> int:
        """How many of the plan's actions it takes until the backup can go on, or `REFUSED`.

        The actions are clipped and rounded in place. The first of a `fresh` plan is a desired
        action, which must leave the cushion and the buffer to spare.
        """
        around(self.box, x, self.certificate.error, self.n)
        self.closest[0] = math.inf
        buffer = self.certificate.buffer[0] if fresh else 0.0
        for k in range(count):
            proposed = fresh and k == 0
            least = self.rollout.constraints.least(self.box)
            self.note(least, self.certificate.finding[WHICH])
            if least < (0.0 if proposed else buffer):
                return REFUSED
            if not proposed and self.rollout.target.least(self.box) >= 0:
                return k
            if not self.take(plan[k * self.width :]):
                return REFUSED
            if proposed:
                self.certificate.add_cushion()
        if not self.rollout.reaches(self.box, self.certificate.steps, buffer, not fresh):
            return REFUSED
        self.note(self.rollout.closest[0], self.rollout.closest[1])
        return count

    def take(self, action: Vector) -> bool:
        """Carry the box through one action's hold."""
        if not self.admit(action):
            return False
        if self.continuous:
            copy(action, self.desired, self.m)
        copy(self.inputs, self.desired, self.m)
        copy(self.inputs[self.m :], self.desired, self.m)
        return self.rollout.hold.advance(self.box, self.inputs)

    def note(self, least: float, which: float) -> None:
        if least < self.closest[0]:
            self.closest[0] = least
            self.closest[1] = which
