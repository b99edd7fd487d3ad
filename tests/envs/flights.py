"""Whole episodes of a built-in task under one of its own controllers."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np

from shieldrl.filters.registry import make_shield


@dataclass(frozen=True)
class Flights:
    """An entry for each episode, then one for each hold of any of them."""

    returns: np.ndarray
    succeeded: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    states: np.ndarray
    actions: np.ndarray
    costs: np.ndarray


def fly(task, controller, *, shielded, rows=8, start=None, **parameters):
    env = gym.make_vec(f"shieldrl/{task}-v0", rows, **parameters)
    env.reset(seed=0, options=None if start is None else {"state": start})
    if shielded:
        shield = make_shield(env.default_shield, env.safety_spec).with_dtype(np.float32)
    act, starts, ends, holds = env.controller(controller), env.state, env.state, []
    returns, succeeded, live = np.zeros(rows), np.zeros(rows, bool), np.ones(rows, bool)
    while live.any():
        states = env.state
        actions = shield.filter_batch(states, act()).action if shielded else act()
        _, reward, terminated, truncated, info = env.step(actions)
        holds.append([part[live] for part in (states, actions, info["cost"])])
        returns[live] += reward[live]
        succeeded[live], ends[live] = info["is_success"][live], env.state[live]
        live &= ~(terminated | truncated)
    return Flights(returns, succeeded, starts, ends, *map(np.concatenate, zip(*holds, strict=True)))
