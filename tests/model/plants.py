"""Small plants and specs that the tests of the core share, and SciPy's view of a hold."""

import functools

import numpy as np
from scipy.integrate import solve_ivp

import shieldrl as sr

INERTIA = np.array([12.0, 12.0, 5.0])
FOUR = ["explicit-simplex", "implicit-simplex", "explicit-asif", "implicit-asif"]


def system(dynamics=lambda x, u: [x[1], u[0]], **changes):
    arguments = {"n_states": 2, "u_min": [-1], "u_max": [1], "dt": 0.1}
    return sr.System(dynamics=dynamics, **arguments | changes)


@functools.cache
def wall():
    return sr.SafetySpec(
        system(),
        constraints={"wall": lambda x: -x[0]},
        backup=lambda x: [-1.0],
        safe_set={"can_stop": lambda x: -2 * x[0] - np.maximum(x[1], 0) ** 2},
        backup_set={"wall": lambda x: -x[0], "leaving": lambda x: -x[1]},
        horizon=30,
    )


@functools.cache
def spin():
    energy = {"energy": lambda x: 5 - x @ (INERTIA * x)}
    return sr.SafetySpec(
        system(
            lambda x, u: (u - np.cross(x, INERTIA * x)) / INERTIA,
            n_states=3,
            u_min=[-1] * 3,
            u_max=[1] * 3,
            dt=0.05,
        ),
        constraints={"rate": lambda x: 1 - x @ x},
        backup=lambda x: np.tanh(np.cross(x, INERTIA * x) - INERTIA * x),
        safe_set=energy,
        backup_set=energy,
        horizon=60,
    )


def cases(shield, seed, count, size=0.9):
    """Random states and wishes, with `count` of each status that the shield gives them."""
    plant, rng = shield.spec.system, np.random.default_rng(seed)
    states = rng.uniform(-size, size, (6000, plant.n_states))
    wishes = rng.uniform(-1.3, 1.3, (6000, plant.n_inputs))
    status = shield.filter_batch(states, wishes).status
    rows = np.concatenate([np.flatnonzero(status == s)[:count] for s in sorted(set(status))])
    rng.shuffle(rows)
    return states[rows], wishes[rows]


def hold(plant, state, *held, duration=None, points=41):
    """The path through one hold, from the user's own function: a row for each instant."""
    times = np.linspace(0, duration or plant.dt, points)
    solution = solve_ivp(
        lambda _, x: np.asarray(plant.dynamics(x, *held), dtype=float),
        times[[0, -1]],
        np.asarray(state, dtype=float),
        t_eval=times,
        method="DOP853",
        rtol=1e-12,
        atol=1e-14,
    )
    return solution.y.T


def fly(spec, shield, start, policy, steps):
    """The least constraint at any instant, and the decisions. `shield` may be None."""
    state, least, decisions = np.array(start, dtype=float), np.inf, []
    for step in range(steps):
        action = np.array(policy(step), dtype=float)
        if shield is not None:
            decisions.append(shield.filter(state, action))
            action = decisions[-1].action
        path = hold(spec.system, state, action)
        least = min(least, *(f(x) for f in spec.constraints.values() for x in path))
        state = path[-1]
    return least, decisions
