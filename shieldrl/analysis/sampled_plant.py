"""A plant and its constraints on many states at once, in NumPy. A state is a column.

Synthesis searches with this. It is an estimate: no shield's certificate rests on it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shieldrl.model.expression import Expr, Value, ordered
from shieldrl.model.operations import OPERATIONS
from shieldrl.model.system import Array, System

_MOST_SUBSTEPS = 64
_TURN = 0.7  # the fastest rate times one substep; Runge-Kutta is then good to about 0.1%


def rounded(values: Array | float, digits: int = 6) -> Array:
    """To so many significant digits, so that noise in the last bits changes no later result."""
    flat = [float(f"{value:.{digits}g}") + 0.0 for value in np.ravel(values)]
    return np.reshape(flat, np.shape(values))


class Columns:
    """Expressions as a function of arrays with a row for each variable, ordered only once."""

    def __init__(self, roots: Sequence[Value], names: Sequence[Expr]) -> None:
        slots: dict[Value, int] = {name: i for i, name in enumerate(names)}
        nodes = [node for node in ordered(roots) if node.op != "variable"]
        operands = [*(arg for node in nodes for arg in node.args), *roots]
        self.constants = list(dict.fromkeys(a for a in operands if not isinstance(a, Expr)))
        for value in [*self.constants, *nodes]:
            slots[value] = len(slots)
        self.steps = [(OPERATIONS[n.op].numpy, [slots[arg] for arg in n.args]) for n in nodes]
        self.results = [slots[root] for root in roots]

    def __call__(self, *blocks: Array) -> Array:
        known = [*(row for block in blocks for row in block), *self.constants]
        for function, places in self.steps:
            known.append(function(*[known[i] for i in places]))
        result = np.empty((len(self.results), blocks[0].shape[1]))
        for row, place in zip(result, self.results, strict=True):
            row[:] = known[place]
        return result


class Runs(NamedTuple):
    steps: Array
    """When each run entered its target; inf if it broke a constraint first, or never did."""
    level: Array
    """The target's level where each run ended."""
    margin: Array
    """The least margin on the way."""


class SampledPlant:
    """The plant under a held feedback law, in offsets from a rest state.

    Args:
        margin: Gives a number for each offset, which is >= 0 where every constraint holds.
        rate: The plant's fastest rate, which sets the substep.
    """

    def __init__(
        self, system: System, rest: Array, trim: Array, margin: Callable[..., Array], rate: float
    ) -> None:
        self.system, self.rest, self.trim = system, rest[:, None], trim[:, None]
        self.margin, self.rate = margin, rate
        self.function = Columns(system.traced, [*system.x, *system.u, *system.w])

    def upsets(self, count: int, rng: np.random.Generator) -> Array:
        """A column for each run: an error of measurement, then two corners of the disturbance."""
        system = self.system
        errors = system.state_error[:, None] * rng.choice([-1.0, 1.0], (system.n_states, count))
        if system.w_vertices is None:
            return errors
        first, second = rng.integers(len(system.w_vertices), size=(2, count))
        second = np.where(rng.random(count) < 0.7, first, second)
        return np.vstack([errors, system.w_vertices[first].T, system.w_vertices[second].T])

    def applied(self, change: Array) -> Array:
        """What the plant gets when the law asks for the trim plus `change`."""
        system, wish = self.system, self.trim + change
        if system.controls is None:
            clipped = np.clip(wish, system.u_min[:, None], system.u_max[:, None])
            return clipped.astype(np.float32).astype(np.float64)
        gaps = ((wish[None] - system.controls[:, :, None]) ** 2).sum(axis=1)
        return system.controls[gaps.argmin(axis=0)].T

    def hold(self, d: Array, u: Array, w: Array, stride: int, checks: int) -> tuple[Array, Array]:
        """The offsets after `stride` holds of u, and the least margin at `checks` or more times.

        The disturbance jumps from the first half of `w` to the second in mid-hold.
        """
        early, late = w[: len(w) // 2], w[len(w) // 2 :]
        x = self.rest + d
        if self.system.discrete_time:
            d = self.function(x, u, early) - self.rest
            return d, self.margin(d)
        duration = stride * self.system.dt
        count = max(checks, min(math.ceil(self.rate * duration / _TURN), _MOST_SUBSTEPS))
        h, least = duration / count, np.full(d.shape[1], np.inf)
        for k in range(count):
            now = early if 2 * k < count else late
            k1 = self.function(x, u, now)
            k2 = self.function(x + h / 2 * k1, u, now)
            k3 = self.function(x + h / 2 * k2, u, now)
            k4 = self.function(x + h * k3, u, now)
            x = x + h / 6 * (k1 + k4 + 2 * (k2 + k3))
            least = np.minimum(least, self.margin(x - self.rest))
        return x - self.rest, least

    def run(
        self,
        starts: Array,
        upsets: Array,
        gains: Array,
        factors: Array,
        steps: int,
        *,
        stride: int = 1,
        checks: int = 1,
    ) -> Runs:
        """Run each law u = trim − gain·d from every start, until |factor·d| ≤ 1 after a step.

        `gains` and `factors` are stacked, one for each law. Results have a row for each law.
        """
        n, laws, count = len(starts), len(gains), starts.shape[1]
        d, upsets = np.tile(starts, laws), np.tile(upsets, laws)
        alive = np.arange(laws * count)
        arrival, level = np.full((2, len(alive)), np.inf)
        margin = self.margin(d)
        for step in range(1, steps + 1):
            edges = np.searchsorted(alive, np.arange(laws + 1) * count)
            u = self.applied(-_each(gains, d + upsets[:n], edges))
            d, least = self.hold(d, u, upsets[n:], stride, checks)
            now = np.sqrt((_each(factors, d, edges) ** 2).sum(axis=0))
            least = np.minimum(margin[alive], least)
            margin[alive], level[alive] = least, np.where(np.isnan(now), np.inf, now)
            safe = (least >= 0) & (now < np.inf)
            arrival[alive[safe & (now <= 1)]] = step
            going = safe & (now > 1)
            if not going.all():
                alive, d, upsets = alive[going], d[:, going], upsets[:, going]
            if not len(alive):
                break
        return Runs(*(result.reshape(laws, count) for result in (arrival, level, margin)))


def _each(matrices: Array, columns: Array, edges: NDArray[np.intp]) -> Array:
    """Each matrix times its own run of the columns."""
    parts = zip(matrices, edges[:-1], edges[1:], strict=True)
    return np.hstack([matrix @ columns[:, start:end] for matrix, start, end in parts])
