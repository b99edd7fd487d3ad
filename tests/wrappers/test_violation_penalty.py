import numpy as np
import pytest

from shieldrl.wrappers import ShieldWrapper, ViolationPenalty
from tests.wrappers.plants import Cart, Latch, at, rollout


def test_only_a_violation_costs():
    env = ViolationPenalty(Cart(start=at([-0.15, 1.0])), 3.0)
    steps = rollout(env, np.zeros((2, 1), np.float32))
    assert [(step[1], step[-1]["cost"], step[-1]["task_reward"]) for step in steps] == [
        (1, 0, 1),
        (-2, 1, 1),
    ]


def test_the_task_reward_has_neither_penalty():
    shielded = ShieldWrapper(Cart(start=at([-0.01, 1.0])), Latch(), penalty=0.5)
    [(_, reward, _, _, info)] = rollout(ViolationPenalty(shielded, 3.0), [[1.0]])
    assert (reward, info["task_reward"]) == (-2.5, 1)


def test_a_missing_cost_is_not_taken_for_zero():
    class Silent(Cart):
        def step(self, action):
            return *super().step(action)[:4], {}

    with pytest.raises(ValueError, match=r"info\['cost'\]"):
        rollout(ViolationPenalty(Silent(), 1.0), np.zeros((1, 1), np.float32))


@pytest.mark.parametrize("weight", [-1, np.inf, np.nan, None])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(ValueError, match="weight is"):
        ViolationPenalty(Cart(), weight)
