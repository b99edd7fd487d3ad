"""The next state, as a point and as a box. Points shape proposals; no promise rests on them."""

import math
from collections.abc import Sequence

import numpy as np

from shieldrl.model.expression import Value, variables
from shieldrl.model.hold import Hold, around
from shieldrl.model.kernel import Kernel
from shieldrl.model.system import System
from shieldrl.native.routine import Routine, Vector, copy

_TOLERANCE = 1e-10  # between two step sizes, relative to the size of the state
_MOST_SUBSTEPS = 4096


def next_state(
    system: System,
    x: Sequence[Value],
    u: Sequence[Value],
    w: Sequence[Value] | None = None,
    duration: Value | None = None,
) -> list[Value]:
    """One classical Runge-Kutta step of `duration` (by default dt), or the plant's own `step`."""
    slopes = [system.at(x, u, w)]
    if system.discrete_time:
        return slopes[0]
    h = system.dt if duration is None else duration
    for share in (0.5, 0.5, 1.0):
        slopes.append(
            system.at([a + share * h * k for a, k in zip(x, slopes[-1], strict=True)], u, w)
        )
    return [
        a + h / 6.0 * (k1 + k4 + 2.0 * (k2 + k3))
        for a, k1, k2, k3, k4 in zip(x, *slopes, strict=True)
    ]


def rough_next_state(system: System, x: Sequence[Value], u: Sequence[Value]) -> list[Value]:
    """One step of the midpoint rule, at half the cost, or the plant's own `step`."""
    slope = system.at(x, u)
    if system.discrete_time:
        return slope
    slope = system.at([a + 0.5 * system.dt * k for a, k in zip(x, slope, strict=True)], u)
    return [a + system.dt * k for a, k in zip(x, slope, strict=True)]


class Predictor(Routine):
    """Integrates over one hold, halving the step until that changes nothing."""

    def __init__(self, system: System) -> None:
        self.n, self.m, self.dt = system.n_states, system.n_inputs, system.dt
        self.discrete = system.discrete_time
        h = variables("duration", 1)
        moved = next_state(system, system.x, system.u, duration=h[0])
        self.substep = Kernel([system.x, system.u, h], [moved])
        self.duration, self.coarse = np.zeros(1), np.zeros(self.n)

    def run(self, states: Vector, inputs: Vector, results: Vector, count: int) -> None:
        for row in range(count):
            self.advance(states[row * self.n :], inputs[row * self.m :], results[row * self.n :])

    def advance(self, x: Vector, u: Vector, result: Vector) -> None:
        substeps = 1
        self.integrate(x, u, result, substeps)
        while not self.discrete and substeps < _MOST_SUBSTEPS:
            copy(self.coarse, result, self.n)
            substeps *= 2
            self.integrate(x, u, result, substeps)
            change = 0.0
            size = 0.0
            for i in range(self.n):
                change += abs(result[i] - self.coarse[i])
                size += abs(result[i]) + abs(x[i])
            if change <= _TOLERANCE * size and size < math.inf:
                break

    def integrate(self, x: Vector, u: Vector, result: Vector, substeps: int) -> None:
        self.duration[0] = self.dt / substeps
        copy(result, x, self.n)
        for _ in range(substeps):
            self.substep(result, u, self.duration, result)


class Encloser(Routine):
    """Bounds the next state. Where no bound is found, it is infinite."""

    def __init__(self, system: System) -> None:
        self.n, self.m = system.n_states, system.n_inputs
        self.hold = Hold(system, None, robust=True)
        self.error, self.inputs = np.array(system.state_error), np.zeros(2 * self.m)

    def run(self, states: Vector, inputs: Vector, boxes: Vector, count: int) -> None:
        for row in range(count):
            box = boxes[2 * self.n * row :]
            around(box, states[row * self.n :], self.error, self.n)
            copy(self.inputs, inputs[row * self.m :], self.m)
            copy(self.inputs[self.m :], self.inputs, self.m)
            if not self.hold.advance(box, self.inputs):
                for i in range(self.n):
                    box[i] = -math.inf
                    box[self.n + i] = math.inf
