from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv

from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import System
from shieldrl.wrappers import ShieldWrapper, UnsafeResetError, VectorShieldWrapper
from tests.wrappers.plants import (
    AT_THE_EDGE,
    MOSTLY_UNSAFE,
    TASK,
    Cart,
    Latch,
    assert_same,
    at,
    cart_shield,
    hostile,
)

pytestmark = pytest.mark.filterwarnings("error::shieldrl.wrappers.ModelMismatchWarning")
modes = pytest.mark.parametrize("mode", AutoresetMode)
PENALTIES = {"penalty": 0.5, "correction_penalty": 0.25}


def play(envs, mode, actions):
    """Every result, with partial resets where the vector does none itself."""
    results = [envs.reset(seed=3)]
    for row in actions:
        results.append(envs.step(row))
        ended = results[-1][2] | results[-1][3]
        if mode is AutoresetMode.DISABLED and ended.any():
            results.append(envs.reset(options={"reset_mask": ended}))
    envs.close()
    return results


def singles(makers, mode, shield, **options):
    return SyncVectorEnv(
        [lambda make=make: ShieldWrapper(make(), shield, **options) for make in makers],
        autoreset_mode=mode,
    )


@modes
@pytest.mark.parametrize("vector", [SyncVectorEnv, partial(AsyncVectorEnv, context="fork")])
@pytest.mark.parametrize("shield", [Latch, partial(cart_shield, "explicit-asif")])
def test_it_does_what_single_wrappers_do(mode, vector, shield):
    makers = [partial(Cart, steps=steps, start=MOSTLY_UNSAFE) for steps in (3, 4, 7)]
    options = {**PENALTIES, "unsafe_reset": "redraw", "observe": ["margin", "action"]}
    actions = hostile([30, 3]) - 0.5
    envs = VectorShieldWrapper(vector(makers, autoreset_mode=mode), shield(), **options)
    expected = singles(makers, mode, shield(), **options)
    assert envs.observation_space == expected.observation_space
    assert_same(play(envs, mode, actions), play(expected, mode, actions))


@modes
def test_a_natively_batched_task_does_too(mode):
    task, actions = {"id": TASK, "max_episode_steps": 25}, hostile([60, 3])
    batched = gym.make_vec(**task, num_envs=3, autoreset_mode=mode)
    expected = singles([partial(gym.make, **task)] * 3, mode, None, **PENALTIES)
    envs = VectorShieldWrapper(batched, **PENALTIES)
    assert_same(play(envs, mode, actions), play(expected, mode, actions))


@pytest.mark.filterwarnings("ignore::shieldrl.InvalidActionWarning")
def test_invalid_actions_cost_what_they_cost_single_wrappers():
    mode, actions = AutoresetMode.NEXT_STEP, [[[np.nan], [np.inf], [-np.inf], [0.0]]] * 2
    envs = VectorShieldWrapper(SyncVectorEnv([Cart] * 4), cart_shield(), **PENALTIES)
    expected = singles([Cart] * 4, mode, cart_shield(), **PENALTIES)
    assert_same(play(envs, mode, np.array(actions)), play(expected, mode, np.array(actions)))


@modes
def test_discrete_actions_do_too(mode):
    makers = [partial(Cart, spaces.Discrete(3, start=-1), steps=steps) for steps in (5, 8)]
    shield, actions = cart_shield(discrete=True), np.random.default_rng(0).integers(0, 2, (30, 2))
    envs = VectorShieldWrapper(SyncVectorEnv(makers, autoreset_mode=mode), shield, **PENALTIES)
    assert_same(
        play(envs, mode, actions), play(singles(makers, mode, shield, **PENALTIES), mode, actions)
    )


@modes
def test_three_step_episodes_have_three_interventions_and_one_call_a_step(mode):
    envs = VectorShieldWrapper(
        SyncVectorEnv([partial(Cart, steps=3)] * 2, autoreset_mode=mode), Latch()
    )
    results = play(envs, mode, np.ones((12, 2, 1)))
    infos = [result[-1].get("final_info", result[-1]).get("shield", {}) for result in results]
    episodes = [info["episode"] for info in infos if "episode" in info]
    assert len(episodes) == (3 if mode is AutoresetMode.NEXT_STEP else 4)
    assert all(e["interventions"].tolist() == e["steps"].tolist() == [3, 3] for e in episodes)
    # Each step's one call saw the state that the agent had last been shown.
    shown = [results[i - 1][0] for i in range(len(results)) if len(results[i]) == 5]
    np.testing.assert_array_equal(envs.shield.seen, shown)


