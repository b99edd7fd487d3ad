"""Discrete-time ASIF: for each function h of the safe set, with F the state one step later,

    h(F(x, u)) ≥ h(x) − dt·α(h(x))

which for a gain α is  h(F(x, u)) ≥ (1 − γ)·h(x)  with γ = min(1, dt·α). It is not linear in u, so
the QP is solved again about each answer.
"""

import numpy as np

from shieldrl.filters.asif import Asif
from shieldrl.filters.barrier import BarrierQp, Barriers
from shieldrl.filters.certificate import Certificate
from shieldrl.model.derivatives import jacobian
from shieldrl.model.kernel import Kernel
from shieldrl.model.prediction import next_state
from shieldrl.model.spec import SafetySpec
from shieldrl.native.routine import Vector, copy


class DiscreteAsif(Asif):
    linearisations = 6

    def __init__(self, spec: SafetySpec, certificate: Certificate, qp: BarrierQp) -> None:
        super().__init__(spec, certificate, qp)
        system = spec.system
        after = next_state(system, system.x, system.u)
        slopes = jacobian(after, system.u)
        effects = [row[j] for j in range(self.m) for row in slopes]
        self.step_at = Kernel([system.x, system.u], [[*after, *effects]])
        self.barriers = Barriers(qp, spec.traced["safe_set"], first=len(spec.constraints))
        self.dt, self.before = system.dt, np.zeros(self.barriers.count)
        qp.reserve(self.barriers.count)

    def add_rows(self, x: Vector, about: Vector) -> None:
        values = self.barriers.gradients.found
        self.barriers.gradients.at(x)
        copy(self.before, values, self.barriers.count)
        self.step_at(x, about, self.motion)
        self.barriers.gradients.at(self.motion)
        for k in range(self.barriers.count):
            room = self.before[k] - self.certificate.buffer[0]
            fall = min(self.dt * self.qp.allowance(room), abs(room))
            self.barriers.add_row(k, self.motion, values[k] - self.before[k], fall)
