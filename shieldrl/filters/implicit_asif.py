"""Implicit ASIF: rows along the backup's path Φₖ(x), for k from 0 to the horizon N.

    ∇φ(Φₖ)·Qₖ·f(x, u) + α(φ(Φₖ)) ≥ 0     for each constraint φ, where Qₖ = ∂Φₖ/∂x
    ∇h(Φ_N)·Q_N·f(x, u) + α(h(Φ_N)) ≥ 0   for each function h of the backup set

Q itself is never formed: only f and its slopes in u are carried along.
"""

import numpy as np

from shieldrl.filters.asif import Asif
from shieldrl.filters.barrier import BarrierQp, Barriers
from shieldrl.filters.certificate import Certificate
from shieldrl.model.backup import Backup
from shieldrl.model.derivatives import directional
from shieldrl.model.expression import variables
from shieldrl.model.kernel import Kernel
from shieldrl.model.prediction import rough_next_state
from shieldrl.model.spec import SafetySpec
from shieldrl.native.routine import Vector, copy


def carry_kernel(backup: Backup, directions: int) -> Kernel:
    """(x, motion, limits) → both after one backup step; the motion has that many directions."""
    system, n = backup.system, backup.n
    after, motion = (
        rough_next_state(system, system.x, backup.law),
        variables("motion", n * directions),
    )
    carried = [directional(after, system.x, motion[k * n : (k + 1) * n]) for k in range(directions)]
    moved = [entry for column in carried for entry in column]
    return Kernel([system.x, motion, backup.limit_names], [after, moved])


class ImplicitAsif(Asif):
    def __init__(self, spec: SafetySpec, certificate: Certificate, qp: BarrierQp) -> None:
        super().__init__(spec, certificate, qp)
        self.horizon = certificate.steps
        self.on_the_way = Barriers(qp, spec.traced["constraints"], first=0)
        self.at_the_end = Barriers(qp, spec.traced["backup_set"], first=len(spec.constraints))
        qp.reserve((self.horizon + 1) * self.on_the_way.count + self.at_the_end.count)
        self.carry = carry_kernel(self.backup, 1 + self.m)
        self.point = np.zeros(self.n)

    def add_rows(self, x: Vector, about: Vector) -> None:
        radius = self.certificate.error
        copy(self.point, x, self.n)
        self.motion_at(x, about, self.motion)
        for k in range(self.horizon + 1):
            if k > 0:
                self.carry(self.point, self.motion, self.backup.limits, self.point, self.motion)
            self.on_the_way.add(self.point, self.motion, radius, self.certificate.buffer[0])
        self.at_the_end.add(self.point, self.motion, radius, 0.0)
