"""The backup law as it really runs: clamped to the limits or moved to a control, then rounded."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from shieldrl.model.expression import Value, fold, variables, where
from shieldrl.model.flow import is_defined
from shieldrl.model.intervals import Bounder, Interval, below, box_of, ends_of, every, least, most
from shieldrl.model.kernel import Kernel
from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import System
from shieldrl.native.routine import Routine, Vector, to_float32

ROUNDING = 2.0**-23
"""How far rounding to float32 can move an input, relative to its size."""


def limits_for(system: System, dtype: DTypeLike) -> Vector:
    """The input limits, moved inward to values that `dtype` holds."""
    if system.controls is not None:
        return np.concatenate([system.u_min, system.u_max])
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f"continuous actions must be float32 or float64, not {np.dtype(dtype)}")
    low, high = system.u_min.astype(dtype), system.u_max.astype(dtype)
    inner_low = np.where(low < system.u_min, np.nextafter(low, np.inf), low)
    inner_high = np.where(high > system.u_max, np.nextafter(high, -np.inf), high)
    if (inner_low > inner_high).any():
        raise ValueError(f"no {np.dtype(dtype)} lies between u_min and u_max. Use float64 actions")
    return np.concatenate([inner_low, inner_high], dtype=np.float64)


def _nearest(wish: Sequence[Value], controls: np.ndarray) -> tuple[list[Value], Value]:
    """The control nearest to `wish`, and its index."""
    order = np.argsort(controls[:, 0], kind="stable").tolist()
    table = controls.tolist()
    chosen: list[Value] = [*table[order[0]], float(order[0])]
    best = fold("add", ((a - b) * (a - b) for a, b in zip(wish, table[order[0]], strict=True)))
    for previous, index in zip(order, order[1:], strict=False):  # noqa: RUF007
        if len(wish) == 1:  # a threshold has far tighter bounds than a difference of distances
            nearer = below((table[previous][0] + table[index][0]) / 2, wish[0])
        else:
            gap = fold("add", ((a - b) * (a - b) for a, b in zip(wish, table[index], strict=True)))
            nearer, best = below(gap, best), least(gap, best)
        chosen = [
            where(nearer, a, b) for a, b in zip([*table[index], float(index)], chosen, strict=True)
        ]
    return chosen[:-1], chosen[-1]


class Backup(Routine):
    """`limits` and `single` depend on the actions' dtype, and may be set after compilation."""

    def __init__(self, spec: SafetySpec, robust: bool) -> None:
        system, raw = spec.system, spec.traced["backup"]
        self.n, self.m = n, m = system.n_states, system.n_inputs
        self.continuous = system.controls is None
        self.limits, self.single = limits_for(system, np.float64), np.zeros(1)
        self.error = (system.state_error * robust).tolist()
        self.limit_names = ends = variables("limit", 2 * m)
        self.system = system
        index: Value = 0.0
        if system.controls is None:
            self.law = [least(most(b, ends[j]), ends[m + j]) for j, b in enumerate(raw)]
        else:
            self.law, index = _nearest(raw, system.controls)
        finite = below(fold("add", map(abs, raw)), np.inf)
        self.at_point = Kernel([system.x, ends], [self.law, [finite, index]])
        self.notes = np.zeros(2)
        """After `act`: whether the law gave numbers, and the index of its control."""

        states, error = variables("start", 2 * n), variables("error", n)
        bounder = Bounder(system.on_grid)
        inputs = self.bounds(
            bounder, box_of(states), error if any(self.error) else self.error, self.law
        )
        valid = every(is_defined(inputs), bounder.finite())
        if self.continuous:
            inputs = [
                Interval(
                    most(u.low - ROUNDING * abs(u.low) - 1e-44, ends[j]),
                    least(u.high + ROUNDING * abs(u.high) + 1e-44, ends[m + j]),
                )
                for j, u in enumerate(inputs)
            ]
        self.on_box = Kernel([states, error, ends], [ends_of(inputs), [valid]])
        self.errors, self.no_errors, self.valid = np.array(self.error), np.zeros(n), np.zeros(1)

    def bounds(
        self,
        bounder: Bounder,
        box: Sequence[Interval],
        error: Sequence[Value],
        roots: Sequence[Value],
    ) -> list[Interval]:
        """Expressions of the law, over all that can be measured while the state is in `box`."""
        seen = [x.plus(Interval(-e, e)) for x, e in zip(box, error, strict=True)]
        fixed = [Interval(end, end, moving=False) for end in self.limit_names]
        return bounder.over([*self.system.x, *self.limit_names], [*seen, *fixed])(roots)

    def act(self, x: Vector, u: Vector) -> bool:
        """Write the backup's input, which is finite in any case. False if the law failed."""
        self.at_point(x, self.limits, u, self.notes)
        self.settle(u)
        return self.notes[0] != 0

    def enclose(self, box: Vector, inputs: Vector) -> bool:
        """Bound the backup's input over a box of states."""
        self.on_box(box, self.errors, self.limits, inputs, self.valid)
        return self.valid[0] != 0

    def enclose_exactly(self, box: Vector, inputs: Vector) -> bool:
        """Likewise, if the state were measured with no error."""
        self.on_box(box, self.no_errors, self.limits, inputs, self.valid)
        return self.valid[0] != 0

    def settle(self, u: Vector) -> None:
        """Make `u` what the plant will get: clipped, and rounded to the actions' dtype."""
        if self.continuous:
            for j in range(self.m):
                u[j] = min(self.limits[self.m + j], max(self.limits[j], u[j]))
                if self.single[0] != 0:
                    u[j] = to_float32(u[j])
