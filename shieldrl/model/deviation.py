"""How one backup step moves a state's deviation d from a reference path.

The result is a matrix J and a bound e with  |d⁺ − J·d| ≤ e.  By the mean value theorem
ḋ = A·d + G·du + E·dw, with Jacobians that lie in their intervals over the swept box, and
du = K·d plus rounding. J comes from the intervals' middles; their radii, the disturbance and the
tail of the series go into e.
"""

from collections.abc import Sequence

from shieldrl.model.backup import ROUNDING, Backup
from shieldrl.model.derivatives import jacobian
from shieldrl.model.expression import Value, fold, variables, where
from shieldrl.model.flow import Flow, is_continuous, is_defined
from shieldrl.model.intervals import Bounder, Interval, at_most, below, box_of, every, least, most
from shieldrl.model.kernel import Kernel

Column = Sequence[Value]
Matrix = Sequence[Sequence[Value]]

_ORDER = 4
_SLACK = 1e-12  # far above the rounding of the few hundred operations behind each entry


def _dot(matrix: Matrix, column: Column) -> list[Value]:
    return [fold("add", (a * b for a, b in zip(row, column, strict=True))) for row in matrix]


def _sum(*columns: Column) -> list[Value]:
    return [fold("add", entries) for entries in zip(*columns, strict=True)]


def _scale(factor: float, column: Column) -> list[Value]:
    return [factor * entry for entry in column]


def _absolute(matrix: Matrix) -> Matrix:
    return [[abs(entry) for entry in row] for row in matrix]


def _integral(matrix: Matrix, column: Column, dt: float) -> list[Value]:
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


def deviation_kernel(flow: Flow, backup: Backup) -> Kernel:
    """(start box, swept box, inputs, noise, limits, reach) → (J by rows, e, whether they hold).

    `reach` bounds |d| at the start. The start box holds the reference too.
    """
    system, bounder = flow.system, Bounder()
    n, dt = system.n_states, system.dt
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

    if system.discrete_time:
        columns, error = closed, _sum(steady, _dot(a.radius, reach))
    else:
        # |ḋ| ≤ b + |A|·∫|ḋ|, so twice its partial series bounds it if the rest is no larger.
        term = partial = _sum(_dot(a.size, reach), _dot(g.size, du), pushed, [1e-100] * n)
        for k in range(1, 6):
            term = _scale(dt / k, _dot(a.size, term))
            partial = _sum(partial, term)
        speed = remainder = _scale(2.0, partial)
        for k in range(1, 7):
            remainder = _scale(dt / k, _dot(a.size, remainder))
        valid += [at_most(r, 0.99 * p) for r, p in zip(remainder, partial, strict=True)]

        tail = _scale(dt, speed)
        varying = _dot(a.radius, _sum(reach, tail))
        for k in range(2, _ORDER + 2):
            tail = _scale(dt / k, _dot(a.size, tail))
        error = _sum(_integral(a.size, _sum(steady, varying), dt), tail)
        columns = [_integral(a.middle, column, dt) for column in closed]
        for j, column in enumerate(columns):
            column[j] = column[j] + 1.0

    matrix = [[column[i] for column in columns] for i in range(n)]
    error = _scale(
        1 + _SLACK, _sum(error, _scale(_SLACK, _sum(reach, _dot(_absolute(matrix), reach))))
    )
    valid += [bounder.finite(), below(fold("add", error), float("inf"))]
    return Kernel(
        [start, swept, held, noise, backup.limit_names, reach],
        [[entry for row in matrix for entry in row], error, [every(*valid)]],
    )
