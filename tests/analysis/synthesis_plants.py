"""Plants as users bring them, and a judge that integrates them without the library."""

import functools
from typing import NamedTuple

import numpy as np

import shieldrl as sr
from shieldrl.analysis.synthesis import synthesize


class Case(NamedTuple):
    system: sr.System
    limits: dict
    """The index of each limited position, and its low and high limit."""
    others: dict | None = None

    @property
    def constraints(self):
        named = dict(self.others or {})
        for i, (low, high) in self.limits.items():
            named[f"low{i}"] = lambda x, i=i, low=low: x[i] - low
            named[f"high{i}"] = lambda x, i=i, high=high: high - x[i]
        return named


def cart(x, u):
    return [x[1], u[0]]


def windy_cart(x, u, w):
    return [x[1], u[0] + w[0]]


def pendulum(x, u):
    return [x[1], 15 * np.sin(x[0]) + 3 * u[0]]


def pendulum_step(x, u):
    speed = x[1] + 0.05 * (15 * np.sin(x[0]) + 3 * u[0])
    return [x[0] + 0.05 * speed, speed]


def jerk(x, u):
    return [x[1], x[2], u[0]]


def cart_pole(x, u):
    sin, cos = np.sin(x[2]), np.cos(x[2])
    push = (u[0] + 0.05 * x[3] ** 2 * sin) / 1.1
    tilt = (9.8 * sin - cos * push) / (0.5 * (4 / 3 - 0.1 * cos**2 / 1.1))
    return [x[1], push - 0.05 * tilt * cos / 1.1, x[3], tilt]


def cart_pole_step(x, u):
    return [state + 0.02 * rate for state, rate in zip(x, cart_pole(x, u), strict=True)]


def puck(x, u):
    return [x[2], x[3], u[0], u[1]]


def bicopter(x, u):
    thrust = u[0] + u[1]
    sideways, upward = -thrust * np.sin(x[2]), thrust * np.cos(x[2]) - 9.81
    return [x[3], x[4], x[5], sideways, upward, 8 * (u[0] - u[1])]


def quadcopter(x, u):
    (sr_, sp, sy), (cr, cp, cy), (p, q, r) = np.sin(x[3:6]), np.cos(x[3:6]), x[9:12]
    turn = q * sr_ + r * cr
    return [
        *x[6:9],
        *(p + turn * sp / cp, q * cr - r * sr_, turn / cp),
        u[0] * (cr * sp * cy + sr_ * sy),
        u[0] * (cr * sp * sy - sr_ * cy),
        u[0] * cr * cp - 9.81,
        *(u[1] - 0.8 * q * r, u[2] + 0.8 * p * r, u[3]),
    ]


def plant(n_states, dt, low, high, **parts):
    return sr.System(n_states=n_states, dt=dt, u_min=low, u_max=high, **parts)


POLE_LIMITS = {0: (-2.4, 2.4), 2: (-np.radians(12), np.radians(12))}
CASES = {
    "cart": Case(plant(2, 0.1, [-0.4], [1.5], dynamics=cart), {0: (-3, 1)}),
    "windy-cart": Case(
        plant(2, 0.1, [-1], [1], dynamics=windy_cart, w_min=[-0.2], w_max=[0.2]), {0: (-1, 1)}
    ),
    "pendulum": Case(plant(2, 0.05, [-2], [2], dynamics=pendulum), {0: (-0.35, 0.35)}),
    "pendulum-step": Case(plant(2, 0.05, [-2], [2], step=pendulum_step), {0: (-0.35, 0.35)}),
    "jerk": Case(plant(3, 0.05, [-1], [1], dynamics=jerk), {0: (-1, 1)}),
    "cart-pole": Case(plant(4, 0.02, [-10], [10], dynamics=cart_pole), POLE_LIMITS),
    "cart-pole-switched": Case(
        sr.System(step=cart_pole_step, n_states=4, dt=0.02, controls=[[-10], [10]]), POLE_LIMITS
    ),
    "puck": Case(
        plant(4, 0.1, [-1, -1], [1, 1], dynamics=puck),
        {0: (-2, 2), 1: (-2, 2)},
        {
            "pillar": lambda x: (x[0] - 1) ** 2 + (x[1] - 1) ** 2 - 0.3**2,
            "speed": lambda x: 1 - x[2] ** 2 - x[3] ** 2,
        },
    ),
    "bicopter": Case(plant(6, 0.02, [0, 0], [8, 8], dynamics=bicopter), {0: (-1, 1), 1: (-1, 2)}),
    "quadcopter": Case(
        plant(12, 0.02, [0, -20, -20, -5], [16, 20, 20, 5], dynamics=quadcopter),
        {0: (-2, 2), 1: (-2, 2), 2: (-1, 2)},
        {"tilt": lambda x: np.cos(x[3]) * np.cos(x[4]) - np.cos(0.6)},
    ),
}


@functools.cache
def spec_of(name):
    case = CASES[name]
    return synthesize(case.system, case.constraints, np.zeros(case.system.n_states))


def hold(system, states, inputs, noise=None, substeps=10):
    """The states at each substep of one hold: (substep, state, run)."""
    x, extra = states.T, (inputs.T,) if noise is None else (inputs.T, noise.T)
    if system.discrete_time:
        return np.array([system.step(x, *extra)])
    path, h = [], system.dt / substeps
    for _ in range(substeps):
        slopes = [np.array(system.dynamics(x, *extra))]
        for share in (0.5, 0.5, 1):
            slopes.append(np.array(system.dynamics(x + share * h * slopes[-1], *extra)))
        x = x + h * np.tensordot([1 / 6, 1 / 3, 1 / 3, 1 / 6], slopes, 1)
        path.append(x)
    return np.array(path)


def least_constraint(case, path):
    return min(np.min(f(path.swapaxes(0, 1))) for f in case.constraints.values())


def attack(case, shield, steps):
    """Hold each corner of the inputs, and switch among them at random, from the equilibrium.

    Returns the least constraint, and the share of the way to its nearer limit that each limited
    position covered.
    """
    system, rng = case.system, np.random.default_rng(0)
    low, high, m = system.u_min, system.u_max, system.n_inputs
    corners = (np.arange(2**m)[:, None] >> np.arange(m)) & 1
    bits = np.vstack([corners, corners[rng.integers(len(corners), size=4)]])
    states, least = np.zeros((len(bits), system.n_states)), np.inf
    covered = dict.fromkeys(case.limits, 0.0)
    for _ in range(steps):
        bits[-4:] ^= rng.random((4, m)) < 0.04
        inputs = np.where(bits, high, low)
        if shield and system.controls is not None:
            inputs = system.controls[shield.filter_batch(states, bits[:, 0]).action]
        elif shield:
            inputs = shield.filter_batch(states, inputs).action
        outward = None if system.w_max is None else np.sign(states[:, 1:]) * system.w_max
        path = hold(system, states, inputs, outward)
        states, least = path[-1].T, min(least, least_constraint(case, path))
        for i, sides in case.limits.items():
            near = [side for side in sides if abs(side) == min(map(abs, sides))]
            covered[i] = max(covered[i], *((path[:, i] / side).max() for side in near))
    return least, covered
