"""Chooses the backup: the LQR gain that, saturated, rescues the most states of the real plant.

The weights start from the limits (Bryson's rule) and improve by the cross-entropy method. Each
gain is run from the same probes: states on the way to each limit, and states spread all round.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from shieldrl.analysis.free_space import FreeSpace
from shieldrl.analysis.operating_point import OperatingPoint
from shieldrl.analysis.sampled_plant import SampledPlant, rounded
from shieldrl.model.spec import MAX_HORIZON
from shieldrl.model.system import Array

_GENERATIONS, _POPULATION, _ELITE = 6, 20, 5
_SPREAD_PROBES = 128
_WAY = np.array([0.3, 0.5, 0.7, 0.82, 0.9, 0.96])  # of the distance to a limit
_STEPS, _MOST_STEPS = 200, 1500  # of one run in the search: the aim, and the limit
_OVERDRIVE = 3.0  # a typical state may ask for this many times the input's room
_UNLIMITED = 3.0  # how many scales a set may span in a state with no limit
_FAR = 10.0  # a limit this many scales away is out of the backup's reach
_TOLERABLE_GROWTH = 1e5  # of the certificate's rounding, along a path with no linear feedback


class Law(NamedTuple):
    gain: Array
    """u = trim − gain·d."""
    factor: Array
    """|factor·d| ≤ 1 is invariant in the linear model."""


class GainSearch:
    """`scales` is a typical offset of each state, and `faces` the rows a of the limits a·d ≤ 1."""

    def __init__(self, point: OperatingPoint, space: FreeSpace) -> None:
        system = point.system
        self.point, self.space, self.rng = point, space, np.random.default_rng(0)
        self.plant = SampledPlant(system, point.rest, point.trim, space.margin, point.rate)
        self.limits = np.minimum(space.sides.min(axis=0), self._linear_range())
        self.scales, settling = self._find_scales()
        box = np.diag(1 / np.minimum(_UNLIMITED * self.scales, self._linear_range()))
        self.faces = np.vstack([space.faces(self.scales, 2 * _UNLIMITED), box])

        span = int(np.clip(2 * settling, 30, MAX_HORIZON))
        growth = np.abs(linalg.eigvals(point.sampled()[0])).max()
        if system.controls is not None and growth > 1 + 1e-9:
            span = min(span, max(30, int(math.log(_TOLERABLE_GROWTH) / math.log(growth))))
        # A finely sampled plant is searched with several holds as one.
        self.stride = 1
        if not system.discrete_time and system.controls is None:
            self.stride = max(1, int(min(span / _STEPS, 0.2 / max(math.log(growth), 1e-9))))
        self.span, self.steps = span, min(span // self.stride, _MOST_STEPS)
        self.probes, self.worth = self._draw_probes()
        self.upsets = self.plant.upsets(len(self.worth), self.rng)

    def laws(self, count: int) -> list[Law]:
        """The best laws, then gentler and firmer ones in case none of those keeps a set."""
        n, m = self.point.b.shape
        free = np.isinf(self.limits)
        efforts = np.log([0.03, 0.1, 0.3, 0.6, 1, 2, 4, 10, 30, 100])
        trials = np.array([[*(free * f), *[e] * m] for f in (0.0, -2.0) for e in efforts])
        seen, scores, spread = np.zeros((0, n + m)), np.zeros(0), np.full(n + m, 0.9)
        for _ in range(max(2, min(_GENERATIONS, _GENERATIONS * 2 * _STEPS // self.steps))):
            seen, scores = np.vstack([seen, trials]), np.append(scores, self._score(trials))
            elite = seen[np.argsort(-scores.round(9), kind="stable")[:_ELITE]]
            spread = 0.6 * spread + 0.4 * elite.std(axis=0)
            centre = (elite[0] + elite.mean(axis=0)) / 2
            trials = centre + spread * self.rng.normal(size=(_POPULATION, n + m))
        effort = np.append(np.zeros(n), np.ones(m))
        others = [elite[0] + step * effort for step in (0.7, -0.7, 1.5, -1.5, 3.0)]
        found = (self._law(weights, 1) for weights in [*elite[:count], *others, 0 * effort])
        return [law for law in found if law is not None]

    def rescues(self, gains: Array, factors: Array) -> tuple[Array, Array]:
        """The merit of each law with its set, and the steps that it needs from each probe."""
        stride = self.stride
        runs = self.plant.run(self.probes, self.upsets, gains, factors, self.steps, stride=stride)
        # Haste counts a little, since a short horizon is a cheap one.
        credit = np.where(np.isfinite(runs.steps), 1 - 0.2 * runs.steps / self.steps, 0.0)
        return credit @ self.worth, runs.steps * stride

    def size(self, factor: Array) -> float:
        """The mean radius of a set, in scales."""
        return float(np.exp(-np.linalg.slogdet(factor * self.scales)[1] / len(factor)))

    def _score(self, trials: Array) -> Array:
        laws = [self._law(weights, self.stride) for weights in trials]
        usable = [law for law in laws if law is not None]
        scores = np.full(len(trials), -np.inf)
        if usable:
            gains, factors = map(np.array, zip(*usable, strict=True))
            system = self.point.system
            # The nonlinear plant may keep only part of a set. Chatter and noise need all of it.
            part = 0.5 if system.controls is None and not system.uncertain else 0.7
            merits = self.rescues(gains, factors / part)[0]
            sizes = np.minimum([self.size(factor) for factor in factors], 1.0)
            scores[[law is not None for law in laws]] = merits + 0.25 * sizes
        return scores

    def _law(self, log_weights: Array, stride: int) -> Law | None:
        n, room = len(self.scales), self.point.room
        weights = np.exp(log_weights)
        try:
            gain, cost = _lqr(*self.point.sampled(stride), self.scales / weights[:n], weights[n:])
            factor = linalg.cholesky(cost)
        except (linalg.LinAlgError, ValueError):
            return None
        rows = self.faces
        if self.point.system.controls is None:
            rows = np.vstack([rows, gain])
        widest = np.linalg.norm(linalg.solve_triangular(factor, rows.T, trans="T"), axis=0).max()
        gain = np.where(np.abs(gain * self.scales) > 1e-7, gain, 0.0)
        return Law(rounded(room[:, None] * gain, 5), factor * widest)

    def _linear_range(self) -> Array:
        """How far each state can go before its effect on the others is far from linear."""
        point, marks = self.point, np.geomspace(1e-4, 1e6, 241)
        n = len(point.rest)
        at_rest, ranges = point.response(np.zeros((n, 1))), np.full(n, np.inf)
        for i in range(n):
            rows = (np.abs(point.a[:, i]) > 1e-9) & (np.arange(n) != i)
            bent = np.zeros(len(marks), dtype=bool)
            for offsets in (np.outer(np.eye(n)[i], marks), np.outer(np.eye(n)[i], -marks)):
                linear = point.a @ offsets
                error = np.abs(point.response(offsets) - at_rest - linear)
                bent |= ~(error <= 0.3 * np.abs(linear))[rows].any(axis=0)
            if rows.any() and bent.any() and not bent[0]:
                ranges[i] = marks[bent.argmax()]
        return ranges

    def _find_scales(self) -> tuple[Array, int]:
        """A typical offset of each state, and the steps that a plain LQR needs to undo one."""
        (a, b), limits = self.point.sampled(), self.limits
        limited, ones = np.isfinite(limits), np.ones(b.shape[1])
        # How far full inputs move each state by the time that the first one meets its limit.
        moved, kick = np.zeros(len(a)), b
        for step in range(_MOST_STEPS):
            moved, kick = moved + np.abs(kick).sum(axis=1), a @ kick
            if (moved >= limits).any() or (not limited.any() and step >= 20) or moved.max() > 1e12:
                break
        guess = np.where(moved > 0, moved, np.maximum(np.abs(self.point.rest), 1.0))
        try:
            gain, _ = _lqr(a, b, np.where(limited, limits, 10 * guess), ones)
        except (linalg.LinAlgError, ValueError):
            raise ValueError(
                f"the plant cannot be stabilised at {self.point.rest.tolist()}: the inputs act too "
                "weakly on it. Check the model and dt"
            ) from None
        paths = [np.eye(len(a))]
        for _ in range(MAX_HORIZON // 2):
            paths.append((a - b @ gain) @ paths[-1])
        path = np.array(paths)  # step, state, the axis on which it started
        peaks = np.abs(path).max(axis=0)
        strain = np.abs(gain @ path).max(axis=(0, 1)) / _OVERDRIVE
        starts = 1 / np.maximum(strain, (peaks / limits[:, None]).max(axis=0))
        stirred = (peaks[:, limited] * starts[limited]).max(axis=1, initial=0.0)
        scales = np.where(limited, starts, np.minimum(starts, 2 * np.maximum(guess, stirred)))
        watched = limited if limited.any() else ~limited
        left = np.abs(path * scales / scales[:, None])[:, watched][:, :, watched].max(axis=(1, 2))
        return rounded(scales, 4), int(np.flatnonzero(left > 0.1).max()) + 1

    def _draw_probes(self) -> tuple[Array, Array]:
        """Offsets to rescue, and shares that add up to one: how much each is worth."""
        n, rng, scales = len(self.scales), self.rng, self.scales
        axes = np.hstack([-np.eye(n), np.eye(n)])
        sides = self.space.sides.ravel()
        near = sides <= _FAR * np.tile(scales, 2)
        toward = ((axes[:, near] * sides[near])[:, :, None] * _WAY).reshape(n, -1)
        rays = rng.normal(size=(n, _SPREAD_PROBES))
        sparse = rng.random(rays.shape).argsort(axis=0) < rng.integers(2, n + 2, _SPREAD_PROBES)
        rays = rays * sparse
        rays *= scales[:, None] / np.linalg.norm(rays, axis=0)
        lengths = np.minimum(rounded(self.space.edge(rays, np.linspace(0.05, 1.5, 30))), 1.5)
        spread = rays * lengths * rng.uniform(0.02, 1, _SPREAD_PROBES) ** 0.7
        worth = np.concatenate([np.ones(p.shape[1]) / max(p.shape[1], 1) for p in (toward, spread)])
        return np.hstack([toward, spread]), worth / worth.sum()


def _lqr(a: Array, b: Array, sizes: Array, efforts: Array) -> tuple[Array, Array]:
    """The gain and the cost matrix that minimise the sum of |d / sizes|² + |efforts·v|²."""
    a, b, r = a * sizes / sizes[:, None], b / sizes[:, None], np.diag(efforts**2)
    cost = linalg.solve_discrete_are(a, b, np.eye(len(a)), r)
    gain = np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a)
    if not np.abs(linalg.eigvals(a - b @ gain)).max() < 1:
        raise linalg.LinAlgError("the gain does not stabilise")
    return gain / sizes, cost / np.outer(sizes, sizes)
