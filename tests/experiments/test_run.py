import json

import pytest
from stable_baselines3 import PPO

from shieldrl.experiments.run import check, train_run
from shieldrl.experiments.run_envs import HELD_OUT_SEEDS, training_seed
from shieldrl.experiments.run_folder import read_config
from shieldrl.experiments.storage import locked, read_json
from tests.experiments.small_runs import CART, MODULE, contents, small, table, weights


def test_a_run_leaves_files_that_agree(tmp_path):
    config = small(**CART, shield="explicit-asif", penalty=0.5)
    summary = train_run(config, tmp_path)
    episodes, [window] = table(tmp_path / "episodes.csv"), table(tmp_path / "progress.csv")
    train = summary["train"]
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert read_config(tmp_path) == config.resolved()
    assert (train["steps"], train["episodes"], train["violations"]) == (400, 20, 0)
    assert train["interventions"] == int(window["interventions"]) > 0
    assert train["interventions"] == sum(int(row["interventions"]) for row in episodes)
    for row in episodes:
        charged = float(row["return"]) - float(row["penalized_return"])
        assert charged == pytest.approx(0.5 * int(row["interventions"]), abs=1e-4)
    assert list((tmp_path / "tensorboard").iterdir())
    assert PPO.load(tmp_path / "model.zip").num_timesteps == 400


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_the_same_seed_gives_the_same_run_and_another_does_not(tmp_path, algo):
    for name, seed in (("a", 1), ("other", 2), ("b", 1)):
        train_run(small(algo, **CART, shield="default", seed=seed), tmp_path / name)
    assert weights(tmp_path / "a") == weights(tmp_path / "b") != weights(tmp_path / "other")
    for name in ("episodes.csv", "evaluation.json"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()


def test_seeds_share_no_starts_with_each_other_or_with_evaluation():
    seeds = [training_seed(seed) + row for seed in range(100) for row in range(50)]
    assert len(set(seeds)) == len(seeds)
    assert min(seeds) >= HELD_OUT_SEEDS


def test_the_budget_is_kept_when_rollouts_do_not_divide_it(tmp_path):
    assert train_run(small(**CART, steps=132), tmp_path)["train"]["steps"] == 132


def test_steps_are_summed_over_environments_for_checkpoints(tmp_path):
    train_run(small(steps=4000, n_envs=4, n_steps=400, checkpoint_every=1000), tmp_path)
    kept = sorted(path.name for path in (tmp_path / "checkpoints").iterdir())
    assert kept == ["1000.zip", "2000.zip", "3000.zip", "4000.zip"]


def test_a_run_is_never_overwritten_unasked(tmp_path):
    train_run(small(**CART, checkpoint_every=200), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for config, keywords, message in (
        (small(**CART), {}, "--resume.*--overwrite"),
        (small(**CART, seed=1), {"resume": True}, "seed was 0 and is now 1"),
        (small(**CART, steps=200), {"resume": True}, "steps was 400 and is now 200"),
        (small(env="Nowhere"), {"overwrite": True}, "unknown env"),
    ):
        with pytest.raises(ValueError, match=message):
            train_run(config, tmp_path, **keywords)
    with locked(tmp_path), pytest.raises(ValueError, match="another process"):
        train_run(small(**CART), tmp_path, overwrite=True)
    train_run(small(**CART, checkpoint_every=200), tmp_path, resume=True)
    assert contents(tmp_path) == before

    assert train_run(small(**CART, steps=100), tmp_path, overwrite=True)["train"]["steps"] == 100
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "checkpoints").exists()


def test_another_projects_folder_is_left_alone(tmp_path):
    (tmp_path / "config.toml").write_text("title = 'my blog'")
    with pytest.raises(ValueError, match="other files"):
        train_run(small(), tmp_path, overwrite=True)
    assert contents(tmp_path) == {tmp_path / "config.toml": b"title = 'my blog'"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"env": "Pendulum-v1", "shield": "default"}, "shield needs a safety spec"),
        ({"env": "Pendulum-v1", "violation_penalty": 2}, "violation_penalty needs a safety spec"),
        ({"env": "CartPole-v1", "algo": "sac"}, "sac needs continuous actions"),
        ({"env": "Pendulum-v1", "spec": CART["spec"]}, "has 2 values.*1 states"),
        (CART | {"state": None}, "no attribute 'state'"),
        (CART | {"env_options": {"six_values": True}}, "SafetyGymnasium2Gymnasium"),
        (CART | {"env_options": {"discrete": True}, "shield": "default"}, "Discrete"),
        ({"env_options": {"mass": 2}}, "no option 'mass'"),
        ({"shield": "default", "shield_options": {"certfy": False}}, "certify"),
        ({"shield": "default", "supervision": ["lach"]}, "latch"),
    ],
)
def test_what_cannot_train_is_refused_before_a_folder_is_made(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        check(small(**options))
    with pytest.raises(ValueError, match=message):
        train_run(small(**options), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "plant",
    [CART, CART | {"spec": f"{MODULE}:discrete_spec", "env_options": {"discrete": True}}],
    ids=["box", "shifted-discrete"],
)
def test_a_users_environment_violates_only_without_its_shield(tmp_path, plant):
    bare = train_run(small(**plant), tmp_path / "bare")
    shielded = train_run(small(**plant, shield="default"), tmp_path / "shielded")
    assert bare["train"]["violations"] > 100
    assert shielded["train"]["violations"] == bare["train"]["interventions"] == 0
    for summary in (bare, shielded):
        assert summary["eval"]["shield_on"]["violation_rate"] == 0
        assert summary["eval"]["shield_off"]["violation_rate"] == 1


@pytest.mark.parametrize("spec", [None, f"{MODULE}:limits_only"])
def test_with_nothing_to_shield_with_only_shield_off_is_scored(tmp_path, spec):
    summary = train_run(small(env=CART["env"], spec=spec, state=spec and "position"), tmp_path)
    assert summary["eval"]["shield_on"] is None
    assert (summary["train"]["violations"] > 0) == bool(spec)


def test_ending_at_a_violation_shortens_training_episodes_only(tmp_path):
    summary = train_run(small(**CART, terminate_on_violation=True), tmp_path)
    episodes = table(tmp_path / "episodes.csv")
    assert max(int(row["violations"]) for row in episodes) == 1
    assert len(episodes) > 40
    assert summary["eval"]["shield_off"]["length"] == 20


def test_a_lagrangian_raises_its_penalty_while_violations_last(tmp_path):
    config = small(**CART, lagrangian=True, violation_penalty=1, lagrangian_rate=10, cost_limit=0)
    violations = train_run(config, tmp_path)["train"]["violations"]
    [window] = table(tmp_path / "progress.csv")
    assert float(window["multiplier"]) == pytest.approx(1 + violations / 100, abs=0.05)
    assert float(window["penalized_return"]) < float(window["return"]) - 20


def test_every_arm_is_scored_from_the_same_redrawn_starts(tmp_path):
    plant = CART | {"env_options": {"furthest_start": 3.0}, "unsafe_reset": "redraw"}
    arms = small(**plant, seed=1), small(**plant, shield="default", observe="both")
    starts = []
    for index, config in enumerate(arms):
        summary = train_run(config, tmp_path / str(index))
        details = read_json(tmp_path / str(index) / "evaluation.json")
        for mode in ("shield_on", "shield_off"):
            starts.append([path["states"][0][0] for path in details[mode]["trajectories"]])
    assert starts == [starts[0]] * 4
    assert len(set(starts[0])) == 3
    assert max(starts[0]) <= 1
    assert summary["train"]["violations"] == summary["eval"]["shield_off"]["intervention_rate"] == 0
    assert summary["eval"]["shield_off"]["violation_rate"] == 1


def test_supervisors_act_and_record_inside_the_runs_folder(tmp_path):
    plain = train_run(small(**CART, shield="explicit-simplex"), tmp_path / "plain")
    layers = [{"kind": "latch", "seconds": 0.5}, {"kind": "recorder"}]
    latched = train_run(
        small(**CART, shield="explicit-simplex", supervision=layers), tmp_path / "l"
    )
    on, plain_on = latched["eval"]["shield_on"], plain["eval"]["shield_on"]
    assert on["shield"] == "recorder(latch(explicit-simplex))"
    assert on["nuisance"]["activations"] < plain_on["nuisance"]["activations"]
    assert list((tmp_path / "l" / "engagements").glob("*.json"))
