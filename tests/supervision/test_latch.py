import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import shieldrl as sr
from shieldrl.supervision import Blend, Hysteresis, Latch, supervise
from tests.supervision.scenes import BRINK, CALM, REAR, STEPPED, fly, is_clear, shield, switches

TASK = "shieldrl/DoubleIntegrator-v0"


def held(latch, states):
    return [latch.filter(state, [1.0]).intervened for state in states]


def test_a_timed_latch_counts_from_the_intervention():
    latch = Latch(shield(), seconds=0.3)
    assert held(latch, [CALM, BRINK, CALM, CALM, CALM]) == [False, True, True, True, False]


def test_a_latched_step_names_what_engaged_it():
    latch = Latch(shield())
    latch.filter([-1.0, 1.38], [1.0])
    decision = latch.filter(CALM, [1.0])
    assert (decision.status, decision.constraint, decision.action) == ("backup", "can_stop", [-1])


@pytest.mark.parametrize("until", [is_clear, lambda x: -0.25 - x[1]])
def test_a_condition_is_a_truth_value_or_a_margin(until):
    states = [BRINK, CALM, CALM, [-2, -0.3], CALM]
    assert held(Latch(shield(), until=until), states) == [True, True, True, False, False]


def test_a_latch_can_hold_until_the_recovery_is_complete():
    latch = supervise(shield(), [{"kind": "latch", "until": "backup_set"}])
    states = [BRINK, [-2, 0.1], CALM, [-2, 0.1]]
    assert held(pickle.loads(pickle.dumps(latch)), states) == [True, True, False, False]


def test_an_undefined_condition_does_not_release():
    assert held(Latch(shield(), until=lambda x: np.sqrt(x[0])), [BRINK, CALM]) == [True, True]


def test_a_time_and_a_condition_must_both_be_met():
    latch, clear = Latch(shield(), seconds=0.2, until=is_clear), [-2, -0.3]
    assert held(latch, [BRINK, clear, CALM, clear]) == [True, True, True, False]


def test_release_frees_only_its_rows_and_bypasses_no_check():
    latch = Latch(shield())
    latch.filter_batch([BRINK] * 3, [1.0] * 3)
    latch.release([0, 2])
    assert latch.engaged.tolist() == [False, True, False]
    assert latch.filter_batch([CALM, CALM, BRINK], [1.0] * 3).intervened.tolist() == [0, 1, 1]


def test_hysteresis_has_two_thresholds():
    hysteresis = Hysteresis(shield(), engage_at=0.5, release_at=1.0)
    states = [[-margin / 2, 0.0] for margin in (0.8, 0.4, 0.8, 1.1, 0.8)]
    assert held(hysteresis, states) == [False, True, True, False, False]


def test_latching_and_hysteresis_cut_switching():
    starts = [[position, 0.0] for position in np.linspace(-2, -0.5, 20)]
    plain = switches(fly(shield(), starts, [1.0], 100))
    for supervisor in (Latch(shield(), seconds=1.0), Hysteresis(shield(), release_at=0.2)):
        assert 0 < switches(fly(supervisor, starts, [1.0], 100)) < plain / 3


def test_a_blend_moves_smoothly_from_the_wish_to_the_backup():
    states = [[-margin / 2, -1.0] for margin in (2.0, 1.0, 0.5, 0.25, 0.0)]
    decision = Blend(shield(), width=1.0).filter_batch(states, [7.0] * 5)
    np.testing.assert_allclose(decision.action[:, 0], [1, 1, 0, -0.6875, -1], atol=1e-12)
    assert decision.status.tolist() == ["passed"] * 2 + ["corrected"] * 3


def test_a_blend_is_certified_too():
    assert Blend(shield(), width=1e-3).filter(BRINK, [1.0]).status == "backup"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Latch("explicit-simplex"), "shield must be a Shield"),
        (lambda: Latch(shield(), seconds=0), "seconds must be"),
        (lambda: Latch(shield(), until=lambda x: x), "until returned 2 values"),
        (lambda: Latch(shield(), until=3), "until must be a function"),
        (lambda: Latch(shield(), until="clear"), "or 'backup_set'"),
        (lambda: Latch(shield(REAR), until="backup_set"), "needs backup_set"),
        (lambda: Hysteresis(shield(), engage_at=1, release_at=1), "must be below release_at"),
        (lambda: Blend(shield(STEPPED), width=1), "list of controls"),
    ],
)
def test_bad_options(make, message):
    with pytest.raises(ValueError, match=message):
        make()


# Nothing but a new episode releases these latches. NaN engages one, and rest at the start passes.
episode_edges = pytest.mark.filterwarnings("ignore::shieldrl.InvalidActionWarning")


@episode_edges
def test_a_latch_clears_at_a_reset():
    env = sr.ShieldWrapper(gym.make(TASK, max_episode_steps=3), Latch(shield()))
    for seed in range(2):
        env.reset(seed=seed)
        reports = [env.step([action])[-1]["shield"] for action in (0.0, np.nan, 0.0)]
        assert [report["status"] for report in reports] == ["passed", "invalid-action", "backup"]


@episode_edges
@pytest.mark.parametrize("mode", AutoresetMode)
def test_latches_clear_under_each_autoreset_mode(mode):
    makers = [lambda steps=steps: gym.make(TASK, max_episode_steps=steps) for steps in (3, 50)]
    envs = gym.vector.SyncVectorEnv(makers, autoreset_mode=mode)
    envs = sr.VectorShieldWrapper(envs, Latch(shield()))
    envs.reset(seed=0)
    for action in (np.nan, 0.0, 0.0):
        envs.step(np.full((2, 1), action))
    if mode is AutoresetMode.NEXT_STEP:
        envs.step(np.zeros((2, 1)))
    elif mode is AutoresetMode.DISABLED:
        envs.reset(options={"reset_mask": np.array([True, False])})
    assert envs.step(np.zeros((2, 1)))[-1]["shield"]["status"].tolist() == ["passed", "backup"]


@episode_edges
def test_latches_clear_under_stable_baselines():
    from stable_baselines3.common.vec_env import DummyVecEnv

    from shieldrl.agents.shield_vec_env import ShieldVecEnv

    makers = [lambda steps=steps: gym.make(TASK, max_episode_steps=steps) for steps in (3, 50)]
    envs = ShieldVecEnv(DummyVecEnv(makers), Latch(shield()))
    envs.seed(0)
    envs.reset()
    steps = [envs.step(np.full((2, 1), action))[-1] for action in (np.nan, 0.0, 0.0, 0.0)]
    assert [info["shield"]["status"] for info in steps[2]] == ["backup", "backup"]
    assert [info["shield"]["status"] for info in steps[3]] == ["passed", "backup"]
