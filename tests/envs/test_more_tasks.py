"""What each of the paper's further systems promises as a task."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from shieldrl.filters.registry import make_shield
from shieldrl.wrappers import ShieldWrapper
from tests.envs import more_plants as plants
from tests.envs.flights import fly
from tests.envs.hostile import attack, edge_starts
from tests.envs.judge import LIMIT, judge
from tests.envs.more_plants import PLANTS

pytestmark = pytest.mark.filterwarnings("ignore:.*NaN")

ATTACKS = {"Swarm": {"rows": 10, "steps": 40}, "Wingman": {"disturbance": "adversarial"}}
GUSTS, WORST = {"disturbance": "vertices"}, {"disturbance": "adversarial"}
# Each with the plant that its parameters make.
VARIANTS = [
    ("CWHKeepOut", {"zone": "round"}, plants.keep_out(norm=2)),
    ("CWHKeepOut", {"dt": 5.0, "mass": 25.0}, plants.keep_out(5.0, mass=25.0)),
    (
        "MassSpringDamper",
        {"dt": 0.15, "limit": 2.0, "max_acceleration": 3.0},
        plants.mass_spring_damper(0.15, 2.0),
    ),
    ("Unicycle", {"dt": 0.5, "speed": 3.0, "max_turn_rate": 0.7}, plants.unicycle(0.5, 3.0)),
    ("DampedCart", {"dt": 1.0, "damping": 0.3}, plants.damped_cart(1.0, 0.3)),
    ("TwoCarts", {"dt": 0.5}, plants.two_carts(0.5, fastest=20.0)),
    ("TwoCarts", {"damping_a": 1.0}, plants.two_carts(a=1.0)),
    ("TwoCarts", {"damping_a": 0.25}, plants.two_carts(a=0.25)),
    ("Wingman", {"disturbance": None}, plants.wingman()),
    ("Wingman", WORST, plants.wingman()),
    ("Wingman", {**WORST, "dt": 0.5, "disturbance_bound": 5.0}, plants.wingman(0.5)),
    ("Wingman", {**GUSTS, "separation": 10.0}, plants.wingman(apart=10.0)),
    ("Swarm", {"n_robots": 3, "dt": 0.1, "separation": 0.3}, plants.swarm(3, 0.1, 0.3)),
    ("GroundAvoidance", {"max_load": 2.0, "max_roll_rate": 0.3}, plants.ground_avoidance()),
    (
        "GroundAvoidance",
        {"dt": 0.05, "speed": 60.0, "hill_height": 450.0},
        plants.ground_avoidance(0.05, 60.0, 450.0),
    ),
]
CASES = pytest.mark.parametrize(
    ("task", "parameters", "plant"), [*((name, {}, p) for name, p in PLANTS.items()), *VARIANTS]
)


def assert_safe(verdict):
    assert (verdict.violations, verdict.miscounted) == (0, 0), verdict
    assert verdict.interventions > 0
    assert verdict.step_error < 1e-9


@pytest.mark.parametrize("task", PLANTS)
def test_hostile_policies_break_the_task_only_without_its_shield(task):
    default = gym.make(f"shieldrl/{task}-v0").unwrapped.default_shield
    options = {"plant": PLANTS[task], **ATTACKS.get(task, {})}
    assert_safe(attack(task, default, **options))
    bare = attack(task, None, **options)
    assert bare.violations > 0
    assert bare.miscounted == 0


@pytest.mark.parametrize(
    ("task", "name"),
    [
        ("CWHKeepOut", "implicit-simplex"),
        ("MassSpringDamper", "explicit-asif"),
        ("Unicycle", "implicit-simplex"),
        ("DampedCart", "explicit-simplex"),
        ("TwoCarts", "implicit-simplex"),
        ("Wingman", "tube-simplex"),
    ],
)
def test_other_filters_keep_the_promise_too(task, name):
    assert_safe(attack(task, name, plant=PLANTS[task], rows=20, **ATTACKS.get(task, {})))


@CASES
def test_the_held_backup_keeps_its_set(task, parameters, plant):
    env = gym.make_vec(f"shieldrl/{task}-v0", 30 if task == "Swarm" else 300, **parameters)
    spec = env.safety_spec

    def margins(states):
        return spec.values("backup_set", states).min(axis=1)

    states = edge_starts(plant, margins, np.random.default_rng(0), env.num_envs)
    if spec.safe_set is not None:  # so that this covers both
        np.testing.assert_array_equal(spec.values("safe_set", states).min(axis=1), margins(states))
    law = np.array([spec.backup(state) for state in states], dtype=np.float32)
    actions = np.clip(law, env.action_space.low, env.action_space.high)
    env.reset(seed=0, options={"state": states})
    least, ends = judge(plant, states, actions, env.step(actions)[-1].get("disturbance"))
    assert min(least.min(), margins(ends).min()) >= -1e-11


@CASES
def test_steps_and_costs_agree_with_the_judge(task, parameters, plant):
    rng, count = np.random.default_rng(0), 100 if task == "Swarm" else 500
    env = gym.make_vec(f"shieldrl/{task}-v0", count, **parameters)
    states, space = plant.scatter(rng, count), env.action_space
    actions = rng.uniform(space.low, space.high)
    env.reset(seed=0, options={"state": states})
    info = env.step(actions)[-1]
    least, ends = judge(plant, states, actions, info.get("disturbance"))
    np.testing.assert_allclose(env.state, ends, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(info["cost"], least < -LIMIT)
    assert 0 < info["cost"].mean() < 1


@pytest.mark.parametrize("task", PLANTS)
def test_starts_are_safe_and_a_mild_action_there_is_unchanged(task):
    env = gym.make_vec(f"shieldrl/{task}-v0", 100)
    env.reset(seed=0)
    actions = 0.2 * np.random.default_rng(0).uniform(env.action_space.low, env.action_space.high)
    decision = make_shield(env.default_shield, env.safety_spec).filter_batch(env.state, actions)
    assert (decision.margin > 0).all()
    assert not decision.intervened.any()
    low, high = env.task.state_box()
    assert ((low <= env.state) & (env.state <= high)).all()


@pytest.mark.parametrize("task", PLANTS)
def test_the_yardstick_succeeds_with_no_shield_and_pushing_violates(task):
    rows = 2 if task == "Swarm" else 8
    good = fly(task, "yardstick", shielded=False, rows=rows)
    assert good.succeeded.all()
    assert not good.costs.any()
    assert (good.returns > fly(task, "random", shielded=False, rows=rows).returns).all()
    assert fly(task, "push", shielded=False, rows=rows).costs.any()


@pytest.mark.parametrize(
    ("task", "most"),
    [
        ("CWHKeepOut", 2.0),
        ("MassSpringDamper", 0.005),
        ("Unicycle", 0.005),
        ("DampedCart", 0.005),
        ("TwoCarts", 0.005),
        ("Wingman", 0.3),
        ("GroundAvoidance", 2.0),
    ],
)
def test_the_shield_lets_a_push_come_close_to_the_limit(task, most):
    flights = fly(task, "push", shielded=True, rows=1)
    assert not flights.costs.any()
    assert 0 <= np.min(PLANTS[task].constraints(flights.states.T)) <= most


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("task", PLANTS)
def test_stable_baselines_accepts_the_task(task):
    from stable_baselines3.common.env_checker import check_env

    check_env(gym.make(f"shieldrl/{task}-v0"))
    check_env(ShieldWrapper(gym.make(f"shieldrl/{task}-v0")))


def test_the_aircrafts_recovery_is_latched_until_it_is_clear():
    def engagements(shield):
        env = ShieldWrapper(gym.make("shieldrl/GroundAvoidance-v0"), shield)
        env.reset(seed=0)
        infos = [env.step(env.unwrapped.controller("push")())[-1] for _ in range(200)]
        assert not any(info["cost"] for info in infos)
        return (np.diff([int(info["shield"]["intervened"]) for info in infos]) > 0).sum()

    assert 0 < 2 * engagements(None) < engagements("implicit-simplex")


@pytest.mark.parametrize("task", PLANTS)
def test_a_row_of_a_batch_and_a_pickled_copy_match_the_single_environment(task):
    batch, single = gym.make_vec(f"shieldrl/{task}-v0", 3), gym.make(f"shieldrl/{task}-v0")
    batch.reset(seed=4)
    single.reset(seed=6)
    assert single.unwrapped.safety_spec.system.dt == PLANTS[task].dt
    single = pickle.loads(pickle.dumps(single.unwrapped))
    for _ in range(10):
        ours = batch.step(batch.controller("yardstick")())
        theirs = single.step(single.controller("yardstick")())
        np.testing.assert_array_equal(ours[0][2], theirs[0])
        assert ours[1][2] == theirs[1]


@pytest.mark.parametrize("task", PLANTS)
def test_frames_follow_the_episode(task):
    env = gym.make(f"shieldrl/{task}-v0", render_mode="rgb_array")
    env.reset(seed=0)
    first, act = env.render(), env.unwrapped.controller("push")
    for _ in range(60):
        env.step(act())
    assert (first.shape, first.dtype) == ((368, 480, 3), np.uint8)
    assert (env.render() != first).any()


@pytest.mark.parametrize(
    ("task", "parameters", "message"),
    [
        ("CWHKeepOut", {"zone": "oval"}, "zone is 'oval'"),
        ("CWHKeepOut", {"dt": 10.0}, "at most 0.0052"),
        ("CWHKeepOut", {"fuel": 5.0}, "raise fuel"),
        ("MassSpringDamper", {"max_acceleration": 0.05}, "cannot keep its ellipse"),
        ("MassSpringDamper", {"dt": 1.0}, "cannot keep its ellipse"),
        ("Unicycle", {"dt": 1.0}, "at most 0.5 rad"),
        ("Unicycle", {"disturbance": "uniform"}, "has no disturbance"),
        ("DampedCart", {"damping": 0}, "damping is 0"),
        ("TwoCarts", {"damping_b": -1}, "damping_b is -1"),
        ("Wingman", {"disturbance_bound": 7.1}, "no backup escapes"),
        ("Swarm", {"n_robots": 101}, "from 2 to 100"),
        ("Swarm", {"n_robots": 2.5}, "whole number"),
        ("Swarm", {"separation": 0.5}, "8 starting places"),
        ("Swarm", {"height": 0.1}, "0 starting places"),
        ("GroundAvoidance", {"max_load": 1.1}, "at least 2 g"),
        ("GroundAvoidance", {"dt": 1.0}, "at most 0.4 rad"),
        ("GroundAvoidance", {"hill_height": 900.0}, "too steep"),
    ],
)
def test_bad_parameters_are_refused(task, parameters, message):
    with pytest.raises(ValueError, match=message):
        gym.make(f"shieldrl/{task}-v0", **parameters)
