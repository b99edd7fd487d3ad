"""Decides whether the backup takes every state of a box into a set, safely all the way."""

import math

import numpy as np

from shieldrl.model.backup import Backup
from shieldrl.model.bounds import HIGH, Bounds
from shieldrl.model.hold import Hold
from shieldrl.model.spec import SafetySpec
from shieldrl.model.tube import MAX_TUBE_STATES, Tube
from shieldrl.native.routine import Routine, Vector, copy

_NARROW = 1e-3  # a box this narrow, relative to the path, gains little from a tube


class Rollout(Routine):
    """Rolls the backup out toward `target`, which is "safe_set" or "backup_set".

    Functions are numbered constraints first, then the target's. `finding` explains a refusal.
    `closest` is the least constraint at the samples of the last rollout, then its number.
    """

    def __init__(self, spec: SafetySpec, target: str, robust: bool, tube: bool = True) -> None:
        self.n = n = spec.system.n_states
        self.finding, self.closest = np.zeros(3), np.zeros(2)
        grid = spec.system.on_grid
        self.constraints = Bounds(spec.traced["constraints"], n, self.finding, 0, grid)
        self.target = Bounds(spec.traced[target], n, self.finding, self.constraints.count, grid)
        self.hold = Hold(spec.system, self.constraints, robust)
        self.backup = Backup(spec, robust)
        self.has_tube = tube and n <= MAX_TUBE_STATES
        if self.has_tube:
            self.tube = Tube(self.hold, self.backup)
        self.box, self.inputs = np.zeros(2 * n), np.zeros(2 * spec.system.n_inputs)
        self.size, self.near_miss = np.zeros(n), np.zeros(1)

    def reaches(self, start: Vector, steps: int, buffer: float, thorough: bool) -> bool:
        """Whether the target is entered within `steps`, with constraints >= `buffer` at samples.

        Boxes alone are tried first. Unless `thorough`, a refusal by narrow boxes is final.
        """
        if self.follow(start, steps, buffer, False):
            return True
        if self.has_tube and self.near_miss[0] != 0 and (thorough or self.is_wide()):
            return self.follow(start, steps, buffer, True)
        return False

    def follow(self, start: Vector, steps: int, buffer: float, in_tube: bool) -> bool:
        copy(self.box, start, 2 * self.n)
        self.closest[0] = math.inf
        self.near_miss[0] = 0
        if self.has_tube and in_tube:
            self.tube.begin(self.box)
        for step in range(steps + 1):
            for i in range(self.n):
                size = min(abs(self.box[i]), abs(self.box[self.n + i]))
                self.size[i] = max(self.size[i], size) if step > 0 else size
            least = self.constraints.least(self.box)
            if least < self.closest[0]:
                self.closest[0] = least
                self.closest[1] = self.finding[0]
            if least < buffer:
                return self.refuse(buffer)
            if self.target.least(self.box) >= 0:
                return True
            self.refuse(0.0)
            if step < steps and not self.step(in_tube):
                return self.refuse(0.0)
        return False

    def step(self, in_tube: bool) -> bool:
        if self.has_tube and in_tube:
            return self.tube.step(self.box)
        if not self.backup.enclose(self.box, self.inputs):
            self.hold.doubt(0)
            return False
        return self.hold.advance(self.box, self.inputs)

    def refuse(self, level: float) -> bool:
        """Note whether a tighter bound might have passed."""
        if self.finding[HIGH] >= level:
            self.near_miss[0] = 1
        return False

    def is_wide(self) -> bool:
        for i in range(self.n):
            if not self.box[self.n + i] - self.box[i] <= _NARROW * self.size[i] + 1e-7:
                return True
        return False
