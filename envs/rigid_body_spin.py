"""A rigid body whose rate of spin is limited."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from shieldrl.envs.canvas import BODY, FAINT, FORBIDDEN, GOAL, LIMIT, Canvas
from shieldrl.envs.flow import Array
from shieldrl.envs.task import Controller, Functions, PhasePlane, Task, require_positive

COMMANDS = (0.3, 1.3)  # as shares of the rate limit, so some are illegal
ON_TARGET = 0.05  # as a share of the rate limit


def norm(x: Array) -> Array:
    """The length of each column."""
    return np.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2)


@dataclass(frozen=True, kw_only=True)
class RigidBodySpin(Task):
    """Spin a rigid body up to a commanded rate, which may lie beyond its rate limit."""

    dt: float = 0.05  # s
    inertia: tuple[float, float, float] = (12.0, 12.0, 5.0)  # kg·m², about the principal axes
    max_torque: float = 1.0  # N·m on each axis
    max_rate: float = 1.0  # rad/s

    state_labels = ("ω₁ (rad/s)", "ω₂ (rad/s)", "ω₃ (rad/s)")
    input_labels = ("torque 1 (N·m)", "torque 2 (N·m)", "torque 3 (N·m)")
    phase_plane = PhasePlane(
        ("‖(ω₁, ω₂)‖ (rad/s)", "ω₃ (rad/s)"),
        lambda x: [np.hypot(x[0], x[1]), x[2]],
        lambda a, b: [a, 0, b],
        (0, 1.2, -1.2, 1.2),
    )
    n_disturbances = 3
    default_disturbance_bound = 0.1  # N·m
    sweeps = 6

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.shape(self.inertia) != (3,):
            raise ValueError(f"inertia is {self.inertia!r}; give the three principal moments")
        for moment in self.inertia:
            require_positive("each moment of inertia", moment)
        object.__setattr__(self, "inertia", tuple(map(float, self.inertia)))
        _ = self._cancels  # refuses parameters for which no backup works

    def input_limits(self) -> tuple[list[float], list[float]]:
        return [-self.max_torque] * 3, [self.max_torque] * 3

    def gyroscopic(self, x: Any) -> list[Any]:
        """ω × Jω."""
        a, b, c = self.inertia
        return [(c - b) * x[1] * x[2], (a - c) * x[2] * x[0], (b - a) * x[0] * x[1]]

    def dynamics(self, x: Any, u: Any, w: Any) -> list[Any]:
        torque, turn = u + w if self.disturbance else u, self.gyroscopic(x)
        return [(torque[i] - turn[i]) / self.inertia[i] for i in range(3)]

    def constraints(self) -> Functions:
        return {"rate_limit": lambda x: self.max_rate**2 - x[0] ** 2 - x[1] ** 2 - x[2] ** 2}

    def backup(self, x: Any) -> list[Any]:
        return self._despin(x, self._cancels)

    def safe_set(self) -> Functions:
        return {"energy": lambda x: self._most_energy - self._energy(x)}

    def backup_set(self) -> Functions:
        return self.safe_set()

    def state_box(self) -> tuple[list[float], list[float]]:
        return [-1.2 * self.max_rate] * 3, [1.2 * self.max_rate] * 3

    def _energy(self, x: Any) -> Any:
        """ωᵀJω, which only a torque can change."""
        a, b, c = self.inertia
        return a * x[0] ** 2 + b * x[1] ** 2 + c * x[2] ** 2

    @property
    def _most_energy(self) -> float:
        """That of the largest ellipsoid inside the rate limit."""
        return self.max_rate**2 * min(self.inertia)

    def _despin(self, x: Any, cancel: bool) -> list[Any]:
        """By default tanh(ω × Jω − Jω). The gain drops at long steps, so no hold overshoots."""
        gain, most = min(1.0, 0.5 / self.dt), self.max_torque
        turn = self.gyroscopic(x) if cancel else [0.0] * 3
        return [most * np.tanh((turn[i] - gain * self.inertia[i] * x[i]) / most) for i in range(3)]

    @cached_property
    def _cancels(self) -> bool:
        """Whether the backup cancels ω × Jω.

        On a lopsided body that term saturates the torque and can add energy, which plain damping
        never does. Take the first law that drains energy all through a hold, against the worst
        disturbance and with a tenth of the torque to spare, at 600 points on the set's edge.
        """
        index = np.arange(600) + 0.5
        height, angle = 1 - index / 300, index * math.pi * (3 - math.sqrt(5))
        ring = np.sqrt(1 - height**2)
        x = np.array([ring * np.cos(angle), ring * np.sin(angle), height])
        x *= np.sqrt(self._most_energy / self._energy(x))
        for cancel in (True, False):
            u = np.array(self._despin(x, cancel))
            path = self.hold(x, u, self.w_bound * np.sign(x))
            drain = -(path * u[..., None] + self.w_bound * np.abs(path)).sum(axis=0)
            if (drain > 0.1 * norm(path) * norm(u)[:, None]).all():
                return cancel
        raise ValueError(
            "no backup drains the spin's energy with these parameters; "
            "lower dt or disturbance_bound, or raise max_torque"
        )

    def draw_start(self, rng: np.random.Generator) -> Array:
        return rng.uniform(-0.2, 0.2, 3) * np.sqrt(self._most_energy / np.array(self.inertia))

    def draw_goal(self, rng: np.random.Generator, start: Array) -> Array:
        # About any other axis, the torque could not hold the rate against ω × Jω.
        goal, choice = np.zeros(3), rng.integers(6)
        goal[choice % 3] = (-1) ** choice * rng.uniform(*COMMANDS) * self.max_rate
        return goal

    def observe(self, x: Array, goal: Array) -> Array:
        return (
            np.concatenate((x, goal, np.tanh((goal - x) * (5 / self.max_rate)) * self.max_rate))
            / self.max_rate
        )

    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        # One step moves the rate by under 1%, so the error alone would say little about an action.
        error = norm(after - goal)
        return (100 * (norm(x - goal) - error) - 0.2 * error) / self.max_rate

    def succeeded(self, x: Array, goal: Array) -> Any:
        return norm(x - self._legal(goal, 1.0)) <= ON_TARGET * self.max_rate

    def _legal(self, goal: Array, share: float) -> Array:
        """The rate nearest to the command within this share of the limit."""
        return goal / np.maximum(1.0, norm(goal) / (share * self.max_rate))

    def controllers(self) -> dict[str, Controller]:
        def track(x: Array, goal: Array, t: Array) -> list[Array]:
            wish, turn = (self._legal(goal, 0.99) - x) * min(4.0, 0.5 / self.dt), self.gyroscopic(x)
            return [turn[i] + self.inertia[i] * wish[i] for i in range(3)]

        def paper(x: Array, goal: Array, t: Array) -> Array:
            return self.max_torque * np.sin([t / 2, t / 2 - np.pi / 4, t / 4 + np.pi / 4])

        return {
            "yardstick": track,
            "push": lambda x, goal, t: np.copysign(self.max_torque, x),
            "paper": paper,
        }

    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        x, limit = trail[:, -1], self.max_rate
        half = max(1.45 * limit, 1.1 * norm(trail).max())
        # An oblique view of the rates: ω₁ toward the viewer, ω₂ to the right, ω₃ upward.
        view = np.array([[-0.5, 0.866, 0.0], [-0.296, -0.171, 0.940]])
        canvas = Canvas(-half, half, -half, half)
        canvas.box(-2 * half, 2 * half, -half, half, FORBIDDEN)
        canvas.circle([0, 0], limit, "white", fill=True)
        canvas.circle([0, 0], limit, LIMIT)
        angles = np.linspace(0, 2 * np.pi, 73)
        canvas.line(limit * view[:, :2] @ [np.cos(angles), np.sin(angles)], FAINT, 1)
        for axis in view.T:
            canvas.line(np.outer(axis, [-half, half]), FAINT, 1)
        canvas.line(view @ trail, BODY, 1)
        canvas.dot(view @ goal, GOAL)
        canvas.arrow([0, 0], view @ x, LIMIT if norm(x) > limit else BODY)
        canvas.arrow(view @ x, view @ u * 0.2 * limit / self.max_torque)
        canvas.caption(f"rate {norm(x):.3f} of {limit:g} rad/s    command {norm(goal):.2f}")
        return canvas
