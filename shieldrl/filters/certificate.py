"""The certificate that every filter shares.

An action u certifies in the state x if every constraint holds all through its hold, and the end
F(x, u) lies in the safe region:

    explicit:  F(x, u) is in the safe set;
    implicit:  the backup, sampled and held, takes F(x, u) into the backup set within the horizon,
               and every constraint holds all the way.
"""

import math

import numpy as np

from shieldrl.filters.lanes import Lanes
from shieldrl.model.bounds import LOW, WHICH
from shieldrl.model.hold import around
from shieldrl.model.prediction import Predictor
from shieldrl.model.rollout import Rollout
from shieldrl.model.spec import SafetySpec
from shieldrl.native.routine import Routine, Vector, copy

CUSHION = 1e-6
"""F(x, u) must certify with this share of each state to spare, which absorbs the rounding of a
simulator that computes in float32. A state that is exactly a whole number needs none."""
_LEAST_SIZE = 1e-3  # added to a state's size, since its rounding comes from its neighbours too


class Certificate(Routine):
    """`robust` covers the system's disturbance and error of measurement.

    `contains` leaves the margin and the number of its function in `standing`. A refusal by
    `accepts` leaves the number of the function that objected in `finding[WHICH]`.
    """

    def __init__(self, spec: SafetySpec, implicit: bool, robust: bool = False) -> None:
        system = spec.system
        self.n, self.m, self.implicit = system.n_states, system.n_inputs, implicit
        self.target = "backup_set" if implicit else "safe_set"
        self.names = [*spec.constraints, *getattr(spec, self.target)]
        # A state of a recurrent safe set can be outside it for some steps of the backup.
        self.steps = (spec.horizon or 0) if implicit else spec.recurrence - 1
        self.rollout = Rollout(spec, self.target, robust, tube=self.steps > 0)
        self.backup, self.finding = self.rollout.backup, self.rollout.finding
        self.error = system.state_error * robust
        self.exact = not self.error.any()
        self.lanes, self.lane = Lanes(self.rollout.hold, self.exact), np.zeros(1)
        self.buffer, self.cushion, self.standing = np.zeros(1), np.full(1, CUSHION), np.zeros(2)
        self.box, self.inputs = np.zeros(2 * self.n), np.zeros(2 * self.m)

    def contains(self, x: Vector) -> bool:
        """Whether x is in the safe region."""
        around(self.box, x, self.error, self.n)
        if not self.implicit:
            if not self.meets_constraints():
                return False
            if self.in_target():
                return True
        if self.steps == 0:
            return False
        inside = self.rollout.reaches(self.box, self.steps, 0.0, True)
        if inside and not self.implicit:
            self.standing[0] = 0.0
        elif inside:
            copy(self.standing, self.rollout.closest, 2)
        elif self.implicit:
            self.standing[0] = self.finding[LOW]
            self.standing[1] = self.finding[WHICH]
        return inside

    def meets_constraints(self) -> bool:
        if self.exact:
            return self.stands(self.rollout.constraints.least_at(self.box))
        return self.stands(self.rollout.constraints.least(self.box))

    def in_target(self) -> bool:
        if self.exact:
            return self.stands(self.rollout.target.least_at(self.box))
        return self.stands(self.rollout.target.least(self.box))

    def stands(self, low: float) -> bool:
        self.standing[0] = low
        self.standing[1] = self.finding[WHICH]
        return low >= 0

    def accepts(self, x: Vector, u: Vector) -> bool:
        """Whether u, as it is, certifies in x."""
        if not (self.lanes.usable and self.lanes.recall(int(self.lane[0]), x, u, self.box)):
            around(self.box, x, self.error, self.n)
            copy(self.inputs, u, self.m)
            copy(self.inputs[self.m :], u, self.m)
            if not self.rollout.hold.advance(self.box, self.inputs):
                return False
        self.add_cushion()
        if self.implicit:
            return self.rollout.reaches(self.box, self.steps, self.buffer[0], False)
        return self.rollout.target.least(self.box) >= self.buffer[0]

    def add_cushion(self) -> None:
        n = self.n
        for i in range(n):
            # The next measurement, with its own error around it, should find itself inside too.
            size = max(abs(self.box[i]), abs(self.box[n + i]))
            cushion = 2.0 * self.error[i]
            if self.box[i] < self.box[n + i] or size > 2.0**24 or size != int(size):
                cushion += self.cushion[0] * (size + _LEAST_SIZE)
            self.box[i] -= cushion
            self.box[n + i] += cushion


class Textbook(Certificate):
    """The usual check, for comparison: predicted points at the samples, and nothing between."""

    def __init__(self, spec: SafetySpec, implicit: bool, robust: bool = False) -> None:
        super().__init__(spec, implicit)
        self.lanes.usable = False
        self.predictor = Predictor(spec.system)
        self.point, self.previous, self.input = np.zeros(self.n), np.zeros(self.n), np.zeros(self.m)

    def contains(self, x: Vector) -> bool:
        """Always true, since the textbook filters run anywhere. The margin is still found."""
        copy(self.point, x, self.n)
        self.passes(0.0)
        return True

    def accepts(self, x: Vector, u: Vector) -> bool:
        self.predictor.advance(x, u, self.point)
        margin = self.standing[0]
        which = self.standing[1]
        passed = self.passes(self.buffer[0])
        self.finding[WHICH] = self.standing[1]
        self.standing[0] = margin
        self.standing[1] = which
        return passed

    def passes(self, buffer: float) -> bool:
        self.standing[0] = math.inf
        if self.implicit:
            for step in range(self.steps + 1):
                if step > 0:
                    copy(self.previous, self.point, self.n)
                    self.backup.act(self.previous, self.input)
                    self.predictor.advance(self.previous, self.input, self.point)
                around(self.box, self.point, self.error, self.n)
                if self.rollout.constraints.least(self.box) < self.standing[0]:
                    self.meets_constraints()
            if self.standing[0] < buffer:
                return False
            return self.rollout.target.least(self.box) >= 0 or self.in_target()
        around(self.box, self.point, self.error, self.n)
        return self.in_target() and self.standing[0] >= buffer
