"""Robots that swap places in an arena and must keep apart, after Georgia Tech's Robotarium."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shieldrl.envs.canvas import BODY, FAINT, FORBIDDEN, GOAL, LIMIT, Canvas
from shieldrl.envs.flow import NODES, TOLERANCE, Array
from shieldrl.envs.task import Controller, Functions, Task

MOST_ROBOTS = 100
# As multiples of the separation.
PITCH = 1.5  # the least between starting places
JITTER = 0.15  # of a start on each axis, which breaks the symmetry that would jam the robots
ARRIVED = 1 / 3

Points = NDArray[np.complex128]


def points(x: Array) -> Points:
    """(x₀, y₀, x₁, y₁, …) as a complex number for each robot."""
    return x[::2] + 1j * x[1::2]


def components(z: Points) -> Array:
    """The inverse of `points`."""
    return np.stack([z.real, z.imag], axis=1).reshape(-1, *z.shape[1:])


@dataclass(frozen=True, kw_only=True)
class Swarm(Task):
    """Make 20 robots swap places across an arena, without a collision."""

    dt: float = 0.033  # s
    n_robots: int = 20
    max_speed: float = 0.2  # m/s on each axis
    separation: float = 0.15  # m between centres
    width: float = 3.2  # m, of the arena that the centres stay in
    height: float = 2.0  # m

    ends_on_success = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.n_robots, Integral) or not 2 <= self.n_robots <= MOST_ROBOTS:
            raise ValueError(
                f"n_robots is {self.n_robots!r}; it must be a whole number from 2 to {MOST_ROBOTS}"
            )
        _ = self._places  # refuses an arena that is too small

    @property
    def state_labels(self) -> list[str]:  # type: ignore[override]
        return [f"robot {i} {axis} (m)" for i in range(self.n_robots) for axis in "xy"]

    @property
    def input_labels(self) -> list[str]:  # type: ignore[override]
        return [f"robot {i} {axis} speed (m/s)" for i in range(self.n_robots) for axis in "xy"]

    def input_limits(self) -> tuple[Array, Array]:
        most = np.full(2 * self.n_robots, self.max_speed)
        return -most, most

    def dynamics(self, x: Any, u: Any, w: Any) -> list[Any]:
        return list(u)

    def constraints(self) -> Functions:
        return dict(self._constraints)

    def backup(self, x: Any) -> list[Any]:
        return [0.0] * (2 * self.n_robots)

    def safe_set(self) -> Functions:
        return self.constraints()

    def backup_set(self) -> Functions:
        return self.constraints()

    def spec_options(self) -> dict[str, Any]:
        # With a plain gain, robots pressed together soon come within rounding of the limit, and
        # every step needs repair. This alpha is quadratic there, so the gap closes only as 1/t.
        gain, knee = 0.4 / self.dt, self.separation / 15
        return {"horizon": 1, "alpha": lambda h: gain * h * np.abs(h) / (np.abs(h) + knee)}

    def state_box(self) -> tuple[list[float], list[float]]:
        return (-self._half_arena).tolist(), self._half_arena.tolist()

    @cached_property
    def _constraints(self) -> Functions:
        """Made once, so that the spec's three groups share their traces."""
        pairs, walls = zip(*self._pairs, strict=True), range(2 * self.n_robots)
        return {
            **{f"apart_{i}_{j}": partial(self._apart, i, j) for i, j in pairs},
            **{f"arena_{'xy'[k % 2]}_{k // 2}": partial(self._inside, k) for k in walls},
        }

    def _apart(self, i: int, j: int, x: Any) -> Any:
        return self._room((x[2 * i] - x[2 * j]) ** 2 + (x[2 * i + 1] - x[2 * j + 1]) ** 2)

    def _inside(self, k: int, x: Any) -> Any:
        return self._half_arena[k] - np.abs(x[k])

    def _room(self, squared_distance: Any) -> Any:
        """Near zero, the distance beyond the separation, in m. It needs no square root."""
        return (squared_distance - self.separation**2) / (2 * self.separation)

    @cached_property
    def _pairs(self) -> tuple[NDArray[np.intp], ...]:
        return np.triu_indices(self.n_robots, 1)

    @cached_property
    def _half_arena(self) -> Array:
        """The bound on each state."""
        return np.tile([self.width / 2, self.height / 2], self.n_robots)

    # Robots move in straight lines, so a hold and its closest approaches have closed forms.

    @cached_property
    def hold(self) -> Callable[[Array, Array, Array], Array]:
        return lambda x, u, w: x[..., None] + u[..., None] * (self.dt * NODES)

    def lowest_constraint(self, path: Array) -> Array:
        (i, j), ends = self._pairs, path[..., [0, -1]]
        z = points(ends)
        between = z[i] - z[j]
        start, move = between[..., 0], between[..., 1] - between[..., 0]
        share = -(start * move.conj()).real / np.maximum(move.real**2 + move.imag**2, 1e-300)
        nearest = np.abs(start + np.clip(share, 0, 1) * move).min(axis=0)
        walls = (self._half_arena[:, None, None] - np.abs(ends)).min(axis=(0, 2))
        return np.minimum(self._room(nearest**2), walls)

    @cached_property
    def _places(self) -> Points:
        """Opposite pairs of cells of a grid: spread round its rim, and then filling inward."""
        pitch, pairs = PITCH * self.separation, (self.n_robots + 1) // 2
        columns, rows = (2 * min(int(side / pitch / 2), 50) for side in (self.width, self.height))
        if columns * rows < 2 * pairs:
            raise ValueError(
                f"the arena has {columns * rows} starting places, but n_robots is {self.n_robots}; "
                "raise width or height, or lower separation"
            )
        a, b = (k.ravel() for k in np.mgrid[:columns, : rows // 2])
        cells = self.width * ((a + 0.5) / columns - 0.5) + 1j * self.height * (
            (b + 0.5) / rows - 0.5
        )
        depth = np.minimum(np.minimum(a, columns - 1 - a), b)
        pool = cells[np.lexsort((np.angle(cells), depth))][: max(pairs, (depth == 0).sum())]
        chosen = pool[np.arange(pairs) * len(pool) // pairs]
        return np.column_stack([chosen, -chosen]).ravel()

    def draw_start(self, rng: np.random.Generator) -> Array:
        jitter = rng.uniform(-JITTER, JITTER, 2 * self.n_robots) * self.separation
        return components(self._places[: self.n_robots]) + jitter

    def draw_goal(self, rng: np.random.Generator, start: Array) -> Array:
        """Robots 0 and 1 swap, then 2 and 3, and so on. An odd one out crosses the arena alone."""
        z = points(start)
        return components(np.append(z, -z[-1])[np.arange(self.n_robots) ^ 1])

    def observe(self, x: Array, goal: Array) -> Array:
        return np.concatenate(
            [x / self._half_arena[:, None], np.tanh((goal - x) / self.separation)]
        )

    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        # Each robot's progress, as a share of what full speed along an axis would gain.
        gained = np.abs(points(goal - x)) - np.abs(points(goal - after))
        return np.ascontiguousarray(gained.T).mean(axis=1) / (self.max_speed * self.dt) - 0.1

    def succeeded(self, x: Array, goal: Array) -> Any:
        return np.abs(points(goal - x)).max(axis=0) <= ARRIVED * self.separation

    def controllers(self) -> dict[str, Controller]:
        return {
            "yardstick": self._keep_right,
            "direct": lambda x, goal, t: components(self._toward(points(goal - x))),
            "push": lambda x, goal, t: -x / self.dt,
        }

    def _toward(self, way: Points) -> Points:
        """The fastest velocity along `way`, slowing over its last few steps."""
        longest = np.maximum(np.abs(way.real), np.abs(way.imag))
        return way / np.maximum(longest / self.max_speed, 5 * self.dt)

    def _keep_right(self, x: Array, goal: Array, t: Array) -> Array:
        """Head for the goal and slide to the right round others, never using half of any gap."""
        z, way = points(x), points(goal - x)
        between = z - z[:, None]  # [i, j] points from robot i to robot j
        span = np.abs(between)
        bearing = between / np.maximum(span, 1e-12)
        room = span / self.separation - 1.02
        near = np.clip(1 - room / 0.6, 0, 1) ** 2
        u = self._toward(way)
        blocked = near * np.maximum((u[:, None] * bearing.conj()).real, 0)
        squeezed = np.clip(1 - room / 0.25, 0, 1) * self.max_speed
        u = u - ((blocked * (1 + 1j) + squeezed) * bearing).sum(axis=1)
        u = self._toward(u * 5 * self.dt)
        walls = 0.99 * self._half_arena[:, None]
        u = points(np.clip(components(u), (-walls - x) / self.dt, (walls - x) / self.dt))
        closing = (u[:, None] * bearing.conj()).real * self.dt / self.separation
        allowed = np.divide(
            0.4 * np.maximum(room, 0), closing, out=np.ones_like(room), where=closing > 0
        )
        return components(u * np.minimum(allowed.min(axis=1), 1))

    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        (right, top), z = self._half_arena[:2], points(trail[:, -1])
        canvas = Canvas(-1.08 * right, 1.08 * right, -1.1 * top, 1.25 * top)
        far = 2 * (right + top)
        canvas.box(-far, far, -far, far, FORBIDDEN)
        canvas.box(-right, right, -top, top, "white")
        nearest = np.sort(np.abs(z - z[:, None]), axis=1)[:, 1]
        home = np.abs(points(goal) - z) <= ARRIVED * self.separation
        broken = (
            (nearest < self.separation - TOLERANCE) | (abs(z.real) > right) | (abs(z.imag) > top)
        )
        for path, end in zip(np.split(trail, len(z)), goal.reshape(-1, 2), strict=True):
            canvas.line(path, FAINT, 1)
            canvas.dot(end, GOAL, 2)
        for i, place in enumerate(trail[:, -1].reshape(-1, 2)):
            color = LIMIT if broken[i] else GOAL if home[i] else BODY
            canvas.circle(place, self.separation / 2, color, fill=True)
            canvas.arrow(place, u[2 * i : 2 * i + 2] * self.separation / self.max_speed)
        canvas.caption(f"{home.sum()} of {len(z)} arrived    closest pair {nearest.min():.3f} m")
        return canvas
