"""A user's own module: carts that drift toward a wall at 1, with no `info["cost"]`."""

import threading

import gymnasium as gym
import numpy as np

from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import System

SPEEDS = [-2.0, 0.0, 2.0]


class Cart(gym.Env):
    observation_space = gym.spaces.Dict({"x": gym.spaces.Box(-np.inf, np.inf, (1,))})

    def __init__(self, discrete=False, furthest_start=0.9, picklable=True, six_values=False):
        self.action_space = (
            gym.spaces.Discrete(3, start=-1) if discrete else gym.spaces.Box(-2, 2, (1,))
        )
        self.discrete, self.furthest_start, self.six_values = discrete, furthest_start, six_values
        self.handle = None if picklable else threading.Lock()

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.position = self.np_random.uniform(0.5, self.furthest_start, 1)
        return {"x": self.position.astype(np.float32)}, {}

    def step(self, action):
        assert action in self.action_space
        speed = SPEEDS[action + 1] if self.discrete else float(action[0])
        self.position = self.position + 0.1 * (speed + 1)
        cost = [0.0] * self.six_values
        return {"x": self.position.astype(np.float32)}, self.position[0], *cost, False, False, {}


def _spec(**inputs):
    wall = {"wall": lambda x: 1 - x[0]}
    system = System(dynamics=lambda x, u: [u[0] + 1], n_states=1, dt=0.1, **inputs)
    return SafetySpec(system, constraints=wall, safe_set=wall, backup=lambda x: [-2.0])


def discrete_spec():
    return _spec(controls=[[speed] for speed in SPEEDS])


def position(env):
    return env.unwrapped.position


spec = _spec(u_min=[-2], u_max=[2])
limits_only = SafetySpec(spec.system, constraints=spec.constraints)
gym.register("UserCart-v0", entry_point=Cart, max_episode_steps=20)
