import numpy as np
import pytest

from shieldrl.agents.ledger import Bookkeeper, Ledger
from shieldrl.agents.shaping import Penalties, Shaping
from shieldrl.agents.vec_envs import BatchedTask
from shieldrl.experiments.targets import Target
from tests.agents.toy_envs import Scripted, drive, together


def test_a_violation_penalty_stays_out_of_the_task_return():
    ledger = Ledger()
    env = Shaping(together(Scripted(4, violations=[1, 2])), Penalties(multiplier=3.0), None)
    assert drive(Bookkeeper(env, ledger), 4).ravel().tolist() == [1, -2, -2, 1]
    assert (ledger.episodes[0].task_return, ledger.episodes[0].penalized_return) == (4, -2)


def test_the_multiplier_rises_with_violations_and_falls_to_zero_without():
    penalties = Penalties(rate=1000.0, limit=0.5)
    env = Shaping(together(Scripted(99, violations=[0, 1, 2])), penalties, None)
    assert drive(env, 3).ravel().tolist() == [1.0, 0.5, 0.0]
    assert penalties.multiplier == 1.5
    for expected in (1.0, 0.5, 0.0, 0.0):
        env.step(np.ones((1, 1)))
        assert penalties.multiplier == expected


def test_the_proximity_penalty_grows_toward_the_wall_and_past_it():
    batch = Target("DoubleIntegrator").make_batch(3)
    env = Shaping(BatchedTask(batch), Penalties(proximity=2.0, scale=0.1), batch.safety_spec)
    env.reset()
    batch.state = [[-2.0, 0.0], [0.0, 0.0], [1.0, 0.0]]
    _, rewards, _, infos = env.step(np.zeros((3, 1), np.float32))
    charged = [info["task_reward"] for info in infos] - rewards
    assert charged == pytest.approx([0, 2 * np.log(2), 20], abs=1e-3)
