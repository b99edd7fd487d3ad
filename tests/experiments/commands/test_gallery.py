import cvxpy
import numpy as np
from PIL import Image

from shieldrl.experiments.cli import main
from shieldrl.experiments.gallery import FIGURES


def test_one_command_draws_every_figure(tmp_path):
    assert main(["gallery", "--out", str(tmp_path)]) == 0
    for name in FIGURES:
        pixels = np.array(Image.open(tmp_path / f"{name}.png").convert("RGB"), dtype=int)
        assert (np.ptp(pixels, axis=2) > 60).mean() > 0.003, name  # more than black axes


def test_a_missing_extra_costs_only_its_own_figure(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cvxpy, "installed_solvers", list)
    assert main(["gallery", "--only", "keep-out", "reach_box", "--out", str(tmp_path)]) == 1
    assert "shieldrl[miqp]" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["reach-box.png"]


def test_an_unknown_figure_gets_the_choices(capsys):
    assert main(["gallery", "--only", "carts"]) == 2
    assert "two-carts" in capsys.readouterr().err
