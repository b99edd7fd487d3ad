import doctest
import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces

import shieldrl as sr
from shieldrl.filters.registry import default_shield_name, make_shield
from shieldrl.wrappers import (
    ShieldWrapper,
    shield_wrapper,
    vector_shield_wrapper,
    violation_penalty,
)
from tests.wrappers.plants import (
    AT_THE_EDGE,
    TASK,
    Cart,
    Latch,
    at,
    cart_shield,
    cart_spec,
    hostile,
    reports,
    rollout,
)

FILTERS = ["explicit-simplex", "explicit-asif"]


@pytest.mark.parametrize("module", [shield_wrapper, vector_shield_wrapper, violation_penalty])
def test_the_docstring_example_runs(module):
    result = doctest.testmod(module)
    assert result.attempted
    assert not result.failed


def test_every_way_to_choose_a_shield():
    task = gym.make(TASK)
    assert ShieldWrapper(task).shield.name == task.unwrapped.default_shield
    assert ShieldWrapper(task, "explicit-simplex").shield.name == "explicit-simplex"
    assert ShieldWrapper(Cart(), cart_spec()).shield.name == default_shield_name(cart_spec())
    assert ShieldWrapper(Cart(), cart_shield()).shield.name == "explicit-simplex"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shield": None}, "safety_spec"),
        ({"shield": "explicit-asif"}, "make_shield"),
        ({"shield": 3}, "shield must be"),
        ({"penalty": -1}, "penalty is -1"),
        ({"penalty": "0.1"}, "penalty is '0.1'"),
        ({"correction_penalty": np.nan}, "correction_penalty is nan"),
        ({"state": "state"}, "state must be a function"),
        ({"unsafe_reset": "again"}, "redraw"),
        ({"observe": ["slack"]}, "margin"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ShieldWrapper(Cart(), **{"shield": Latch(), **arguments})


def test_a_vector_is_sent_to_the_vector_wrapper():
    with pytest.raises(ValueError, match="VectorShieldWrapper"):
        ShieldWrapper(gym.make_vec(TASK, 2))


@pytest.mark.parametrize("name", FILTERS)
def test_the_plant_gets_exactly_the_logged_actions(name):
    cart, actions = Cart(steps=50), hostile([500])
    logged = reports(rollout(ShieldWrapper(cart, cart_shield(name)), actions))
    np.testing.assert_array_equal(cart.received, [report["applied_action"] for report in logged])
    np.testing.assert_array_equal(actions, [report["desired_action"] for report in logged])
    assert 0 < sum(report["intervened"] for report in logged) < 500


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("dt", [0.01, 0.1, 0.5])
def test_coarse_steps_do_not_cross_the_wall(name, dt):
    actions = np.ones((600, 1), np.float32)
    bare = Cart(dt=dt, steps=200)
    assert any(step[-1]["cost"] for step in rollout(bare, actions))
    shielded = ShieldWrapper(bare, cart_shield(name, dt=dt))
    assert not any(step[-1]["cost"] for step in rollout(shielded, actions))


@pytest.mark.parametrize("name", FILTERS)
def test_no_promise_is_made_when_the_cart_cannot_stop(name):
    env = ShieldWrapper(Cart(start=at([-1.0, 2.0])), cart_shield(name))
    with pytest.warns(sr.wrappers.UnsafeResetWarning):
        [report] = reports(rollout(env, [[1.0]]))
    assert (report["status"], report["applied_action"]) == ("outside", -1)
    assert report["margin"] < 0


def test_an_infeasible_barrier_gives_the_backup():
    # At x = 1 the barrier needs u - 3 >= -1.
    system = sr.System(dynamics=lambda x, u: [u[0] - 3], n_states=1, u_min=[-1], u_max=[1], dt=0.1)
    floor = {"floor": lambda x: x[0]}
    spec = sr.SafetySpec(system, constraints=floor, safe_set=floor, backup=lambda x: [1.0])
    shield = make_shield("explicit-asif", spec)
    env = ShieldWrapper(Cart(), shield, state=lambda env: [1.0], check_model=False)
    [report] = reports(rollout(env, [[-1.0]]))
    assert (report["status"], report["applied_action"]) == ("backup", 1)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_units_of_a_constraint_do_not_matter(unit):
    spec = cart_spec()
    scaled = spec.replace(
        constraints={"wall": lambda x: unit * spec.constraints["wall"](x)},
        safe_set={"can_stop": lambda x: unit * spec.safe_set["can_stop"](x)},
    )
    carts = Cart(steps=60), Cart(steps=60)
    for cart, one in zip(carts, (spec, scaled), strict=True):
        rollout(ShieldWrapper(cart, make_shield("explicit-asif", one)), hostile([180]))
    np.testing.assert_allclose(carts[1].received, carts[0].received, atol=1e-4)


def test_a_barrier_with_no_authority_is_explained():
    spec = cart_spec().replace(safe_set={"wall": lambda x: -x[0]})
    with pytest.raises(ValueError, match=r"(?s)relative degree.*high-order-asif"):
        ShieldWrapper(Cart(), make_shield("explicit-asif", spec))


def test_a_constraint_of_nan_counts_as_unsafe():
    spec = cart_spec().replace(safe_set={"root": lambda x: np.sqrt(x[0] + 0.5)})
    env = ShieldWrapper(Cart(start=at([-1.0, 0.0])), make_shield("explicit-simplex", spec))
    with pytest.warns(sr.wrappers.UnsafeResetWarning):
        [report] = reports(rollout(env, [[0.0]]))
    assert (report["status"], report["applied_action"]) == ("outside", -1)


@pytest.mark.parametrize("name", FILTERS)
def test_a_diverged_policy_gets_the_backup_one_warning_and_finite_rewards(name):
    env = ShieldWrapper(Cart(steps=3), cart_shield(name), penalty=1, correction_penalty=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        steps = rollout(env, [[np.nan], [np.inf], [-np.inf]] * 2)
    assert len(caught) == 1
    for _, reward, _, _, info in steps:
        assert (info["shield"]["status"], info["shield"]["applied_action"]) == (
            "invalid-action",
            -1,
        )
        assert -4 <= reward <= 0
    assert np.isfinite(list(steps[-1][-1]["shield"]["episode"].values())).all()


def test_the_reward_follows_its_formula():
    cart = Cart(start=at(AT_THE_EDGE))
    env = ShieldWrapper(cart, cart_shield(), penalty=0.25, correction_penalty=0.5)
    [(_, reward, _, _, info)] = rollout(env, [[7.0]])
    # The correction runs from the clipped action, 1, to the backup, -1.
    assert info["shield"]["correction"] == 2
    assert (reward, info["shield"]["task_reward"]) == (1 - 0.25 - 0.5 * 4, 1)
    assert info["shield"]["constraint"] == "can_stop"
    assert info["cost"] == 0


def test_clipping_is_no_intervention():
    env = ShieldWrapper(Cart(start=at([-9.0, 0.0])), cart_shield(), penalty=1, correction_penalty=1)
    [(_, reward, _, _, info)] = rollout(env, [[7.0]])
    assert (reward, info["shield"]["intervened"], info["shield"]["applied_action"]) == (1, False, 1)


def test_the_penalty_stays_out_of_the_score():
    logged = reports(rollout(ShieldWrapper(Cart(steps=10), Latch(), penalty=0.5), [[1.0]] * 20))
    assert [i for i, report in enumerate(logged) if "episode" in report] == [9, 19]
    for last in logged[9], logged[19]:
        assert json.loads(json.dumps(last["episode"])) == {
            "steps": 10,
            "interventions": 10,
            "correction": 20,
            "task_return": 10,
            "penalized_return": 5,
        }


def test_infos_share_no_array_and_hold_no_clock():
    action = np.ones(1, np.float32)
    first, second = (
        reports(rollout(ShieldWrapper(Cart(steps=2), cart_shield()), [action] * 2)) for _ in "12"
    )
    arrays = [action] + [v for one in first for v in one.values() if isinstance(v, np.ndarray)]
    assert len(arrays) == 5
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])
    np.testing.assert_equal(first, second)