def test_a_partial_reset_clears_only_its_rows():
    envs = VectorShieldWrapper(SyncVectorEnv([partial(Cart, steps=2)] * 2), Latch())
    envs.reset(seed=0)
    envs.step(np.ones((2, 1)))
    options = {"reset_mask": np.array([True, False])}
    envs.reset(options=options)
    report = envs.step(np.zeros((2, 1)))[-1]["shield"]
    assert report["intervened"].tolist() == [False, True]
    assert report["episode"]["steps"].tolist() == [0, 2]
    assert "reset_mask" in options


@pytest.mark.filterwarnings("error")
def test_an_ended_environment_may_hold_any_state_and_get_any_action():
    base = SyncVectorEnv([partial(Cart, steps=1), Cart])
    envs = VectorShieldWrapper(base, cart_shield(), **PENALTIES)
    envs.reset(seed=0)
    envs.step(np.zeros((2, 1)))
    base.envs[0].state[:] = np.nan
    _, rewards, _, _, info = envs.step([[np.nan], [-1.0]])
    assert rewards.tolist() == [0, 1]
    assert info["_shield"].tolist() == [False, True]
    base.envs[1].state[0] = np.nan
    with pytest.raises(ValueError, match="environment 1 is not finite at index 0"):
        envs.step(np.zeros((2, 1)))


def test_a_step_past_the_end_with_autoreset_disabled_is_refused():
    base = SyncVectorEnv([partial(Cart, steps=1)], autoreset_mode=AutoresetMode.DISABLED)
    envs = VectorShieldWrapper(base, Latch())
    envs.reset()
    envs.step([[0.0]])
    with pytest.raises(ValueError, match="reset_mask"):
        envs.step([[0.0]])


def test_an_unsafe_reset_names_its_environment():
    base = SyncVectorEnv([Cart, partial(Cart, start=at([-1.0, 2.0]))])
    with pytest.raises(UnsafeResetError, match="environment 1 "):
        VectorShieldWrapper(base, cart_shield(), unsafe_reset="raise").reset()


def test_masks_have_a_row_for_each_environment():
    makers = [partial(Cart, spaces.Discrete(3), start=at(x)) for x in ([-9.0, 0.0], AT_THE_EDGE)]
    envs = VectorShieldWrapper(SyncVectorEnv(makers), cart_shield(discrete=True))
    envs.reset()
    assert envs.action_masks().tolist() == [[True, True, True], [True, False, False]]


class CartOnTheLeft(Latch):
    def with_dtype(self, dtype):
        return self

    def margins(self, states):
        self.seen.append(states)
        return super().margins(states)


def stock_cart_poles(**options):
    system = System(step=lambda x, u: x, n_states=4, controls=[[-10], [10]], dt=0.02)
    shield = CartOnTheLeft(SafetySpec(system, constraints={"left": lambda x: -x[0]}))
    return VectorShieldWrapper(gym.make_vec("CartPole-v1", 4), shield, **options)


@pytest.mark.filterwarnings("ignore::shieldrl.wrappers.UnsafeResetWarning")
def test_stock_cart_poles_are_read_a_row_each():
    envs = stock_cart_poles()
    observations, _ = envs.reset(seed=0)
    np.testing.assert_allclose(envs.shield.seen[0], observations, rtol=1e-6)


def test_redraws_need_a_vector_that_honours_the_mask():
    with pytest.raises(ValueError, match="ignores options"):
        stock_cart_poles(unsafe_reset="redraw").reset(seed=0)


def test_redraws_do_not_upset_a_vector_wrapper_beneath():
    counted = gym.wrappers.vector.RecordEpisodeStatistics(SyncVectorEnv([Cart]))
    with pytest.raises(ValueError, match="RecordEpisodeStatistics around it"):
        VectorShieldWrapper(counted, Latch(), unsafe_reset="redraw")


def test_one_environment_is_sent_to_the_single_wrapper():
    with pytest.raises(ValueError, match="use ShieldWrapper"):
        VectorShieldWrapper(Cart(), Latch())
