"""How long a shield takes to build in a new process: with an empty cache, and with a full one."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

import shieldrl as sr
from benchmarks.cases import MAIN_TASKS
from benchmarks.filters import NOMINAL, TWINS
from benchmarks.timing import figure, table
from shieldrl.registration import TASKS


def _build(task: str, name: str) -> float:
    """Tracing the model is counted, and importing the library is not."""
    options: dict[str, Any] = {"disturbance": "uniform"} if name in TWINS else {}
    env = gym.make(f"shieldrl/{task}-v0", **options)
    began = time.perf_counter()
    sr.ShieldWrapper(env, None if name == "default" else name)
    return time.perf_counter() - began


def _in_new_process(task: str, name: str, cache: str) -> float:
    command = [sys.executable, "-m", __name__, task, name]
    return float(subprocess.check_output(command, env=os.environ | {"SHIELDRL_CACHE": cache}))


def run(seconds: float) -> Iterator[str]:
    rows = []
    for task in TASKS:
        names, spans = (*NOMINAL, *TWINS) if task in MAIN_TASKS else ("default",), []
        for name in names:
            with tempfile.TemporaryDirectory() as cache:
                spans.append([_in_new_process(task, name, cache) for _ in range(2)])
        which = f"the slowest of {len(names)}" if names[1:] else "its default"
        rows.append([task, which, *(figure(max(each)) for each in zip(*spans, strict=True))])
    yield "Seconds to trace a task's spec and build a `ShieldWrapper` on it."
    yield table(["Task", "Filter", "Cold", "Cached"], rows, labels=2)


if __name__ == "__main__":
    print(_build(*sys.argv[1:]))
