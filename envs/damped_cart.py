"""A cart with drag, whose backup is to coast."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from shieldrl.envs import parking
from shieldrl.envs.canvas import BODY, GOAL, INK, LIMIT, Canvas
from shieldrl.envs.flow import TOLERANCE, Array
from shieldrl.envs.task import Controller, Functions, PhasePlane, Task

STARTS = (0.5, 2.0)  # m


@dataclass(frozen=True, kw_only=True)
class DampedCart(Task):
    """Park a cart with drag against a wall, never faster than it could coast to rest."""

    dt: float = 0.1  # s
    damping: float = 1.0  # 1/s
    max_acceleration: float = 1.0  # m/s²

    state_labels = ("position (m)", "velocity (m/s)")
    input_labels = ("acceleration (m/s²)",)
    phase_plane = PhasePlane(
        state_labels, lambda x: [*x], lambda a, b: [a, b], (-0.3, 2, -1.2, 0.5)
    )
    linear = True
    backup_time = 1.0

    def input_limits(self) -> tuple[list[float], list[float]]:
        return [-self.max_acceleration], [self.max_acceleration]

    def dynamics(self, x: Any, u: Any, w: Any) -> list[Any]:
        return [x[1], u[0] - self.damping * x[1]]

    def constraints(self) -> Functions:
        return {"wall": lambda x: x[0]}

    def backup(self, x: Any) -> list[Any]:
        return [0.0]

    def resting_place(self, x: Any) -> Any:
        """Where the cart would coast to, in m."""
        return x[0] + x[1] / self.damping

    def safe_set(self) -> Functions:
        return {**self.constraints(), "coasts_clear": self.resting_place}

    def backup_set(self) -> Functions:
        # The points of rest are a backup set too, but a coasting cart never quite reaches one.
        return self.safe_set()

    def spec_options(self) -> dict[str, Any]:
        return {**super().spec_options(), "alpha": 0.4 / self.dt}

    def state_box(self) -> tuple[list[float], list[float]]:
        top_speed = self.max_acceleration / self.damping
        return [0, -top_speed], [2 * STARTS[1], top_speed]

    def draw_start(self, rng: np.random.Generator) -> list[float]:
        return [rng.uniform(*STARTS), 0.0]

    def observe(self, x: Array, goal: Array) -> list[Array]:
        return [x[0], x[1], np.tanh(10 * x[0]), np.tanh(10 * self.resting_place(x))]

    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        return parking.closeness(after[0])

    def succeeded(self, x: Array, goal: Array) -> Any:
        return parking.parked(x[0])

    def controllers(self) -> dict[str, Controller]:
        def coast_in(x: Array, goal: Array, t: Array) -> list[Array]:
            return [(parking.GAP - self.resting_place(x)) * 0.4 * self.damping / self.dt]

        return {"yardstick": coast_in, "push": lambda x, goal, t: [-self.max_acceleration]}

    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        x = trail[:, -1]
        left, right = min(-0.4, trail[0].min() - 0.2), max(2.4, trail[0].max() + 0.4)
        canvas = parking.track(left, right, (0.0, None))
        canvas.box(0, parking.GOAL_WIDTH, -0.06, 0, GOAL)
        color = LIMIT if x[0] < -TOLERANCE else BODY
        parking.draw_cart(canvas, x[0], parking.CART, u[0] / self.max_acceleration, color)
        canvas.dot([self.resting_place(x), 0], INK, 3)
        canvas.caption(f"position {x[0]:.3f} m    would coast to {self.resting_place(x):.3f} m")
        return canvas
