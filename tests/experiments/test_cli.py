import io
import sys

import pytest

from shieldrl.experiments.cli import COMMANDS, main
from shieldrl.filters.registry import shield_names
from shieldrl.registration import TASKS


def test_list_names_every_choice(capsys):
    assert main(["list"]) == 0
    words = capsys.readouterr().out.split()
    assert {*TASKS, *shield_names(), "ppo", "sac", "quickstart", "shield-or-shaping"} <= {*words}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert f"shieldrl {name}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("trian", "did you mean 'train'"),
        ("compare quickstrat", "quickstart"),
        ("compare quickstart --jobs 0", "at least 1"),
        ("report nowhere", "nowhere"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(line, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(line.split()) == 2
    [error] = capsys.readouterr().err.splitlines()
    assert message in error
    assert not list(tmp_path.iterdir())


def test_output_survives_an_ascii_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert main(["compare", "quickstart", "--check"]) == 0
    assert b"The study is valid" in sys.stdout.buffer.getvalue()
