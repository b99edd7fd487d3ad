"""Explicit ASIF: a row for each function h of the safe set.

∇h(x)·f(x, u) + α(h(x)) ≥ 0
"""

from shieldrl.filters.asif import Asif
from shieldrl.filters.barrier import BarrierQp, Barriers
from shieldrl.filters.certificate import Certificate
from shieldrl.model.derivatives import directional
from shieldrl.model.expression import depends_on
from shieldrl.model.spec import SafetySpec
from shieldrl.native.routine import Vector


class ExplicitAsif(Asif):
    def __init__(self, spec: SafetySpec, certificate: Certificate, qp: BarrierQp) -> None:
        super().__init__(spec, certificate, qp)
        system, functions = spec.system, spec.traced["safe_set"]
        if not depends_on(directional(functions, system.x, system.traced), system.u):
            raise ValueError(
                "the input does not affect the rate of any function of safe_set: their relative "
                "degree is above 1. Use high-order-asif or implicit-asif, with a backup_set"
            )
        self.barriers = Barriers(qp, functions, first=len(spec.constraints))
        qp.reserve(len(functions))

    def add_rows(self, x: Vector, about: Vector) -> None:
        self.motion_at(x, about, self.motion)
        self.barriers.add(x, self.motion, self.certificate.error, self.certificate.buffer[0])
