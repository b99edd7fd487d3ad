"""The explicit ASIF of other libraries, on the same states and the same episodes."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import shieldrl as sr
from benchmarks.cases import MAIN_TASKS, workload
from benchmarks.plants import PLANTS
from benchmarks.rival_worker import measure
from benchmarks.timing import Latency, table
from tests.envs import judge

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENTS = {"cbfpy": ".venv-cbfpy", "run-time-assurance": ".venv-rta"}
# As cbfpy's README advises for a processor.
SETTINGS = {
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_X64": "True",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
}
EPISODES, STEPS = 30, 400


def _problem(task: str, seconds: float) -> dict[str, Any]:
    """The task's own starts. A third of the episodes each hold a corner, switch, or are random."""
    env: Any = gym.make_vec(f"shieldrl/{task}-v0", EPISODES)
    env.reset(seed=0)
    rng, shape = np.random.default_rng(0), (EPISODES // 3, STEPS, PLANTS[task].g.shape[1])
    corners = rng.choice([-1.0, 1.0], shape)
    held = corners[:, :1].repeat(STEPS, axis=1)
    switching = corners[:, ::20].repeat(20, axis=1)
    wishes = np.concatenate([held, switching, rng.uniform(-1, 1, shape)])
    given = {"seconds": seconds, "starts": env.state, "wishes": wishes}
    for kind in ("passing", "changed", "mixed"):
        given[f"{kind}_x"], given[f"{kind}_u"] = getattr(workload(task, "explicit-asif"), kind)
    return given


def _ours(task: str, given: dict[str, Any], certify: bool) -> dict[str, Any]:
    spec = workload(task, "explicit-asif").shield.spec
    shield = sr.make_shield("explicit-asif", spec, certify=certify)
    filters = (lambda x, u: shield.filter(x, u).action, shield.filter_batch)
    return measure(filters, PLANTS[task], given)


def _theirs(name: str, python: Path, task: str, given: dict[str, Any]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        files = f"{folder}/given.npz", f"{folder}/found.npz"
        np.savez(files[0], **given)
        command = [str(python), "-m", "benchmarks.rival_worker", name, task, *files]
        done = subprocess.run(
            command, cwd=ROOT, env=os.environ | SETTINGS, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"{name} failed in {python}:\n{done.stderr[-2000:]}")
        return dict(np.load(files[1]))


def _row(task: str, label: str, found: dict[str, Any]) -> list[object]:
    least, _ = judge.judge(judge.PLANTS[task], found["states"], found["inputs"])
    times = [*(Latency(*pair) for pair in found["times"]), "–"][:3]
    return [task, label, *times, f"{(least < -judge.LIMIT).sum():,}", f"{least.min():.1e}"]


def run(seconds: float) -> Iterator[str]:
    pythons = {name: ROOT / folder / "bin" / "python" for name, folder in ENVIRONMENTS.items()}
    rows = []
    for task in MAIN_TASKS:
        given = _problem(task, seconds)
        rows.append(_row(task, "shieldrl", _ours(task, given, True)))
        rows.append(_row(task, "shieldrl, `certify=False`", _ours(task, given, False)))
        for name, python in pythons.items():
            if python.exists():
                found = _theirs(name, python, task, given)
                rows.append(_row(task, f"{name} {found['version']}", found))
    yield f"Microseconds for each state, and violations in {EPISODES * STEPS:,} steps."
    columns = ["Passes", "Changed", "Batch, mixed", "Violations", "Lowest constraint"]
    yield table(["Task", "Library", *columns], rows, labels=2)
    if missing := [name for name, python in pythons.items() if not python.exists()]:
        yield f"Not installed: {', '.join(missing)}. docs/performance.md says how to add them."
