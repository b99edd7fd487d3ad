"""The report of a small real study, whose names are hostile, in a real browser."""

import json
import shutil

import pytest
from playwright.sync_api import sync_playwright

from shieldrl.experiments.cli import main
from tests.experiments.small_runs import table

SCRIPT, FORMULA = "../<img src=x onerror=alert(1)>", r"=1+1 \input{x} $a$"
STUDY = f"""
env = "DoubleIntegrator"
steps = 800
seeds = 3
n_envs = 4
n_steps = 50
n_epochs = 1
width = 8
eval_episodes = 3

[arms.'{SCRIPT}']
violation_penalty = [1, 2]

[arms.'{FORMULA}']
shield = "explicit-asif"
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "study.toml").write_text(STUDY)
    arguments = [str(folder / "study.toml"), "--out", str(folder / "out"), "--jobs", "1"]
    assert main(["compare", *arguments]) == 0
    assert {path.name for path in folder.iterdir()} == {"study.toml", "out"}
    return folder / "out"


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_the_page_stands_alone_and_names_stay_text(out, tmp_path):
    alone = shutil.copy(out / "report.html", tmp_path)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, events = browser.new_page(viewport={"width": 420, "height": 800}), []
        for event in ("dialog", "pageerror", "console", "requestfailed"):
            page.on(event, lambda what: events.append(what))
        page.goto(f"file://{alone}")
        pictures = dict(page.evaluate("[...document.images].map(i => [i.alt, i.naturalWidth])"))
        names = page.locator("table.headline td.text").all_inner_texts()
        text, width = page.inner_text("body"), page.evaluate("document.body.scrollWidth")
        browser.close()
    assert events == []
    assert names == [SCRIPT, FORMULA]
    assert len(pictures) == 8
    assert min(pictures.values()) > 500
    assert width <= 420
    for part in ("Too few seeds", "Nuisance", "stable-baselines3", "violation_penalty = [1, 2]"):
        assert part in text


def test_the_tables_hold_what_the_runs_recorded(out):
    rows = table(out / "tables" / "runs.csv")
    assert len(rows) == 9
    for row in rows:
        summary = json.loads((out / row["Folder"] / "summary.json").read_text())
        assert int(row["Training violations"]) == summary["train"]["violations"]
        assert float(row["Return, shield off"]) == summary["eval"]["shield_off"]["return"]
    shielded = table(out / "tables" / "safety.csv")[-1]
    assert shielded["Arm"] == f"'{FORMULA}"
    assert float(shielded["Bound in training"]) == pytest.approx(1 - 0.05 ** (1 / 24))
    assert r"\input" not in (out / "tables" / "summary.tex").read_text()


def test_report_rebuilds_the_page_and_names_a_damaged_run(out, tmp_path, capsys):
    copy = shutil.copytree(out, tmp_path / "copy")
    (copy / "report.html").unlink()
    assert main(["report", str(copy)]) == 0
    assert (copy / "report.html").read_bytes() == (out / "report.html").read_bytes()
    damaged = next(copy.glob("*/summary.json"))
    damaged.write_text("{")
    main(["report", str(copy)])
    assert f"delete {damaged.parent.name}" in capsys.readouterr().err
    assert "This report is incomplete" in (copy / "report.html").read_text()