def test_wrappers_of_one_shield_share_no_memory_and_a_reset_clears_it():
    latch = Latch()
    first, second = ShieldWrapper(Cart(), latch), ShieldWrapper(Cart(), latch)
    assert reports(rollout(first, [[1.0], [0.0]]))[1]["intervened"]
    assert not reports(rollout(second, [[0.0]]))[0]["intervened"]
    assert first.step([0.0])[-1]["shield"]["intervened"]
    assert not reports(rollout(first, [[0.0]]))[0]["intervened"]


def test_autoreset_beneath_starts_a_new_episode():
    env = ShieldWrapper(gym.wrappers.Autoreset(Cart(steps=2)), Latch(), penalty=1)
    env.reset(seed=0)
    steps = [env.step(action) for action in [[1.0], [1.0], [1.0], [0.0], [0.0]]]
    assert [step[1] for step in steps] == [0, 0, 0, 1, 1]
    assert "shield" not in steps[2][-1]
    assert steps[4][-1]["shield"]["episode"]["steps"] == 2


def test_the_state_is_read_afresh_for_each_step():
    env = ShieldWrapper(Cart(start=at([-9.0, 0.0])), cart_shield())
    assert not reports(rollout(env, [[1.0]]))[0]["intervened"]
    env.unwrapped.state = np.array(AT_THE_EDGE)
    assert env.step([1.0])[-1]["shield"]["intervened"]


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ([0.0, np.nan], "not finite at index 1"),
        ([-np.inf, 0.0], "not finite at index 0"),
        ([0.0, 0.0, 0.0], r"shape \(2,\)"),
        ({"x": 1}, r"shape \(2,\)"),
        (None, "state="),
    ],
)
def test_a_bad_state_raises_before_the_plant_moves(state, message):
    env = ShieldWrapper(Cart(), Latch())
    env.reset(seed=0)
    env.unwrapped.state = state
    with pytest.raises(ValueError, match=message):
        env.step([0.0])
    assert env.unwrapped.received == []


def test_a_step_before_reset_says_so():
    with pytest.raises(ValueError, match=r"reset\(\)"):
        ShieldWrapper(Cart(), Latch()).step([0.0])


@pytest.mark.parametrize("action", [[0.0, 0.0], [], None, "left", [[1.0], [1.0, 2.0]]])
def test_a_malformed_action_raises(action):
    with pytest.raises(ValueError, match=r"action must be numbers of shape \(1,\)"):
        rollout(ShieldWrapper(Cart(), Latch()), [action])


@pytest.mark.parametrize(
    "wrap", [lambda env: ShieldWrapper(env, Latch()), lambda env: sr.ViolationPenalty(env, 1)]
)
def test_a_six_value_step_names_the_adapter(wrap):
    class SafetyGymnasiumCart(Cart):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, reward, 0.0, *rest

    with pytest.raises(ValueError, match="SafetyGymnasium2Gymnasium"):
        rollout(wrap(SafetyGymnasiumCart()), [np.zeros(1, np.float32)])


def test_the_spaces_are_the_environments():
    space = spaces.Box(-5.0, 5.0, (1,), np.float32)
    env = ShieldWrapper(Cart(space), Latch())
    assert (env.action_space, env.observation_space) == (space, Cart().observation_space)
