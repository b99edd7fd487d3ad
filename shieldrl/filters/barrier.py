"""The rows of a barrier QP, and its solution.

A row comes from a function h at a point p that moves at  ṗ = drift + Σⱼ effectⱼ·(uⱼ − ūⱼ):

    ∇h(p)·ṗ + gain·α(h(p) − buffer) ≥ 0

The gain is 1, or in the relaxed QP a variable ≥ 1 that costs relax·(gain − 1)². A `motion` is the
drift and then each effect, n values apiece. Rows are scaled to unit length, so units do not matter.

Mostly a single row binds. The projection on it is then the answer, and the solver is not called.
"""

import math
from collections.abc import Sequence

import numpy as np

from shieldrl.filters.qp import UNBOUNDED, Cvxpy, Daqp
from shieldrl.model.derivatives import jacobian
from shieldrl.model.expression import Expr, Value, substitute
from shieldrl.model.families import PerFunction, states_read
from shieldrl.model.kernel import Kernel
from shieldrl.model.spec import SafetySpec, level
from shieldrl.native.routine import Routine, Vector, copy, sqrt

MAX_ENTRIES = 20_000_000
"""Of the QP's matrix, at its largest."""
_NO_AUTHORITY = 1e-10  # the share of a row's terms below which the input does not count
_MOST_GAIN = 1e3
_ROUNDING = 1e-12


class Gradients(Routine):
    """After `at`, `found` holds each function's value, then its slope in each state it reads."""

    def __init__(self, functions: Sequence[Value], n: int, first: int) -> None:
        reads = [states_read(function) for function in functions]
        self.count, self.first = len(functions), first
        self.starts = tuple(np.cumsum([0, *map(len, reads)]).tolist())
        self.indices = tuple(index for indices in reads for index in indices)
        self.each = PerFunction(functions, n, self._build, blocks=1)
        self.found = np.zeros((1 + max(map(len, reads))) * self.count)

    @staticmethod
    def _build(
        function: Value, x: list[Expr], data: list[list[Expr]], _: list[Expr]
    ) -> list[Value]:
        return substitute([function, *jacobian([function], x)[0]], x, data[0])

    def at(self, point: Vector) -> None:
        self.each.run(point, point, self.found)

    def rate(self, k: int, direction: Vector) -> float:
        """How fast function k changes along `direction`."""
        total = 0.0
        for i in range(self.starts[k], self.starts[k + 1]):
            slope = self.found[(1 + i - self.starts[k]) * self.count + k]
            total += slope * direction[self.indices[i]]
        return total

    def spread(self, k: int, radius: Vector) -> float:
        """How much function k can change, to first order, over a box of this radius."""
        total = 0.0
        for i in range(self.starts[k], self.starts[k + 1]):
            slope = self.found[(1 + i - self.starts[k]) * self.count + k]
            total += abs(slope) * radius[self.indices[i]]
        return total


