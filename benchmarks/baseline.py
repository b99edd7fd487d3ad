"""The usual way to write the spin task's explicit ASIF: a parametrised cvxpy problem."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
INERTIA = np.array([12.0, 12.0, 5.0])


def cvxpy_filter() -> Callable[[Vector, Vector], Vector | None]:
    """With h = 5 − ωᵀJω, the row is −2ω·u + h ≥ 0. Nothing is certified."""
    u, wish, row, allowance = cp.Variable(3), cp.Parameter(3), cp.Parameter(3), cp.Parameter()
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(u - wish)), [row @ u + allowance >= 0, u >= -1, u <= 1]
    )

    def solve(x: Vector, desired: Vector) -> Vector | None:
        wish.value, row.value, allowance.value = desired, -2 * x, 5 - x @ (INERTIA * x)
        problem.solve(solver=cp.CLARABEL)
        return u.value

    return solve
