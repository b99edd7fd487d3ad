"""High-order ASIF: rows straight from constraints that the input reaches only through derivatives.

    ψ₀ = φ,    ψₖ = ψ̇ₖ₋₁ + α(ψₖ₋₁),    and the row is  ψᵣ(x, u) ≥ 0

where r, the relative degree, is the first k at which the input appears. With bounded inputs the
sets ψₖ ≥ 0 are not invariant, so they only shape the proposal: the promise is the implicit
certificate's.
"""

from shieldrl.filters.asif import Asif
from shieldrl.filters.barrier import BarrierQp, Barriers
from shieldrl.filters.certificate import Certificate
from shieldrl.model.derivatives import directional
from shieldrl.model.expression import Value, depends_on, substitute
from shieldrl.model.spec import SafetySpec, level
from shieldrl.native.routine import Vector

MAX_DEGREE = 6


def barrier_for(spec: SafetySpec, constraint: Value) -> Value:
    """ψᵣ₋₁, whose rate holds the input. A constant, which gives no row, if there is none."""
    system, psi = spec.system, constraint
    plant = system.at(system.x, system.u)
    for _ in range(min(system.n_states, MAX_DEGREE)):
        if system.discrete_time:
            rate = (substitute([psi], system.x, plant)[0] - psi) / system.dt
        else:
            (rate,) = directional([psi], system.x, plant)
        if depends_on([rate], system.u):
            return psi
        psi = rate + substitute(spec.traced["alpha"], [level()], [psi])[0]
    return 1.0


class HighOrderAsif(Asif):
    def __init__(self, spec: SafetySpec, certificate: Certificate, qp: BarrierQp) -> None:
        super().__init__(spec, certificate, qp)
        functions = [barrier_for(spec, constraint) for constraint in spec.traced["constraints"]]
        self.barriers = Barriers(qp, functions, first=0)
        qp.reserve(len(functions))

    def add_rows(self, x: Vector, about: Vector) -> None:
        self.motion_at(x, about, self.motion)
        self.barriers.add(x, self.motion, self.certificate.error, 0.0)
