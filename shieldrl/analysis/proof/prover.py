"""Tries to prove a set sound from every state that it shares with one box.

Each function has a floor: a lower bound over those states, wherever they are by now. The set's
floors start at zero or more. Over a substep of length δ whose path lies in the box B,

    floor  ←  max(floor + δ·inf rate(B),  inf over the box where the substep ends).

While the set's floors stay >= 0 the path is in the set, so a constraint is bounded over that part
of B alone. If a floor is negative at a sample, the tube's linear map x⁺ = c + J·d ± e is tried,
which keeps what feedback does. The box is proved once the set's floors are >= 0 at a sample.
"""

import math

import numpy as np

from shieldrl.analysis.proof.functions import Functions
from shieldrl.analysis.proof.inputs import Inputs
from shieldrl.analysis.proof.rates import Rates
from shieldrl.analysis.proof.relaxation import SLACK, Relaxation, band_kernel
from shieldrl.model.backup import Backup
from shieldrl.model.hold import TAKEN, TICKS, Hold
from shieldrl.model.spec import SafetySpec
from shieldrl.model.tube import Tube
from shieldrl.native.routine import Routine, Vector, copy

_MOST_TUBE_STATES = 8  # a larger tube takes too long to compile
BOXES, LOWEST, OCCUPIED, MARGIN = range(4)
"""Places in `tally`: boxes tried, the lowest floor of a constraint in a proved box, whether any box
may have met the set, and how far below zero a constraint may go."""


class Motion:
    """What the proofs of a spec's two sets share, so that it is compiled once."""

    def __init__(self, spec: SafetySpec) -> None:
        self.hold, backup = Hold(spec.system, None, robust=True), Backup(spec, robust=True)
        self.inputs = Inputs(spec, backup)
        self.tube = Tube(self.hold, backup) if backup.n <= _MOST_TUBE_STATES else None


