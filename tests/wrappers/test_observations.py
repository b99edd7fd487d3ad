import numpy as np
import pytest
from gymnasium import spaces, wrappers

from shieldrl.wrappers import ShieldWrapper
from tests.wrappers.plants import Cart, Latch, at, cart_shield, hostile, rollout


def test_the_margin_is_the_new_states_and_the_action_the_applied_one():
    env = ShieldWrapper(Cart(), cart_shield(), observe=["margin", "action"])
    for observation, *_, info in rollout(env, hostile([30])):
        position, speed, margin, action = observation
        assert env.observation_space.contains(observation)
        assert margin == pytest.approx(env.shield.margins([[position, speed]])[0])
        assert action == info["shield"]["applied_action"]
    assert env.reset()[0][-1] == 0


def test_a_discrete_action_is_observed_as_its_input():
    cart = Cart(spaces.Discrete(3, start=5), start=at([-9.0, 0.0]))
    env = ShieldWrapper(cart, cart_shield(discrete=True), observe="action")
    assert [step[0][-1] for step in rollout(env, [5, 6, 7])] == [-1, 0, 1]
    assert (env.observation_space.low[-1], env.observation_space.high[-1]) == (-1, 1)


def test_a_dict_gains_keys():
    cart = Cart(start=at([-2.0, 0.0]))
    space = spaces.Dict(plant=cart.observation_space)
    keyed = wrappers.TransformObservation(cart, lambda x: {"plant": x}, space)
    env = ShieldWrapper(keyed, Latch(), observe=["action", "margin"])
    [(observation, *_)] = rollout(env, [[1.0]])
    assert env.observation_space.contains(observation)
    assert observation["shield_action"] == -1
    np.testing.assert_allclose(observation["shield_margin"], [2.005])


def test_other_spaces_are_refused():
    with pytest.raises(ValueError, match="FlattenObservation"):
        ShieldWrapper(wrappers.ReshapeObservation(Cart(), (2, 1)), Latch(), observe="margin")
