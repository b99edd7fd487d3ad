"""A spacecraft that flies around a keep-out zone, in the Clohessy-Wiltshire-Hill frame."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from shieldrl.envs.canvas import BODY, FORBIDDEN, GOAL, INK, LIMIT, Canvas
from shieldrl.envs.cwh_docking import drift
from shieldrl.envs.cwh_parking import LONGEST_HOLD, Margins, Parking
from shieldrl.envs.flow import Array, LinearFlow
from shieldrl.envs.task import Controller, Functions, PhasePlane, Task

ZONES = ("box", "round")
PLACES = (1.6, 2.4)  # starts and goals lie this many radii along the track
OFF_AXIS = 0.1  # radii; how far a start may be from the along-track axis
ARRIVED, STOPPED = 25.0, 0.1  # m and m/s
LOOKAHEAD = 60.0  # s; the reward counts the place that the craft is heading for
SHORTCUT = 1.3  # radii; the disc that the "shortcut" controller flies around
FUEL_PRICE = 0.1  # metres of progress for one N·s


def largest(pair: Any) -> Any:
    """The max norm."""
    return np.maximum(np.abs(pair[0]), np.abs(pair[1]))


@dataclass(frozen=True, kw_only=True)
class CWHKeepOut(Task):
    """Fly a spacecraft around a keep-out zone, under a speed limit and on a tank of fuel."""

    dt: float = 1.0  # s
    mean_motion: float = 0.001027  # rad/s
    mass: float = 50.0  # kg
    max_thrust: float = 0.5  # N on each axis
    zone: str = "box"  # or "round"
    radius: float = 500.0  # m; half the side of the box
    base_speed: float = 0.5  # m/s, the limit at the chief
    fuel: float = 1500.0  # N·s at the start

    state_labels = (
        "radial position (m)",
        "along-track position (m)",
        "radial velocity (m/s)",
        "along-track velocity (m/s)",
        "fuel (N·s)",
    )
    input_labels = ("radial thrust (N)", "along-track thrust (N)")
    phase_plane = PhasePlane(
        ("along-track position (m)", "radial position (m)"),
        lambda x: [x[1], x[0]],
        lambda a, b: [b, a, 0, 0, 1000],
        (-1300, 1300, -800, 800),
    )
    backup_time = 120.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.zone not in ZONES:
            raise ValueError(f"zone is {self.zone!r}; use one of {ZONES}")
        if self.mean_motion * max(self.dt, 1.0) > LONGEST_HOLD:
            raise ValueError(
                f"mean_motion · dt must be at most {LONGEST_HOLD}, with dt taken as 1 s or more, "
                "for the held backup to keep its sets; lower dt or mean_motion"
            )
        worst = np.array([OFF_AXIS * self.radius, PLACES[0] * self.radius, 0, 0, self.fuel])
        start = self.parking.rest_margins(worst)
        if start.clearance <= 0 or self.parking.authority < 3 * self.mean_motion * self.base_speed:
            raise ValueError(
                "the backup cannot park the craft from its starts; raise max_thrust, lower mass, "
                "mean_motion or base_speed, or choose a radius nearer to 500 m"
            )
        if start.fuel_reserve <= 0:
            raise ValueError(
                f"fuel is {self.fuel}, but parking from a start can take "
                f"{self.fuel - start.fuel_reserve:.3g} N·s; raise fuel"
            )

    def input_limits(self) -> tuple[list[float], list[float]]:
        return [-self.max_thrust] * 2, [self.max_thrust] * 2

    def dynamics(self, x: Any, u: Any, w: Any) -> list[Any]:
        return self._rates(x, u, [np.abs(u[0]) + np.abs(u[1])])

    def _rates(self, x: Any, u: Any, burn: Any) -> list[Any]:
        a = drift(x, self.mean_motion)
        return [x[2], x[3], a[0] + u[0] / self.mass, a[1] + u[1] / self.mass, -burn[0]]

    @cached_property
    def hold(self) -> Callable[[Array, Array, Array], Array]:
        # The plant is linear once the fuel flow counts as an input of its own.
        flow = LinearFlow(self._rates, (5, 2, 1), self.dt)
        return lambda x, u, w: flow(x, u, np.abs(u).sum(axis=0, keepdims=True))

    def clearance(self, x: Any) -> Any:
        """The distance from the zone, in m."""
        return (largest(x) if self.zone == "box" else np.sqrt(x[0] ** 2 + x[1] ** 2)) - self.radius

    def speed_limit(self, x: Any) -> Any:
        """The speed allowed on each axis at this position, in m/s."""
        return self.base_speed + 2 * self.mean_motion * largest(x)

    def constraints(self) -> Functions:
        return {
            "keep_out": self.clearance,
            "speed_limit": lambda x: self.speed_limit(x) - largest([x[2], x[3]]),
            "fuel": lambda x: x[4],
        }

    @cached_property
    def parking(self) -> Parking:
        """The backup law and its sets."""
        return Parking(
            dt=self.dt,
            mean_motion=self.mean_motion,
            mass=self.mass,
            max_thrust=self.max_thrust,
            radius=self.radius,
            round_zone=self.zone == "round",
            base_speed=self.base_speed,
        )

    def backup(self, x: Any) -> list[Any]:
        return self.parking(x)

    def safe_set(self) -> Functions:
        return {name: partial(self._margin, name) for name in Margins._fields}

    def _margin(self, name: str, x: Any) -> Any:
        return getattr(self.parking.margins(x), name)

    def backup_set(self) -> Functions:
        return self.safe_set()

    def state_box(self) -> tuple[Array, Array]:
        reach = 4 * self.radius
        high = np.repeat([reach, self.speed_limit([reach, 0])], 2)
        return np.append(-high, 0.0), np.append(high, self.fuel)

    def spec_options(self) -> dict[str, Any]:
        return {**super().spec_options(), "alpha": self.parking.gain / 2}

    def draw_start(self, rng: np.random.Generator) -> list[float]:
        radial, along = rng.uniform(-OFF_AXIS, OFF_AXIS), -rng.uniform(*PLACES)
        return [radial * self.radius, along * self.radius, 0.0, 0.0, self.fuel]

    def draw_goal(self, rng: np.random.Generator, start: Array) -> list[float]:
        """The along-track position to reach, on the far side."""
        return [-math.copysign(rng.uniform(*PLACES) * self.radius, start[1])]

    def observe(self, x: Array, goal: Array) -> list[Array]:
        # Half a turn of the plane leaves the plant as it is, so the goal can always lie ahead.
        ahead, miss = _side(goal) * x[:4], _side(goal) * self._miss(x, goal)
        return [
            *(ahead[:2] / self.radius),
            *(ahead[2:] / self.speed_limit([self.radius, 0])),
            miss[1] / (2 * self.radius),
            *np.tanh((miss + LOOKAHEAD * ahead[2:]) / (4 * ARRIVED)),
            2 * x[4] / self.fuel - 1,
        ]

    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        progress = self._way_left(x, goal) - self._way_left(after, goal)
        # The way around jumps behind the zone. Crossing there earns no more than a fast step.
        most = 3 * self.speed_limit([self.radius, 0]) * self.dt
        return np.clip(progress, -most, most) - FUEL_PRICE * (x[4] - after[4])

    def _way_left(self, x: Array, goal: Array) -> Array:
        """The shortest way to the goal around a disc, in the direction that orbits turn, in m."""
        radial, along = _side(goal) * (x[:2] + LOOKAHEAD * x[2:4])
        here, there, _, hidden = _around(radial, along, goal, self.radius)
        tangents = np.sqrt(here**2 - self.radius**2) + np.sqrt(there**2 - self.radius**2)
        straight = np.hypot(radial, along - abs(goal[0]))
        return np.where(hidden > 0, tangents + self.radius * hidden, straight)

    def _miss(self, x: Array, goal: Array) -> Array:
        return np.array([x[0], x[1] - goal[0]])

    def succeeded(self, x: Array, goal: Array) -> Any:
        return (np.hypot(*self._miss(x, goal)) <= ARRIVED) & (np.hypot(x[2], x[3]) <= STOPPED)

    def controllers(self) -> dict[str, Controller]:
        return {
            "yardstick": lambda x, goal, t: self._fly_around(x, goal),
            "push": lambda x, goal, t: self._track(x, -self._miss(x, goal) / 100),
            "shortcut": lambda x, goal, t: self._cut_corners(x, goal),
        }

    def _fly_around(self, x: Array, goal: Array) -> list[Array]:
        """Out to the side on which orbits lead to the goal, along that side, and back in."""
        side, r = _side(goal), self.radius
        radial, along = side * x[:2]
        beside = (radial + LOOKAHEAD * side * x[2] < -1.02 * r) | (along > r)
        target = [
            np.where(along < 0.9 * r, -1.18 * r, 0.0),
            np.where(beside, side * goal[0], -1.2 * r),
        ]
        gap, top = side * np.array(target) - x[:2], 0.95 * self.speed_limit([r, 0])
        braking = np.sqrt(self.parking.authority * np.abs(gap))
        speed = np.minimum(np.minimum(braking, np.abs(gap) / 30), [[0.8 * top], [top]])
        return self._track(x, np.sign(gap) * speed)

    def _cut_corners(self, x: Array, goal: Array) -> list[Array]:
        """Around a disc that leaves the box's corners sticking out, and at one speed."""
        side, disc, miss = _side(goal), SHORTCUT * self.radius, self._miss(x, goal)
        here, _, angle, hidden = _around(side * x[0], side * x[1], goal, disc)
        bearing, distance = angle + np.arcsin(disc / here), np.hypot(*miss)
        tangent = side * np.array([np.sin(bearing), -np.cos(bearing)])
        heading = np.where(hidden > 0, tangent, -miss / np.maximum(distance, 1e-9))
        braking = np.minimum(np.sqrt(self.parking.authority * distance), distance / 30)
        return self._track(x, heading * np.minimum(braking, self.speed_limit([disc, 0])))

    def _track(self, x: Array, velocity: Array) -> list[Array]:
        """The thrust that cancels the drift and steers toward this velocity."""
        a, gain = drift(x, self.mean_motion), self.parking.gain
        return [self.mass * (gain * (velocity[i] - x[2 + i]) - a[i]) for i in range(2)]

    @property
    def linear_model(self) -> Array:
        """[A B] of the motion, with no fuel."""
        return np.array(self._rates(np.eye(4, 6), np.eye(2, 6, 4), [0.0])[:4])

    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        x, r = trail[:, -1], self.radius
        half = max(2.8 * r, 1.1 * np.abs(trail[1]).max(), 1.5 * np.abs(trail[0]).max())
        canvas = Canvas(-half, half, -half / 2, half / 2)  # along-track to the right, radial upward
        if self.zone == "box":
            canvas.box(-r, r, -r, r, FORBIDDEN)
        else:
            canvas.circle([0, 0], r, FORBIDDEN, fill=True)
        canvas.dot([0, 0], INK, 3)
        canvas.dot([goal[0], 0], GOAL)
        canvas.line(trail[[1, 0]], BODY, 1)
        canvas.arrow(x[[1, 0]], u[::-1] * half / 6 / self.max_thrust)
        broken = self.constraint_values(x).min() < 0
        canvas.dot(x[[1, 0]], LIMIT if broken else BODY)
        text = f"speed {largest(x[2:]):.2f} of {self.speed_limit(x):.2f} m/s    fuel {x[4]:.0f} N s"
        canvas.caption(text, LIMIT if broken else INK)
        return canvas


def _around(radial: Array, along: Array, goal: Array, disc: float) -> tuple[Array, ...]:
    """The ranges of a place and of the goal, the angle between them, and the arc that is hidden."""
    here, there = (np.maximum(r, disc) for r in (np.hypot(radial, along), abs(goal[0])))
    angle = (np.arctan2(-radial, along) + np.pi / 2) % (2 * np.pi) - np.pi / 2
    return here, there, angle, angle - np.arccos(disc / here) - np.arccos(disc / there)


def _side(goal: Array) -> Array:
    return np.copysign(1.0, goal[0])
