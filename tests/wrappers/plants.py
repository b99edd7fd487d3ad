"""Small environments, specs and shields that the wrappers' tests share."""

from functools import cache

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecNormalize

from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.registry import make_shield
from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import System

TASK = "shieldrl/DoubleIntegrator-v0"
CONTROLS = [[-1.0], [0.0], [1.0]]
AT_THE_EDGE = [-0.55, 1.0]  # full throttle for one more step would make the wall unavoidable
MOSTLY_UNSAFE = ([-1.0, 0.0], [0.0, 4.0])  # starts, of which a quarter can stop


class Cart(gym.Env):
    """A double integrator before a wall at 0, solved exactly. Records the actions it gets."""

    def __init__(self, space=None, dt=0.1, start=None, steps=None, dtype=np.float64):
        self.action_space = space or spaces.Box(-1.0, 1.0, (1,), np.float32)
        self.observation_space = spaces.Box(-1e6, 1e6, (2,), np.float64)
        self.dt, self.start, self.steps, self.dtype = dt, start, steps, dtype
        self.received, self.resets = [], 0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        low, high = (options or {}).get("start") or self.start or ([-1.0, 0.0], [-0.6, 1.0])
        self.state = self.np_random.uniform(low, high).astype(self.dtype)
        self.left = self.steps or np.inf
        self.resets += 1
        return self.state.astype(float), {"start": float(self.state[0])}

    def step(self, action):
        assert self.action_space.contains(action)
        self.received.append(np.copy(action))
        if isinstance(self.action_space, spaces.Discrete):
            u = CONTROLS[action - self.action_space.start][0]
        else:
            u = float(np.ravel(action)[0])
        (x, v), dt = self.state.tolist(), self.dt
        turn = np.clip(-v / u, 0, dt) if u else dt
        peak = max(x + v * t + u * t * t / 2 for t in (turn, dt))
        self.state[:] = x + v * dt + u * dt * dt / 2, v + u * dt  # in place, as some plants do
        self.left -= 1
        return self.state.astype(float), 1.0, False, self.left == 0, {"cost": float(peak > 1e-9)}


def at(state):
    """The `start` of a Cart that always starts at `state`."""
    return state, state


def can_stop(states):
    position, speed = np.transpose(states)
    return np.all(np.maximum(speed, 0) ** 2 / 2 <= -position)


@cache
def cart_spec(dt=0.1, limit=1.0, discrete=False):
    inputs = {"controls": CONTROLS} if discrete else {"u_min": [-limit], "u_max": [limit]}
    return SafetySpec(
        System(dynamics=lambda x, u: [x[1], u[0]], n_states=2, dt=dt, **inputs),
        constraints={"wall": lambda x: -x[0]},
        backup=lambda x: [-limit],
        safe_set={"can_stop": lambda x: -2 * x[0] - np.maximum(x[1], 0) ** 2 / limit},
    )


@cache
def cart_shield(name="explicit-simplex", **spec):
    return make_shield(name, cart_spec(**spec))


class Latch(Shield):
    """Brakes from the first positive action of an episode to its end, and logs its calls."""

    name = "latch"

    def __init__(self, spec=None):
        self.spec = spec or cart_spec()
        self.latched, self.seen = set(), []

    def filter_batch(self, states, actions):
        states, actions = np.array(states), np.array(actions, dtype=float)
        self.seen.append(states)
        self.latched |= set(np.flatnonzero(actions[:, 0] > 0).tolist())
        held = np.isin(np.arange(len(states)), list(self.latched))
        return Decision(
            np.where(held[:, None], -1.0, actions),
            held,
            np.array([Status.BACKUP if one else Status.PASSED for one in held], dtype=object),
            self.margins(states),
            np.full(len(states), "wall", dtype=object),
        )

    def reset(self, rows=None):
        self.latched -= self.latched if rows is None else set(np.ravel(rows).tolist())

    def margins(self, states):
        return -np.asarray(states)[:, 0]

    def certifies(self, states, actions):
        return np.asarray(actions)[:, 0] <= 0

    def backup_actions(self, states):
        return np.full((len(states), 1), -1.0)

    def with_dtype(self, dtype):
        return Latch(self.spec)


class Twice(gym.Wrapper):
    """A hand-made frame skip."""

    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


def rollout(env, actions, **reset):
    """Every step's result, over as many episodes as the actions last."""
    env.reset(**{"seed": 0, **reset})
    steps = []
    for action in actions:
        steps.append(env.step(action))
        if steps[-1][2] or steps[-1][3]:
            env.reset()
    return steps


def reports(steps):
    return [step[-1]["shield"] for step in steps]


def hostile(shape, seed=0):
    """Actions that lean toward the wall, some of them out of range."""
    return np.random.default_rng(seed).uniform(-0.5, 1.5, (*shape, 1)).astype(np.float32)


def _present(info):
    """A vector's info without the keys that no environment has."""
    return {key: info[key] for key in info if np.any(info.get(f"_{key.lstrip('_')}", True))}


def assert_same(actual, expected):
    """Equal in structure and, to rounding, in every number."""
    if isinstance(expected, dict):
        actual, expected = _present(actual), _present(expected)
        assert actual.keys() == expected.keys()
        for key in expected:
            assert_same(actual[key], expected[key])
    elif isinstance(expected, list | tuple) or getattr(expected, "dtype", None) == np.dtype(object):
        for one, other in zip(actual, expected, strict=True):
            assert_same(one, other)
    elif expected is None or isinstance(expected, str):
        assert actual == expected
    else:
        assert np.shape(actual) == np.shape(expected)
        np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)


def pendulum(x, u):
    return [x[1], 15 * np.sin(x[0]) + 3 * u[0]]


def cart_pole(x, u):
    sin, cos = np.sin(x[2]), np.cos(x[2])
    push = (u[0] + 0.05 * x[3] ** 2 * sin) / 1.1
    swing = (9.8 * sin - cos * push) / (0.5 * (4 / 3 - 0.1 * cos**2 / 1.1))
    return [x[1], push - 0.05 * swing * cos / 1.1, x[3], swing]


def pendulum_step(x, u):
    speed = x[1] + 0.05 * pendulum(x, u)[1]
    return [x[0] + 0.05 * speed, speed]


def stock_system(env_id, dt, discrete_time=False):
    if env_id == "Pendulum-v1":
        model = {"step": pendulum_step} if discrete_time else {"dynamics": pendulum}
        return System(**model, n_states=2, u_min=[-2], u_max=[2], dt=dt)
    model = {"dynamics": cart_pole}
    if discrete_time:
        model = {"step": lambda x, u: [x[i] + dt * v for i, v in enumerate(cart_pole(x, u))]}
    return System(**model, n_states=4, controls=[[-10], [10]], dt=dt)


def train(algorithm, venv, **options):
    """The infos of one short rollout and update."""
    infos = []

    def record(variables, _):
        infos.extend(variables["infos"])
        return True

    agent = algorithm("MlpPolicy", VecNormalize(venv), n_steps=64, n_epochs=1, seed=0)
    agent.learn(64 * venv.num_envs, callback=record, **options)
    return infos
