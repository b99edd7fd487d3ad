"""Follows a box of states under the backup, without the growth that boxes alone suffer.

A box forgets that feedback shrinks errors and that a rotation keeps their size. So the set is also
kept as a zonotope: a centre, plus blocks of n generators that each step maps linearly. New error
joins as a block. Blocks merge like the digits of a binary counter (Kühn's cascade), so an error is
boxed again only a logarithmic number of times. The box is cut down to the zonotope at each step.
"""

import numpy as np

from shieldrl.model.backup import Backup
from shieldrl.model.deviation import Deviation
from shieldrl.model.expression import fold, variables
from shieldrl.model.hold import Hold
from shieldrl.model.kernel import Kernel
from shieldrl.model.spec import MAX_HORIZON
from shieldrl.native.routine import Routine, Vector, copy, fill

MAX_TUBE_STATES = 16
"""A step costs n³, in code as in time. Larger plants use boxes alone."""
_LEVELS = (MAX_HORIZON + 1).bit_length()


class Tube(Routine):
    def __init__(self, hold: Hold, backup: Backup) -> None:
        self.hold, self.backup = hold, backup
        self.n, self.area = n, area = hold.n, hold.n**2
        self.deviation = Deviation(hold.flow, backup)
        j, g = variables("map", area), variables("block", area)
        rows = [
            [fold("add", (j[i * n + k] * g[k * n + c] for k in range(n))) for c in range(n)]
            for i in range(n)
        ]
        extents = [fold("add", map(abs, row)) for row in rows]
        self.map_block = Kernel([j, g], [[entry for row in rows for entry in row], extents])

        self.blocks = np.zeros((_LEVELS + 1) * area)  # the last is the first box, never merged
        self.steps = np.zeros(1)
        self.centre, self.reach, self.extent = (np.zeros(n) for _ in range(3))
        self.start, self.reference = np.zeros(2 * n), np.zeros(2 * n)
        self.inputs, self.reference_inputs = np.zeros(2 * backup.m), np.zeros(2 * backup.m)
        self.matrix, self.error = self.deviation.matrix, self.deviation.error

    def begin(self, box: Vector) -> None:
        """Start from a box."""
        self.steps[0] = 0
        self.recentre(box, self.reach)
        self.set_block(_LEVELS, self.reach)

    def step(self, box: Vector) -> bool:
        """Move `box`, as `begin` or the last step left it, by one checked hold of the backup."""
        n = self.n
        for i in range(n):
            box[i] = min(box[i], self.centre[i])
            box[n + i] = max(box[n + i], self.centre[i])
            self.reference[i] = self.centre[i]
            self.reference[n + i] = self.centre[i]
        copy(self.start, box, 2 * n)
        if not self.backup.enclose(box, self.inputs) or not self.hold.advance(box, self.inputs):
            return False
        if (
            self.deviation.over_hold(
                self.start, self.hold.swept, self.inputs, self.hold.noise, self.reach
            )
            and self.backup.enclose_exactly(self.reference, self.reference_inputs)
            and self.hold.advance_centre(self.reference, self.reference_inputs)
        ):
            self.propagate()
            for i in range(n):
                reach = self.reach[i] + 2.0**-51 * abs(self.centre[i])
                box[i] = max(box[i], self.centre[i] - reach)
                box[n + i] = min(box[n + i], self.centre[i] + reach)
        else:
            self.begin(box)
        return True

    def propagate(self) -> None:
        """Map the zonotope, and add the step's error and the width of the reference to it."""
        self.recentre(self.reference, self.extent)
        self.map_block(
            self.matrix,
            self.blocks[_LEVELS * self.area :],
            self.blocks[_LEVELS * self.area :],
            self.reach,
        )
        for i in range(self.n):
            self.error[i] += self.extent[i]
        digits = int(self.steps[0])
        self.steps[0] += 1
        level = 0
        free = -1
        while digits > 0 or free < 0:
            if digits % 2 == 1:
                block = self.blocks[level * self.area :]
                self.map_block(self.matrix, block, block, self.extent)
                total = self.error if free < 0 else self.reach
                for i in range(self.n):
                    total[i] += self.extent[i]
            elif free < 0:
                free = level
            digits //= 2
            level += 1
        for i in range(self.n):
            self.error[i] *= 1 + 1e-12
            self.reach[i] = (self.reach[i] + self.error[i]) * (1 + 1e-12)
        self.set_block(free, self.error)

    def recentre(self, box: Vector, radius: Vector) -> None:
        for i in range(self.n):
            self.centre[i] = 0.5 * (box[i] + box[self.n + i])
            radius[i] = max(box[self.n + i] - self.centre[i], self.centre[i] - box[i]) * (1 + 1e-12)

    def set_block(self, level: int, radius: Vector) -> None:
        fill(self.blocks[level * self.area :], 0.0, self.area)
        for i in range(self.n):
            self.blocks[level * self.area + i * (self.n + 1)] = radius[i]
