"""The largest acceptable step from one action toward another."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

POINTS, ROUNDS = 8, 3
"""Each round tries `POINTS` steps at once, so the answer is within 1/512 of the way."""


def farthest(
    start: NDArray, goal: NDArray, accepts: Callable[[NDArray[np.intp], NDArray], NDArray[np.bool_]]
) -> NDArray[np.float64]:
    """For each row, the accepted point nearest to `goal` and short of it, or else `start`.

    `accepts(rows, points)` judges each point for its row. Those accepted need not be an interval.
    """
    rows, way = np.repeat(np.arange(len(start)), POINTS - 1), goal - start.astype(float)
    best, multiples = np.zeros(len(start)), np.arange(1, POINTS)
    for round_ in range(1, ROUNDS + 1):
        shares = best[:, None] + multiples / POINTS**round_
        accepted = accepts(rows, start[rows] + shares.reshape(-1, 1) * way[rows])
        best = np.where(accepted.reshape(shares.shape), shares, best[:, None]).max(axis=1)
    return start + best[:, None] * way
