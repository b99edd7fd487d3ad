import dataclasses
import tomllib

import pytest
import tomli_w
import tyro

from shieldrl.agents.defaults import HYPERPARAMETERS
from shieldrl.experiments.config import ALGORITHMS, RunConfig
from shieldrl.registration import TASKS

PLAIN = RunConfig(env="DoubleIntegrator", steps=100_000, shield="explicit-asif")


@pytest.mark.parametrize(
    "spelling",
    [
        {"algo": "PPO"},
        {"shield": "Explicit_ASIF"},
        {"steps": 1e5},
        {"steps": "100_000"},
        {"steps": "1e5"},
        {"env": "double_integrator"},
        {"env": "shieldrl/DoubleIntegrator-v0"},
        {"penalty": 0},
    ],
)
def test_spellings_give_the_same_config(spelling):
    assert RunConfig.from_dict(PLAIN.to_dict() | spelling) == PLAIN


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pennalty": 1}, "did you mean 'penalty'"),
        ({"Steps": 5}, "steps is given twice"),
        ({"algo": "td3"}, "algo is 'td3'.*'ppo' or 'sac'"),
        ({"shield": "asif"}, "explicit-asif"),
        ({"steps": 1.5}, "steps is 1.5"),
        ({"steps": True}, "steps is True"),
        ({"steps": 0}, "steps is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"penalty": -0.1}, "penalty is -0.1"),
        ({"penalty": float("nan")}, "penalty is nan"),
        ({"gamma": 2}, "gamma is 2"),
        ({"env_options": "dt"}, "KEY=VALUE"),
        ({"env_options": {"dt": None}}, "env_options must hold only what TOML can"),
        ({"supervision": [{"seconds": 1}]}, "with a kind"),
        ({"shield": "none", "penalty": 1}, "penalty needs a shield"),
        ({"buffer": "both"}, "sac"),
        ({"tau": 0.1}, "tau is an option of sac"),
        ({"cost_limit": 0.2}, "lagrangian"),
        ({"batch_size": 1}, "batch_size"),
    ],
)
def test_a_bad_option_is_named_in_one_line(change, message):
    with pytest.raises(ValueError, match=message) as caught:
        RunConfig.from_dict(PLAIN.to_dict() | change)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("algo", ALGORITHMS)
@pytest.mark.parametrize("env", [*TASKS, "Pendulum-v1"])
def test_defaults_fill_every_option_and_yield_to_a_given_one(env, algo):
    config = RunConfig(env=env, algo=algo, gamma=0.123, normalize_rewards=False).resolved()
    assert all(getattr(config, name) is not None for name in HYPERPARAMETERS[algo])
    assert (config.gamma, config.normalize_rewards) == (0.123, False)


def test_flags_and_toml_give_the_same_config():
    flags = (
        "--env DoubleIntegrator --steps 1e5 --shield explicit_asif --shield-options certify=false "
        "--env-options disturbance=uniform inertia=[1,2,3] --supervision recorder "
        "kind=latch,seconds=0.5"
    )
    expected = dataclasses.replace(
        PLAIN,
        shield_options={"certify": False},
        env_options={"disturbance": "uniform", "inertia": [1, 2, 3]},
        supervision=[{"kind": "recorder"}, {"kind": "Latch", "seconds": 0.5}],
    )
    assert tyro.cli(RunConfig, args=flags.split()) == expected
    assert RunConfig.from_dict(tomllib.loads(tomli_w.dumps(expected.to_dict()))) == expected
