"""How one backup step moves a state's deviation d from a reference path.

The result is a matrix J and a bound e with  |d⁺ − J·d| ≤ e.  By the mean value theorem
ḋ = A·d + G·du + E·dw, with Jacobians that lie in their intervals over the swept box, and
du = K·d₀ plus rounding, where d₀ is d at the sample. Over a piece δ of the hold,

    d⁺ = d + S·(A·d + G·K·d₀) ± e,    with  S = Σ Aᵏ·δᵏ⁺¹/(k + 1)!

The matrices are the intervals' middles; their radii, the disturbance and the tail of the series go
into e. A plant that is fast next to dt needs several pieces for that tail to be small.
"""

from collections.abc import Sequence

import numpy as np

from shieldrl.model.backup import ROUNDING, Backup
from shieldrl.model.derivatives import jacobian
from shieldrl.model.expression import Value, fold, variables, where
from shieldrl.model.flow import Flow, is_continuous, is_defined
from shieldrl.model.intervals import Bounder, Interval, at_most, below, box_of, every, least, most
from shieldrl.model.kernel import Kernel
from shieldrl.native.routine import Routine, Vector, copy

Column = Sequence[Value]
Matrix = Sequence[Sequence[Value]]

_ORDER = 4
_TAIL, _MOST_PIECES = 1e-3, 512  # the tail as a share of the deviation
_SLACK = 1e-12  # far above the rounding of the few hundred operations behind each entry


def _dot(matrix: Matrix, column: Column) -> list[Value]:
    return [fold("add", (a * b for a, b in zip(row, column, strict=True))) for row in matrix]


def _sum(*columns: Column) -> list[Value]:
    return [fold("add", entries) for entries in zip(*columns, strict=True)]


def _scale(factor: Value, column: Column) -> list[Value]:
    return [factor * entry for entry in column]


def _absolute(matrix: Matrix) -> Matrix:
    return [[abs(entry) for entry in row] for row in matrix]


def _integral(matrix: Matrix, column: Column, dt: Value) -> list[Value]:
    """The sum of  matrixᵏ·column·dtᵏ⁺¹/(k + 1)!  for k below the order."""
    total = column
    for k in range(_ORDER, 1, -1):
        total = _sum(column, _scale(dt / k, _dot(matrix, total)))
    return _scale(dt, total)


class _Slopes:
    """An interval matrix as its middle, its radius and its largest size."""

    def __init__(self, rows: Sequence[Sequence[Interval]]) -> None:
        self.defined = is_defined([entry for row in rows for entry in row])
        self.middle = [[entry.middle for entry in row] for row in rows]
        self.size = [[entry.magnitude for entry in row] for row in rows]
        self.radius = [[0.5 * e.width + _SLACK * e.magnitude for e in row] for row in rows]


def _feedback(
    backup: Backup, bounder: Bounder, start: list[Interval], inputs: list[Interval], reach: Column
) -> tuple[Matrix, list[Value]]:
    """K and ν with |du − K·d| ≤ ν. Across a jump, K is zero and ν is the input's whole range."""
    gains, rests = [], []
    seen = _sum(reach, backup.error)
    for law, row, u in zip(backup.law, jacobian(backup.law, backup.system.x), inputs, strict=True):
        value, *entries = backup.bounds(bounder, start, backup.error, [law, *row])
        k = _Slopes([entries])
        rest = _dot(k.radius, seen)[0] + _dot(_absolute(k.middle), backup.error)[0]
        rest = rest + 2 * ROUNDING * u.magnitude + 1e-44
        linear = every(is_continuous([value]), k.defined, below(rest, u.width))
        gains.append([0.0 if entry == 0 else where(linear, entry, 0.0) for entry in k.middle[0]])
        rests.append(where(linear, rest, u.width))
    return gains, rests


