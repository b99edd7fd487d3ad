"""How a worker's memory and the report's time grow with the number of runs in a study."""

import contextlib
import io
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import figure, table
from shieldrl.experiments.cli import main

SEEDS = (5, 50)
STUDY = """
env = "DoubleIntegrator"
steps = 4000
seeds = {seeds}
[arms.unshielded]
[arms.shielded]
shield = "explicit-asif"
"""


def _succeed(*arguments: str) -> None:
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        if main(list(arguments)):
            raise RuntimeError(f"shieldrl {arguments[0]} failed:\n{output.getvalue()}")


def _study(seeds: int) -> tuple[float, float]:
    """The one worker's peak megabytes, and the seconds to build the report again."""
    with tempfile.TemporaryDirectory() as folder:
        study, out = Path(folder, "study.toml"), f"{folder}/out"
        study.write_text(STUDY.format(seeds=seeds))
        _succeed("compare", str(study), "--out", out, "--jobs", "1")
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        began = time.perf_counter()
        _succeed("report", out)
        return peak / (1e6 if sys.platform == "darwin" else 1e3), time.perf_counter() - began


def run(seconds: float) -> Iterator[str]:
    rows = []
    for seeds in SEEDS:
        # A process knows only the peak over all its children so far, so each study gets a new one.
        found = subprocess.check_output([sys.executable, "-m", __name__, str(seeds)]).split()
        rows.append([2 * seeds, *(figure(float(each)) for each in found)])
    yield "Short PPO runs, all in one worker."
    yield table(["Runs", "Worker's peak, MB", "Report, s"], rows, labels=0)


if __name__ == "__main__":
    print(*_study(int(sys.argv[1])))
