"""The barrier QP:  minimise ‖z − wish‖²  subject to  lower ≤ (z, A·z) ≤ upper.

A solver is called with the wish, A by rows, the two bounds, the number of rows, its `link` and the
array for z. It leaves anything in z when it fails, since the caller checks the answer itself.
"""

import contextlib
import ctypes
import importlib.metadata
from typing import Any

import daqp
import numpy as np

from shieldrl.native.routine import Foreign, Vector

SOLVERS = ("daqp", "cvxpy")
UNBOUNDED = 1e30
_TOLERANCE = 1e-11

# The wheel has no headers. These are the leading fields of DAQP's structures; the zeroed spare room
# covers the rest, which turn on features that are not used here.
_C_SOURCE = """
static int {name}(double *wish, double *rows, double *lower, double *upper, long count,
                  double *link, double *z) {{
struct {{ int n, m, ms; double *H, *f, *A, *upper, *lower; int *sense;
          void *spare[16]; }} qp = {{0}};
struct {{ double *x, *lam, spare[32]; }} result = {{0}};
double settings[64] = {{0}}, linear[{n}], multipliers[{n} + count];
int sense[{n} + count];
void (*defaults)(void *), (*solve)(void *, void *, void *);
memcpy(&defaults, link, sizeof defaults);
memcpy(&solve, link + 1, sizeof solve);
defaults(settings);
settings[0] = {tolerance};
for (long i = 0; i < {n}; i++) {{ linear[i] = -wish[i]; z[i] = NAN; }}
memset(sense, 0, sizeof sense);
qp.n = qp.ms = {n}; qp.m = {n} + count;
qp.H = link + 2; qp.f = linear; qp.A = rows; qp.upper = upper; qp.lower = lower; qp.sense = sense;
result.x = z; result.lam = multipliers;
solve(&result, &qp, settings);
return 0;
}}"""


class Daqp(Foreign):
    """DAQP's active-set solver. Native code calls the same library through `link`."""

    def __init__(self, n: int) -> None:
        self.n, self._identity = n, np.eye(n)
        self.link = np.concatenate([np.zeros(2), self._identity.ravel()])
        self.native = False
        if importlib.metadata.version("daqp").startswith("0.11."):
            with contextlib.suppress(OSError, AttributeError):
                library = ctypes.CDLL(daqp.__file__)
                functions = library.daqp_default_settings, library.daqp_quadprog
                addresses = [ctypes.cast(f, ctypes.c_void_p).value or 0 for f in functions]
                self.link[:2].view(np.uintp)[:2] = addresses
                self.native = True

    def __call__(
        self,
        wish: Vector,
        rows: Vector,
        lower: Vector,
        upper: Vector,
        count: int,
        _: Vector,
        z: Vector,
    ) -> int:
        n, total = self.n, self.n + count
        matrix, sense = rows[: count * n].reshape(count, n), np.zeros(total, dtype=np.intc)
        z[:n] = daqp.solve(
            self._identity,
            -wish[:n],
            matrix,
            upper[:total],
            lower[:total],
            sense,
            primal_tol=_TOLERANCE,
        )[0]
        return 0

    def c_source(self, name: str) -> str:
        return _C_SOURCE.format(name=name, n=self.n, tolerance=_TOLERANCE)


class Cvxpy:
    """The reference: the same QP through cvxpy and Clarabel. It runs in Python only."""

    native = False

    def __init__(self, n: int) -> None:
        self.n, self.link = n, np.zeros(0)
        self._problems: dict[int, Any] = {}

    def __call__(
        self,
        wish: Vector,
        rows: Vector,
        lower: Vector,
        upper: Vector,
        count: int,
        _: Vector,
        z: Vector,
    ) -> int:
        import cvxpy as cp

        n = self.n
        if count not in self._problems:
            answer, target = cp.Variable(n), cp.Parameter(n)
            matrix, floor, ceiling = (
                cp.Parameter((count, n)),
                cp.Parameter(n + count),
                cp.Parameter(n),
            )
            limits = [answer >= floor[:n], answer <= ceiling, matrix @ answer >= floor[n:]]
            problem = cp.Problem(cp.Minimize(cp.sum_squares(answer - target)), limits)
            self._problems[count] = problem, answer, (target, matrix, floor, ceiling)
        problem, answer, parameters = self._problems[count]
        values = wish[:n], rows[: count * n].reshape(count, n), lower[: n + count], upper[:n]
        for parameter, value in zip(parameters, values, strict=True):
            parameter.value = value
        z[:n] = np.nan
        with contextlib.suppress(cp.SolverError):
            problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-12)
            if answer.value is not None:
                z[:n] = answer.value
        return 0
