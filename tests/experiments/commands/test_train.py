import io
import sys

import pytest

from shieldrl.experiments.cli import main
from shieldrl.experiments.run_folder import read_config

TRAIN = [
    "train",
    "--env",
    "double-integrator",
    "--steps",
    "2e2",
    "--n-epochs",
    "1",
    "--eval-episodes",
    "1",
]


def test_flags_reach_the_run_and_no_bar_goes_to_a_pipe(tmp_path, capsys):
    flags = ["--shield", "explicit_asif", "--gamma", "0.5", "--out", str(tmp_path)]
    assert main([*TRAIN, *flags]) == 0
    output, config = capsys.readouterr(), read_config(tmp_path)
    assert (config.shield, config.gamma, config.steps) == ("explicit-asif", 0.5, 200)
    assert "200 steps, with 0 violations" in output.out
    assert output.err == ""
    assert main([*TRAIN, *flags]) == 2
    assert "already holds a run" in capsys.readouterr().err


def test_a_terminal_gets_a_bar_and_each_run_a_new_folder(tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert main(TRAIN) == main(TRAIN) == 0
    assert "100%" in sys.stderr.getvalue()
    assert len(list(tmp_path.glob("runs/*/summary.json"))) == 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--env Docking", "CWHDocking"),
        ("--shield asif", "explicit-simplex"),
        ("--algo dqn", "'ppo' or 'sac'"),
        ("--steps many", "steps is 'many'"),
        ("--resume", "need --out"),
    ],
)
def test_a_mistake_gets_one_line(flags, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main([*TRAIN, *flags.split()]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())
