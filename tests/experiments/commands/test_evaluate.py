import json
import shutil
import subprocess
import sys
import zipfile

import pytest

from shieldrl.agents.saving import STATISTICS
from shieldrl.experiments.cli import main
from shieldrl.experiments.run import train_run
from shieldrl.experiments.storage import read_json
from tests.experiments.small_runs import contents, small


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    options = {"normalize_observations": True, "checkpoint_every": 200}
    train_run(small(shield="explicit-asif", penalty=1, **options), folder)
    return folder


def test_a_new_process_scores_a_normalised_agent_the_same(run):
    before = contents(run)
    command = [sys.executable, "-m", "shieldrl", "evaluate", run, "--json"]
    scores = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    for mode, saved in read_json(run / "summary.json")["eval"].items():
        assert scores[mode] | {"nuisance": None} == saved | {"nuisance": None}
    assert {"false_alarm_rate", "safe_volume"} <= set(scores["shield_on"]["nuisance"])
    assert contents(run) == before


def test_missing_statistics_are_an_error(run, tmp_path, capsys):
    shutil.copy(run / "config.toml", tmp_path)
    with (
        zipfile.ZipFile(run / "model.zip") as old,
        zipfile.ZipFile(tmp_path / "model.zip", "w") as new,
    ):
        for name in set(old.namelist()) - {STATISTICS}:
            new.writestr(name, old.read(name))
    assert main(["evaluate", str(tmp_path)]) == 2
    assert STATISTICS in capsys.readouterr().err


def test_options_choose_the_shield_the_episodes_and_the_checkpoint(run, capsys):
    returns = set()
    for flags in ([], ["--checkpoint", "200"], ["--seed", "9"]):
        assert main(["evaluate", str(run), "--no-shield", "--episodes", "2", "--json", *flags]) == 0
        scores = json.loads(capsys.readouterr().out)
        assert (set(scores), scores["shield_off"]["episodes"]) == (
            {"format_version", "shield_off"},
            2,
        )
        returns.add(scores["shield_off"]["return"])
    assert len(returns) == 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--checkpoint 7", "choose from 200, 400"), ("--episodes 0", "at least 1 episode")],
)
def test_a_bad_option_is_explained(run, flags, message, capsys):
    assert main(["evaluate", str(run), *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_folder_that_cannot_be_scored_is_explained(run, tmp_path, capsys):
    config = (run / "config.toml").read_text()
    for name, content, message in (
        ("notes.txt", "", "not a run's folder"),
        ("config.toml", config.replace("format_version = 1", "format_version = 2"), "upgrade"),
        ("config.toml", config, "--resume"),
        ("model.zip", "half", "damaged"),
    ):
        (tmp_path / name).write_text(content)
        assert main(["evaluate", str(tmp_path)]) == 2
        assert message in capsys.readouterr().err
