"""One attempt at one run, the same in a local process and on a Ray node."""

import gc
import traceback
from dataclasses import dataclass
from pathlib import Path

from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.run import train_run
from shieldrl.experiments.study.plan import Run

# For a run whose worker died. One that raised would only raise again, and is not retried.
ATTEMPTS = 3
# Runs fill the cores, and the same thread count everywhere keeps the numbers the same.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Outcome:
    """`failure` is None for a finished run; otherwise its first line gives the cause."""

    run: Run
    failure: str | None


def attempt(config: RunConfig, folder: Path) -> str | None:
    """Train or resume the run in `folder`, and return what went wrong, if anything did."""
    try:
        train_run(config, folder, resume=True)
    except (Exception, SystemExit) as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return f"{cause}\n\n{traceback.format_exc()}"
    finally:
        gc.collect()  # an agent and its callbacks form cycles, which hold its buffers
    return None


def died(run: Run, cause: str) -> Outcome:
    """The outcome of a run that has used up its attempts."""
    return Outcome(run, f"its worker died {ATTEMPTS} times, last with {cause}\n")
