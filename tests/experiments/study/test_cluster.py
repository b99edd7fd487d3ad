import importlib.util
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from shieldrl.experiments.study import cluster
from shieldrl.experiments.study.cluster import user_modules
from shieldrl.experiments.study.plan import Study
from shieldrl.experiments.study.sweeps import plan_arms
from tests.experiments.study import loopback_cluster
from tests.experiments.study.desk import CHECKPOINT, GOOD_ARM, STEPS, UNTRAINED, Desk, wait_until


@contextmanager
def two_nodes(environment):
    # Not tmp_path: Ray's socket paths must stay under about 100 characters.
    with tempfile.TemporaryDirectory(prefix="ray") as folder:
        environment.update(loopback_cluster.ENVIRONMENT, HOME=folder, RAY_TMPDIR=folder)
        # -P keeps this folder off the nodes' path, so the user's module has to be sent to them.
        command = [sys.executable, "-P", loopback_cluster.__file__, folder]
        with subprocess.Popen(command, stdin=subprocess.PIPE, cwd=folder, env=environment) as nodes:
            address = Path(folder, "address")
            wait_until(lambda: address.exists() or nodes.poll() is not None, "the cluster")
            assert address.read_text().startswith("127.0.0.1:")
            yield address.read_text()


@pytest.mark.skipif(not importlib.util.find_spec("ray"), reason="needs the ray extra")
def test_ray_gives_the_local_numbers_and_resumes_a_run_whose_worker_died(tmp_path, local_study):
    desk = Desk(tmp_path, GOOD_ARM + '[arms.raises]\nenv = "user_cart:Raising-v0"')
    (tmp_path / "die").write_text(str(CHECKPOINT + 400))
    with two_nodes(desk.environment) as address:
        status, messages = desk.compare("--ray", address, "--jobs", "1")
    assert (tmp_path / "troubled").exists(), messages
    assert desk.numbers() == local_study[0].numbers(), messages
    assert 0 < desk.steps_taken() - (2 * STEPS + 400) < UNTRAINED
    assert status == 1
    assert messages.count("FAILED: RuntimeError: the wheel came off") == 2
    assert len(list(desk.out.glob("*good*/model.zip"))) == 2


def test_the_summary_is_stored_last(tmp_path, monkeypatch):
    written = []
    monkeypatch.setattr(cluster, "write_atomic", lambda path, _: written.append(path.name))
    cluster.store(dict.fromkeys(["summary.json", "model.zip", "config.toml"], b""), tmp_path)
    assert written == ["config.toml", "model.zip", "summary.json"]


def test_a_file_name_from_a_node_cannot_leave_the_run_folder(tmp_path):
    with pytest.raises(ValueError, match="outside"):
        cluster.store({"../other": b""}, tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_the_modules_of_planners_and_supervisors_are_sent_too(tmp_path, monkeypatch):
    for name in ("my_planner", "my_rules"):
        (tmp_path / f"{name}.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    options = {
        "env": "DoubleIntegrator",
        "shield": "planning-simplex",
        "shield_options": {"planner": "my_planner:plan"},
        "supervision": [{"kind": "latch", "until": "my_rules:clear"}],
    }
    runs = Study("study", "", plan_arms(options)).runs()
    assert user_modules(runs) == [str(tmp_path / "my_planner.py"), str(tmp_path / "my_rules.py")]
