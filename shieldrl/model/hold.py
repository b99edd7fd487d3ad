"""Carries a box of states through one hold, and checks the constraints at every instant of it.

A box is its lows, then its highs. The hold is split only where a bound needs that.
"""

import math

import numpy as np

from shieldrl.model.between import Between
from shieldrl.model.bounds import HIGH, LOW, WHICH, Bounds
from shieldrl.model.expression import variables, where
from shieldrl.model.flow import Flow
from shieldrl.model.intervals import box_of, ends_of
from shieldrl.model.kernel import Kernel
from shieldrl.model.system import System
from shieldrl.native.routine import Routine, Vector, copy

TICKS = 1024
"""The shortest substep is dt / TICKS. A power of two, so that substeps add up to dt exactly."""
TAKEN, SHORTEN, BROKEN = 0, 1, 2


def around(box: Vector, centre: Vector, radius: Vector, n: int) -> None:
    """Make `box` hold centre ± radius."""
    for i in range(n):
        reach = radius[i] + 2.0**-51 * (radius[i] + abs(centre[i])) if radius[i] > 0 else 0.0
        box[i] = centre[i] - reach
        box[n + i] = centre[i] + reach


class Hold(Routine):
    """After `advance`, `swept` holds the whole path, and a refusal is in `constraints.finding`."""

    def __init__(self, system: System, constraints: Bounds | None, robust: bool) -> None:
        self.n, self.dt, self.discrete = system.n_states, system.dt, system.discrete_time
        self.flow = flow = Flow(system, robust)
        self.checked = constraints is not None
        self.centre_noise = np.concatenate([system.w_centre, system.w_centre])
        self.noise = self.centre_noise
        if flow.disturbed:
            self.noise = np.concatenate([system.w_min, system.w_max])
        self.swept, self.path, self.end = (np.zeros(2 * self.n) for _ in range(3))
        self.delta, self.flags = np.zeros(1), np.zeros(2)

        x, b = variables("start", 2 * self.n), variables("swept", 2 * self.n)
        u, w = variables("inputs", 2 * system.n_inputs), variables("noise", len(self.noise))
        delta, held = variables("delta", 1), box_of(u, moving=False)
        if self.discrete:
            landing = flow.jump(box_of(x), held, box_of(w))
        else:
            image, padded, holds = flow.sweep(box_of(x), box_of(b), held, box_of(w), delta[0])
            better = [
                where(holds, p, q) for p, q in zip(ends_of(image), ends_of(padded), strict=True)
            ]
            self.sweep = Kernel([x, b, u, w, delta], [better, [holds]])
            landing = flow.land(box_of(x), box_of(b), held, box_of(w), delta[0])
        self.land = Kernel([x, b, u, w, delta], [ends_of(landing.box), landing[1:]])
        if constraints is not None:
            self.constraints = constraints
            if not self.discrete:
                self.between = Between(flow, constraints.functions)

    def advance(self, box: Vector, inputs: Vector) -> bool:
        """Move `box` to the end of the hold. False unless the constraints hold all the way."""
        return self.carry(box, inputs, self.noise, True)

    def advance_centre(self, box: Vector, inputs: Vector) -> bool:
        """Move `box` with the centre disturbance alone, and check no constraint."""
        return self.carry(box, inputs, self.centre_noise, False)

    def carry(self, box: Vector, inputs: Vector, noise: Vector, check: bool) -> bool:
        copy(self.swept, box, 2 * self.n)
        done = 0
        ticks = TICKS
        while done < TICKS:
            outcome = self.substep(box, inputs, noise, ticks, check)
            if outcome == TAKEN:
                copy(box, self.end, 2 * self.n)
                done += ticks
                if done % (2 * ticks) == 0:
                    ticks *= 2
            elif outcome == SHORTEN and ticks > 1 and not self.discrete:
                ticks //= 2
            else:
                return False
        return True

    def substep(self, box: Vector, inputs: Vector, noise: Vector, ticks: int, check: bool) -> int:
        self.delta[0] = self.dt * (ticks / TICKS)
        if not self.discrete and not self.find_path(box, inputs, noise):
            return self.doubt(0)
        self.land(box, self.path, inputs, noise, self.delta, self.end, self.flags)
        if self.flags[0] == 0 or ticks > TICKS * self.flags[1]:
            return self.doubt(0)
        if self.checked and check:
            if self.discrete:
                return TAKEN if self.constraints.least(self.end) >= 0 else BROKEN
            if self.constraints.least(self.path) < 0:
                if self.constraints.least(self.end) < 0:
                    return BROKEN
                which = self.between.first_doubt(
                    box, self.end, self.path, inputs, noise, self.delta
                )
                if which >= 0:
                    return self.doubt(which)
        if not self.discrete:
            for i in range(self.n):
                self.swept[i] = min(self.swept[i], self.path[i])
                self.swept[self.n + i] = max(self.swept[self.n + i], self.path[self.n + i])
        return TAKEN

    def find_path(self, box: Vector, inputs: Vector, noise: Vector) -> bool:
        copy(self.path, box, 2 * self.n)
        # From rest, each round reaches one more link of a chain of integrators.
        for _ in range(min(self.n, 12) + 4):
            self.sweep(box, self.path, inputs, noise, self.delta, self.path, self.flags)
            if self.flags[0] != 0:
                return True
        return False

    def doubt(self, which: int) -> int:
        """Record that a constraint was neither proved nor refuted."""
        if self.checked:
            self.constraints.finding[WHICH] = self.constraints.first + which
            self.constraints.finding[LOW] = -math.inf
            self.constraints.finding[HIGH] = math.inf
        return SHORTEN
