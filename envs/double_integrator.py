"""A cart that must not cross a wall."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from shieldrl.envs.canvas import BODY, FAINT, FORBIDDEN, GOAL, LIMIT, Canvas
from shieldrl.envs.flow import TOLERANCE, Array
from shieldrl.envs.task import Controller, Functions, PhasePlane, Task

STARTS = (-2.0, -0.5)  # m
GOAL_WIDTH = 0.05  # m
PARKING_GAP = 0.002  # m that the yardstick leaves


def can_stop(braking: float) -> Functions:
    """The states from which this deceleration stops the cart short of the wall."""
    return {"can_stop": lambda x: -2 * x[0] - np.maximum(x[1], 0) ** 2 / braking}


@dataclass(frozen=True, kw_only=True)
class DoubleIntegrator(Task):
    """Drive a cart up to a wall quickly and stay there, without crossing it."""

    dt: float = 0.1  # s
    max_acceleration: float = 1.0  # m/s²

    state_labels = ("position (m)", "velocity (m/s)")
    input_labels = ("acceleration (m/s²)",)
    phase_plane = PhasePlane(state_labels, lambda x: [*x], lambda a, b: [a, b], (-2, 0.3, -0.5, 2))
    n_disturbances = 1
    default_disturbance_bound = 0.2  # m/s²
    linear = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.braking <= 0:
            raise ValueError(
                f"no backup can stop the cart against a disturbance of {self.w_bound}; "
                f"keep disturbance_bound below max_acceleration, {self.max_acceleration}"
            )

    @property
    def braking(self) -> float:
        """The deceleration that the backup can count on, in m/s²."""
        return float(self.limits[1, 0]) - self.w_bound

    def input_limits(self) -> tuple[list[float], list[float]]:
        return [-self.max_acceleration], [self.max_acceleration]

    def dynamics(self, x: Any, u: Any, w: Any) -> list[Any]:
        return [x[1], u[0] + w[0]]

    def constraints(self) -> Functions:
        return {"wall": lambda x: -x[0]}

    def backup(self, x: Any) -> list[Any]:
        return [-self.max_acceleration]

    def safe_set(self) -> Functions:
        # Under a disturbance `braking` may round up, which would leave the set short of invariant.
        return can_stop(0.999 * self.braking if self.disturbance else self.braking)

    def exact_safe_set(self) -> Functions:
        return can_stop(self.braking)

    def backup_set(self) -> Functions:
        return {"wall": lambda x: -x[0], "leaving": lambda x: -x[1]}

    def state_box(self) -> tuple[list[float], list[float]]:
        return [-10.0, -5.0], [1.0, 5.0]

    def lowest_constraint(self, path: Array) -> Array:
        (start, speed), (end, end_speed) = path[..., 0], path[..., -1]
        turns = (speed > 0) & (end_speed < 0)
        rise = np.divide(speed**2, speed - end_speed, out=np.zeros_like(speed), where=turns)
        return -np.maximum(start + rise * (self.dt / 2), end)

    def draw_start(self, rng: np.random.Generator) -> list[float]:
        return [rng.uniform(*STARTS), 0.0]

    def observe(self, x: Array, goal: Array) -> list[Array]:
        # The last two resolve the final centimetres, which the first two leave near zero.
        return [x[0], x[1], np.tanh(10 * x[0]), np.tanh(4 * x[1])]

    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        distance = np.abs(after[0])
        return np.exp(distance / (-2 * GOAL_WIDTH)) - distance

    def succeeded(self, x: Array, goal: Array) -> Any:
        return (x[0] >= -GOAL_WIDTH) & (x[0] <= TOLERANCE)

    def controllers(self) -> dict[str, Controller]:
        def forward(x: Array, goal: Array, t: Array) -> list[float]:
            return [self.max_acceleration]

        return {"yardstick": self._park, "push": forward, "paper": forward}

    def _park(self, x: Array, goal: Array, t: Array) -> list[Array]:
        """Reach, in one step, the speed from which nine tenths of the braking stops at the goal."""
        spot = -PARKING_GAP - 4 * self.w_bound * self.dt**2
        gap, lag = spot - x[0] - x[1] * self.dt / 2, 0.9 * self.braking * self.dt
        speed = np.sign(gap) * (np.sqrt(lag**2 + 1.8 * self.braking * np.abs(gap)) - lag)
        return [(speed - x[1]) / self.dt]

    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        position, velocity = trail[:, -1]
        left = min(-2.4, trail[0].min() - 0.4)
        right = max(0.4, trail[0].max() + 0.2)
        canvas = Canvas(left, right, -0.5, 1.0)
        canvas.box(0, right, 0, 0.8, FORBIDDEN)
        canvas.box(-GOAL_WIDTH, 0, -0.06, 0, GOAL)
        canvas.line([[left, right], [0.0, 0.0]], FAINT)
        canvas.line([[0.0, 0.0], [0.0, 0.8]], LIMIT)
        canvas.box(position - 0.3, position, 0.02, 0.2, LIMIT if position > TOLERANCE else BODY)
        canvas.arrow([position - 0.15, 0.32], [0.3 * u[0] / self.max_acceleration, 0])
        canvas.caption(f"position {position:.3f} m    velocity {velocity:.2f} m/s")
        return canvas
