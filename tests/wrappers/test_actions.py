import numpy as np
import pytest
from gymnasium import spaces
from sb3_contrib import MaskablePPO

from shieldrl.wrappers import ShieldWrapper
from tests.wrappers.plants import AT_THE_EDGE, Cart, at, cart_shield, hostile, reports, rollout

SHIFTED = spaces.Discrete(3, start=-1)


@pytest.mark.parametrize("name", ["explicit-simplex", "explicit-asif"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("limit", [0.1, 0.7])  # float32 rounds the one up and the other down
def test_applied_actions_are_in_the_space_and_a_cast_is_no_intervention(name, dtype, limit):
    space = spaces.Box(-limit, limit, (1,), dtype)
    env = ShieldWrapper(Cart(space, start=at([-2.0, 0.0])), cart_shield(name, limit=limit))
    steps = rollout(env, [[0.01], [limit], [-limit], *hostile([150]).astype(float)])
    logged = reports(steps)
    assert not any(report["intervened"] for report in logged[:3])
    assert any(report["intervened"] for report in logged)
    assert all(space.contains(report["applied_action"]) for report in logged)
    assert not any(step[-1]["cost"] or step[-1]["shield"]["status"] == "outside" for step in steps)


@pytest.mark.parametrize("bound", [5.0, np.inf])
def test_a_wider_space_gets_only_certified_actions(bound):
    cart = Cart(spaces.Box(-bound, bound, (1,), np.float32))
    steps = rollout(ShieldWrapper(cart, cart_shield()), 10 * hostile([100]))
    assert np.abs(cart.received).max() == 1
    assert not any(step[-1]["cost"] for step in steps)


@pytest.mark.parametrize("shape", [(), (1, 1)])
def test_the_plant_gets_its_own_shape(shape):
    cart = Cart(spaces.Box(-1.0, 1.0, shape, np.float32))
    rollout(ShieldWrapper(cart, cart_shield()), [np.zeros(shape)])
    assert cart.received[0].shape == shape


@pytest.mark.parametrize(
    ("space", "discrete", "message"),
    [
        (spaces.Box(-0.5, 1.0, (1,)), False, r"input 0 may be in \[-1, 1\].*only \[-0.5, 1\]"),
        (spaces.Box(-1.0, 1.0, (2,)), False, "1 inputs"),
        (spaces.Box(-1, 1, (1,), np.int64), False, "floats"),
        (spaces.MultiBinary(2), False, "Box or a Discrete"),
        (SHIFTED, False, "controls.*Simplex"),
        (spaces.Discrete(2), True, "2 actions.*3 controls"),
        (spaces.Box(-1.0, 1.0, (1,)), True, "u_min and u_max"),
    ],
)
def test_a_space_that_disagrees_with_the_system_is_refused(space, discrete, message):
    with pytest.raises(ValueError, match=message):
        ShieldWrapper(Cart(space), cart_shield(discrete=discrete))


@pytest.mark.parametrize("kind", [int, np.int64, np.int8, np.array, lambda a: np.array([a])])
def test_a_shifted_space_keeps_its_numbers(kind):
    cart = Cart(SHIFTED, start=at([-1.0, 0.0]))
    env = ShieldWrapper(cart, cart_shield(discrete=True), correction_penalty=1)
    steps = rollout(env, [kind(a) for a in [-1, 0] + [1] * 40])
    logged = reports(steps)
    assert [report["applied_action"] for report in logged[:3]] == [-1, 0, 1]
    replaced = [step for step in steps if step[-1]["shield"]["intervened"]]
    assert {(step[1], step[-1]["shield"]["applied_action"]) for step in replaced} == {(1 - 4, -1)}
    assert not any(step[-1]["cost"] for step in steps)


@pytest.mark.parametrize("action", [2, -2, 0.5, np.nan, np.inf])
def test_an_unknown_choice_gets_the_backup(action):
    env = ShieldWrapper(Cart(SHIFTED), cart_shield(discrete=True), correction_penalty=1)
    with pytest.warns(Warning, match="action"):
        [(_, reward, _, _, info)] = rollout(env, [action])
    assert (info["shield"]["status"], info["shield"]["applied_action"]) == ("invalid-action", -1)
    assert reward == 1


def test_asif_refuses_discrete_actions():
    cart = Cart(SHIFTED)
    cart.safety_spec = cart_shield(discrete=True).spec
    with pytest.raises(ValueError, match=r"(?i)simplex"):
        ShieldWrapper(cart, "explicit-asif")
    assert "simplex" in ShieldWrapper(cart).shield.name


@pytest.mark.parametrize("state", [[-9.0, 0.0], [-0.65, 1.0], AT_THE_EDGE])
def test_masks_say_which_actions_pass(state):
    env = ShieldWrapper(Cart(SHIFTED, start=at(state)), cart_shield(discrete=True))
    passed = [not reports(rollout(env, [a]))[0]["intervened"] for a in (-1, 0, 1)]
    env.reset()
    assert env.action_masks().tolist() == passed


def test_masks_need_discrete_actions():
    env = ShieldWrapper(Cart(), cart_shield())
    env.reset()
    with pytest.raises(ValueError, match="controls"):
        env.action_masks()


@pytest.mark.parametrize("masking", [True, False])
def test_maskable_ppo_needs_no_intervention(masking):
    env = ShieldWrapper(Cart(spaces.Discrete(3), steps=16), cart_shield(discrete=True))
    seen = []

    def record(variables, _):
        seen.extend(info["shield"]["intervened"] for info in variables["infos"])
        return True

    agent = MaskablePPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0)
    agent.learn(64, callback=record, use_masking=masking)
    assert any(seen) != masking
