import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv
from stable_baselines3.common.atari_wrappers import StickyActionEnv
from stable_baselines3.common.monitor import Monitor

from shieldrl.wrappers import ShieldWrapper, VectorShieldWrapper
from tests.wrappers.plants import Cart, Latch, Twice, cart_shield, hostile, rollout


class Halve(gym.ActionWrapper):
    def action(self, action):
        return action / 2


class LateNoise(gym.Wrapper):
    """Behaves until the 50th step."""

    def step(self, action):
        return self.env.step(action * (0.5 if len(self.unwrapped.received) >= 50 else 1))


class Counter(gym.Wrapper):
    count = 0

    def step(self, action):
        self.count += 1
        return self.env.step(action)


CHANGERS = {
    "RescaleAction": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
    "TransformAction": lambda env: wrappers.TransformAction(env, np.negative, env.action_space),
    "StickyAction": lambda env: wrappers.StickyAction(env, 0.1),
    "MaxAndSkipObservation": lambda env: wrappers.MaxAndSkipObservation(env, 2),
    "Halve": Halve,
    "ShieldWrapper": lambda env: ShieldWrapper(env, Latch()),
}


@pytest.mark.parametrize("name", CHANGERS)
def test_a_wrapper_that_changes_actions_is_refused_by_name(name):
    def make():
        return wrappers.TimeLimit(CHANGERS[name](Cart()), 10)

    with pytest.raises(ValueError, match=f"{name}, beneath the shield"):
        ShieldWrapper(make(), Latch())
    with pytest.raises(ValueError, match=f"{name}, beneath the shield"):
        VectorShieldWrapper(
            SyncVectorEnv([Cart if name != "RescaleAction" else make, make]), Latch()
        )


def test_it_is_refused_in_a_worker_too():
    envs = AsyncVectorEnv([lambda: wrappers.TimeLimit(Halve(Cart()), 10)], context="fork")
    with pytest.raises(ValueError, match="Halve"):
        VectorShieldWrapper(envs, Latch())
    envs.close()


@pytest.mark.parametrize(
    "wrap",
    [
        lambda envs: wrappers.vector.RescaleAction(envs, np.float32(0), np.float32(1)),
        lambda envs: VectorShieldWrapper(envs, Latch()),
        wrappers.vector.DictInfoToList,
    ],
)
def test_vector_wrappers_are_refused_by_name(wrap):
    envs = wrap(SyncVectorEnv([Cart]))
    with pytest.raises(ValueError, match=f"{type(envs).__name__} around it"):
        VectorShieldWrapper(envs, Latch())


def test_sticky_discrete_actions_are_refused():
    class AtariCart(Cart):
        def get_action_meanings(self):
            return ["NOOP"]

    env = StickyActionEnv(AtariCart(spaces.Discrete(3)), 0.5)
    with pytest.raises(ValueError, match="StickyActionEnv"):
        ShieldWrapper(env, cart_shield(discrete=True))


@pytest.mark.parametrize(("wrapper", "steps"), [(Twice, 1), (LateNoise, 50)])
@pytest.mark.parametrize("vector", [False, True])
def test_a_hand_made_wrapper_is_stopped_before_the_plant_gets_its_action(wrapper, steps, vector):
    cart = Cart()
    env = Counter(wrapper(Counter(cart)))
    if vector:
        env = VectorShieldWrapper(SyncVectorEnv([lambda: env]), Latch())
    else:
        env = ShieldWrapper(env, Latch())
    with pytest.raises(ValueError, match=f"{wrapper.__name__}, beneath the shield"):
        rollout(env, [[-1.0]] * 60)
    np.testing.assert_array_equal(cart.received, [[-1]] * steps)
    assert "step" not in vars(cart)


def test_harmless_wrappers_are_left_to_work():
    counter = Counter(wrappers.NormalizeObservation(wrappers.ClipAction(Monitor(Cart()))))
    steps = rollout(ShieldWrapper(counter, cart_shield()), hostile([100]))
    assert counter.count == 100
    assert not any(step[-1]["cost"] for step in steps)


def test_clip_action_does_not_hide_the_plants_bounds():
    def make():
        return wrappers.ClipAction(Cart(spaces.Box(-0.5, 0.5, (1,))))

    with pytest.raises(ValueError, match="allows only"):
        ShieldWrapper(make(), Latch())
    with pytest.raises(ValueError, match="allows only"):
        VectorShieldWrapper(SyncVectorEnv([make]), Latch())


@pytest.mark.parametrize("name", ["RescaleAction", "StickyAction", "MaxAndSkipObservation"])
def test_the_same_wrappers_work_around_the_shield(name):
    actions = np.ones((100, 1), np.float32)
    assert any(step[-1]["cost"] for step in rollout(CHANGERS[name](Cart()), actions))
    env = CHANGERS[name](ShieldWrapper(Cart(), cart_shield()))
    assert not any(step[-1]["cost"] for step in rollout(env, actions))
