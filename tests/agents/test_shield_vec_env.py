import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

from shieldrl.agents.shield_vec_env import ShieldVecEnv
from shieldrl.wrappers import ModelMismatchWarning, ShieldWrapper
from tests.wrappers.plants import (
    MOSTLY_UNSAFE,
    TASK,
    Cart,
    Latch,
    Twice,
    assert_same,
    can_stop,
    cart_shield,
    hostile,
    train,
)

pytestmark = pytest.mark.filterwarnings("error::shieldrl.wrappers.ModelMismatchWarning")
VECTORS = [DummyVecEnv, partial(SubprocVecEnv, start_method="fork")]


def play(venv, actions):
    venv.seed(3)
    results = [venv.reset(), list(venv.reset_infos), *map(venv.step, actions)]
    venv.close()
    return results


@pytest.mark.parametrize("vector", VECTORS)
@pytest.mark.parametrize("shield", [Latch, partial(cart_shield, "explicit-asif")])
def test_it_does_what_single_wrappers_do(vector, shield):
    makers = [partial(Cart, steps=steps, start=MOSTLY_UNSAFE) for steps in (3, 4, 7)]
    options = {
        "penalty": 0.5,
        "correction_penalty": 0.25,
        "unsafe_reset": "redraw",
        "observe": ["margin", "action"],
    }
    singles = [lambda make=make: ShieldWrapper(make(), shield(), **options) for make in makers]
    actions = hostile([30, 3]) - 0.5
    venv = ShieldVecEnv(vector(makers), shield(), **options)
    assert_same(play(venv, actions), play(vector(singles), actions))


def test_three_step_episodes_have_three_interventions_and_one_call_a_step():
    venv = ShieldVecEnv(DummyVecEnv([partial(Cart, steps=3)] * 2), Latch(), penalty=0.5)
    first, _, *steps = play(venv, np.ones((9, 2, 1)))
    reports = [info["shield"] for step in steps for info in step[-1]]
    totals = {
        "steps": 3,
        "interventions": 3,
        "correction": 6,
        "task_return": 3,
        "penalized_return": 1.5,
    }
    assert [report["episode"] for report in reports if "episode" in report] == [totals] * 6
    np.testing.assert_array_equal(venv.shield.seen, [first] + [step[0] for step in steps[:-1]])
    arrays = [report[key] for report in reports for key in ("desired_action", "applied_action")]
    assert not any(np.shares_memory(a, b) for i, a in enumerate(arrays) for b in arrays[:i])


def test_a_batched_vector_is_read_in_one_piece():
    class Batched(DummyVecEnv):
        @property
        def states(self):
            return np.array([env.state for env in self.envs]) - [5, 0]

    venv = ShieldVecEnv(VecMonitor(Batched([Cart] * 2)), Latch())
    first, *_ = play(venv, np.ones((1, 2, 1)))
    np.testing.assert_array_equal(venv.shield.seen, [first - [5, 0]])


def test_redraws_keep_the_options_of_the_reset():
    venv = ShieldVecEnv(
        DummyVecEnv([partial(Cart, start=([-9, 0], [-8, 0]))] * 8),
        cart_shield(),
        unsafe_reset="redraw",
    )
    venv.seed(0)
    venv.set_options({"start": MOSTLY_UNSAFE})
    observations = venv.reset()
    assert can_stop(observations)
    assert observations[:, 0].min() >= -1


def test_a_wrong_model_is_caught():
    venv = ShieldVecEnv(DummyVecEnv([Cart, partial(Cart, dt=0.2)]), cart_shield())
    with pytest.warns(ModelMismatchWarning, match="state index"):
        play(venv, np.ones((1, 2, 1)))


@pytest.mark.parametrize("vector", VECTORS)
def test_what_cannot_be_shielded_is_refused_and_the_workers_live(vector):
    sticky = vector([lambda: gym.wrappers.StickyAction(Cart(), 0.1)])
    with pytest.raises(ValueError, match="StickyAction"):
        ShieldVecEnv(sticky, Latch())
    with pytest.raises(ValueError, match="VecNormalize around it"):
        ShieldVecEnv(VecNormalize(sticky), Latch(), unsafe_reset="redraw")
    sticky.close()
    venv = vector([Cart])
    with pytest.raises(ValueError, match="safety_spec"):
        ShieldVecEnv(venv)
    with pytest.raises(ValueError, match="no state"):
        ShieldVecEnv(venv, Latch()).step(np.ones((1, 1)))
    with pytest.raises(ValueError, match="ShieldVecEnv, beneath"):
        ShieldVecEnv(ShieldVecEnv(venv, Latch()), Latch())
    assert venv.reset().shape == (1, 2)
    venv.close()


def test_a_hand_made_frame_skip_is_stopped():
    with pytest.raises(ValueError, match="Twice"):
        play(ShieldVecEnv(DummyVecEnv([lambda: Twice(Cart())]), Latch()), np.ones((1, 1, 1)))


def test_it_survives_pickle():
    venv = ShieldVecEnv(DummyVecEnv([Cart] * 2), cart_shield(), state=lambda v: v.get_attr("state"))
    venv.reset()
    twin = pickle.loads(pickle.dumps(venv))
    for actions in hostile([10, 2]):
        assert_same(twin.step(actions), venv.step(actions))


def test_ppo_trains_behind_the_tasks_default_shield():
    def tasks():
        return DummyVecEnv([partial(gym.make, TASK)] * 8)

    assert any(info["cost"] for info in train(PPO, tasks()))
    assert not any(info["cost"] for info in train(PPO, ShieldVecEnv(tasks())))


@pytest.mark.parametrize("masking", [True, False])
def test_maskable_ppo_finds_the_masks(masking):
    carts = DummyVecEnv([partial(Cart, spaces.Discrete(3), steps=16)] * 4)
    infos = train(MaskablePPO, ShieldVecEnv(carts, cart_shield(discrete=True)), use_masking=masking)
    assert any(info["shield"]["intervened"] for info in infos) != masking
