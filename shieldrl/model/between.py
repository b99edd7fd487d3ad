"""Lower bounds on a constraint φ all through a substep of length δ whose path lies in the box B.

always:                φ ≥ inf φ(B)
φ continuous on B:     φ ≥ φ(start) + δ·min(0, inf φ̇(B)), and likewise back from the end
φ and the path smooth: φ ≥ min(φ(start), φ(end)) − (δ²/8)·max(0, sup φ̈(B))
"""

import math
from collections.abc import Sequence

import numpy as np

from shieldrl.model.bounds import range_of
from shieldrl.model.derivatives import directional
from shieldrl.model.expression import Expr, Value, variables, where
from shieldrl.model.families import PerFunction
from shieldrl.model.flow import Flow, is_continuous, is_defined
from shieldrl.model.intervals import (
    KINK,
    Bounder,
    Interval,
    below,
    box_of,
    ends_of,
    every,
    least,
    most,
    roughest,
)
from shieldrl.model.kernel import Kernel
from shieldrl.native.routine import Routine, Vector


def _floor(
    function: Value, x: list[Expr], data: list[list[Expr]], shared: list[Expr]
) -> list[Value]:
    start, end, swept, speed, acceleration = (
        box_of(data[k] + data[k + 1]) for k in range(0, 10, 2)
    )
    delta, path_known, path_smooth = shared
    v, a = variables("speed", len(x)), variables("acceleration", len(x))
    rate = directional([function], x, v)
    curvature = directional(rate, [*x, *v], [*v, *a])

    bounder = Bounder()
    (first,), (last,) = (bounder.over(x, box)([function]) for box in (start, end))
    on_path = bounder.over([*x, *v, *a], [*swept, *speed, *acceleration])
    value, slope, bend = on_path([function, *rate, *curvature])
    usable = every(
        path_known, is_defined([first, last, slope]), is_continuous([value]), bounder.finite()
    )

    def lowered(base: Value, rate: Value, factor: Value) -> Value:
        return Interval(base, base).plus(Interval(least(rate, 0.0), 0.0).scaled(factor)).low

    linear = most(lowered(first.low, slope.low, delta), lowered(last.low, -slope.high, delta))
    curved = lowered(least(first.low, last.low), -bend.high, delta * delta / 8.0)
    smooth = every(usable, path_smooth, below(value.rough, KINK), is_defined([bend]))
    best = most(where(usable, linear, -math.inf), where(smooth, curved, -math.inf))
    return [most(range_of(function, x, swept)[0], best)]


class Between(Routine):
    """The best of those bounds for each of some functions."""

    def __init__(self, flow: Flow, functions: Sequence[Value]) -> None:
        system = flow.system
        n, self.count = system.n_states, len(functions)
        boxes = [variables(name, 2 * n) for name in ("start", "end", "swept")]
        inputs, noise = (
            variables("inputs", 2 * system.n_inputs),
            variables("noise", 2 * len(system.w)),
        )
        delta = variables("delta", 1)
        bounder, swept, held = Bounder(), box_of(boxes[2]), box_of(inputs, moving=False)
        speed = flow.image(bounder, swept, held, box_of(noise))
        acceleration: list[Interval] = [Interval(0.0, 0.0)] * n
        smooth: Value = 0.0
        if not flow.disturbed:
            acceleration = bounder.over(flow.names, [*swept, *held, *flow.centre])(flow.series[1])
            smooth = every(
                below(roughest(*(s.rough for s in speed)), KINK), is_defined(acceleration)
            )
        self.describe = Kernel(
            [*boxes, inputs, noise, delta],
            [
                [*boxes[0], *boxes[1], *boxes[2], *ends_of(speed), *ends_of(acceleration)],
                [delta[0], every(is_defined(speed), bounder.finite()), smooth],
            ],
        )
        self.each = PerFunction(functions, n, _floor, blocks=10, shared=3)
        self.data, self.shared, self.floors = np.zeros(10 * n), np.zeros(3), np.zeros(self.count)

    def first_doubt(
        self,
        start: Vector,
        end: Vector,
        swept: Vector,
        inputs: Vector,
        noise: Vector,
        delta: Vector,
    ) -> int:
        """The first function that may go below zero in the substep, or -1."""
        self.describe(start, end, swept, inputs, noise, delta, self.data, self.shared)
        self.each.run(self.data, self.shared, self.floors)
        for k in range(self.count):
            if not self.floors[k] >= 0:
                return k
        return -1
