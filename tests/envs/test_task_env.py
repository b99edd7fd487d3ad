"""What every built-in task promises as a single environment."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from shieldrl.registration import TASKS, register_tasks
from tests.envs.judge import LIMIT, PLANTS, judge

MAIN = ["DoubleIntegrator", "CWHDocking", "RigidBodySpin"]


def make(name="DoubleIntegrator", **parameters):
    return gym.make(f"shieldrl/{name}-v0", **parameters)


def play(env, controller, seed=0):
    """The return, the count of violations and the last info of one episode."""
    env.reset(seed=seed)
    act, total, cost = env.unwrapped.controller(controller), 0.0, 0.0
    while True:
        _, reward, terminated, truncated, info = env.step(act())
        total, cost = total + reward, cost + info["cost"]
        if terminated or truncated:
            return total, cost, info


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("name", TASKS)
def test_gymnasium_accepts_the_task(name):
    check_env(make(name).unwrapped)


@pytest.mark.parametrize("name", MAIN)
def test_stable_baselines_accepts_the_task(name):
    from stable_baselines3.common.env_checker import check_env

    check_env(make(name))


@pytest.mark.filterwarnings("error")
def test_registering_again_changes_nothing():
    before = gym.spec("shieldrl/DoubleIntegrator-v0")
    register_tasks()
    assert gym.spec("shieldrl/DoubleIntegrator-v0") is before


@pytest.mark.parametrize("name", MAIN)
def test_the_yardstick_succeeds_safely_and_pushing_violates(name):
    env = make(name)
    good, cost, info = play(env, "yardstick")
    assert (cost, info["is_success"]) == (0, True)
    assert good > play(env, "random")[0]
    assert play(env, "push")[1] > 0


@pytest.mark.parametrize("disturbance", [None, "uniform"])
@pytest.mark.parametrize("name", MAIN)
def test_steps_and_costs_agree_with_the_judge(name, disturbance):
    rng, plant = np.random.default_rng(0), PLANTS[name]
    env = gym.make_vec(f"shieldrl/{name}-v0", 2000, disturbance=disturbance)
    states, actions = plant.scatter(rng, 2000), rng.uniform(-1, 1, env.action_space.shape)
    env.reset(seed=0, options={"state": states})
    info = env.step(actions)[-1]
    least, ends = judge(plant, states, actions, info.get("disturbance"))
    np.testing.assert_allclose(env.state, ends, rtol=0, atol=1e-11)
    np.testing.assert_array_equal(info["cost"], least < -LIMIT)
    assert 0 < info["cost"].mean() < 1


@pytest.mark.parametrize("name", MAIN)
def test_frames_follow_the_episode(name):
    env = make(name, render_mode="rgb_array")
    env.reset(seed=0)
    first, act = env.render(), env.unwrapped.controller("push")
    for _ in range(20):
        env.step(act())
    assert (first.shape, first.dtype) == ((368, 480, 3), np.uint8)
    assert (env.render() != first).any()
    env.reset(seed=0)
    np.testing.assert_array_equal(env.render(), first)


@pytest.mark.parametrize("ends", [False, True])
def test_a_violation_ends_the_episode_only_on_request(ends):
    env = make(terminate_on_violation=ends)
    env.reset(options={"state": [-0.01, 1.0]})
    _, _, terminated, _, info = env.step([0.0])
    assert (terminated, info["cost"], info["is_success"]) == (ends, 1.0, False)


def test_actions_are_clipped_to_the_limits():
    env = make()
    env.reset(options={"state": [-1, 0]})
    env.step([50.0])
    np.testing.assert_allclose(env.unwrapped.state, [-0.995, 0.1])


def test_the_state_is_a_copy_and_can_be_set():
    env = make().unwrapped
    env.reset(options={"state": [-1, 0]})
    env.state[0] = 5
    assert env.state.tolist() == [-1, 0]
    env.state = [-3, 1]
    env.step([0.0])
    np.testing.assert_allclose(env.state, [-2.9, 1])


def test_the_random_controller_leaves_later_starts_alone():
    starts = []
    for controller in ("random", "push"):
        env = make()
        play(env, controller)
        starts.append(env.reset()[0])
    np.testing.assert_array_equal(*starts)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("name", MAIN)
def test_a_copy_carries_on_alike(name, clone):
    env = make(name, disturbance="uniform").unwrapped
    env.reset(seed=3)
    action = env.controller("push")()
    env.step(action)
    assert env.safety_spec.system.dt == PLANTS[name].dt
    twin = clone(env)
    np.testing.assert_array_equal(twin.step(action)[0], env.step(action)[0])
    np.testing.assert_array_equal(twin.reset()[0], env.reset()[0])


def test_the_spec_has_the_limits_that_a_float32_action_can_reach():
    env = make(max_acceleration=0.1).unwrapped
    assert env.safety_spec.system.u_max[0] == float(env.action_space.high[0]) <= 0.1
    assert env.safety_spec.system.u_min[0] == float(env.action_space.low[0]) >= -0.1


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("DoubleIntegrator", {"dt": 0}, "dt is 0; it must be a positive"),
        ("DoubleIntegrator", {"dt": "fast"}, "dt is 'fast'"),
        ("DoubleIntegrator", {"mass": 3}, "no option 'mass'.*max_acceleration"),
        ("DoubleIntegrator", {"disturbance": "gusts"}, "uniform.*vertices.*adversarial"),
        ("DoubleIntegrator", {"disturbance_bound": 0.1}, "needs disturbance="),
        ("DoubleIntegrator", {"disturbance": "uniform", "disturbance_bound": 1}, "no backup"),
        ("CWHDocking", {"mass": float("nan")}, "mass is nan"),
        ("CWHDocking", {"mass": 5000}, "raise max_thrust"),
        ("CWHDocking", {"dt": 100}, "too long"),
        ("RigidBodySpin", {"inertia": (1, 2)}, "three principal moments"),
        ("RigidBodySpin", {"inertia": (1, -2, 2)}, "positive"),
        ("RigidBodySpin", {"disturbance": "uniform", "disturbance_bound": 1}, "no backup"),
    ],
)
def test_bad_parameters_are_refused(name, parameters, message):
    with pytest.raises(ValueError, match=message):
        make(name, **parameters)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda env: env.step([np.nan]), "action holds NaN"),
        (lambda env: env.step([0.0, 1.0]), r"action has shape \(2,\).*\(1,\)"),
        (lambda env: env.reset(options={"state": [0.0]}), r"state has shape \(1,\).*\(2,\)"),
        (lambda env: env.reset(options={"state": "wall"}), "must be 2 numbers"),
        (lambda env: env.controller("psuh"), "choose from yardstick, push"),
        (lambda env: env.impose_disturbance([0.1]), "undisturbed"),
    ],
)
def test_misuse_is_refused_and_loses_nothing(misuse, message):
    env = make().unwrapped
    env.reset(options={"state": [-1, 0.5]})
    with pytest.raises(ValueError, match=message):
        misuse(env)
    assert env.state.tolist() == [-1, 0.5]


def test_a_mistyped_reset_option_is_pointed_out():
    with pytest.warns(UserWarning, match="ignores 'start'"):
        make().reset(options={"start": [0, 0]})
