import dataclasses
import signal
import subprocess
import sys
import time

import pytest

from shieldrl.agents.ledger import Bookkeeper
from shieldrl.agents.saving import Checkpoint
from shieldrl.experiments.run import train_run
from tests.agents.test_reporting import scalars
from tests.experiments.small_runs import CART, small, table, weights


def stop_at(monkeypatch, steps, stop):
    """Call `stop` once, in the step that reaches `steps`. Gives the count at every step."""
    step_wait, seen = Bookkeeper.step_wait, []

    def watched(self):
        result = step_wait(self)
        seen.append(self.ledger.steps)
        if seen[-1] == steps and seen.count(steps) == 1:
            stop()
        return result

    monkeypatch.setattr(Bookkeeper, "step_wait", watched)
    return seen


def crash():
    raise RuntimeError("power cut")


def assert_same_run(one, other):
    assert weights(one) == weights(other)
    for name in ("episodes.csv", "progress.csv", "evaluation.json"):
        assert (one / name).read_text() == (other / name).read_text()


@pytest.mark.parametrize(
    "options",
    [
        {"shield": "explicit-asif", "penalty": 0.1, "normalize_observations": True},
        {"lagrangian": True, "proximity_penalty": 1, "env_options": {"disturbance": "uniform"}},
        {"algo": "sac", "shield": "explicit-simplex", "buffer": "both", "learning_starts": 1500},
    ],
    ids=["shielded", "shaped", "sac"],
)
def test_a_crashed_run_resumes_into_the_run_it_would_have_been(tmp_path, monkeypatch, options):
    config = small(**options, steps=2400, n_envs=20)
    train_run(config, tmp_path / "whole")
    seen = stop_at(monkeypatch, 2000, crash)
    with pytest.raises(RuntimeError, match="power cut"):
        train_run(config, tmp_path / "cut")
    assert not (tmp_path / "cut" / "summary.json").exists()
    train_run(config, tmp_path / "cut", resume=True)
    assert seen[seen.index(2000) + 1] == 1020
    assert_same_run(tmp_path / "whole", tmp_path / "cut")
    logged = scalars(tmp_path / "cut" / "tensorboard", "safety/violations")
    assert [step for step, _ in logged] == [1000, 2000, 2400]


def test_ctrl_c_waits_for_a_checkpoint(tmp_path, monkeypatch):
    stop_at(monkeypatch, 120, lambda: signal.raise_signal(signal.SIGINT))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        train_run(small(**CART), tmp_path)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert Checkpoint.read(tmp_path / "checkpoint.zip").ledger.steps == 200


def test_a_killed_process_leaves_a_run_that_resumes(tmp_path):
    config = small(**CART, shield="default", steps=6000)
    flags = [f"--{name}={getattr(config, name)}" for name in (*CART, "shield", "steps")]
    flags += [
        "--n-envs",
        "4",
        "--width",
        "8",
        "--eval-episodes",
        "3",
        "--n-steps",
        "25",
        "--batch-size",
        "100",
    ]
    command = [sys.executable, "-m", "shieldrl", "train", *flags, "--n-epochs=1", "--out", tmp_path]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not (tmp_path / "checkpoint.zip").exists():
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    train = train_run(config, tmp_path, resume=True)["train"]
    assert (train["steps"], train["episodes"], train["violations"]) == (6000, 300, 0)
    assert not list(tmp_path.glob("*.tmp"))


@pytest.mark.parametrize("picklable", [True, False])
def test_sac_goes_on_with_its_buffer_counters_and_shield(tmp_path, picklable):
    plant = CART | {"env_options": {"picklable": picklable}}
    config = small("sac", **plant, steps=500, shield="default", penalty=0.5, buffer="applied")
    first = train_run(config, tmp_path)["train"]
    early = Checkpoint.read(tmp_path / "checkpoint.zip").training["replay_buffer"]
    second = train_run(dataclasses.replace(config, steps=1000), tmp_path, resume=True)["train"]
    late = Checkpoint.read(tmp_path / "checkpoint.zip").training["replay_buffer"]

    assert (second["steps"], second["violations"]) == (1000, 0)
    assert second["interventions"] > first["interventions"] > 0
    assert (early.size(), late.size(), late.store) == (500, 1000, "applied")
    assert (late.actions[:500] == early.actions[:500]).all()
    last = table(tmp_path / "episodes.csv")[-1]
    charged = float(last["return"]) - float(last["penalized_return"])
    assert charged == pytest.approx(0.5 * int(last["interventions"]), abs=1e-4)
    assert charged > 0


def test_a_damaged_checkpoint_is_reported_and_kept(tmp_path):
    train_run(small(**CART), tmp_path)
    (tmp_path / "checkpoint.zip").write_bytes(b"half")
    with pytest.raises(ValueError, match=r"checkpoint\.zip.*delete it"):
        train_run(small(**CART, steps=800), tmp_path, resume=True)
    assert (tmp_path / "checkpoint.zip").read_bytes() == b"half"
