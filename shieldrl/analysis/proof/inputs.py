"""The inputs that the backup can send from a box, taking the sides of its jumps one at a time.

A box that straddles the switch of a bang-bang law would otherwise get every input in between,
however small the box. So a rollout is repeated for each sequence of sides.
"""

import numpy as np

from shieldrl.model.backup import Backup, limits_for
from shieldrl.model.expression import ordered, variables
from shieldrl.model.flow import is_defined
from shieldrl.model.intervals import Bounder, Interval, box_of, ends_of, every
from shieldrl.model.kernel import Kernel
from shieldrl.model.spec import SafetySpec
from shieldrl.native.routine import Routine, Vector, to_float32

_MOST_CHOICES = 10  # in one rollout; later jumps get both sides at once


class Inputs(Routine):
    """Covers errors of measurement, and actions in float32 as well as in float64."""

    def __init__(self, spec: SafetySpec, backup: Backup) -> None:
        system, self.m, self.limits = spec.system, backup.m, backup.limits
        self.rounds = system.controls is None
        try:
            self.inner = limits_for(system, np.float32)
        except ValueError:  # then no shield takes float32 actions
            self.rounds = False
        jumps = [node for node in ordered(backup.law) if node.op in ("lt", "le", "eq")]
        self.count = len(jumps)
        ends, sides = variables("start", 2 * backup.n), variables("side", 2 * self.count)

        bounder, box = Bounder(), box_of(ends)
        found = backup.bounds(bounder, box, backup.error, [*jumps, *spec.traced["backup"]])
        valid = every(is_defined(found[self.count :]), bounder.finite())
        # A jump in a branch that is not taken may be undefined, and then either side will do.
        known = [is_defined([side]) for side in found[: self.count]]
        lows = [every(k, side.low) for k, side in zip(known, found, strict=False)]
        highs = [1.0 - every(k, 1.0 - side.high) for k, side in zip(known, found, strict=False)]
        self.survey = Kernel([ends, backup.limit_names], [[*lows, *highs], [valid]])

        bounder = Bounder()
        seen = [x.plus(Interval(-e, e)) for x, e in zip(box, backup.error, strict=True)]
        names = [*system.x, *backup.limit_names, *jumps]
        given = [*seen, *(Interval(end, end) for end in backup.limit_names), *box_of(sides)]
        law = bounder.over(names, given)(backup.law)
        valid = every(is_defined(law), bounder.finite())
        self.law = Kernel([ends, backup.limit_names, sides], [ends_of(law), [valid]])
        self.sides, self.valid = np.zeros(2 * self.count), np.zeros(1)
        self.choices, self.made = np.zeros(_MOST_CHOICES), np.zeros(1)

    def first(self) -> None:
        """Begin with the first sequence of sides."""
        self.made[0] = 0
        for k in range(_MOST_CHOICES):
            self.choices[k] = 0

    def another(self) -> bool:
        """Go on to the next sequence, as a binary counter would. False after the last."""
        last = int(self.made[0]) - 1
        self.made[0] = 0
        while last >= 0 and self.choices[last] == 1:
            self.choices[last] = 0
            last -= 1
        if last >= 0:
            self.choices[last] = 1
        return last >= 0

    def enclose(self, box: Vector, inputs: Vector) -> bool:
        """False if the law may be undefined."""
        self.survey(box, self.limits, self.sides, self.valid)
        if self.valid[0] == 0:
            return False
        for k in range(self.count):
            if self.sides[k] < self.sides[self.count + k] and self.made[0] < _MOST_CHOICES:
                self.sides[k] = self.choices[int(self.made[0])]
                self.sides[self.count + k] = self.sides[k]
                self.made[0] += 1
        self.law(box, self.limits, self.sides, inputs, self.valid)
        if self.rounds:
            for j in range(self.m):
                inputs[j] = min(inputs[j], self.single(inputs[j], j))
                inputs[self.m + j] = max(inputs[self.m + j], self.single(inputs[self.m + j], j))
        return self.valid[0] != 0

    def single(self, value: float, j: int) -> float:
        return to_float32(min(self.inner[self.m + j], max(self.inner[j], value)))
