"""Active set invariance filters: change the desired action as little as safety needs.

    propose   u = argmin ‖u − u_des‖² over the input limits, subject to the barrier rows
    certify   keep u if it certifies
    repair    else tighten the rows, then search toward the backup, which comes last

An infeasible QP gives the backup. The ASIFs differ only in their rows and their certificate.
"""

from collections.abc import Sequence

import numpy as np

from shieldrl.filters.barrier import BarrierQp
from shieldrl.filters.certificate import Certificate
from shieldrl.filters.rule import Rule
from shieldrl.model.derivatives import jacobian
from shieldrl.model.expression import Value
from shieldrl.model.kernel import LANES, Kernel
from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import System
from shieldrl.native.routine import Vector, copy, same

_FIRST_TIGHTENING, _GROWTH, _TIGHTENINGS = 5e-4, 6.0, 4  # the first as a share of the input range
_BISECTIONS = 8
_CLOSE_ENOUGH = 4e-3  # of the input range


def motion_of(system: System, w: Sequence[Value] | None = None) -> list[Value]:
    """The state's rate at (x, u), then its slope in each input. In discrete time, the mean rate."""
    rate = system.at(system.x, system.u, w)
    if system.discrete_time:
        rate = [(after - before) / system.dt for after, before in zip(rate, system.x, strict=True)]
    slopes = jacobian(rate, system.u)
    return [*rate, *(row[j] for j in range(system.n_inputs) for row in slopes)]


class Asif(Rule):
    """A subclass reserves room in `qp` and gives `add_rows`."""

    linearisations = 1
    """How often the rows are made, each time about the last answer."""

    def __init__(self, spec: SafetySpec, certificate: Certificate, qp: BarrierQp) -> None:
        super().__init__(spec, certificate)
        system = spec.system
        self.qp, self.span = qp, float((system.u_max - system.u_min).max())
        self.motion_at = Kernel([system.x, system.u], [motion_of(system)])
        self.motion = np.zeros(self.n * (1 + self.m))
        self.refused, self.trial = np.zeros(self.m), np.zeros(self.m)
        self.proposals = np.zeros(LANES * self.m)
        self.feasible, self.causes = np.zeros(LANES), np.zeros(LANES)

    def add_rows(self, x: Vector, about: Vector) -> None:
        """Give `qp` the rows in the state x, linearised about an input."""
        raise NotImplementedError

    def choose(self, x: Vector, desired: Vector, u: Vector) -> bool:
        lane = int(self.certificate.lane[0])
        if self.foreseen[0] == 0:
            self.note_proposal(lane, x)
        copy(u, self.proposals[lane * self.m :], self.m)
        if self.feasible[lane] == 0 or not same(u, desired, self.m):
            self.cause[0] = self.causes[lane]
        if self.feasible[lane] == 0:
            return False
        if self.qp.textbook or self.certifies(x, u):
            return True
        if self.foreseen[0] != 0:
            self.propose(x, desired, u)  # the QP has held other lanes' rows since
        return self.repair(x, desired, u)

    def foresee(self, lane: int, x: Vector) -> None:
        self.note_proposal(lane, x)
        self.certificate.lanes.load(lane, x, self.proposals[lane * self.m :])

    def note_proposal(self, lane: int, x: Vector) -> None:
        self.feasible[lane] = self.propose(x, self.desired, self.proposals[lane * self.m :])
        self.causes[lane] = self.qp.cause[0]

    def propose(self, x: Vector, desired: Vector, u: Vector) -> bool:
        copy(u, desired, self.m)
        for _ in range(self.linearisations):
            self.qp.begin(u)
            self.add_rows(x, u)
            if not self.qp.solve(desired, 0.0, u):
                return False
            self.backup.settle(u)
            if same(u, self.qp.about, self.m):
                break
        return True

    def repair(self, x: Vector, desired: Vector, u: Vector) -> bool:
        copy(self.refused, u, self.m)
        tighten = _FIRST_TIGHTENING * self.span
        for _ in range(_TIGHTENINGS):
            if not self.qp.solve(desired, tighten, u):
                break
            self.backup.settle(u)
            if not same(u, self.refused, self.m):
                if self.certificate.accepts(x, u):
                    self.approach(x, u)
                    return True
                copy(self.refused, u, self.m)
            tighten *= _GROWTH
        self.backup.act(x, u)
        return self.approach(x, u)

    def approach(self, x: Vector, u: Vector) -> bool:
        """Move u toward `refused` through inputs that certify. False if it found none."""
        moved = False
        for _ in range(_BISECTIONS):
            gap = 0.0
            for j in range(self.m):
                gap = max(gap, abs(u[j] - self.refused[j]))
                self.trial[j] = 0.5 * (u[j] + self.refused[j])
            if gap <= _CLOSE_ENOUGH * self.span:
                break
            self.backup.settle(self.trial)
            if self.certificate.accepts(x, self.trial):
                copy(u, self.trial, self.m)
                moved = True
            else:
                copy(self.refused, self.trial, self.m)
        return moved
