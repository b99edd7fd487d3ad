"""The largest ellipsoid |factor·d| ≤ 1 that a backup keeps.

On the linear closed loop d⁺ = A·d + w, with Q the inverse of factorᵀ·factor:

    maximise log det Q   subject to   A·Q·Aᵀ ⪯ ρ²·Q,   aᵀ·Q·a ≤ 1 for each state and input limit a

With a disturbance w·wᵀ ⪯ W, the first condition becomes  A·Q·Aᵀ/ρ + W/(1 − ρ) ⪯ Q.
The result is then shrunk until a search on the real plant finds no state that escapes.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg

from shieldrl.analysis.gain_search import GainSearch, Law
from shieldrl.analysis.sampled_plant import rounded
from shieldrl.model.system import Array

_PACES = (0.25, 0.7)  # ρ is the slowest mode's decay to each of these powers
_SHRINK, _SMALLEST = 0.92, 1e-3
_SPARE = 1.01  # the search covers a set this much larger than the one returned
_RECURRENT_SPARE = 1.1  # more, since a search can miss the worst case of a switching law
_SAMPLES, _ROUNDS, _PARENTS, _CHILDREN = 1500, 10, 24, 12
_CHECKS = 6  # of the constraints within one hold


class Fit(NamedTuple):
    gain: Array
    factor: Array
    """Upper triangular, which halves the work of bounding the set over a box."""
    recurrence: int


def fit_ellipsoid(search: GainSearch, law: Law, recurrent: bool) -> Fit | None:
    """The largest set found that is invariant under `law`, or else `recurrent`."""
    point = search.point
    a, b = point.sampled()
    relative = law.gain / np.where(point.room > 0, point.room, 1.0)[:, None]
    closed = a - b @ relative
    slowest = float(np.clip(np.abs(linalg.eigvals(closed)).max(), 0.1, 1 - 1e-12))
    # A recurrent set may saturate the input: the search below runs the law as it is clamped.
    rows = search.faces if recurrent else np.vstack([search.faces, relative])
    misread = b @ relative * point.system.state_error
    misread *= np.sqrt(np.count_nonzero(point.system.state_error))
    noise = _cover(point.pushes()) + misread @ misread.T
    if point.pushes().any() and misread.any():
        noise *= 2
    shapes = [
        _largest(closed, rows, noise * (not recurrent), slowest**pace, law.factor)
        for pace in _PACES
    ]
    best: Fit | None = None
    for shape in [*(shape for shape in shapes if shape is not None), law.factor]:
        scaled = shape * search.scales
        shape = np.where(np.abs(scaled) > 1e-4 * np.abs(np.diag(scaled))[:, None], shape, 0.0)
        floor = 1.03 * search.size(best.factor) if best else _SMALLEST * search.size(shape)
        best = _shrink(search, law.gain, shape, floor, slowest, recurrent) or best
    return best


def _cover(points: Array) -> Array:
    """A matrix W with p·pᵀ ⪯ W for each column p."""
    spread = points @ points.T
    if not spread.any():
        return spread
    unit = np.abs(points).max(axis=1, keepdims=True)
    scaled = points / np.where(unit > 0, unit, 1.0)
    return spread * np.einsum("ij,ji->i", np.linalg.pinv(scaled), scaled).max()


def _largest(closed: Array, rows: Array, noise: Array, rho: float, basis: Array) -> Array | None:
    """Solve the SDP in the coordinates basis·d, where the answer is nearly round."""
    import cvxpy as cp

    back = linalg.inv(basis)
    a, rows, w = basis @ closed @ back, rows @ back, basis @ noise @ basis.T
    q = cp.Variable(a.shape, PSD=True)
    slack = q - a @ q @ a.T / rho - w / (1 - rho) if w.any() else rho**2 * q - a @ q @ a.T
    problem = cp.Problem(
        cp.Maximize(cp.log_det(q)),
        [(slack + slack.T) / (1 - rho) >> 0, cp.sum(cp.multiply(rows @ q, rows), axis=1) <= 1],
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inexact answer is checked like any other
            problem.solve(solver=cp.CLARABEL, max_threads=1)
        if q.value is None:
            return None
        return linalg.cholesky(basis.T @ np.linalg.inv(q.value) @ basis)
    except (cp.SolverError, linalg.LinAlgError):
        return None


def _shrink(
    search: GainSearch, gain: Array, shape: Array, floor: float, slowest: float, recurrent: bool
) -> Fit | None:
    spare = _RECURRENT_SPARE if recurrent else _SPARE
    # The state must come back with room to spare: here, a tenth of the slowest mode's decay.
    inner = spare**2 if recurrent else slowest**-0.1
    steps = max(1, min(search.span // 2, 200)) if recurrent else 1
    shape, pace = shape * (1.0 if recurrent else 1.002), 0.98
    while search.size(shape * spare) >= floor:
        if needed := _slowest_return(search, gain, shape, inner, steps):
            return Fit(gain, rounded(shape * spare, 5), 2 * needed + 2 if recurrent else 1)
        shape, pace = shape / pace, max(pace * 0.96, _SHRINK - 0.1 * recurrent)
    return None


def _slowest_return(
    search: GainSearch, gain: Array, factor: Array, inner: float, steps: int
) -> int | None:
    """The most steps a state of the set took to enter it, shrunk by `inner`; None if one failed.

    The worst samples, by margin and by how they came back, breed the next ones.
    """
    plant, rng, n = search.plant, np.random.default_rng(0), len(factor)
    back = linalg.solve_triangular(factor, np.eye(n))
    touching = (search.faces @ back).T
    z = np.hstack([touching, -touching, rng.normal(size=(n, _SAMPLES))])
    z /= np.linalg.norm(z, axis=0)
    z[:, -_SAMPLES // 3 :] *= rng.random(_SAMPLES // 3) ** 0.5
    upsets, most = plant.upsets(z.shape[1], rng), 0
    for spread in np.geomspace(0.5, 0.02, _ROUNDS) / np.sqrt(n):
        runs = plant.run(back @ z, upsets, gain[None], inner * factor[None], steps, checks=_CHECKS)
        if np.isinf(runs.steps).any():
            return None
        most = max(most, int(runs.steps.max()))
        rankings = (runs.margin[0], -runs.steps[0] - runs.level[0])
        parents = np.concatenate(
            [np.argsort(r.round(9), kind="stable")[:_PARENTS] for r in rankings]
        )
        brood = np.repeat(parents, _CHILDREN)
        children = z[:, brood] + spread * rng.normal(size=(n, len(brood)))
        lengths = np.linalg.norm(children, axis=0)
        children /= np.where(rng.random(len(brood)) < 0.5, lengths, np.maximum(lengths, 1.0))
        changed = np.where(
            rng.random((1, len(brood))) < 0.3, plant.upsets(len(brood), rng), upsets[:, brood]
        )
        z, upsets = np.hstack([z[:, parents], children]), np.hstack([upsets[:, parents], changed])
    return most
