"""An independent judge of safety: its own statement of each plant, integrated by SciPy.

Nothing here comes from the tasks or the shields, so a fault that they share still shows.
States, inputs and disturbances are (component, hold) inside a `Plant`, and rows elsewhere.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

LIMIT = 1e-9  # a constraint below minus this is a violation
SAMPLES = 33  # of each hold, before the search closes in on each dip
CHUNK = 2000  # holds in one call; SciPy's error norm is an RMS, which more would dilute


@dataclass(frozen=True)
class Plant:
    """A task at its default parameters."""

    dt: float
    rates: Callable  # (x, u, w) -> dx/dt
    constraints: Callable  # x -> a list of values that must stay >= 0
    scatter: Callable  # (rng, count) -> states, as rows, on both sides of the safe region's edge


def uniform(low, high):
    return lambda rng, count: rng.uniform(low, high, (count, len(low)))


def docking(dt=1.0, n=0.001027, mass=12.0, slowest=0.2):
    def rates(x, u, w):
        ax, ay = (u + w) / mass
        return [x[2], x[3], 3 * n * n * x[0] + 2 * n * x[3] + ax, -2 * n * x[2] + ay]

    def scatter(rng, count):
        position = 10 ** rng.uniform(0, 3.8, count) * np.exp(2j * np.pi * rng.random(count))
        speed = rng.uniform(0, 2, count) * (slowest + 2 * n * abs(position))
        velocity = speed * np.exp(2j * np.pi * rng.random(count))
        return np.column_stack([position.real, position.imag, velocity.real, velocity.imag])

    def constraints(x):
        return [slowest + 2 * n * np.hypot(x[0], x[1]) - np.hypot(x[2], x[3])]

    return Plant(dt, rates, constraints, scatter)


def spin(dt=0.05, inertia=(12.0, 12.0, 5.0), fastest=1.0):
    moments = np.array(inertia)[:, None]

    def scatter(rng, count):
        # Half lie near the lightest axis, where the energy set touches the limit.
        squeeze = np.where(np.arange(count)[:, None] % 2, 1, 10 ** rng.uniform(-3, -1, (count, 1)))
        scale = np.where(moments.min() == moments.T, 1, squeeze)
        return fastest * scale * rng.uniform(-1.2, 1.2, (count, 3))

    return Plant(
        dt,
        lambda x, u, w: (u + w - np.cross(x, moments * x, axis=0)) / moments,
        lambda x: [fastest**2 - (x * x).sum(axis=0)],
        scatter,
    )


def double_integrator(dt=0.1):
    return Plant(
        dt, lambda x, u, w: [x[1], (u + w)[0]], lambda x: [-x[0]], uniform([-3, -1], [0.5, 2.5])
    )


PLANTS = {
    "DoubleIntegrator": double_integrator(),
    "CWHDocking": docking(),
    "RigidBodySpin": spin(),
}


def judge(plant, states, inputs, disturbances=None):
    """For each hold, the least value of any constraint at any instant, and the final state."""
    x, u = np.asarray(states, dtype=float).T, np.asarray(inputs, dtype=float).T
    w = np.zeros_like(u) if disturbances is None else np.asarray(disturbances, dtype=float).T
    chunks = [slice(i, i + CHUNK) for i in range(0, x.shape[1], CHUNK)]
    least, ends = zip(*(_judge(plant, x[:, c], u[:, c], w[:, c]) for c in chunks), strict=True)
    return np.concatenate(least), np.concatenate(ends)


def _solve(plant, x, u, w, durations):
    """Each hold's dense solution, in a time that runs from 0 to 1 over that hold's duration."""

    def rates(_, flat):
        return (np.array(plant.rates(flat.reshape(x.shape), u, w)) * durations).ravel()

    accuracy = {"rtol": 1e-13, "atol": 1e-14, "first_step": 0.5, "max_step": 0.5}
    solution = solve_ivp(rates, (0, 1), x.ravel(), "DOP853", dense_output=True, **accuracy)
    assert solution.success, solution.message
    return lambda times: solution.sol(times).reshape(*x.shape, *np.shape(times))


def _judge(plant, x, u, w):
    path = _solve(plant, x, u, w, plant.dt)(np.linspace(0, 1, SAMPLES))
    values = np.array(plant.constraints(path))
    least = values.min(axis=(0, 2))

    # Integrate again to the vertex of the parabola through each constraint's lowest samples.
    middle = np.clip(values.argmin(axis=2), 1, SAMPLES - 2)
    a, b, c = (np.take_along_axis(values, middle[..., None] + k, 2)[..., 0] for k in (-1, 0, 1))
    curve = a - 2 * b + c
    shift = np.divide(a - c, 2 * curve, out=np.full_like(a, np.inf), where=curve > 0)
    dips = np.abs(shift) < 1
    holds = dips.nonzero()[1]
    if len(holds):
        durations = (middle + shift)[dips] / (SAMPLES - 1) * plant.dt
        deepest = _solve(plant, x[:, holds], u[:, holds], w[:, holds], durations)(1.0)
        np.minimum.at(least, holds, np.min(plant.constraints(deepest), axis=0))
    return least, path[..., -1].T
