import json
import tomllib

import pytest

from shieldrl.experiments.study.folder import claimed
from shieldrl.experiments.study.plan import Study
from shieldrl.experiments.study.sweeps import plan_arms

TEXT = 'env = "DoubleIntegrator"\nsteps = 1000\nseeds = 2\n[arms.a]\n[arms.b]\ngamma = 0.5\n'


def claim(text, root):
    with claimed(Study("study", text, plan_arms(tomllib.loads(text))), root):
        pass


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("1000", "2000", "steps was 1000 and is now 2000"),
        ("0.5", "0.6", "gamma was 0.5 and is now 0.6 in DoubleIntegrator, PPO, b"),
        ("seeds = 2", "seeds = 3", "seeds was"),
        ("[arms.a]", "[arms.c]", "no arm DoubleIntegrator, PPO, c"),
        ("[arms.a]", "", "also has the arm DoubleIntegrator, PPO, a"),
    ],
)
def test_a_changed_study_is_refused_and_the_folder_untouched(tmp_path, old, new, reason):
    claim(TEXT, tmp_path)
    before = (tmp_path / "study.json").read_bytes()
    with pytest.raises(ValueError, match=reason):
        claim(TEXT.replace(old, new), tmp_path)
    assert (tmp_path / "study.json").read_bytes() == before


def test_spelling_order_and_the_target_may_change(tmp_path):
    claim(TEXT, tmp_path)
    edited = (
        "target_return = 3\n" + TEXT.replace("1000", "1e3").replace("[arms.a]", "") + "[arms.a]"
    )
    claim(edited, tmp_path)
    assert json.loads((tmp_path / "study.json").read_text())["source"] == edited


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(ValueError, match="holds files but no study"):
        claim(TEXT, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]


@pytest.mark.parametrize(
    ("edit", "reason"), [({"format_version": 2}, "upgrade"), ({"arms": 1}, "damaged at arms")]
)
def test_a_manifest_that_cannot_be_understood_is_refused(tmp_path, edit, reason):
    claim(TEXT, tmp_path)
    path = tmp_path / "study.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | edit))
    with pytest.raises(ValueError, match=reason):
        claim(TEXT, tmp_path)
