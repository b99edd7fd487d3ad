import pytest
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from shieldrl.agents.ledger import Bookkeeper, Ledger
from shieldrl.agents.reporting import Reporter, tensorboard_logger
from tests.agents.toy_envs import Scripted, together


def scalars(folder, tag):
    return [
        (event.step, event.value) for event in EventAccumulator(str(folder)).Reload().Scalars(tag)
    ]


def test_one_intervention_in_the_last_environment_reaches_tensorboard(tmp_path):
    ledger = Ledger()
    rare = Scripted(100, interventions=[37], violations=[5, 6], penalty=0.5)
    env = Bookkeeper(together(Scripted(100), Scripted(100), Scripted(100), rare), ledger)
    model = PPO("MlpPolicy", env, n_steps=100, batch_size=400, n_epochs=1, seed=0)
    model.set_logger(tensorboard_logger(tmp_path, 0))
    model.learn(400, Reporter(ledger, every=1000), log_interval=None)
    model.logger.close()
    expected = {
        "shield/interventions": 1,
        "shield/intervention_rate": 1 / 400,
        "shield/correction": 2.0,
        "safety/violations": 2,
        "task/return": 100,
        "task/penalized_return": 100 - 0.5 / 4,
    }
    for tag, value in expected.items():
        assert scalars(tmp_path, tag) == [(400, pytest.approx(value))]
