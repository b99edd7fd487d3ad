"""Carries eight rows of a batch through their first hold at once, in vector instructions.

It runs the hold's own kernels for the common case: one substep, with the constraints clear of the
whole path. A row that needs more is left to the certificate, so no decision depends on this.
"""

import numpy as np

from shieldrl.model.bounds import range_of
from shieldrl.model.expression import Value, ordered, variables, where
from shieldrl.model.hold import Hold
from shieldrl.model.intervals import at_most, box_of, every
from shieldrl.model.kernel import LANES, LaneKernel
from shieldrl.model.operations import VECTORISED
from shieldrl.native.routine import Routine, Vector

_SWEEPS = 3
_LARGEST = 6_000  # operations; past this the time to compile outweighs the gain


class Lanes(Routine):
    """`usable` is false where vector instructions would not pay."""

    def __init__(self, hold: Hold, exact: bool) -> None:
        system = hold.flow.system
        self.n, self.m = n, m = system.n_states, system.n_inputs
        model = ordered([*system.traced, *hold.constraints.functions])
        self.usable = exact and not hold.discrete and len(model) < 200
        self.usable = self.usable and all(node.op in VECTORISED for node in model)
        if not self.usable:
            return
        x, u = variables("lane_state", n), variables("lane_input", m)
        start, rest = [*x, *x], ([*u, *u], hold.noise.tolist(), [hold.dt])
        path: list[Value] = list(start)
        found: Value = 0.0
        for _ in range(_SWEEPS):
            better, (holds,) = hold.sweep.at(start, path, *rest)
            path = [where(found, old, new) for old, new in zip(path, better, strict=True)]
            found = where(found, 1.0, holds)
        end, (valid, longest) = hold.land.at(start, path, *rest)
        clear = [
            at_most(0.0, range_of(f, system.x, box_of(path))[0]) for f in hold.constraints.functions
        ]
        results = [*end, every(found, valid, at_most(1.0, longest), *clear)]
        self.usable = len(ordered(results)) <= _LARGEST
        self.kernel = LaneKernel([[*x, *u]], [results])
        self.given, self.found = np.zeros((n + m) * LANES), np.zeros((2 * n + 1) * LANES)

    def load(self, lane: int, x: Vector, u: Vector) -> None:
        for i in range(self.n):
            self.given[i * LANES + lane] = x[i]
        for j in range(self.m):
            self.given[(self.n + j) * LANES + lane] = u[j]

    def run(self) -> None:
        self.kernel(self.given, self.found)

    def recall(self, lane: int, x: Vector, u: Vector, box: Vector) -> bool:
        """If this lane holds just this x and u, and its hold was safe, write the end to `box`."""
        if self.found[2 * self.n * LANES + lane] == 0:
            return False
        for i in range(self.n):
            if self.given[i * LANES + lane] != x[i]:
                return False
        for j in range(self.m):
            if self.given[(self.n + j) * LANES + lane] != u[j]:
                return False
        for i in range(2 * self.n):
            box[i] = self.found[i * LANES + lane]
        return True
