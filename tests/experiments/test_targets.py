import sys

import pytest

from shieldrl.experiments.targets import Target, load_object, load_spec
from tests.experiments.small_runs import CART, MODULE


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (Target("DoubleIntegrater"), "did you mean 'DoubleIntegrator'.*CWHDocking"),
        (Target("no_such_module:Cart-v0"), "cannot import no_such_module"),
        (Target(f"{MODULE}:UserKart-v0"), "did you mean 'UserCart-v0'"),
        (Target(CART["env"], options={"colour": 1}), "env_options.*colour"),
    ],
)
def test_a_bad_environment_is_explained(target, message):
    with pytest.raises(ValueError, match=message):
        target.make()


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("spec", "write module:name"),
        (f"{MODULE}:spek", "did you mean 'spec'"),
        (f"{MODULE}:SPEEDS", "gives a list, not a SafetySpec"),
        (f"{MODULE}:position", "must take no arguments"),
    ],
)
def test_a_bad_spec_is_explained(reference, message):
    with pytest.raises(ValueError, match=message):
        load_spec(reference)


@pytest.mark.parametrize("state", ["position", f"{MODULE}:position"])
def test_the_state_is_an_attribute_or_a_function(state):
    target = Target(CART["env"], state=state)
    env = target.make()
    observation, _ = env.reset(seed=0)
    assert target.read_state(env) == pytest.approx(observation["x"])


def test_a_module_in_the_current_folder_is_found(tmp_path, monkeypatch):
    (tmp_path / "module_beside_me.py").write_text("answer = 42")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path not in ("", ".")])
    assert load_object("module_beside_me:answer", "spec") == 42
