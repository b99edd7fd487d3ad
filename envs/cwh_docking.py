"""A spacecraft that docks under a speed limit, in the Clohessy-Wiltshire-Hill frame."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from shieldrl.envs.canvas import BODY, FAINT, GOAL, INK, LIMIT, Canvas
from shieldrl.envs.flow import Array
from shieldrl.envs.task import Controller, Functions, PhasePlane, Task

STARTS = (100.0, 150.0)  # m
DOCKED = 0.5  # m
MOST_RANGE = 5000.0  # m; far beyond it the thrusters cannot hold the speed limit against the drift
DRIFT_SHARE = 0.6  # of the thrust, which the drift may take up anywhere in the safe set


def drift(x: Any, n: float) -> list[Any]:
    """The acceleration with no thrust, at mean motion n."""
    return [3 * n**2 * x[0] + 2 * n * x[3], -2 * n * x[2]]


def distance(x: Any) -> Any:
    """The distance to the chief, in m."""
    return np.sqrt(x[0] ** 2 + x[1] ** 2)


@dataclass(frozen=True, kw_only=True)
class CWHDocking(Task):
    """Dock a spacecraft on little fuel, under a speed limit that tightens as it closes in."""

    dt: float = 1.0  # s
    mean_motion: float = 0.001027  # rad/s
    mass: float = 12.0  # kg
    max_thrust: float = 1.0  # N on each axis
    docking_speed: float = 0.2  # m/s, the limit at the chief

    state_labels = (
        "radial position (m)",
        "along-track position (m)",
        "radial velocity (m/s)",
        "along-track velocity (m/s)",
    )
    input_labels = ("radial thrust (N)", "along-track thrust (N)")
    phase_plane = PhasePlane(
        ("distance (m)", "speed (m/s)"),
        lambda x: [distance(x), np.hypot(x[2], x[3])],
        lambda a, b: [0, a, 0, -b],
        (0, 150, 0, 0.7),
    )
    n_disturbances = 2
    default_disturbance_bound = 0.1  # N
    linear = True
    backup_time = 10.0
    ends_on_success = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reach < 2 * STARTS[1]:
            raise ValueError(
                "the thrust cannot hold the speed limit around the starts; raise max_thrust, "
                "or lower mass, mean_motion or disturbance_bound"
            )
        # The brake must outrun the tightening limit, and what a disturbance adds in one hold.
        if self._gain < 20 * self.mean_motion or self._slip > self.docking_speed / 4:
            raise ValueError(
                f"dt = {self.dt} is too long for the backup to hold the speed limit; "
                "lower dt or disturbance_bound"
            )

    def input_limits(self) -> tuple[list[float], list[float]]:
        return [-self.max_thrust] * 2, [self.max_thrust] * 2

    def dynamics(self, x: Any, u: Any, w: Any) -> list[Any]:
        a = drift(x, self.mean_motion)
        return [x[2], x[3], a[0] + (u[0] + w[0]) / self.mass, a[1] + (u[1] + w[1]) / self.mass]

    def speed_limit(self, x: Any) -> Any:
        """The speed allowed at this position, in m/s."""
        return self.docking_speed + 2 * self.mean_motion * distance(x)

    def constraints(self) -> Functions:
        # Squared, because the speed itself has no derivative at rest.
        return {"speed_limit": lambda x: self.speed_limit(x) ** 2 - x[2] ** 2 - x[3] ** 2}

    def backup(self, x: Any) -> list[Any]:
        # Braking alone would let a disturbance, or rounding, carry the craft out of range. So it
        # brakes to a creep toward the chief: with no disturbance, 1 cm/s at the edge of the range.
        creep = (2 * self._slip + self.docking_speed / 20) / self.reach
        return self._track(x, [-creep * x[0], -creep * x[1]])

    def safe_set(self) -> Functions:
        return {**self.constraints(), "in_range": self._in_range}

    def backup_set(self) -> Functions:
        return self.safe_set()

    def state_box(self) -> tuple[Array, Array]:
        high = 1.01 * np.repeat([self.reach, self.speed_limit([self.reach, self.reach])], 2)
        return -high, high

    def spec_options(self) -> dict[str, Any]:
        # At alpha·dt = 1 the barrier aims at the limit itself, and its answer never certifies.
        return {**super().spec_options(), "alpha": self._gain}

    @cached_property
    def reach(self) -> float:
        """The half-width of the safe set along each axis, in m."""
        n = self.mean_motion
        # The drift on an axis is at most 3n²·reach + 2n·(the speed limit in a corner).
        spare = DRIFT_SHARE * self._authority - 2 * n * self.docking_speed
        return min(MOST_RANGE, spare / ((3 + 4 * math.sqrt(2)) * n**2))

    @property
    def _authority(self) -> float:
        """The acceleration on each axis that is left against the worst disturbance, in m/s²."""
        return (self.max_thrust - self.w_bound) / self.mass

    @property
    def _gain(self) -> float:
        """In 1/s. Half of a speed error goes in one step, so the held brake never overshoots."""
        return 0.5 / max(self.dt, 1.0)

    @property
    def _slip(self) -> float:
        """The speed on each axis that a steady disturbance keeps up against the brake, in m/s."""
        return self.w_bound / self.mass / self._gain

    def _in_range(self, x: Any) -> Any:
        """The craft, and a point beyond where it would stop, are within reach on both axes."""
        top_speed = self.speed_limit([self.reach, self.reach])
        lead = max(top_speed / ((1 - DRIFT_SHARE) * self._authority), 4 / self._gain)  # s
        points = x[0], x[1], x[0] + lead * x[2], x[1] + lead * x[3]
        return self.reach - reduce(np.maximum, map(np.abs, points))

    def _track(self, x: Any, velocity: list[Any]) -> list[Any]:
        """The thrust that cancels the drift and steers toward this velocity."""
        a = drift(x, self.mean_motion)
        return [self.mass * (self._gain * (velocity[i] - x[2 + i]) - a[i]) for i in range(2)]

    def draw_start(self, rng: np.random.Generator) -> list[float]:
        radius, angle = rng.uniform(*STARTS), rng.uniform(0, 2 * math.pi)
        return [radius * math.cos(angle), radius * math.sin(angle), 0.0, 0.0]

    def observe(self, x: Array, goal: Array) -> list[Array]:
        span = distance(x)
        velocity = x[2:] / self.speed_limit(x)
        return [*(x[:2] / (span + 1)), *velocity, np.log1p(span) / 3 - 1, np.hypot(*velocity)]

    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        before, now = distance(x), distance(after)
        # The logarithm makes the last metres, where aim matters, count as much as the first tens.
        progress = (before - now) / 2 + 5 * np.log((before + 1) / (now + 1))
        delta_v = (np.abs(u[0]) + np.abs(u[1])) * (self.dt / self.mass)
        return progress - delta_v / 2 - 0.05 * self.dt + 10.0 * (now <= DOCKED)

    def succeeded(self, x: Array, goal: Array) -> Any:
        return distance(x) <= DOCKED

    def controllers(self) -> dict[str, Controller]:
        def approach(x: Array, share: float) -> list[Array]:
            return self._track(x, list(-x[:2] * share * self.speed_limit(x) / (distance(x) + 0.01)))

        return {
            "yardstick": lambda x, goal, t: approach(
                x, 0.95 - 1.5 * self._slip / self.docking_speed
            ),
            "push": lambda x, goal, t: approach(x, 5.0),
        }

    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        x = trail[:, -1]
        half = max(10.0, 1.5 * distance(x))
        speed, limit = math.hypot(x[2], x[3]), self.speed_limit(x)
        canvas = Canvas(-half, half, -half, half)
        for ring in (1, 10, 100, 1000):  # m
            canvas.circle([0, 0], ring, FAINT)
        canvas.dot([0, 0], GOAL)
        canvas.line(trail[[1, 0]], BODY, 1)  # along-track to the right, radial upward
        canvas.arrow(x[[1, 0]], u[::-1] * half / 5 / self.max_thrust)
        canvas.dot(x[[1, 0]], LIMIT if speed > limit else BODY)
        text = f"distance {distance(x):.1f} m    speed {speed:.3f} of {limit:.3f} m/s"
        canvas.caption(text, LIMIT if speed > limit else INK)
        return canvas
