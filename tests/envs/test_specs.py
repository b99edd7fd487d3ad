"""Each main task's sets are sound under its backup, as sampled, held and rounded to float32."""

import gymnasium as gym
import numpy as np
import pytest

from tests.envs import judge as plants
from tests.envs.hostile import edge_starts

GUSTS = {"disturbance": "vertices"}
WORST = {"disturbance": "adversarial"}
CASES = [
    *[
        (name, {}, plants.PLANTS[name])
        for name in ("DoubleIntegrator", "CWHDocking", "RigidBodySpin")
    ],
    ("DoubleIntegrator", {"dt": 0.5, "max_acceleration": 0.7}, plants.double_integrator(0.5)),
    ("CWHDocking", {"dt": 0.1}, plants.docking(0.1)),
    ("CWHDocking", {"dt": 2.5}, plants.docking(2.5)),
    ("CWHDocking", {"mass": 20.0, "mean_motion": 0.002}, plants.docking(n=0.002, mass=20.0)),
    ("RigidBodySpin", {"dt": 1.0}, plants.spin(1.0)),
    ("RigidBodySpin", {"inertia": (1.0, 2.0, 2.5)}, plants.spin(inertia=(1.0, 2.0, 2.5))),
    ("RigidBodySpin", {"max_rate": 6.0}, plants.spin(fastest=6.0)),
]


@pytest.mark.parametrize("disturbance", [{}, GUSTS, WORST], ids=["calm", "gusts", "worst"])
@pytest.mark.parametrize("which", ["safe_set", "backup_set"])
@pytest.mark.parametrize(("name", "parameters", "plant"), CASES)
def test_the_backup_keeps_each_set(name, parameters, plant, which, disturbance):
    env = gym.make_vec(f"shieldrl/{name}-v0", 300, **parameters, **disturbance)

    def margins(states):
        return env.safety_spec.values(which, states).min(axis=1)

    env.reset(seed=0)
    assert which == "backup_set" or margins(env.state).min() > 0
    states = edge_starts(plant, margins, np.random.default_rng(0), env.num_envs)
    law = np.array([env.safety_spec.backup(state) for state in states])
    actions = np.clip(law.astype(np.float32), env.action_space.low, env.action_space.high)
    env.reset(options={"state": states})
    least, ends = plants.judge(plant, states, actions, env.step(actions)[-1].get("disturbance"))
    assert min(least.min(), margins(ends).min()) >= -1e-12
    np.testing.assert_allclose(env.state, ends, rtol=0, atol=1e-10)


@pytest.mark.parametrize("disturbance", [{}, GUSTS], ids=["calm", "gusts"])
def test_the_docking_backup_stays_in_range_from_rest_at_its_edge(disturbance):
    env = gym.make_vec("shieldrl/CWHDocking-v0", 2, **disturbance)
    edge, push = env.task.reach, env.task.w_bound
    env.reset(options={"state": [[edge, edge, 0, 0], [-edge, edge, 0, 0]]})
    for _ in range(50):
        if disturbance:
            env.impose_disturbance([[push, push], [-push, push]])
        env.step(np.array(env.task.backup(env.state.T), dtype=np.float32).T)
        assert env.safety_spec.values("safe_set", env.state).min() > 0


def test_full_braking_fails_just_outside_the_exact_safe_set():
    env = gym.make_vec("shieldrl/DoubleIntegrator-v0", 2, **WORST)
    env.reset(options={"state": [[-0.62501, 1], [-0.62499, 1]]})
    assert (env.task.exact_safe_set()["can_stop"](env.state.T) >= 0).tolist() == [True, False]
    assert np.any([env.step([-1.0])[-1]["cost"] for _ in range(20)], axis=0).tolist() == [
        False,
        True,
    ]


@pytest.mark.parametrize("name", ["CWHDocking", "RigidBodySpin"])
def test_the_state_box_holds_a_bounded_safe_set(name):
    env = gym.make_vec(f"shieldrl/{name}-v0")
    states = plants.PLANTS[name].scatter(np.random.default_rng(0), 5000)
    inside = states[env.safety_spec.values("safe_set", states).min(axis=1) >= 0]
    low, high = env.task.state_box()
    assert ((low < inside) & (inside < high)).all()
