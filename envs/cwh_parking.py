"""The two thrust-free ways to park beside a keep-out zone, each with a law that attracts to it.

    rest points     x = ẋ = ẏ = 0, with y outside the zone
    closed orbits   ẋ = n·y/2 and ẏ = −2n·x, on an ellipse around the zone

Neither has volume, so each is widened to the states from which its law gets there safely. Such a
set has three margins, all in metres or their like, and its law keeps each one from falling through
zero: the room left after braking, the speed to spare, and the fuel beyond what parking takes.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

STANDOFF = 1.0  # m kept from the zone, which covers the path between two samples
RESERVE = 1.0  # N·s of fuel that parking leaves in the tank
SHARE = 0.98  # of the thrust and of each speed limit, which the sets count on
# The laws are worked out in continuous time. Holding them errs by about n·dt of the Δv spent, so
# the Δv is overestimated, and a little room is set aside for each m/s of it.
SURPLUS, ROOM_FOR_HOLDING = 1.05, 0.05
LONGEST_HOLD = 0.0052  # n·dt, in radians of the chief's orbit, that those two cover
SPEED_WEIGHT = 100.0  # s; makes a margin in speed comparable to one in distance


class Margins(NamedTuple):
    """A state is in the set if none is negative."""

    clearance: Any
    speed: Any
    fuel_reserve: Any

    @property
    def least(self) -> Any:
        return reduce(np.minimum, self)


@dataclass(frozen=True, kw_only=True)
class Parking:
    """The backup law of CWHKeepOut, and the union of the two sets that it keeps."""

    dt: float
    mean_motion: float
    mass: float
    max_thrust: float
    radius: float
    round_zone: bool
    base_speed: float

    def __call__(self, x: Any) -> list[Any]:
        """The thrust. Inside both sets it parks the cheaper way, and otherwise the safer way."""
        orbit, rest = self.orbit_margins(x), self.rest_margins(x)
        in_both = np.minimum(orbit.least, rest.least) >= 0
        lead = np.where(in_both, orbit.fuel_reserve - rest.fuel_reserve, orbit.least - rest.least)
        laws = zip(self.orbit_law(x), self.rest_law(x), strict=True)
        return [self.mass * np.where(lead > 0, a, b) for a, b in laws]

    def margins(self, x: Any) -> Margins:
        """Those of the set that x is deeper in, so that all are >= 0 just on the union."""
        orbit, rest = self.orbit_margins(x), self.rest_margins(x)
        deeper = orbit.least > rest.least
        return Margins(*(np.where(deeper, a, b) for a, b in zip(orbit, rest, strict=True)))

    # Closed orbits. With the errors a = ẋ − n·y/2 and b = ẏ + 2n·x, and ρ² = x² + y²/4:
    #     ȧ = 1.5n·b + u₁/m,    ḃ = u₂/m,    |ρ̇| ≤ |a| + |b|/2

    @property
    def least_orbit(self) -> float:
        """The ρ of the smallest closed orbit that clears the zone, in m."""
        return self.radius * (1.0 if self.round_zone else math.sqrt(1.25))

    def orbit_errors(self, x: Any) -> tuple[Any, Any]:
        n = self.mean_motion
        return x[2] - n / 2 * x[1], x[3] + 2 * n * x[0]

    def orbit_law(self, x: Any) -> list[Any]:
        """The acceleration, before it is clipped, that takes both errors to zero."""
        a, b = self.orbit_errors(x)
        return [-self.gain * a - 1.5 * self.mean_motion * b, -self.gain * b]

    def orbit_margins(self, x: Any) -> Margins:
        n, errors = self.mean_motion, self.orbit_errors(x)
        a, b = map(np.abs, errors)
        # The orbit's own velocity takes up 2n·|x| and n·|y|/2 of the speed limit.
        nearest = self.radius * (math.sqrt(0.5) if self.round_zone else 1.0)
        most_a, most_b = SHARE * (self.base_speed + 1.5 * n * nearest), SHARE * self.base_speed
        most_lag = min(SHARE * (self.base_speed + 2 * n * nearest), self.authority / (3 * n))
        slide_a = self._slide(a, self.authority - 1.5 * n * most_lag)
        slide_b = self._slide(b, self.authority)
        size = np.sqrt(np.maximum(x[0] ** 2 + x[1] ** 2 / 4, STANDOFF**2))
        # While b has the sign of x the craft lags its orbit, and |ẏ| ≤ max(|b|, 2n·|x|). So b may
        # be larger, if x cannot change sign before the law has brought b down to `most_b`.
        until = np.maximum(b - most_b, 0) / self.authority
        shift = until * (a + n * (size + slide_a + slide_b / 2))
        lags = x[0] * np.clip(errors[1] / most_b, -1, 1) - shift - STANDOFF
        along = np.maximum(most_b - b, np.minimum(most_lag - b, lags / SPEED_WEIGHT))
        return self._margins(
            x,
            room=size - self.least_orbit - slide_a - slide_b / 2,
            speed=np.minimum(most_a - a, along),
            delta_v=a + b + 1.5 * n * slide_b,
        )

    # Rest points. With ẏ held at zero, ẍ = λ²·x for λ = √3·n, so the craft coasts home along
    # s = ẋ + λ·x = 0:
    #     ṡ = λ·s + 2n·ẏ + u₁/m,    ÿ = −2n·ẋ + u₂/m,    ẋ = −λ·x + s

    def rest_law(self, x: Any) -> list[Any]:
        """The acceleration, before it is clipped, that takes s and ẏ to zero."""
        n, rate = self.mean_motion, self._homing
        s = x[2] + rate * x[0]
        return [-(self.gain + rate) * s - 2 * n * x[3], -self.gain * x[3] + 2 * n * x[2]]

    def rest_margins(self, x: Any) -> Margins:
        n, rate, top = self.mean_motion, self._homing, self._rest_speed
        brake = self.authority - 2 * n * top  # what the Coriolis force leaves on each axis
        inner, _ = self._extent(x[1], x[3], brake)
        _, outer = self._extent(x[0], x[2], brake - rate * top)
        s = np.abs(x[2] + rate * x[0])
        slide_s = self._slide(s, brake - rate * np.minimum(s, 2 * top))
        radial = s + rate * slide_s + 2 * n * self._slide(np.abs(x[3]), brake)
        along = np.abs(x[3]) + 2 * n * (np.abs(x[0]) + 2 * slide_s)
        return self._margins(
            x,
            # Any further off the axis, coasting home would be faster than `top`.
            room=np.minimum(inner - self.radius, SHARE * top / rate - outer),
            speed=top - np.maximum(np.abs(x[2]), np.abs(x[3])),
            delta_v=radial + along,
        )

    @property
    def _homing(self) -> float:
        """λ, in 1/s."""
        return math.sqrt(3) * self.mean_motion

    @cached_property
    def _rest_speed(self) -> float:
        """The limit at the zone's edge, or less if the drift would then leave no thrust over."""
        at_the_zone = SHARE * (self.base_speed + 2 * self.mean_motion * self.radius)
        return min(at_the_zone, self.authority / (6 * self.mean_motion))

    # What both share.

    @property
    def authority(self) -> float:
        """The acceleration on each axis, in m/s²."""
        return SHARE * self.max_thrust / self.mass

    @property
    def gain(self) -> float:
        """In 1/s. A quarter of an error goes in one step, so the held laws never overshoot."""
        return 0.25 / max(self.dt, 1.0)

    def _slide(self, speed: Any, brake: Any) -> Any:
        """A bound on the distance covered while a law with this much braking removes a speed."""
        return speed**2 / (2 * brake) + speed / self.gain

    def _extent(self, position: Any, velocity: Any, brake: float) -> tuple[Any, Any]:
        """The least and the greatest distance from zero until the motion has stopped."""
        low = position - self._slide(np.maximum(-velocity, 0), brake)
        high = position + self._slide(np.maximum(velocity, 0), brake)
        return np.maximum(low, -high), np.maximum(high, -low)

    def _margins(self, x: Any, *, room: Any, speed: Any, delta_v: Any) -> Margins:
        return Margins(
            room - STANDOFF - ROOM_FOR_HOLDING / self.gain * delta_v,
            SPEED_WEIGHT * speed,
            x[4] - RESERVE - SURPLUS * self.mass * delta_v,
        )
