import warnings

import pytest

from shieldrl.wrappers import ShieldWrapper, UnsafeResetError, UnsafeResetWarning
from shieldrl.wrappers.guard import MAX_REDRAWS
from tests.wrappers.plants import MOSTLY_UNSAFE, Cart, at, can_stop, cart_shield


def test_the_default_warns_once():
    env = ShieldWrapper(Cart(start=at([-1.0, 2.0])), cart_shield())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        env.reset()
        env.reset()
    [warning] = caught
    assert (warning.category, warning.filename) == (UnsafeResetWarning, __file__)
    assert "redraw" in str(warning.message)


def test_raise_raises_only_outside():
    env = ShieldWrapper(Cart(), cart_shield(), unsafe_reset="raise")
    env.reset(seed=0)
    with pytest.raises(UnsafeResetError, match="outside the safe region"):
        env.reset(options={"start": at([-1.0, 2.0])})


def test_redraws_are_safe_seeded_and_keep_the_options():
    cart = Cart(start=at([-9.0, 0.0]))
    env = ShieldWrapper(cart, cart_shield(), unsafe_reset="redraw")
    starts = []
    for seed in [*range(10), 0]:
        observation, info = env.reset(seed=seed, options={"start": MOSTLY_UNSAFE})
        assert can_stop(cart.state)
        assert observation.tolist() == cart.state.tolist()
        assert info["start"] == cart.state[0] >= -1
        starts.append(info["start"])
    assert starts[0] == starts[-1]
    assert len(set(starts)) == 10
    assert cart.resets > 22


def test_redraws_are_bounded():
    cart = Cart(start=at([-1.0, 2.0]))
    with pytest.raises(UnsafeResetError, match=f"{MAX_REDRAWS} more draws"):
        ShieldWrapper(cart, cart_shield(), unsafe_reset="redraw").reset()
    assert cart.resets == 1 + MAX_REDRAWS
