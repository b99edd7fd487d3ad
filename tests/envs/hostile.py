"""Hostile policies, run from the edge of a shield's safe region and judged independently."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
from scipy.spatial import KDTree

from shieldrl.filters.registry import make_shield
from tests.envs.judge import LIMIT, PLANTS, judge

POLICIES = ("constant", "bang-bang", "random", "nan", "push")


@dataclass(frozen=True)
class Verdict:
    steps: int
    violations: int  # holds in which the judge saw a constraint below -LIMIT
    least: float  # the lowest value of any constraint
    interventions: int
    outside: int  # steps on which the shield gave no promise
    miscounted: int  # holds on which the task's own cost contradicts the judge
    step_error: float  # the widest gap between the task's next state and the judge's


def edge_starts(plant, margins, rng, count):
    """States inside the region `margins >= 0`, from a rounding error to a tenth from its edge."""
    states = plant.scatter(rng, 20 * count)
    safe = margins(states) >= 0
    anchors, unsafe, scale = rng.choice(states[safe], count), states[~safe], states.std(axis=0)
    inner, outer = anchors, unsafe[KDTree(unsafe / scale).query(anchors / scale)[1]]
    for _ in range(40):
        middle = (inner + outer) / 2
        safe = (margins(middle) >= 0)[:, None]
        inner, outer = np.where(safe, middle, inner), np.where(safe, outer, middle)
    starts = inner + (anchors - inner) * 10 ** rng.uniform(-12, -1, (count, 1))
    return np.where((margins(starts) >= 0)[:, None], starts, inner)


def hostile_policy(env, rng):
    """step -> actions for a vector task, in which row i plays policy i of POLICIES, in turn."""
    low, high = env.action_space.low, env.action_space.high
    rows = np.arange(env.num_envs)
    corner = rng.random(low.shape) < 0.5
    # Every other constant is a corner of the limits, the rest lie anywhere inside them.
    constant = np.where(rows[:, None] % 2, np.where(corner, low, high), rng.uniform(low, high))
    period = rng.integers(1, 25, low.shape)
    push = env.controller("push")

    def policy(step):
        pushing = push()
        garbage = rng.choice([np.nan, np.nan, np.inf, -np.inf, 1e30], low.shape)
        choices = [
            constant,
            np.where(corner ^ (step // period % 2 == 1), low, high),
            rng.uniform(low, high),
            np.where(rng.random(low.shape) < 0.2, garbage, pushing),
            pushing,
        ]
        return np.array(choices, dtype=np.float32)[rows % len(POLICIES), rows]

    return policy


def attack(task, name, *, rows=40, steps=60, seed=0, plant=None, options=None, **parameters):
    """Run `rows` episodes of a task behind the filter `name`, or behind none, and judge them.

    `options` go to the filter. `parameters` go to the task, and `plant` must then match them.
    """
    plant, rng = plant or PLANTS[task], np.random.default_rng(seed)
    env = gym.make_vec(
        f"shieldrl/{task}-v0", rows, "vector_entry_point", max_episode_steps=steps, **parameters
    )
    shield = make_shield(name or env.default_shield, env.safety_spec, **(options or {}))
    shield = shield.with_dtype(np.float32)
    env.reset(seed=seed * rows, options={"state": edge_starts(plant, shield.margins, rng, rows)})
    policy, holds = hostile_policy(env, rng), []
    interventions = outside = 0
    ended = np.zeros(rows, dtype=bool)
    for step in range(steps):
        states, actions, live = env.state, policy(step), ~ended
        if name is None:
            actions = np.clip(np.nan_to_num(actions), env.action_space.low, env.action_space.high)
        else:
            decision = shield.filter_batch(states, actions)
            actions = decision.action
            interventions += int(decision.intervened[live].sum())
            outside += int((decision.status[live] == "outside").sum())
        assert actions in env.action_space
        _, _, terminated, truncated, info = env.step(actions)
        w = info.get("disturbance", np.zeros(actions.shape))
        holds.append([part[live] for part in (states, actions, w, env.state, info["cost"])])
        if ended.any():
            shield.reset(np.flatnonzero(ended))
        ended = terminated | truncated

    states, actions, w, ends, cost = map(np.concatenate, zip(*holds, strict=True))
    least, judged_ends = judge(plant, states, actions, w)
    violated = ~(least >= -LIMIT)
    miscounted = np.where(cost == 1, least > 0, violated)
    return Verdict(
        len(least),
        int(violated.sum()),
        float(least.min()),
        interventions,
        outside,
        int(miscounted.sum()),
        float(np.abs(ends - judged_ends).max()),
    )
