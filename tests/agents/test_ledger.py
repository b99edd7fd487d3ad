from shieldrl.agents.ledger import Bookkeeper, Ledger
from tests.agents.toy_envs import Scripted, drive, together


def test_task_return_and_penalised_return_are_apart():
    ledger = Ledger()
    drive(Bookkeeper(together(Scripted(10, interventions=range(10), penalty=0.5)), ledger), 10)
    [episode] = ledger.episodes
    assert (episode.task_return, episode.penalized_return) == (10, 5)
    assert (episode.length, episode.interventions, episode.success) == (10, 10, None)


def test_nothing_leaks_from_one_episode_into_the_next():
    ledger = Ledger()
    drive(Bookkeeper(together(Scripted(3, interventions=range(3)), Scripted(4)), ledger), 9)
    found = [(episode.step, episode.env, episode.interventions) for episode in ledger.episodes]
    assert found == [(6, 0, 3), (8, 1, 0), (12, 0, 3), (16, 1, 0), (18, 0, 3)]


def test_unfinished_episodes_count_and_rates_are_per_window():
    ledger = Ledger()
    env = Bookkeeper(together(Scripted(99, violations=[1], interventions=[2, 3])), ledger)
    drive(env, 5)
    first = ledger.close_window()
    drive(env, 1)
    second = ledger.close_window()
    assert (first.violation_rate, first.intervention_rate, first.correction) == (0.2, 0.4, 2.0)
    assert first.task_return is None
    assert (second.violations, second.interventions, second.violation_rate) == (1, 2, 0.0)
