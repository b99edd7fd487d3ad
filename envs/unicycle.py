"""A vehicle that cannot slow down, and must turn away from a wall in time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from shieldrl.envs import parking
from shieldrl.envs.canvas import BODY, FAINT, FORBIDDEN, LIMIT, Canvas
from shieldrl.envs.flow import TOLERANCE, Array
from shieldrl.envs.task import Controller, Functions, PhasePlane, Task

STARTS = (2.2, 3.2)  # turning radii; beyond 2 every heading is safe


@dataclass(frozen=True, kw_only=True)
class Unicycle(Task):
    """Steer a vehicle of fixed speed up to a wall, and run along it without touching it."""

    dt: float = 0.1  # s
    speed: float = 1.0  # m/s
    max_turn_rate: float = 1.0  # rad/s

    state_labels = ("distance from the wall (m)", "heading (rad)")  # 0 is straight away from it
    input_labels = ("turn rate (rad/s)",)
    phase_plane = PhasePlane(
        state_labels, lambda x: [*x], lambda a, b: [a, b], (-0.5, 3.5, -math.pi, math.pi)
    )
    sweeps = 3
    backup_time = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dt * self.max_turn_rate > 0.5:  # beyond this the task's own integration is coarse
            raise ValueError("one step may turn by at most 0.5 rad; lower dt or max_turn_rate")

    @property
    def radius(self) -> float:
        """That of the backup's circle, in m."""
        return self.speed / float(self.limits[1, 0])

    def input_limits(self) -> tuple[list[float], list[float]]:
        return [-self.max_turn_rate], [self.max_turn_rate]

    def dynamics(self, x: Any, u: Any, w: Any) -> list[Any]:
        return [self.speed * np.cos(x[1]), u[0]]

    def constraints(self) -> Functions:
        return {"wall": lambda x: x[0]}

    def backup(self, x: Any) -> list[Any]:
        return [self.max_turn_rate]

    def safe_set(self) -> Functions:
        # The gap between the wall and the backup's circle, which the backup leaves as it is.
        return {"can_turn": lambda x: x[0] - self.radius * (np.sin(x[1]) + 1)}

    def backup_set(self) -> Functions:
        return self.safe_set()

    def spec_options(self) -> dict[str, Any]:
        return {**super().spec_options(), "alpha": 0.4 / self.dt}

    def state_box(self) -> tuple[list[float], list[float]]:
        return [0, -math.pi], [2 * STARTS[1] * self.radius, math.pi]

    def draw_start(self, rng: np.random.Generator) -> list[float]:
        return [rng.uniform(*STARTS) * self.radius, rng.uniform(-math.pi, math.pi)]

    def observe(self, x: Array, goal: Array) -> list[Array]:
        away = np.cos(x[1])
        return [x[0] / self.radius, away, np.sin(x[1]), np.tanh(10 * x[0]), np.tanh(4 * away)]

    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        return parking.closeness(after[0])

    def succeeded(self, x: Array, goal: Array) -> Any:
        return parking.parked(x[0])

    def controllers(self) -> dict[str, Controller]:
        def steer(x: Array, inward: Any) -> list[Array]:
            """Turn to this angle into the wall, from the one way along it that is safe."""
            now = (math.pi / 2 - x[1]) % math.tau - math.pi
            return [(now - inward) / self.dt]

        def skim(x: Array, goal: Array, t: Array) -> list[Array]:
            braking, closing = 0.9 * self.speed * self.max_turn_rate, -self.speed * np.cos(x[1])
            speed = parking.approach_speed(x[0] - parking.GAP, closing, braking, self.dt)
            return steer(x, np.clip(speed / self.speed, -math.pi / 2, math.pi / 2))

        return {"yardstick": skim, "push": lambda x, goal, t: steer(x, math.pi / 2)}

    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        (distance, heading), r = trail[:, -1], self.radius
        # The way along the wall is no state, so it is summed here. The view follows it.
        along = cumulative_trapezoid(-self.speed * np.sin(trail[1]), dx=self.dt, initial=0)
        bottom, top = min(-0.5 * r, distance - 0.5 * r), max(4.5 * r, distance + r)
        span = top - bottom
        canvas = Canvas(-0.8 * span, 0.4 * span, bottom, top)
        canvas.box(-2 * span, 2 * span, -span, 0, FORBIDDEN)
        canvas.line([[-2 * span, 2 * span], [0, 0]], LIMIT)
        ahead = np.array([-math.sin(heading), math.cos(heading)])
        here, left = np.array([0, distance]), np.array([-ahead[1], ahead[0]])
        canvas.circle(here + r * left, r, FAINT)  # where the backup would go
        canvas.line([along - along[-1], trail[0]], BODY, 1)
        canvas.arrow(here, 0.5 * r * left * u[0] / self.max_turn_rate)
        canvas.arrow(here, 0.5 * r * ahead, BODY)
        canvas.dot(here, LIMIT if distance < -TOLERANCE else BODY)
        degrees = math.degrees(math.remainder(heading, math.tau))
        canvas.caption(f"distance {distance:.3f} m    heading {degrees:.0f} deg")
        return canvas
