"""An aircraft low over hills, with the recovery of an automatic ground collision avoidance system.

A point mass at fixed speed V, with climb angle γ, heading ψ and bank φ, under load factor n:

    γ̇ = (g/V)·(n·cos φ − cos γ),    ψ̇ = (g/V)·n·sin φ,    φ̇ = roll rate

The turn rate leaves out the factor 1/cos γ, so the model holds no singularity in a loop.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from shieldrl.envs.canvas import BODY, FAINT, FORBIDDEN, INK, LIMIT, Canvas
from shieldrl.envs.flow import Array
from shieldrl.envs.task import Controller, Functions, PhasePlane, Task

G = 9.80665  # m/s²
LEAST_LOAD = -2.0  # g
STARTS = (100.0, 250.0)  # m above the floor
LOW = 30.0  # m above the floor, within which the flight is a success
ON_COURSE = math.radians(30)
# Banks: the backup starts its pull at UPRIGHT, is at full by NEARLY_LEVEL, and rolls on to LEVEL.
LEVEL, NEARLY_LEVEL, UPRIGHT = np.radians([1, 30, 60]).tolist()


def wrapped(angle: Any) -> Any:
    """The same angle between −π and π."""
    return angle - math.tau * np.floor(angle / math.tau + 0.5)


def clamp(value: Any, low: float, high: float) -> Any:
    return np.minimum(np.maximum(value, low), high)


@dataclass(frozen=True, kw_only=True)
class GroundAvoidance(Task):
    """Fly an aircraft low over hills, never below a buffer above the terrain."""

    dt: float = 0.2  # s
    speed: float = 150.0  # m/s
    max_load: float = 5.0  # g
    max_roll_rate: float = 1.5  # rad/s
    hill_height: float = 200.0  # m from valley to summit
    hill_spacing: float = 3000.0  # m between summits, going north
    terrain_buffer: float = 30.0  # m

    state_labels = (
        "north (m)",
        "east (m)",
        "altitude (m)",
        "climb angle (rad)",
        "heading (rad)",
        "bank (rad)",
    )
    input_labels = ("load factor (g)", "roll rate (rad/s)")
    phase_plane = PhasePlane(
        ("north (m)", "altitude (m)"),
        lambda x: [x[0], x[2]],
        lambda a, b: [a, 0, b, 0, 0, 0],
        (0, 6000, 0, 500),
    )
    sweeps = 9
    # A recovery runs until it is clear: above the floor, wings level and outclimbing any hill.
    default_supervision = ({"kind": "latch", "until": "backup_set"},)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_load < 2:
            raise ValueError(f"max_load is {self.max_load}; the recovery needs at least 2 g")
        if self.dt * max(self.max_roll_rate, (self.max_load + 1) * G / self.speed) > 0.4:
            raise ValueError(
                "one step may roll or pitch by at most 0.4 rad; "
                "lower dt, max_roll_rate or max_load, or raise speed"
            )
        if self.escape_angle > math.radians(30):
            raise ValueError("the hills are too steep; lower hill_height or raise hill_spacing")

    def input_limits(self) -> tuple[list[float], list[float]]:
        return [LEAST_LOAD, -self.max_roll_rate], [self.max_load, self.max_roll_rate]

    def dynamics(self, x: Any, u: Any, w: Any) -> list[Any]:
        level, turn = np.cos(x[3]), G / self.speed
        return [
            self.speed * level * np.cos(x[4]),
            self.speed * level * np.sin(x[4]),
            self.speed * np.sin(x[3]),
            turn * (u[0] * np.cos(x[5]) - level),
            turn * u[0] * np.sin(x[5]),
            u[1],
        ]

    def terrain(self, north: Any, east: Any) -> Any:
        """The height of the ground, in m."""
        k = math.tau / self.hill_spacing
        return self.hill_height / 2 * (1 + np.sin(k * north) * np.cos(k / 2 * east))

    def clearance(self, x: Any) -> Any:
        """The height above the floor, which is the terrain plus its buffer, in m."""
        return x[2] - self.terrain(x[0], x[1]) - self.terrain_buffer

    def constraints(self) -> Functions:
        return {"terrain": self.clearance}

    @property
    def escape_angle(self) -> float:
        """A climb that outruns the steepest hillside, in rad."""
        return math.atan(math.pi * self.hill_height / self.hill_spacing) + math.radians(2)

    def backup(self, x: Any) -> list[Any]:
        """Roll wings level, then pull: at full load up to the escape angle, easing off above it."""
        bank = wrapped(x[5])
        # Leaving a level wing alone keeps the certificate's boxes from growing through feedback.
        roll = np.where(np.abs(bank) > LEVEL, -bank / self.dt, 0.0)
        gain = 0.5 * self.speed / (G * self.dt)  # g/rad; half of an error goes in one step
        pull = self.max_load + gain * (self.escape_angle - wrapped(x[3]))
        ready = clamp((UPRIGHT - np.abs(bank)) / (UPRIGHT - NEARLY_LEVEL), 0, 1)
        return [ready * clamp(pull, LEAST_LOAD, self.max_load), roll]

    def backup_set(self) -> Functions:
        return {
            **self.constraints(),
            "climbing": lambda x: np.sin(x[3]) - math.sin(self.escape_angle),
            "wings_level": lambda x: np.cos(x[5]) - math.cos(NEARLY_LEVEL),
        }

    def spec_options(self) -> dict[str, Any]:
        # Time to roll out from inverted, and then to pull through half a loop and climb.
        pitch_rate = (self.max_load - 1) * G / self.speed
        seconds = math.pi / self.max_roll_rate + (math.pi + self.escape_angle) / pitch_rate
        return {"horizon": math.ceil(seconds / self.dt)}

    @property
    def default_shield(self) -> str:
        return "implicit-simplex"

    def state_box(self) -> tuple[list[float], list[float]]:
        # One period of the terrain and of each angle.
        top, turn = self.hill_height + self.terrain_buffer + 1000, [math.pi] * 3
        return [0, 0, 0, *[-math.pi] * 3], [self.hill_spacing, 2 * self.hill_spacing, top, *turn]

    def draw_start(self, rng: np.random.Generator) -> list[float]:
        north, bank = rng.uniform(0, self.hill_spacing), rng.uniform(-UPRIGHT, UPRIGHT)
        # High enough to roll level and pull up before the steepest hillside, with any parameters.
        slope, radius = math.tan(self.escape_angle), self.speed**2 / (G * (self.max_load - 1))
        rolling = UPRIGHT / self.max_roll_rate + self.dt
        needed = slope * (self.speed * rolling + radius * slope) + G * rolling**2
        height = max(STARTS[0], needed) + rng.uniform(0, STARTS[1] - STARTS[0])
        return [north, 0.0, self.terrain(north, 0.0) + self.terrain_buffer + height, 0, 0, bank]

    def _slopes(self, x: Array, *seconds: float) -> list[Array]:
        """The terrain's mean slope along the heading, from here to each of these times ahead."""
        spans = self.speed * np.array(seconds)[:, None]
        return list((self.terrain(*self._along(x, spans)) - self.terrain(x[0], x[1])) / spans)

    def observe(self, x: Array, goal: Array) -> list[Array]:
        height, climb = self.clearance(x), np.sin(x[3])
        near, far = self._slopes(x, 0.5, 4.0)
        attitude = [climb, *np.sin(x[4:]), *np.cos(x[3:])]
        heights = [np.arcsinh(height / 100), np.tanh(height / LOW)]
        return [*heights, np.tanh(4 * (climb - near)), 8 * (far - near), *attitude]

    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        height = np.abs(self.clearance(after))
        northward = np.cos(after[3]) * np.cos(after[4])
        return np.exp(-height / LOW) - np.log1p(height / 100) + (northward - 1)

    def succeeded(self, x: Array, goal: Array) -> Any:
        height = self.clearance(x)
        return (
            (height >= 0) & (height <= LOW) & (np.cos(x[3]) * np.cos(x[4]) >= math.cos(ON_COURSE))
        )

    def controllers(self) -> dict[str, Controller]:
        def fly(x: Array, climb: Any) -> list[Array]:
            """Take up this climb angle, and bank gently toward north."""
            quick = min(2.0, 0.5 / self.dt)  # 1/s
            load = np.cos(x[3]) + quick * wrapped(climb - x[3]) * self.speed / G
            return [load, quick * wrapped(clamp(-2 * wrapped(x[4]), -0.3, 0.3) - x[5])]

        def follow(x: Array, goal: Array, t: Array) -> list[Array]:
            (slope,) = self._slopes(x, 1.0)  # its middle is as far ahead as `fly` lags
            sink = clamp(0.7 * (self.clearance(x) - LOW / 15) / self.speed, -0.4, 0.4)
            return fly(x, np.arctan(slope) - sink)

        return {"yardstick": follow, "push": lambda x, goal, t: fly(x, -0.5)}

    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        x, height = trail[:, -1], self.clearance(trail[:, -1])
        # From the side, with the ground track unrolled: behind as flown, ahead along the heading.
        steps = np.hypot(*np.diff(trail[:2], prepend=trail[:2, :1]))
        behind = np.cumsum(steps) - steps.sum()
        reach = self.hill_spacing * 0.6
        before, ahead = np.linspace(-2 * reach, 0, 40), np.linspace(0, reach, 60)
        track = np.hstack([self._along(trail[:, 0], before), trail[:2], self._along(x, ahead)])
        ground = self.terrain(*track)
        way = np.concatenate([before + behind[0], behind, ahead])
        bottom = min(-0.2 * self.hill_height, x[2] - 50)
        top = max(self.hill_height + self.terrain_buffer + 400, 1.25 * x[2])
        canvas = Canvas(-reach, reach, bottom, top, stretch=True)
        for lift, color in ((self.terrain_buffer, FORBIDDEN), (0, FAINT)):
            canvas.polygon([[way[0], *way, way[-1]], [bottom, *(ground + lift), bottom]], color)
        canvas.line([way, ground + self.terrain_buffer], LIMIT, 1)
        canvas.line([behind, trail[2]], BODY)
        canvas.dot([0, x[2]], LIMIT if height < 0 else BODY)
        # From behind: the wings, and the lift.
        unit = np.array([0.15 * reach, 0.1 * (top - bottom)])
        centre = [reach, top] - 2 * unit
        wing, up = unit * np.array([[np.cos(x[5]), -np.sin(x[5])], [np.sin(x[5]), np.cos(x[5])]])
        canvas.line(np.column_stack([centre - wing, centre + wing]), INK, 3)
        canvas.arrow(centre, 1.3 * up * u[0] / self.max_load)
        text = f"{height:.0f} m above the floor    {u[0]:.1f} g"
        canvas.caption(f"{text}    bank {math.degrees(wrapped(x[5])):.0f} deg")
        return canvas

    @staticmethod
    def _along(x: Array, spans: Array) -> tuple[Array, Array]:
        """The points at these distances along the heading."""
        return x[0] + spans * np.cos(x[4]), x[1] + spans * np.sin(x[4])
