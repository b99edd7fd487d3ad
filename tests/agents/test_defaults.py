"""The tuned defaults learn behind a shield, with no violation."""

import numpy as np
import pytest

from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.run import train_run
from shieldrl.wrappers import ShieldWrapper


def trained(folder, env, algo="ppo", **options):
    summary = train_run(RunConfig(env=env, algo=algo, shield="explicit-asif", **options), folder)
    assert summary["train"]["violations"] == 0 < summary["train"]["interventions"]
    return summary


@pytest.mark.parametrize(
    ("env", "algo", "most_steps"),
    [
        ("DoubleIntegrator", "ppo", 60_000),
        ("CWHDocking", "ppo", 300_000),
        ("DoubleIntegrator", "sac", 60_000),
    ],
)
def test_the_agent_succeeds(tmp_path, env, algo, most_steps):
    summary = trained(tmp_path, env, algo)
    assert summary["train"]["steps"] <= most_steps
    assert summary["eval"]["shield_on"]["success_rate"] >= 0.95


def test_ppo_gains_nine_tenths_of_the_yardsticks_gain_on_the_spin(tmp_path):
    learnt = trained(tmp_path, "RigidBodySpin", eval_episodes=5)["eval"]["shield_on"]["return"]
    env = ShieldWrapper(RunConfig(env="RigidBodySpin").target.make(), "explicit-asif")

    def episode(name, seed):
        env.reset(seed=seed)
        act = env.unwrapped.controller(name)
        return sum(env.step(act())[1] for _ in range(400))

    best, chance = (
        np.mean([episode(name, i) for i in range(5)]) for name in ("yardstick", "random")
    )
    assert learnt - chance >= 0.9 * (best - chance) > 0
