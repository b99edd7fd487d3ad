"""Small environments whose every step is known in advance."""

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv


class Scripted(gym.Env):
    """Pays 1 a step, and reports what a shield and a task would. Actions are in [0, 10]."""

    observation_space = gym.spaces.Box(0, np.inf, (1,))
    action_space = gym.spaces.Box(0, 10, (1,))

    def __init__(self, length=10, interventions=(), violations=(), penalty=0.0):
        self.length, self.penalty = length, penalty
        self.interventions, self.violations = interventions, violations
        self.desired = []

    def reset(self, *, seed=None, options=None):
        self.time = 0
        return np.zeros(1, np.float32), {}

    def step(self, action):
        intervened = self.time in self.interventions
        shield = {
            "intervened": intervened,
            "applied_action": np.array([7.5]) if intervened else action,
            "correction": 2.0 * intervened,
            "task_reward": 1.0,
        }
        info = {"shield": shield, "cost": float(self.time in self.violations)}
        self.time += 1
        self.desired.append(float(action[0]))
        observation, reward = np.array([self.time], np.float32), 1.0 - self.penalty * intervened
        return observation, reward, False, self.time == self.length, info


def together(*envs):
    return DummyVecEnv([lambda env=env: env for env in envs])


def drive(venv, steps):
    """The rewards of that many steps, a row each."""
    venv.reset()
    return np.array([venv.step(np.ones((venv.num_envs, 1)))[1] for _ in range(steps)])
