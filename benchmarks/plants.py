"""The three main plants as ẋ = f(x) + g·u with a barrier h, for NumPy or JAX as `xp`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

N, INERTIA = 0.001027, np.array([12.0, 12.0, 5.0])
_SUBSTEPS = 4


class Plant(NamedTuple):
    """Every input lies within ±1."""

    dt: float
    f: Callable[[Any, Any], Any]
    g: NDArray[np.float64]
    h: Callable[[Any, Any], Any]
    alpha: float


PLANTS = {
    "DoubleIntegrator": Plant(
        0.1,
        lambda xp, x: xp.array([x[1], 0.0]),
        np.array([[0.0], [1.0]]),
        lambda xp, x: -2 * x[0] - xp.maximum(x[1], 0) ** 2,
        1.0,
    ),
    "CWHDocking": Plant(
        1.0,
        lambda xp, x: xp.array([x[2], x[3], 3 * N * N * x[0] + 2 * N * x[3], -2 * N * x[2]]),
        np.eye(4, 2, -2) / 12,
        lambda xp, x: (0.2 + 2 * N * xp.linalg.norm(x[:2])) ** 2 - x[2:] @ x[2:],
        0.5,
    ),
    "RigidBodySpin": Plant(
        0.05,
        lambda xp, x: -xp.cross(x, INERTIA * x) / INERTIA,
        np.diag(1 / INERTIA),
        lambda xp, x: 5 - x @ (INERTIA * x),
        1.0,
    ),
}


def fly(plant: Plant, shield: Callable[..., Any], starts: Any, wishes: Any) -> tuple[Any, Any]:
    """The state and the applied input of every hold. `wishes` is (episode, step, input)."""
    states, inputs, step = [], [], plant.dt / _SUBSTEPS
    for x, episode in zip(starts, wishes, strict=True):
        for wish in episode:
            u = np.clip(np.nan_to_num(np.asarray(shield(x, wish), dtype=float)), -1, 1)
            states.append(x)
            inputs.append(u)
            for _ in range(_SUBSTEPS):
                slopes = [plant.f(np, x) + plant.g @ u]
                for share in (0.5, 0.5, 1.0):
                    slopes.append(plant.f(np, x + share * step * slopes[-1]) + plant.g @ u)
                x = x + step * (np.array([1, 2, 2, 1]) @ slopes) / 6
    return np.array(states), np.array(inputs)
