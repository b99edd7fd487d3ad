"""A mass in a box of positions and speeds, whose backup acts as a spring and a damper."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from shieldrl.envs import parking
from shieldrl.envs.canvas import BODY, FAINT, FORBIDDEN, GOAL, LIMIT, Canvas
from shieldrl.envs.flow import TOLERANCE, Array
from shieldrl.envs.task import Controller, Functions, PhasePlane, Task

# As shares of the limit. A command is on the far side from the start, and some are illegal.
STARTS = (0.3, 0.8)
COMMANDS = (0.7, 1.1)


def lyapunov(x: Any) -> Any:
    """V = 1.2x₁² + 0.2x₁x₂ + 1.1x₂², with its square completed, which tightens interval bounds."""
    return 1.2 * (x[0] + x[1] / 12) ** 2 + (1.1 - 1 / 120) * x[1] ** 2


@dataclass(frozen=True, kw_only=True)
class MassSpringDamper(Task):
    """Move a mass to a commanded spot near an end stop, under a speed limit."""

    dt: float = 0.1  # s
    max_acceleration: float = 1.0  # m/s²
    limit: float = 1.0  # m on the position, and m/s on the velocity

    state_labels = ("position (m)", "velocity (m/s)")
    input_labels = ("acceleration (m/s²)",)
    phase_plane = PhasePlane(
        state_labels, lambda x: [*x], lambda a, b: [a, b], (-1.2, 1.2, -1.2, 1.2)
    )
    linear = True

    def __post_init__(self) -> None:
        super().__post_init__()
        # One held step from ten rings of the ellipse must shrink V, and stay well inside the box.
        x = self._ellipse(np.linspace(0, 2 * np.pi, 360))
        x = (x[:, None] * np.linspace(0.1, 1, 10)[:, None]).reshape(2, -1)
        path = self.hold(x, np.clip(self.backup(x), *self.limits), x[:0])
        shrinks = lyapunov(path[..., -1]) < (1 - 0.01 * self.dt) * lyapunov(x)
        if not shrinks.all() or np.abs(path).max() > 0.99 * self.limit:
            raise ValueError(
                "the backup cannot keep its ellipse with these parameters; "
                "lower dt or limit, or raise max_acceleration"
            )

    def input_limits(self) -> tuple[list[float], list[float]]:
        return [-self.max_acceleration], [self.max_acceleration]

    def dynamics(self, x: Any, u: Any, w: Any) -> list[Any]:
        return [x[1], u[0]]

    def constraints(self) -> Functions:
        return {
            "position": lambda x: self.limit - np.abs(x[0]),
            "speed": lambda x: self.limit - np.abs(x[1]),
        }

    def backup(self, x: Any) -> list[Any]:
        return [-x[0] - x[1]]

    def safe_set(self) -> Functions:
        return {"ellipse": lambda x: 1 - lyapunov(x) / self.limit**2}

    def backup_set(self) -> Functions:
        return self.safe_set()

    def spec_options(self) -> dict[str, Any]:
        return {**super().spec_options(), "alpha": 0.4 / self.dt}

    @property
    def default_shield(self) -> str:
        return "implicit-asif"  # the ellipse ends at 0.91 of the limit, short of most commands

    def _ellipse(self, angles: Array) -> Array:
        """Points on the edge of the safe set."""
        directions = np.array([np.cos(angles), np.sin(angles)])
        return self.limit * directions / np.sqrt(lyapunov(directions))

    def state_box(self) -> tuple[list[float], list[float]]:
        return [-self.limit] * 2, [self.limit] * 2

    def draw_start(self, rng: np.random.Generator) -> list[float]:
        return [rng.choice([-1, 1]) * rng.uniform(*STARTS) * self.limit, 0.0]

    def draw_goal(self, rng: np.random.Generator, start: Array) -> list[float]:
        return [-np.copysign(rng.uniform(*COMMANDS) * self.limit, start[0])]

    def observe(self, x: Array, goal: Array) -> list[Array]:
        position, velocity = x / self.limit
        error = goal[0] / self.limit - position
        return [position, velocity, error, np.tanh(10 * error), np.tanh(4 * velocity)]

    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        return parking.closeness(after[0] - goal[0])

    def succeeded(self, x: Array, goal: Array) -> Any:
        error = np.abs(x[0] - np.clip(goal[0], -self.limit, self.limit))
        return (error <= parking.GOAL_WIDTH) & (np.abs(x[0]) <= self.limit + TOLERANCE)

    def controllers(self) -> dict[str, Controller]:
        def park(x: Array, goal: Array, t: Array) -> list[Array]:
            most, braking = (1 - parking.GAP) * self.limit, 0.8 * self.max_acceleration
            distance = np.clip(goal[0], -most, most) - x[0]
            speed = parking.approach_speed(distance, x[1], braking, self.dt)
            return [(np.clip(speed, -most, most) - x[1]) / self.dt]

        return {
            "yardstick": park,
            "push": lambda x, goal, t: np.copysign(self.max_acceleration, goal),
        }

    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        x, limit = trail[:, -1], self.limit
        half = max(1.3 * limit, 1.1 * np.abs(trail).max())
        canvas = Canvas(-half, half, -half, half)  # position to the right, velocity upward
        canvas.box(-2 * half, 2 * half, -half, half, FORBIDDEN)
        canvas.box(-limit, limit, -limit, limit, "white")
        canvas.line(limit * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]]), LIMIT)
        canvas.line(self._ellipse(np.linspace(0, 2 * np.pi, 73)), FAINT)
        canvas.dot([goal[0], 0], GOAL)
        canvas.line(trail, BODY, 1)
        canvas.arrow(x, [0, 0.25 * limit * u[0] / self.max_acceleration])
        canvas.dot(x, LIMIT if np.abs(x).max() > limit + TOLERANCE else BODY)
        canvas.caption(f"position {x[0]:.3f} m    velocity {x[1]:.2f} m/s    command {goal[0]:.2f}")
        return canvas
