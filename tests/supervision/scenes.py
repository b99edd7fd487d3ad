"""Plants for the supervisors' tests, each stated again for the independent judge."""

import functools
import warnings
from types import SimpleNamespace

import numpy as np

import shieldrl as sr
from shieldrl.envs.double_integrator import DoubleIntegrator
from tests.envs.judge import LIMIT, PLANTS, Plant, judge, uniform

CART = DoubleIntegrator().safety_spec
CART_PLANT = PLANTS["DoubleIntegrator"]
STEPPED = CART.replace(
    system=CART.system.replace(u_min=None, u_max=None, controls=[[-1.0], [0.0], [1.0]])
)
# Behind the cart. Its backup, full speed ahead, is the opposite of the wall's.
REAR = sr.SafetySpec(
    CART.system,
    constraints={"rear": lambda x: x[0] + 3},
    backup=lambda x: [1.0],
    safe_set={"clear_of_rear": lambda x: 2 * (x[0] + 3) - np.minimum(x[1], 0) ** 2},
)
CALM, BRINK = [-2.0, 0.0], [-0.55, 1.0]  # at the brink, only braking certifies

# A puck heads into a corner. Its two diagonal thrusters can brake at 1 for one wall, but only at
# a total of 1 for both.
PUCK = sr.System(
    dynamics=lambda x, u: [x[2], x[3], (u[0] + u[1]) / 2, (u[0] - u[1]) / 2],
    n_states=4,
    u_min=[-1, -1],
    u_max=[1, 1],
    dt=0.1,
)
WALLS = {"east": lambda x: -x[0], "north": lambda x: -x[1]}


def braking(east, north):
    """The spec whose backup brakes at these rates, for the walls whose rate is not zero."""
    walls = {name: (i, b) for i, (name, b) in enumerate([("east", east), ("north", north)]) if b}
    return sr.SafetySpec(
        PUCK,
        constraints={name: WALLS[name] for name in walls},
        backup=lambda x: [-east - north, north - east],
        safe_set={
            f"stops_{name}": lambda x, i=i, b=b: -2 * x[i] - np.maximum(x[i + 2], 0) ** 2 / b
            for name, (i, b) in walls.items()
        },
    )


EAST, NORTH, BOTH = braking(1, 0), braking(0, 1), braking(0.5, 0.5)
MOSTLY_EAST, MOSTLY_NORTH = braking(0.75, 0.25), braking(0.25, 0.75)


def puck_plant(*axes):
    return Plant(
        0.1,
        lambda x, u, w: [x[2], x[3], 0.5 * (u[0] + u[1]), 0.5 * (u[0] - u[1])],
        lambda x: [-x[axis] for axis in axes],
        uniform([-3, -3, -1, -1], [0.3, 0.3, 2, 2]),
    )


# A lightly damped servo, whose input is its set-point.
SERVO = sr.SafetySpec(
    sr.System(
        dynamics=lambda x, r: [x[1], r[0] - x[0] - 0.6 * x[1]],
        n_states=2,
        u_min=[-2],
        u_max=[2],
        dt=0.2,
    ),
    constraints={"stop": lambda x: 1 - x[0]},
    backup=lambda x: [x[0]],
)
SETTLED = {"energy": lambda x, r: 1 - r[0] - np.sqrt((x[0] - r[0]) ** 2 + x[1] ** 2)}
SERVO_PLANT = Plant(
    0.2,
    lambda x, u, w: [x[1], u[0] - x[0] - 0.6 * x[1]],
    lambda x: [1 - x[0]],
    uniform([-2, -1], [1.2, 2]),
)


def is_clear(x):
    return x[1] <= -0.25


@functools.cache
def shield(spec=CART, name="explicit-simplex"):
    """Filters have no memory, so the tests share them."""
    return sr.make_shield(name, spec)


def hostile(system, rows, seed=0):
    """step -> actions. By row: a corner of the limits, bang-bang, noise, and a corner with NaN."""
    rng, shape = np.random.default_rng(seed), (rows, system.n_inputs)
    corner = np.where(rng.random(shape) < 0.75, system.u_max, system.u_min)
    period = rng.integers(1, 20, shape)

    def policy(step):
        garbage = rng.choice([np.nan, np.inf, -np.inf, 1e30], shape)
        choices = [
            corner,
            np.where(step // period % 2, -corner, corner),
            rng.uniform(system.u_min, 2 * system.u_max, shape),
            np.where(rng.random(shape) < 0.2, garbage, corner),
        ]
        return np.array(choices)[np.arange(rows) % 4, np.arange(rows)]

    return policy


def fly(supervisor, starts, policy, steps, system=None):
    """Every field of every decision, with the states and wishes, as (step, row, ...)."""
    system, x, log = system or supervisor.spec.system, np.array(starts, dtype=float), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sr.InvalidActionWarning)
        for step in range(steps):
            wishes = policy(step) if callable(policy) else np.tile(policy, (len(x), 1))
            decision = supervisor.filter_batch(x, wishes)
            inputs = (
                decision.action if system.controls is None else system.controls[decision.action]
            )
            fields = {name: getattr(decision, name) for name in decision.__slots__}
            log.append({"state": x, "wish": wishes, "input": inputs, **fields})
            x = system.predict(x, inputs)
    return SimpleNamespace(**{key: np.array([entry[key] for entry in log]) for key in log[0]})


def violations(plant, flight):
    """As (step, row), the holds in which the judge finds a constraint broken."""
    states, inputs = (np.concatenate(table) for table in (flight.state, flight.input))
    least, ends = judge(plant, states, inputs)
    rows = flight.state.shape[1]
    np.testing.assert_allclose(ends[:-rows], states[rows:], atol=1e-7)
    return (least < -LIMIT).reshape(-1, rows)


def switches(flight):
    return int(np.abs(np.diff(flight.intervened.astype(int), axis=0, prepend=0)).sum())
