import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from shieldrl.filters.qp import UNBOUNDED, Cvxpy, Daqp


@given(st.integers(1, 4), st.integers(1, 6), st.integers(0, 2**16))
def test_daqp_agrees_with_cvxpy_on_random_problems(n, count, seed):
    rng = np.random.default_rng(seed)
    rows, inside, wish = rng.normal(size=(count, n)), rng.uniform(-1, 1, n), rng.uniform(-1, 1, n)
    lower = np.r_[-np.ones(n), rows @ inside - rng.uniform(0.01, 0.3, count)]
    upper = np.r_[np.ones(n), np.full(count, UNBOUNDED)]
    answers = np.zeros((2, n))
    for solver, answer in zip((Daqp(n), Cvxpy(n)), answers, strict=True):
        solver(wish, rows.ravel(), lower, upper, count, solver.link, answer)
    assert np.abs(answers[0] - answers[1]).max() < 1e-6
