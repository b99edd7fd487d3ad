"""What the tasks that end at rest against a limit share: a reward, a guidance law and a track."""

from typing import Any

import numpy as np

from shieldrl.envs.canvas import FAINT, FORBIDDEN, LIMIT, Canvas
from shieldrl.envs.flow import TOLERANCE, Array

GOAL_WIDTH = 0.05  # m
GAP = 0.002  # m that a yardstick leaves
CART = 0.3  # m, a cart's length as drawn


def closeness(error: Array) -> Array:
    """A reward that peaks sharply at no error, and slopes toward it from anywhere."""
    return np.exp(np.abs(error) / (-2 * GOAL_WIDTH)) - np.abs(error)


def parked(gap: Array) -> Any:
    """Whether the gap to a limit is within the goal's width, on the safe side."""
    return (gap >= -TOLERANCE) & (gap <= GOAL_WIDTH)


def approach_speed(distance: Array, speed: Array, braking: float, dt: float) -> Array:
    """The speed to have one step from now, so that `braking` then stops in `distance`."""
    left, lag = distance - speed * dt / 2, braking * dt
    return np.sign(left) * (np.sqrt(lag**2 + 2 * braking * np.abs(left)) - lag)


def track(left: float, right: float, walls: tuple[float | None, float | None]) -> Canvas:
    """A level track seen from the side, closed at its left and right `walls` where given."""
    canvas = Canvas(left, right, -0.5, 1.0)
    for wall, edge in zip(walls, (left, right), strict=True):
        if wall is not None:
            canvas.box(wall, edge, 0, 0.8, FORBIDDEN)
            canvas.line([[wall, wall], [0, 0.8]], LIMIT)
    canvas.line([[left, right], [0, 0]], FAINT)
    return canvas


def draw_cart(canvas: Canvas, bumper: float, length: float, push: float, color: str) -> None:
    """A cart from `bumper` to `bumper + length`, under an input given as a share of its limit."""
    size = abs(length)
    canvas.box(bumper, bumper + length, 0.07 * size, 0.67 * size, color)
    canvas.arrow([bumper + length / 2, 1.1 * size], [push * size, 0])