class BarrierQp(Routine):
    """Collects rows about ū, then solves. The `textbook` QP keeps rows that u cannot affect."""

    def __init__(
        self, spec: SafetySpec, limits: Vector, *, textbook: bool, solver: str, relax: float | None
    ) -> None:
        self.n, self.m, self.limits = spec.system.n_states, spec.system.n_inputs, limits
        self.textbook, self.relaxed = textbook, relax is not None
        # The extra variable is √relax·(gain − 1), which keeps the cost a plain distance.
        self.weight = math.sqrt(relax or 1.0)
        self.size = self.m + self.relaxed
        self.solver = (Daqp if solver == "daqp" else Cvxpy)(self.size)
        self.projects = solver == "daqp" and not self.relaxed  # the reference takes no short cut
        self.alpha = Kernel([[level()]], [spec.traced["alpha"]])
        self.about, self.row = np.zeros(self.m), np.zeros(self.size)
        self.wish, self.answer = np.zeros(self.size), np.zeros(self.size)
        self.count, self.impossible, self.cause, self.scratch = (np.zeros(1) for _ in range(4))
        self.worst_row = np.zeros(1)

    def reserve(self, rows: int) -> None:
        """Make room for the most rows that one problem can have."""
        if rows * self.size > MAX_ENTRIES:
            raise ValueError(
                f"the QP could have {rows:,} rows of {self.size} inputs, and the limit is "
                f"{MAX_ENTRIES:,} entries. Shorten the horizon, or use a Simplex filter"
            )
        self.matrix, self.needs, self.causes = (
            np.zeros(rows * self.size),
            np.zeros(rows),
            np.zeros(rows),
        )
        self.lower, self.upper = np.zeros(self.size + rows), np.full(self.size + rows, UNBOUNDED)

    def begin(self, about: Vector) -> None:
        copy(self.about, about, self.m)
        self.count[0] = 0
        self.impossible[0] = 0

    def allowance(self, value: float) -> float:
        """α(value)."""
        self.scratch[0] = value
        self.alpha(self.scratch, self.scratch)
        return self.scratch[0]

    def add(self, drift: float, allowance: float, cause: int) -> None:
        """Add  row·(u − ū) + drift + gain·allowance ≥ 0,  unless every input meets it."""
        length = 0.0
        authority = 0.0
        need = -drift - allowance
        worst = 0.0
        for j in range(self.m):
            slope = self.row[j]
            length += slope * slope
            authority += abs(slope) * (self.limits[self.m + j] - self.limits[j])
            need += slope * self.about[j]
            worst += min(slope * self.limits[j], slope * self.limits[self.m + j])
        if worst >= need:
            return
        if not authority > _NO_AUTHORITY * (abs(drift) + abs(allowance)) or not need < math.inf:
            if self.textbook:
                self.impossible[0] = 1
                self.cause[0] = cause
            return
        k = int(self.count[0])
        self.count[0] += 1
        scale = 1.0 / sqrt(length)
        for j in range(self.m):
            self.matrix[k * self.size + j] = self.row[j] * scale
        if self.relaxed:
            self.matrix[k * self.size + self.m] = max(allowance, 0.0) * scale / self.weight
        self.needs[k] = need * scale
        self.causes[k] = cause

    def solve(self, desired: Vector, tighten: float, u: Vector) -> bool:
        """The input nearest to `desired` that meets each row with `tighten` to spare, if any."""
        if self.impossible[0] != 0:
            return False
        copy(self.wish, desired, self.m)
        copy(u, desired, self.m)
        if self.shortfall(self.wish, tighten) <= 0:
            return True
        self.cause[0] = self.causes[int(self.worst_row[0])]
        if self.projects and self.project(int(self.worst_row[0]), tighten, u):
            return True
        count = int(self.count[0])
        copy(self.lower, self.limits, self.m)
        copy(self.upper, self.limits[self.m :], self.m)
        if self.relaxed:
            self.upper[self.m] = self.weight * _MOST_GAIN
        for k in range(count):
            self.lower[self.size + k] = self.needs[k] + tighten
        self.solver(
            self.wish, self.matrix, self.lower, self.upper, count, self.solver.link, self.answer
        )
        slack = 0.0
        for j in range(self.m):
            u[j] = min(self.upper[j], max(self.lower[j], self.answer[j]))
            slack += 1e-8 * (self.upper[j] - self.lower[j])
            if not abs(u[j] - self.answer[j]) <= slack:
                return False
        return self.shortfall(self.answer, tighten) <= slack

    def project(self, k: int, tighten: float, u: Vector) -> bool:
        """Move u along row k, within the limits, until it meets that row. True if it meets all."""
        row = self.matrix[k * self.m :]
        for _ in range(self.m):
            missing = self.needs[k] + tighten
            free = 0.0
            for j in range(self.m):
                missing -= row[j] * u[j]
                if u[j] != (self.limits[self.m + j] if row[j] > 0 else self.limits[j]):
                    free += row[j] * row[j]
            if free == 0:
                return False
            step = missing / free
            stopped = False
            for j in range(self.m):
                moved = u[j] + step * row[j]
                held = min(self.limits[self.m + j], max(self.limits[j], moved))
                stopped = stopped or (held != moved and held != u[j])
                u[j] = held
            if not stopped:
                break
        return self.shortfall(u, tighten) <= _ROUNDING * (abs(self.needs[k]) + tighten)

    def shortfall(self, z: Vector, tighten: float) -> float:
        """By how much z misses its worst row, whose number goes to `worst_row`."""
        worst = 0.0
        for k in range(int(self.count[0])):
            missing = self.needs[k] + tighten
            for j in range(self.size):
                missing -= self.matrix[k * self.size + j] * z[j]
            if missing > worst:
                worst = missing
                self.worst_row[0] = k
        return worst


class Barriers(Routine):
    """A group of functions, numbered from `first`, that each give the QP a row."""

    def __init__(self, qp: BarrierQp, functions: Sequence[Value], first: int) -> None:
        self.qp, self.n, self.m, self.count = qp, qp.n, qp.m, len(functions)
        self.gradients = Gradients(functions, qp.n, first)

    def add(self, point: Vector, motion: Vector, radius: Vector, buffer: float) -> None:
        """Add the rows at `point`, with each function lowered to its least over point ± radius."""
        self.gradients.at(point)
        for k in range(self.count):
            value = self.gradients.found[k] - self.gradients.spread(k, radius) - buffer
            self.add_row(k, motion, self.drift(k, motion), self.qp.allowance(value))

    def drift(self, k: int, motion: Vector) -> float:
        return self.gradients.rate(k, motion)

    def add_row(self, k: int, motion: Vector, drift: float, allowance: float) -> None:
        for j in range(self.m):
            self.qp.row[j] = self.gradients.rate(k, motion[(1 + j) * self.n :])
        self.qp.add(drift, allowance, self.gradients.first + k)
