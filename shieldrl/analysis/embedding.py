"""Embedding systems of mixed monotone reachability: 2n states that carry a box [x̲, x̄]."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from shieldrl.model.expression import evaluate, variables, where
from shieldrl.model.flow import is_defined
from shieldrl.model.hold import TAKEN, TICKS, Hold
from shieldrl.model.intervals import Bounder, Interval, box_of, every, least, most
from shieldrl.model.kernel import Kernel
from shieldrl.model.system import System
from shieldrl.model.tracing import trace_vector
from shieldrl.native.routine import Routine, Vector, copy

_SUBSTEP = TICKS // 64  # the faces move by a first-order rule, so their error is in step with this


def intersect(box: Vector, other: Vector, n: int) -> None:
    for i in range(n):
        box[i] = max(box[i], other[i])
        box[n + i] = min(box[n + i], other[n + i])


class Faces(Routine):
    """The embedding that intervals give: x̲ᵢ moves at the least fᵢ on its face, x̄ᵢ at the most.

    Through a substep a face sweeps a thin slab, and the other states stay in the path's box. The
    rate is bounded over all of that, so there is no integration error left to allow for.
    """

    def __init__(self, system: System) -> None:
        self.n, self.discrete = system.n_states, system.discrete_time
        self.hold = hold = Hold(system, None, robust=True)
        self.moved = np.zeros(2 * self.n)
        if self.discrete:
            return
        start, swept = variables("start", 2 * self.n), variables("swept", 2 * self.n)
        inputs, noise = (
            variables("inputs", 2 * system.n_inputs),
            variables("noise", len(hold.noise)),
        )
        delta, bounder, path = variables("delta", 1), Bounder(), box_of(swept)
        rest = [*box_of(inputs), *box_of(noise)]
        rates = bounder.over(hold.flow.names, [*path, *rest])(system.traced)
        landings = []
        for k, face in enumerate(start):
            i, at = k % self.n, Interval(face, face)
            slab = at.plus(
                Interval(least(rates[i].low, 0.0), most(rates[i].high, 0.0)).scaled(delta[0])
            )
            on_face = bounder.over(hold.flow.names, [*path[:i], slab, *path[i + 1 :], *rest])
            (rate,) = on_face([system.traced[i]])
            landings.append((at.plus(rate.scaled(delta[0])), is_defined([rate])))
        finite = bounder.finite()
        ends = [where(every(ok, finite), end.low, -math.inf) for end, ok in landings[: self.n]]
        ends += [where(every(ok, finite), end.high, math.inf) for end, ok in landings[self.n :]]
        self.move = Kernel([start, swept, inputs, noise, delta], [ends])

    def advance(self, box: Vector, inputs: Vector) -> bool:
        if self.discrete:
            return self.hold.advance(box, inputs)
        done = 0
        ticks = _SUBSTEP
        while done < TICKS:
            if self.hold.substep(box, inputs, self.hold.noise, ticks, False) == TAKEN:
                self.move(box, self.hold.path, inputs, self.hold.noise, self.hold.delta, self.moved)
                copy(box, self.hold.end, 2 * self.n)
                intersect(box, self.moved, self.n)
                done += ticks
            elif ticks == 1:
                return False
            else:
                ticks //= 2
        return True


class Decomposed(Routine):
    """The embedding of a user's decomposition function d, integrated with bounded error.

    x̲ moves at d(x̲, x̄, u, w̲, w̄), and x̄ at d(x̄, x̲, u, w̄, w̲).
    """

    def __init__(self, system: System, decomposition: Callable[..., Any], box: Vector) -> None:
        self.n = n = system.n_states
        names = [system.x, variables("x_hat", n), system.u]
        noises = [(), ()]
        if system.w_min is not None and system.w_max is not None:
            names += [system.w, variables("w_hat", len(system.w))]
            noises = [(system.w_min, system.w_max), (system.w_max, system.w_min)]  # type: ignore[list-item]
        trace_vector("decomposition", decomposition, names, n, "states")

        def embedding(z: Any, u: Any) -> list[Any]:
            lower = np.ravel(decomposition(z[:n], z[n:], u, *noises[0]))
            return [*lower, *np.ravel(decomposition(z[n:], z[:n], u, *noises[1]))]

        kind: dict[str, Any] = {"step" if system.discrete_time else "dynamics": embedding}
        doubled = System(
            n_states=2 * n, dt=system.dt, u_min=system.u_min, u_max=system.u_max, **kind
        )
        _check_on_box(system, doubled, box)
        self.hold, self.pair = Hold(doubled, None, robust=False), np.zeros(4 * n)

    def advance(self, box: Vector, inputs: Vector) -> bool:
        copy(self.pair, box, 2 * self.n)
        copy(self.pair[2 * self.n :], box, 2 * self.n)
        if not self.hold.advance(self.pair, inputs):
            return False
        copy(box, self.pair, self.n)
        copy(box[self.n :], self.pair[3 * self.n :], self.n)
        return True


def _check_on_box(system: System, doubled: System, box: Vector, samples: int = 256) -> None:
    """Refuse a decomposition that sampling shows to be wrong on the first box."""
    rng, n = np.random.default_rng(0), system.n_states
    u = rng.uniform(system.u_min, system.u_max, (samples, system.n_inputs))
    w = (
        np.zeros((samples, 0))
        if system.w_vertices is None
        else rng.choice(system.w_vertices, samples)
    )
    claims = evaluate(
        doubled.traced, [*doubled.x, *doubled.u], np.c_[np.tile(box, (samples, 1)), u]
    )
    for k in range(2 * n):
        x = rng.uniform(box[:n], box[n:], (samples, n))
        if not system.discrete_time:
            x[:, k % n] = box[k]
        true = evaluate([system.traced[k % n]], [*system.x, *system.u, *system.w], np.c_[x, u, w])[
            :, 0
        ]
        excess = (claims[:, k] - true) * (1 if k < n else -1) - 1e-9 * (1 + abs(true))
        if not (excess <= 0).all():
            raise ValueError(
                f"decomposition does not bound state {k % n} of the system from "
                f"{'below' if k < n else 'above'} at x = {x[np.argmax(excess)].tolist()}"
            )
