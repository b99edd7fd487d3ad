"""Two carts on one track that must not collide."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from shieldrl.envs import parking
from shieldrl.envs.canvas import BODY, GOAL, INK, LIMIT, Canvas
from shieldrl.envs.flow import TOLERANCE, Array
from shieldrl.envs.task import Controller, Functions, PhasePlane, Task

STARTS = (1.0, 3.0)  # m, on either side of the station
STATION = 0.25  # m, its half-width


def gap(x: Any) -> Any:
    """Between the carts, in m."""
    return x[2] - x[0]


@dataclass(frozen=True, kw_only=True)
class TwoCarts(Task):
    """Bring two carts bumper to bumper at a station, without a collision."""

    dt: float = 0.1  # s
    damping_a: float = 0.1  # 1/s
    damping_b: float = 0.25  # 1/s
    max_acceleration: float = 1.0  # m/s²

    state_labels = ("position a (m)", "velocity a (m/s)", "position b (m)", "velocity b (m/s)")
    input_labels = ("acceleration a (m/s²)", "acceleration b (m/s²)")
    phase_plane = PhasePlane(
        ("gap (m)", "closing speed (m/s)"),
        lambda x: [gap(x), x[1] - x[3]],
        lambda a, b: [-a / 2, b / 2, a / 2, -b / 2],
        (-0.5, 6, -1, 4),
    )
    linear = True
    backup_time = 10.0

    def input_limits(self) -> tuple[list[float], list[float]]:
        return [-self.max_acceleration] * 2, [self.max_acceleration] * 2

    def dynamics(self, x: Any, u: Any, w: Any) -> list[Any]:
        return [x[1], u[0] - self.damping_a * x[1], x[3], u[1] - self.damping_b * x[3]]

    def constraints(self) -> Functions:
        return {"gap": gap}

    def backup(self, x: Any) -> list[Any]:
        return [-self.max_acceleration, self.max_acceleration]

    def backup_set(self) -> Functions:
        # At one speed v, the backup parts the carts at 2·u_max − (damping_b − damping_a)·v. So the
        # cart with less drag must not run at the other too fast; the backup keeps that bound too.
        excess, most = self.damping_b - self.damping_a, 1.9 * self.max_acceleration
        chaser = 1 if excess >= 0 else 3
        return {
            "gap": gap,
            "parting": lambda x: x[3] - x[1],
            "outpulls_drag": lambda x: most - excess * x[chaser],
        }

    def spec_options(self) -> dict[str, Any]:
        return {**super().spec_options(), "alpha": 2.0}

    def state_box(self) -> tuple[list[float], list[float]]:
        a, b = (self.max_acceleration / drag for drag in (self.damping_a, self.damping_b))  # m/s
        return [-50, -a, -50, -b], [50, a, 50, b]

    def draw_start(self, rng: np.random.Generator) -> list[float]:
        return [-rng.uniform(*STARTS), 0.0, rng.uniform(*STARTS), 0.0]

    def observe(self, x: Array, goal: Array) -> list[Array]:
        return [*x, np.tanh(10 * gap(x)), np.tanh(4 * (x[3] - x[1]))]

    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        return parking.closeness(gap(after)) - np.abs(after[0] + after[2]) / 2

    def succeeded(self, x: Array, goal: Array) -> Any:
        return parking.parked(gap(x)) & (np.abs(x[0] + x[2]) / 2 <= STATION)

    def controllers(self) -> dict[str, Controller]:
        most = self.max_acceleration

        def park(x: Array, goal: Array, t: Array) -> Array:
            spots, velocity = np.array([[-parking.GAP], [parking.GAP]]), x[1::2]
            speed = parking.approach_speed(spots - x[::2], velocity, 0.9 * most, self.dt)
            drag = np.array([[self.damping_a], [self.damping_b]]) * velocity
            return (speed - velocity) / self.dt + drag

        def paper(x: Array, goal: Array, t: Array) -> list[Array]:
            return [most * (1 - np.exp(-0.1 * t)), most * (np.exp(-0.25 * t) - 1)]

        return {"yardstick": park, "push": lambda x, goal, t: [most, -most], "paper": paper}

    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        x, length = trail[:, -1], 2 * parking.CART
        half = max(STARTS[1], np.abs(trail[::2]).max()) + 2 * length
        canvas = parking.track(-half, half, (None, None))
        canvas.box(-STATION, STATION, -0.12, 0, GOAL)
        colors = (LIMIT, LIMIT) if gap(x) < -TOLERANCE else (BODY, INK)
        for i, side in enumerate((-length, length)):
            parking.draw_cart(canvas, x[2 * i], side, u[i] / self.max_acceleration, colors[i])
        canvas.caption(f"gap {gap(x):.3f} m    closing at {x[1] - x[3]:.2f} m/s")
        return canvas
