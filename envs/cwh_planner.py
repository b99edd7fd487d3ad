"""The paper's backup for CWHKeepOut: a mixed-integer quadratic program.

    minimise     Σ ‖uₖ‖², with each thrust held from one knot to the next
    subject to   both ends of each stretch are beyond one side of the zone, which binaries choose
                 the speed limit at the knots, and the fuel
                 the last knot is a rest point, or on a closed orbit that clears the zone

It only proposes. `planning-simplex` certifies a plan, between the knots too, before relying on it.
"""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import expm

from shieldrl.envs.cwh_keep_out import CWHKeepOut
from shieldrl.envs.flow import Array
from shieldrl.model import checks

CLEARANCE, END_CLEARANCE = 3.0, 15.0  # m; the path bends by under 1 m between two knots
EASED_KNOTS = 3
SPEED_SHARE, FUEL_SHARE = 0.97, 0.95
FAR = 20.0  # radii; more than a plan covers, so it switches a rule off
TANGENTS = 8  # of a round zone, and of the least orbit


class MiqpPlanner:
    """`planner(state)` gives a thrust for each step of the task, or None if it finds no plan.

    Args:
        task: `env.unwrapped.task`. By default, the task with its default parameters.
        knots: How many thrusts the plan has.
        spacing: Seconds for which each is held.
        gap: The search stops once a plan costs at most this share more than the best one can.
        time_limit: Seconds that SCIP may take for one plan.
    """

    def __init__(
        self,
        task: CWHKeepOut | None = None,
        *,
        knots: int = 25,
        spacing: float = 20.0,
        gap: float = 1.0,
        time_limit: float = 10.0,
    ) -> None:
        import cvxpy as cp

        if cp.SCIP not in cp.installed_solvers():
            raise ValueError("the MIQP planner needs SCIP: pip install 'shieldrl[miqp]'")
        self.task = CWHKeepOut() if task is None else task
        if not isinstance(self.task, CWHKeepOut):
            raise ValueError(f"task must be env.unwrapped.task of CWHKeepOut, not {task!r}")
        self.knots = checks.whole_number("knots", knots, 1, 200)
        self.repeats = max(1, round(checks.positive_number("spacing", spacing) / self.task.dt))
        self.limits = {
            "limits/gap": checks.positive_number("gap", gap, or_zero=True),
            "limits/time": checks.positive_number("time_limit", time_limit),
        }

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_program"}

    def __call__(self, state: Array) -> Array | None:
        import cvxpy as cp

        problem, start, thrust = self._program
        start.value = np.asarray(state, dtype=float) / self._units
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # a limit was met
            try:
                problem.solve(solver=cp.SCIP, scip_params=dict(self.limits))
            except cp.SolverError:  # out of time with no plan
                return None
        if thrust.value is None:
            return None
        return np.repeat(thrust.value * self.task.max_thrust, self.repeats, axis=0)

    @property
    def _units(self) -> Array:
        """The program counts in radii, m/s and full thrusts for one stretch."""
        task = self.task
        return np.array([task.radius] * 2 + [1.0] * 2 + [task.max_thrust * self._stretch])

    @property
    def _stretch(self) -> float:
        return self.repeats * self.task.dt

    @cached_property
    def _program(self) -> tuple[Any, Any, Any]:
        import cvxpy as cp

        task, count = self.task, self.knots
        start, x, u = cp.Parameter(5), cp.Variable((count + 1, 4)), cp.Variable((count, 2))
        scale = np.append(self._units[:4], [task.max_thrust] * 2)
        rates = np.vstack([task.linear_model, np.zeros((2, 6))])
        step = (expm(rates * self._stretch) * scale / scale[:, None])[:4]
        rules = [
            x[0] == start[:4],
            x[1:] == x[:-1] @ step[:, :4].T + u @ step[:, 4:].T,
            cp.abs(u) <= 1,
            cp.sum(cp.abs(u)) <= FUEL_SHARE * start[4],
            *self._around_the_zone(cp, x),
            *self._parked(cp, x[-1]),
        ]
        return cp.Problem(cp.Minimize(cp.sum_squares(u)), rules), start, u

    def _around_the_zone(self, cp: Any, x: Any) -> list[Any]:
        task, normals = self.task, _directions(4 if self.task.zone == "box" else TANGENTS)
        side = cp.Variable((self.knots, len(normals)), boolean=True)
        depth, off = x[:, :2] @ normals.T, FAR * (1 - side)
        # The start may be at the very edge, so the clearance is only asked for by degrees.
        share = np.minimum(np.arange(self.knots + 1) / EASED_KNOTS, 1.0)[:, None] ** 2
        room = np.tile(1 + share * CLEARANCE / task.radius, len(normals))
        # Beyond a side, the distance along its normal bounds ‖r‖∞ from below.
        slope = 2 * task.mean_motion * task.radius / np.abs(normals).sum(axis=1)
        limit = SPEED_SHARE * (task.base_speed + (x[1:, :2] @ (normals.T * slope)))
        speeds = [
            sign * x[1:, axis : axis + 1] <= limit + 2 * slope.max() * off
            for axis in (2, 3)
            for sign in (-1, 1)
        ]
        beyond = [depth[:-1] >= room[:-1] - off, depth[1:] >= room[1:] - off]
        return [cp.sum(side, axis=1) == 1, *beyond, *speeds]

    def _parked(self, cp: Any, end: Any) -> list[Any]:
        task, rate = self.task, self.task.mean_motion * self.task.radius
        ways = cp.Variable(2 + TANGENTS, boolean=True)
        rests, orbits = FAR * (1 - ways[:2]), FAR * (1 - ways[2:])
        not_resting, not_orbiting = (FAR * cp.sum(w) for w in (ways[2:], ways[:2]))
        errors = cp.hstack([end[2] - rate / 2 * end[1], end[3] + 2 * rate * end[0]])
        size = (_directions(TANGENTS) * [1.0, 0.5]) @ end[:2]  # at most √(x² + y²/4)
        return [
            cp.sum(ways) == 1,
            cp.abs(end[[0, 2, 3]]) <= not_resting,
            cp.hstack([end[1], -end[1]]) >= 1 + END_CLEARANCE / task.radius - rests,
            cp.abs(errors) <= not_orbiting,
            size >= (task.parking.least_orbit + END_CLEARANCE) / task.radius - orbits,
        ]


def _directions(count: int) -> Array:
    angles = 2 * math.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
