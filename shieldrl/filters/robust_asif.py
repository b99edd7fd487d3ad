"""Robust ASIF: the explicit ASIF's rows, once for each vertex w of the disturbance polytope.

∇h(x)·f(x, u, w) + α(h(x)) ≥ 0
"""

import numpy as np

from shieldrl.filters.asif import motion_of
from shieldrl.filters.barrier import BarrierQp
from shieldrl.filters.certificate import Certificate
from shieldrl.filters.explicit_asif import ExplicitAsif
from shieldrl.model.kernel import Kernel
from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import System
from shieldrl.native.routine import Routine, Vector


class Vertices(Routine):
    """The plant's motion at each vertex of its disturbance polytope."""

    def __init__(self, system: System) -> None:
        table = np.zeros((1, 0)) if system.w_vertices is None else system.w_vertices
        (self.count, self.width), self.table = table.shape, table.flatten()
        self.motion_at = Kernel([system.x, system.u, system.w], [motion_of(system, system.w)])

    def motion(self, vertex: int, x: Vector, u: Vector, motion: Vector) -> None:
        self.motion_at(x, u, self.table[vertex * self.width :], motion)


class RobustAsif(ExplicitAsif):
    def __init__(self, spec: SafetySpec, certificate: Certificate, qp: BarrierQp) -> None:
        super().__init__(spec, certificate, qp)
        self.vertices = Vertices(spec.system)
        qp.reserve(self.vertices.count * self.barriers.count)

    def add_rows(self, x: Vector, about: Vector) -> None:
        for vertex in range(self.vertices.count):
            self.vertices.motion(vertex, x, about, self.motion)
            self.barriers.add(x, self.motion, self.certificate.error, self.certificate.buffer[0])