def _piece_kernel(flow: Flow, backup: Backup) -> Kernel:
    """(start box, swept box, inputs, noise, limits, reach, now, δ) → (J, I + S·A, e, flags).

    `reach` bounds |d₀| and `now` bounds |d|. The start box holds the reference too. Matrices are by
    rows, and J is for a first piece. The flags say whether all this holds, and is accurate.
    """
    system, bounder = flow.system, Bounder()
    n, (dt,) = system.n_states, variables("delta", 1)
    now = variables("now", n)
    start, swept, reach = (
        variables("start", 2 * n),
        variables("swept", 2 * n),
        variables("reach", n),
    )
    held, noise = variables("inputs", 2 * system.n_inputs), variables("noise", 2 * len(system.w))
    inputs, disturbances = box_of(held), box_of(noise) if flow.disturbed else flow.centre
    on_path = bounder.over(flow.names, [*box_of(swept), *inputs, *disturbances])
    a, g, e = (
        _Slopes([on_path(row) for row in jacobian(system.traced, names)])
        for names in (system.x, system.u, system.w if flow.disturbed else [])
    )
    valid = [is_continuous(on_path(system.traced)), a.defined, g.defined, e.defined]
    offsets = [
        most(w.high - c.low, c.low - w.low) for w, c in zip(disturbances, flow.centre, strict=True)
    ]
    pushed = _dot(e.size, offsets if flow.disturbed else [])

    gain, rest = _feedback(backup, bounder, box_of(start), inputs, reach)
    through_gain = _sum(_dot(_absolute(gain), reach), rest)
    du = [least(bound, u.width) for bound, u in zip(through_gain, inputs, strict=True)]
    closed = [
        _sum([row[j] for row in a.middle], _dot(g.middle, [k[j] for k in gain])) for j in range(n)
    ]
    steady = _sum(_dot(g.radius, through_gain), _dot(_absolute(g.middle), rest), pushed)

    accurate: list[Value] = []
    if system.discrete_time:
        columns, free, error = closed, closed, _sum(steady, _dot(a.radius, reach))
    else:
        # |ḋ| ≤ b + |A|·∫|ḋ|, so twice its partial series bounds it if the rest is no larger.
        term = partial = _sum(_dot(a.size, now), _dot(g.size, du), pushed, [1e-100] * n)
        for k in range(1, 6):
            term = _scale(dt / k, _dot(a.size, term))
            partial = _sum(partial, term)
        speed = remainder = _scale(2.0, partial)
        for k in range(1, 7):
            remainder = _scale(dt / k, _dot(a.size, remainder))
        valid += [at_most(r, 0.99 * p) for r, p in zip(remainder, partial, strict=True)]

        tail = _scale(dt, speed)
        largest = _sum(now, tail)
        for k in range(2, _ORDER + 2):
            tail = _scale(dt / k, _dot(a.size, tail))
        accurate = [at_most(t, _TAIL * size) for t, size in zip(tail, largest, strict=True)]
        error = _sum(_integral(a.size, _sum(steady, _dot(a.radius, largest)), dt), tail)
        columns, free = (
            [_sum(_integral(a.middle, c, dt), np.eye(n)[j].tolist()) for j, c in enumerate(matrix)]
            for matrix in (closed, list(zip(*a.middle, strict=True)))
        )

    matrix, unforced = (list(zip(*by_columns, strict=True)) for by_columns in (columns, free))
    size = _sum(reach, now)
    rounded = _sum(size, _dot(_absolute(matrix), size), _dot(_absolute(unforced), size))
    error = _scale(1 + _SLACK, _sum(error, _scale(_SLACK, rounded)))
    valid += [bounder.finite(), below(fold("add", error), float("inf"))]
    return Kernel(
        [start, swept, held, noise, backup.limit_names, reach, now, [dt]],
        [
            *([entry for row in rows for entry in row] for rows in (matrix, unforced)),
            error,
            [every(*valid), every(*accurate)],
        ],
    )


class Deviation(Routine):
    """After `over_hold`, `matrix` is J by rows and `error` is e."""

    def __init__(self, flow: Flow, backup: Backup) -> None:
        self.n, self.area = n, area = flow.system.n_states, flow.system.n_states**2
        self.dt, self.limits = flow.system.dt, backup.limits
        self.most_pieces = 1 if flow.system.discrete_time else _MOST_PIECES
        self.piece = _piece_kernel(flow, backup)
        self.matrix, self.first, self.free, self.before = (np.zeros(area) for _ in range(4))
        self.error, self.added, self.now = (np.zeros(n) for _ in range(3))
        self.delta, self.flags = np.zeros(1), np.zeros(2)

    def over_hold(
        self, start: Vector, swept: Vector, inputs: Vector, noise: Vector, reach: Vector
    ) -> bool:
        """Find J and e for deviations within `reach`. False if no bound was found."""
        pieces = 1
        done = 0
        copy(self.now, reach, self.n)
        while done < pieces:
            self.delta[0] = self.dt / pieces
            self.piece(
                start, swept, inputs, noise, self.limits, reach, self.now, self.delta,
                self.first, self.free, self.added, self.flags,
            )  # fmt: skip
            if done == 0 and self.flags[1] == 0 and pieces < self.most_pieces:
                pieces *= 2
                continue
            if self.flags[0] == 0:
                return False
            if done == 0:
                copy(self.matrix, self.first, self.area)
                copy(self.error, self.added, self.n)
            else:
                self.append()
            done += 1
            if done < pieces:
                self.measure(reach)
        return True

    def append(self) -> None:
        """Add a piece. Its `added` has room for the rounding here."""
        n = self.n
        copy(self.before, self.matrix, self.area)
        for i in range(n):
            for j in range(n):
                entry = self.first[i * n + j] - self.free[i * n + j]
                for k in range(n):
                    entry += self.free[i * n + k] * self.before[k * n + j]
                self.matrix[i * n + j] = entry
                self.added[i] += abs(self.free[i * n + j]) * self.error[j]
        copy(self.error, self.added, n)

    def measure(self, reach: Vector) -> None:
        for i in range(self.n):
            total = self.error[i]
            for j in range(self.n):
                total += abs(self.matrix[i * self.n + j]) * reach[j]
            self.now[i] = total * (1 + _SLACK)
