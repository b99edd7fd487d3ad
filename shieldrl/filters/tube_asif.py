"""Tube ASIF: rows from the tube that the backup sweeps under every disturbance.

    γₖ = the least of the backup set's functions over the tube's box at step k
    Ψ  = the largest γₖ up to the horizon
    ∇Ψ·f(x, u, w) + α(Ψ) ≥ 0    at the worst vertex w of the disturbance polytope

In place of a soft minimum, each function gets its own row at Ψ's step. Ψ ignores the constraints,
so each of them gets the like row at every step up to that one. The box is the nominal path plus the
disturbance's effect to first order. That only proposes: the certificate bounds the real tube.
"""

import math
from collections.abc import Sequence

import numpy as np

from shieldrl.filters.asif import Asif, motion_of
from shieldrl.filters.barrier import BarrierQp, Barriers
from shieldrl.filters.certificate import Certificate
from shieldrl.filters.implicit_asif import carry_kernel
from shieldrl.model.derivatives import jacobian
from shieldrl.model.expression import Value, substitute
from shieldrl.model.kernel import Kernel
from shieldrl.model.spec import SafetySpec
from shieldrl.native.routine import Vector, copy


class WorstCase(Barriers):
    """Rows at the worst vertex. Here a motion ends with the slope of f in each disturbance."""

    def __init__(
        self, qp: BarrierQp, functions: Sequence[Value], first: int, offsets: Vector
    ) -> None:
        super().__init__(qp, functions, first)
        (self.vertices, self.noises), self.offsets = offsets.shape, offsets.flatten()
        self.ones, self.pushes = np.ones(self.n), np.zeros(self.noises)

    def drift(self, k: int, motion: Vector) -> float:
        for j in range(self.noises):
            self.pushes[j] = self.gradients.rate(k, motion[(1 + self.m + j) * self.n :])
        worst = 0.0
        for vertex in range(self.vertices):
            push = 0.0
            for j in range(self.noises):
                push += self.pushes[j] * self.offsets[vertex * self.noises + j]
            worst = min(worst, push)
        return self.gradients.rate(k, motion) + worst

    def depth(self, point: Vector, radius: Vector) -> float:
        """γ, with each function divided by its slope so that its units do not matter."""
        self.gradients.at(point)
        least = math.inf
        for k in range(self.count):
            value = self.gradients.found[k] - self.gradients.spread(k, radius)
            least = min(least, value / self.gradients.spread(k, self.ones))
        return least


class TubeAsif(Asif):
    def __init__(self, spec: SafetySpec, certificate: Certificate, qp: BarrierQp) -> None:
        super().__init__(spec, certificate, qp)
        system = spec.system
        self.horizon, self.dt, self.noises = certificate.steps, system.dt, len(system.w)
        vertices = np.zeros((1, 0)) if system.w_vertices is None else system.w_vertices
        offsets = vertices - system.w_centre
        self.strength = abs(offsets).max(axis=0)

        slopes = jacobian(motion_of(system, system.w)[: self.n], system.w)
        pushes = [row[j] for j in range(self.noises) for row in slopes]
        motion = [*motion_of(system), *substitute(pushes, system.w, system.w_centre.tolist())]
        self.motion_at = Kernel([system.x, system.u], [motion])
        self.carry = carry_kernel(self.backup, 1 + self.m + self.noises)
        self.size = len(motion)
        self.motion, self.best_motion = np.zeros(self.size), np.zeros(self.size)
        self.point, self.radius, self.best_point, self.best_radius = (
            np.zeros(self.n) for _ in range(4)
        )

        self.on_the_way = WorstCase(qp, spec.traced["constraints"], 0, offsets)
        self.at_the_end = WorstCase(qp, spec.traced["backup_set"], self.on_the_way.count, offsets)
        qp.reserve((self.horizon + 1) * self.on_the_way.count + self.at_the_end.count)

    def add_rows(self, x: Vector, about: Vector) -> None:
        copy(self.point, x, self.n)
        copy(self.radius, self.certificate.error, self.n)
        self.motion_at(x, about, self.motion)
        best = -math.inf
        rows = 0.0
        for k in range(self.horizon + 1):
            if k > 0:
                self.widen()
                self.carry(self.point, self.motion, self.backup.limits, self.point, self.motion)
                self.widen()
            self.on_the_way.add(self.point, self.motion, self.radius, self.certificate.buffer[0])
            depth = self.at_the_end.depth(self.point, self.radius)
            if depth >= best or k == 0:
                best = depth
                rows = self.qp.count[0]
                copy(self.best_point, self.point, self.n)
                copy(self.best_radius, self.radius, self.n)
                copy(self.best_motion, self.motion, self.size)
        self.qp.count[0] = rows
        self.at_the_end.add(self.best_point, self.best_motion, self.best_radius, 0.0)

    def widen(self) -> None:
        """Add half a step of the disturbance's effect, as the trapezoid rule does at each end."""
        for j in range(self.noises):
            push = self.motion[(1 + self.m + j) * self.n :]
            for i in range(self.n):
                self.radius[i] += 0.5 * self.dt * self.strength[j] * abs(push[i])
