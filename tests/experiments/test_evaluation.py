import numpy as np
import pytest

from shieldrl.experiments import evaluation
from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.evaluation import evaluate
from shieldrl.experiments.run_setup import prepare
from shieldrl.wrappers import ShieldWrapper

SHAPED = RunConfig(
    env="DoubleIntegrator",
    shield="explicit-simplex",
    penalty=5,
    violation_penalty=5,
    terminate_on_violation=True,
)


def push(observations):
    return np.ones((len(observations), 1), np.float32)


@pytest.mark.parametrize("shielded", [True, False])
def test_scores_are_those_of_a_plain_loop_with_no_penalty(shielded, monkeypatch):
    monkeypatch.setattr(evaluation, "TASK_BATCH", 2)
    score = evaluate(push, SHAPED, prepare(SHAPED), shielded=shielded, episodes=5, seed=3)
    env = SHAPED.target.make()
    env = ShieldWrapper(env, "explicit-simplex") if shielded else env
    for seed, episode in enumerate(score.episodes, start=3):
        env.reset(seed=seed)
        _, rewards, _, _, infos = zip(*(env.step(push([0])[0]) for _ in range(100)), strict=True)
        assert episode.task_return == pytest.approx(sum(rewards))
        assert episode.violations == sum(info["cost"] for info in infos)
        assert episode.success == infos[-1]["is_success"]
    summary = score.summary()
    assert (summary["episodes"], len(score.trajectories)) == (5, 3)
    assert summary["violation_rate"] == (not shielded)
    assert (summary["intervention_rate"] > 0) == shielded
    if shielded:
        engaged = summary["intervention_rate"] * 100 * 0.1
        assert summary["nuisance"]["time_engaged"] == pytest.approx(engaged)


def test_each_start_counts_once_when_episodes_differ_in_length():
    config = RunConfig(env="CWHDocking")

    def dock(observations):
        return np.clip(-3 * observations[:, :2] - 2 * observations[:, 2:4], -1, 1)

    score = evaluate(dock, config, prepare(config), shielded=False, episodes=3)
    lengths = [episode.length for episode in score.episodes]
    assert len(set(lengths)) == 3
    assert lengths == [len(path["cost"]) for path in score.trajectories]
