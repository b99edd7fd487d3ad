import pickle

import numpy as np
import pytest
from stable_baselines3 import SAC

from shieldrl.agents.replay import ShieldReplayBuffer
from shieldrl.agents.shaping import Penalties, Shaping
from tests.agents.toy_envs import Scripted, together


def filled(env, store, steps=20, size=100):
    """A buffer after `steps`, of which the first half are warm-up."""
    model = SAC(
        "MlpPolicy",
        env,
        buffer_size=size,
        learning_starts=steps // 2,
        batch_size=4,
        policy_kwargs={"net_arch": [4]},
        replay_buffer_class=ShieldReplayBuffer,
        replay_buffer_kwargs={"store": store},
        seed=0,
    )
    return model.learn(steps).replay_buffer


def test_applied_actions_are_stored_scaled_during_warm_up_too():
    buffer = filled(Scripted(interventions=range(10)), "applied")
    assert buffer.size() == 20
    np.testing.assert_allclose(buffer.actions[:20], 0.5)


def test_desired_actions_are_stored_whatever_the_shield_did():
    env = Scripted(interventions=range(10))
    stored = filled(env, "desired").actions[:20].ravel()
    np.testing.assert_allclose(stored, np.array(env.desired) / 5 - 1, atol=1e-6)


def test_both_adds_an_unpenalised_transition_for_each_intervention():
    buffer = filled(together(Scripted(), Scripted(interventions=[3], penalty=0.25)), "both")
    assert buffer.size() == 21
    desired, applied = 7, 8
    assert buffer.actions[applied].item() == 0.5 != buffer.actions[desired].item()
    assert buffer.rewards[[desired, applied]].ravel().tolist() == [0.75, 1.0]
    assert buffer.observations[[desired, applied]].ravel().tolist() == [3, 3]
    assert buffer.next_observations[[desired, applied]].ravel().tolist() == [4, 4]


def test_a_time_limit_is_no_terminal_state():
    samples = filled(Scripted(2), "desired").sample(50)
    assert set(samples.next_observations.ravel().tolist()) == {1, 2}
    assert not samples.dones.any()


def test_old_violations_are_charged_at_the_latest_multiplier():
    env = Shaping(together(Scripted(99, violations=[0, 1])), Penalties(rate=1000.0), None)
    samples = filled(env, "desired").sample(200)
    expected = np.where(samples.observations < 2, 1 - 2.0, 1.0)
    np.testing.assert_array_equal(samples.rewards, expected)
    assert expected.min() == -1


@pytest.mark.parametrize("size", [7, 100_000])
def test_a_pickle_holds_what_is_filled_and_no_more(size):
    buffer = filled(together(Scripted(99), Scripted(99)), "desired", size=size)
    content = pickle.dumps(buffer)
    copy = pickle.loads(content)
    assert len(content) < 10_000
    assert (copy.pos, copy.size()) == (20 % size, min(20, size))
    np.testing.assert_array_equal(copy.observations, buffer.observations)


def test_an_unknown_store_is_refused():
    with pytest.raises(ValueError, match="desired, applied, both"):
        filled(Scripted(), "safe")