class Prover(Routine):
    def __init__(self, spec: SafetySpec, group: str, motion: Motion) -> None:
        functions, system = Functions(spec, group), spec.system
        self.n = n = system.n_states
        self.count, self.in_set, self.limits = functions.count, functions.in_set, functions.limits
        self.n_limits, self.steps = len(functions.limits), spec.recurrence
        self.discrete, self.dt = system.discrete_time, system.dt
        self.hold, self.backup, self.has_tube = motion.hold, motion.inputs, bool(motion.tube)
        if motion.tube:
            self.tube, self.first_block = motion.tube, len(motion.tube.blocks) - n * n
        self.rates = Rates(spec, functions)
        kernel = band_kernel(functions, n)
        self.start, self.later = Relaxation(functions, n, kernel), Relaxation(functions, n, kernel)
        self.floors, self.during = np.zeros(self.count), np.zeros(self.count)
        self.box, self.tube_box = np.zeros(2 * n), np.zeros(2 * n)
        self.inputs = np.zeros(2 * system.n_inputs)
        self.slope, self.scale = np.zeros(n), np.zeros(n)
        self.tally, self.lowest, self.longest = np.zeros(4), np.zeros(1), np.zeros(1)

    def shortfall(self, box: Vector, ticks: int) -> float:
        """Zero if `box`, which is cut down toward the set, is proved. Else how far off that is.

        Substeps last `ticks` at most, and `longest` is left with the longest that could be taken.
        """
        self.tally[BOXES] += 1
        self.longest[0] = 0
        if not self.start.narrow(box):
            return 0.0
        self.lowest[0] = math.inf
        self.backup.first()
        missing = self.follow(box, ticks)
        while missing == 0 and self.backup.another():
            missing = self.follow(box, ticks)
        if self.longest[0] == 0 or missing == math.inf:
            self.longest[0] = ticks
        if missing == 0:
            self.tally[OCCUPIED] = 1
            self.tally[LOWEST] = min(self.tally[LOWEST], self.lowest[0])
        return missing

    def follow(self, start: Vector, ticks: int) -> float:
        """One rollout of the backup, in substeps of at most `ticks`."""
        copy(self.box, start, 2 * self.n)
        for k in range(self.count):
            self.floors[k] = (
                max(self.start.least[k], 0.0) if k < self.in_set else self.start.floor(k)
            )
        self.note(self.floors)
        in_tube = self.has_tube
        if self.has_tube:
            self.tube.begin(start)
            copy(self.scale, self.tube.reach, self.n)
        nearest = math.inf
        for step in range(self.steps):
            copy(self.tube_box, self.box, 2 * self.n)
            if not (self.backup.enclose(self.box, self.inputs) and self.carry(ticks)):
                return nearest
            if self.lowest[0] < -self.tally[MARGIN]:
                return -self.lowest[0]
            if self.has_tube and in_tube and self.outside() > 0:
                in_tube = self.tube.step(self.tube_box)
                if in_tube:
                    self.tighten(step + 1)
            nearest = min(nearest, self.outside())
            if nearest == 0:
                break
        return nearest

    def outside(self) -> float:
        """How far the lowest floor of the set is below zero."""
        depth = 0.0
        for k in range(self.in_set):
            depth = max(depth, -self.floors[k])
        return depth

    def note(self, floors: Vector) -> None:
        for k in range(self.n_limits):
            self.lowest[0] = min(self.lowest[0], floors[self.limits[k]])

    def carry(self, longest: int) -> bool:
        """Move the box and the floors through one hold. False if the flow cannot be enclosed."""
        done = 0
        ticks = TICKS if self.discrete else longest
        while done < TICKS:
            if self.hold.substep(self.box, self.inputs, self.hold.noise, ticks, False) == TAKEN:
                self.descend(1.0 if self.discrete else self.dt * (ticks / TICKS))
                copy(self.box, self.hold.end, 2 * self.n)
                done += ticks
                self.longest[0] = max(self.longest[0], ticks)
                if done % (2 * ticks) == 0 and ticks < longest:
                    ticks *= 2
            elif ticks > 1 and not self.discrete:
                ticks //= 2
            else:
                return False
        return True

    def descend(self, delta: float) -> None:
        """Move the floors through the substep that `hold` has just enclosed."""
        self.rates.bound(self.box if self.discrete else self.hold.path, self.inputs)
        self.later.over(self.hold.end)
        stays = True
        for k in range(self.count):
            before = self.floors[k]
            after = -math.inf
            if self.rates.rates[k] > -math.inf and before > -math.inf:
                change = delta * self.rates.rates[k]
                after = before + change - 1e-15 * (abs(before) + abs(change))
            if self.discrete:
                self.during[k] = max(after, self.later.least[k])
            else:
                self.during[k] = max(min(before, after), self.rates.values[k])
            self.floors[k] = max(max(after, self.later.least[k]), self.during[k])
            if k < self.in_set and self.during[k] < 0:
                stays = stays and self.rates.kept[k] == 1 and after > -math.inf
            if k < self.in_set and before < 0:
                stays = False
        if stays:
            self.use_set(self.hold.end if self.discrete else self.hold.path)
        self.note(self.during)

    def use_set(self, path: Vector) -> None:
        """Raise the floors by what follows from the path being in the set."""
        bounded = False
        for k in range(self.count):
            if self.during[k] < 0:
                if k >= self.in_set and not bounded:
                    self.later.over(path)
                    bounded = True
                self.during[k] = max(self.during[k], self.later.floor(k)) if bounded else 0.0
                self.floors[k] = max(self.floors[k], self.during[k])

    def tighten(self, steps: int) -> None:
        """Cut the box down to the tube, and raise the floors by the tube's map from the start."""
        n = self.n
        for i in range(n):
            low = max(self.box[i], self.tube_box[i])
            high = min(self.box[n + i], self.tube_box[n + i])
            if low <= high:
                self.box[i] = low
                self.box[n + i] = high
        self.later.over(self.box)
        for k in range(self.count):
            self.floors[k] = max(self.floors[k], self.later.least[k])
            if self.floors[k] < 0 and self.tube.steps[0] == steps:  # else the tube began anew
                self.floors[k] = max(self.floors[k], self.mapped(k))

    def mapped(self, k: int) -> float:
        """A floor from function k's band here, written in terms of the start's deviation d."""
        n = self.n
        offset = self.later.lows[k]
        size = abs(offset)
        for j in range(n):
            self.slope[j] = 0.0
        for i in range(n):
            g = self.later.slopes[k * n + i]
            row = self.tube.blocks[self.first_block + i * n :]
            error = self.tube.reach[i]
            for j in range(n):
                if self.scale[j] > 0:
                    self.slope[j] += g * row[j] / self.scale[j]
                    error -= abs(row[j])
            shift = self.tube.centre[i] - self.later.centre[i]
            offset += g * shift - abs(g) * error
            size += abs(g) * (abs(shift) + self.tube.reach[i])
        return self.start.lowest(offset - SLACK * size, self.slope)
