"""The plants' own integration of one hold, which shares no code with any shield.

A hold's path is kept as its values at nine Chebyshev points, an array (state, row, node). That
fixes a polynomial, so the path is known at every instant: to `TOLERANCE` at its end, and inside
it too unless the plant turns by more than about 0.4 rad in one hold. A row's result never depends
on the other rows of its batch.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.linalg import expm

Array = NDArray[np.float64]
Dynamics = Callable[[Any, Any, Any], Sequence[Any]]

TOLERANCE = 1e-11
"""The error allowed in one hold. A constraint counts as broken once it is below minus this."""

_DEGREE = 8
_POINTS = chebyshev.chebpts2(_DEGREE + 1)
NODES = (_POINTS + 1) / 2
"""The instants of a path, as shares of the hold."""

_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))
_INTEGRAL = chebyshev.chebval(_POINTS, chebyshev.chebint(_TO_SERIES, lbnd=-1)) / 2
_INTEGRAL[:, 0] = 0.0
_MOST_HALVINGS = 8
_GRID = np.linspace(-1, 1, 129)
_TO_GRID = chebyshev.chebval(_GRID, _TO_SERIES)
_AROUND = np.clip(_GRID[:, None] + _GRID * (_GRID[1] - _GRID[0]), -1, 1)
_TO_AROUND = np.ascontiguousarray(chebyshev.chebval(_AROUND, _TO_SERIES).swapaxes(0, 1))
"""For each point of the grid, the map from a path to a finer grid around that point."""


class LinearFlow:
    """The exact paths of a plant whose dynamics are linear in (x, u, w)."""

    def __init__(self, dynamics: Dynamics, sizes: tuple[int, int, int], dt: float) -> None:
        self._states, total = sizes[0], sum(sizes)
        generator = np.zeros((total, total))
        for i, row in enumerate(dynamics(*np.split(np.eye(total), np.cumsum(sizes[:2])))):
            generator[i] = row
        maps = np.array([expm(generator * dt * node)[: self._states] for node in NODES])
        self._map = np.ascontiguousarray(maps.T).reshape(total, -1)

    def __call__(self, x: Array, u: Array, w: Array) -> Array:
        rows = np.ascontiguousarray(np.concatenate((x, u, w)).T)
        paths = rows[:, None] @ self._map
        return paths.reshape(len(rows), self._states, -1).transpose(1, 0, 2)


class PicardFlow:
    """The paths of any plant, by Picard iteration on all nodes at once.

    A row that has not settled after `sweeps` iterations is done again in two halves.
    """

    def __init__(self, dynamics: Dynamics, sweeps: int, dt: float) -> None:
        self._dynamics, self._sweeps, self._dt = dynamics, sweeps, dt

    def __call__(self, x: Array, u: Array, w: Array, halvings: int = 0) -> Array:
        integral = _INTEGRAL * (self._dt / 2**halvings)
        # Arrays of one shape and order take NumPy's fastest loops.
        start, held_u, held_w = (np.repeat(a[..., None], len(NODES), axis=2) for a in (x, u, w))
        rates, change = np.empty_like(start), np.empty_like(start)
        path = previous = start
        for _ in range(self._sweeps):
            for i, rate in enumerate(self._dynamics(path, held_u, held_w)):
                rates[i] = rate
            np.matmul(rates.transpose(1, 0, 2), integral, out=change.transpose(1, 0, 2))
            previous, path = path, start + change
        # The error left is a small share of the last sweep's change.
        settled = np.abs(path[..., -1] - previous[..., -1]).max(axis=0) <= 10 * TOLERANCE
        if halvings < _MOST_HALVINGS and not settled.all():
            x, u, w = x[:, ~settled], u[:, ~settled], w[:, ~settled]
            first = self(x, u, w, halvings + 1)
            second = self(first[..., -1], u, w, halvings + 1)
            early = NODES < 0.5
            path[:, ~settled, :-1] = np.concatenate(
                (at(first, 2 * NODES[early]), at(second, 2 * NODES[~early][:-1] - 1)), axis=2
            )
            path[:, ~settled, -1] = second[..., -1]
        return path


def at(path: Array, shares: Array) -> Array:
    """The path at these shares of the hold."""
    basis = chebyshev.chebvander(2 * shares - 1, _DEGREE) @ _TO_SERIES
    return (path.transpose(1, 0, 2) @ basis.T).transpose(1, 0, 2)


def lowest(function: Callable[[Array], Array], path: Array) -> Array:
    """Each row's least value of `function`, resolved to 1/16,000 of the hold where it nears 0."""
    values = function(path)
    least = values.min(axis=-1)
    # Between two nodes even a kink dips by less than a quarter of the spread over all of them.
    near = (least >= -TOLERANCE) & (5 * least < values.max(axis=-1))
    result = least.min(axis=0)
    if near.any():
        rows = near.any(axis=0)
        result[rows] = np.minimum(result[rows], _refined(function, path[:, rows]))
    return result


def _refined(function: Callable[[Array], Array], path: Array) -> Array:
    """The least value on a grid and, where that is within one step of 0, on a finer one there."""
    coarse = function(path @ _TO_GRID).min(axis=0)
    least = coarse.min(axis=1)
    rows = least < np.abs(coarse[:, 1:] - coarse[:, :-1]).max(axis=1)
    if rows.any():
        fine = path[:, rows].swapaxes(0, 1) @ _TO_AROUND[coarse[rows].argmin(axis=1)]
        least[rows] = function(fine.swapaxes(0, 1)).min(axis=(0, 2))
    return least
