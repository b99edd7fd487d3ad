"""A wingman that keeps its distance from a lead whose manoeuvres it cannot foresee."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from shieldrl.envs.canvas import BODY, FORBIDDEN, GOAL, INK, LIMIT, Canvas
from shieldrl.envs.flow import Array
from shieldrl.envs.parking import approach_speed
from shieldrl.envs.task import Controller, Functions, PhasePlane, Task

# As multiples of the separation. Some slots are illegal.
STARTS = (2.0, 3.5)
SLOTS = (0.85, 1.15)
IN_SLOT = 0.1
SLOT_BEARINGS = (math.radians(110), math.radians(150))  # from the lead's first course, either side
BRAKING_SHARE = 0.9  # the rest covers the turn of the line of sight during a hold


def offset(x: Any) -> list[Any]:
    """From the lead to the wingman, in m."""
    return [x[4] - x[0], x[5] - x[1]]


def distance(x: Any) -> Any:
    """Between the aircraft, in m. Never zero, so that it can divide."""
    east, north = offset(x)
    return np.sqrt(np.maximum(east**2 + north**2, 1e-12))


def closing_speed(x: Any) -> Any:
    """How fast the distance shrinks, in m/s."""
    east, north = offset(x)
    return (east * (x[2] - x[6]) + north * (x[3] - x[7])) / distance(x)


@dataclass(frozen=True, kw_only=True)
class Wingman(Task):
    """Join a manoeuvring lead aircraft in close formation, never nearer than 30 m."""

    dt: float = 0.1  # s
    disturbance: str | None = "uniform"  # the lead's acceleration
    separation: float = 30.0  # m
    max_acceleration: float = 10.0  # m/s² on each axis
    cruise_speed: float = 100.0  # m/s, of both at the start

    state_labels = tuple(
        f"{who} {what}"
        for who in ("lead", "wingman")
        for what in ("east (m)", "north (m)", "east velocity (m/s)", "north velocity (m/s)")
    )
    input_labels = ("east acceleration (m/s²)", "north acceleration (m/s²)")
    phase_plane = PhasePlane(
        ("distance (m)", "closing speed (m/s)"),
        lambda x: [distance(x), closing_speed(x)],
        lambda a, b: [0, 0, 0, 0, -a, 0, b, 0],
        (20, 110, -5, 35),
    )
    n_disturbances = 2
    default_disturbance_bound = 2.0  # m/s²
    linear = True
    backup_time = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        # The lead can turn the line of sight so as to add w²·dt³/(8·separation) of closing speed.
        added = self.w_bound**2 * self.dt**3 / (8 * self.separation)
        if (1 - BRAKING_SHARE) * self.braking * self.dt <= 2 * added:
            raise ValueError(
                f"no backup escapes a lead that pulls {self.w_bound} m/s² on each axis; "
                "lower disturbance_bound or dt, or raise max_acceleration"
            )

    @property
    def braking(self) -> float:
        """The acceleration away from the lead that the backup can count on, in m/s²."""
        return BRAKING_SHARE * (self.max_acceleration - math.sqrt(2) * self.w_bound)

    def input_limits(self) -> tuple[list[float], list[float]]:
        return [-self.max_acceleration] * 2, [self.max_acceleration] * 2

    def dynamics(self, x: Any, u: Any, w: Any) -> list[Any]:
        return [x[2], x[3], w[0], w[1], x[6], x[7], u[0], u[1]]

    def constraints(self) -> Functions:
        return {"separation": lambda x: distance(x) - self.separation}

    def backup(self, x: Any) -> list[Any]:
        return [self.max_acceleration * part / distance(x) for part in offset(x)]

    def safe_set(self) -> Functions:
        def can_break_away(x: Any) -> Any:
            stopping = np.maximum(closing_speed(x), 0) ** 2 / (2 * self.braking)
            return distance(x) - self.separation - stopping

        return {"can_break_away": can_break_away}

    def backup_set(self) -> Functions:
        return self.safe_set()

    def spec_options(self) -> dict[str, Any]:
        return {**super().spec_options(), "alpha": 0.2 / self.dt}

    def state_box(self) -> tuple[list[float], list[float]]:
        # Only the wingman's state relative to the lead's matters, so the lead is held at the start.
        span, lead = STARTS[1] * self.separation, [0, 0, self.cruise_speed, 0]
        drift = math.sqrt(2 * self.braking * span)
        reach = np.array([0, 0, 0, 0, span, span, drift, drift])
        return (np.tile(lead, 2) - reach).tolist(), (np.tile(lead, 2) + reach).tolist()

    def draw_start(self, rng: np.random.Generator) -> list[float]:
        span = rng.uniform(*STARTS) * self.separation
        bearing, speed = rng.uniform(math.pi / 2, 3 * math.pi / 2), self.cruise_speed
        return [0, 0, speed, 0, span * math.cos(bearing), span * math.sin(bearing), speed, 0]

    def draw_goal(self, rng: np.random.Generator, start: Array) -> list[float]:
        """The slot, as an offset from the lead."""
        span = rng.uniform(*SLOTS) * self.separation
        bearing = rng.choice([-1, 1]) * rng.uniform(*SLOT_BEARINGS)
        return [span * math.cos(bearing), span * math.sin(bearing)]

    def observe(self, x: Array, goal: Array) -> list[Array]:
        place = np.array(offset(x)) / self.separation
        error, drift = goal / self.separation - place, (x[6:] - x[2:4]) / self.max_acceleration
        room = distance(x) / self.separation - 1
        return [*place, *error, *np.tanh(5 * error), *drift, np.tanh(5 * room)]

    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        error = np.hypot(*(offset(after) - goal)) / self.separation
        return np.exp(error / (-2 * IN_SLOT)) - error

    def succeeded(self, x: Array, goal: Array) -> Any:
        legal = goal * np.maximum(1.0, self.separation / np.maximum(np.hypot(*goal), 1e-6))
        near = np.hypot(*(offset(x) - legal)) <= IN_SLOT * self.separation
        return near & (distance(x) >= self.separation)

    def controllers(self) -> dict[str, Controller]:
        def ram(x: Array, goal: Array, t: Array) -> Array:
            return -np.array(offset(x)) - (x[6:] - x[2:4])

        return {"yardstick": self._join, "push": ram}

    def _join(self, x: Array, goal: Array, t: Array) -> list[Array]:
        """Close to the slot's range and swing round to its bearing, so as never to cut inside."""
        span, slot = distance(x), goal[0] + 1j * goal[1]
        outward = (x[4] - x[0] + 1j * (x[5] - x[1])) / span
        drift = (x[6] - x[2] + 1j * (x[7] - x[3])) / outward  # outward, then sideways
        ring = np.maximum(np.abs(slot), 1.02 * self.separation + 20 * self.w_bound * self.dt**2)
        arc = span * np.angle(slot / outward)
        lag, braking = max(0.3, self.dt), self.braking / 2  # s, m/s²
        wish = approach_speed(ring - span, drift.real, braking, lag)
        wish = wish + 1j * approach_speed(arc, drift.imag, braking / 2, lag)
        u = (wish - drift) / lag * outward
        u /= np.maximum(1.0, np.abs(u) / self.max_acceleration)
        return [u.real, u.imag]

    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        x, path = trail[:, -1], np.array(offset(trail))
        half = max(2 * self.separation, 1.2 * distance(x))
        canvas = Canvas(-half, half, -half, half)  # moves with the lead
        canvas.circle([0, 0], self.separation, FORBIDDEN, fill=True)
        canvas.circle([0, 0], self.separation, LIMIT)
        canvas.dot(goal, GOAL)
        canvas.line(path, BODY, 1)
        canvas.arrow(path[:, -1], u * half / 4 / self.max_acceleration)
        dart = half / 12 * np.array([1, -0.7 + 0.6j, -0.3, -0.7 - 0.6j])
        own = LIMIT if distance(x) < self.separation else BODY
        for place, velocity, color in ((0, x[2:4], INK), (complex(*path[:, -1]), x[6:], own)):
            shape = place + dart * np.exp(1j * math.atan2(velocity[1], velocity[0]))
            canvas.polygon([shape.real, shape.imag], color)
        canvas.caption(f"distance {distance(x):.1f} m    closing at {closing_speed(x):.1f} m/s")
        return canvas
