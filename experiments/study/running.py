"""Checking a study, then training whichever of its runs are not finished."""

from contextlib import closing
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from shieldrl.experiments.run import check
from shieldrl.experiments.study.cluster import run_on_ray
from shieldrl.experiments.study.folder import failure_file, is_finished, record_outcome
from shieldrl.experiments.study.local import available_cores, run_locally
from shieldrl.experiments.study.plan import Study


def check_study(study: Study) -> list[str]:
    """Build each arm's environment and shield, so that no fault waits for its run's turn.

    A bad option raises. A crash in an arm's own code is returned: it need not stop the other arms.
    """
    crashes = []
    for arm in study.arms:
        try:
            check(arm.config)
        except ValueError as error:
            raise ValueError(f"{arm.title}: {error}") from error
        except Exception as error:
            crashes.append(f"{arm.title} crashed when tried: {type(error).__name__}: {error}")
    return crashes


def run_study(study: Study, root: Path, jobs: int | None, ray: str | None) -> int:
    """Train into `root`, which the caller has claimed. Returns how many runs failed."""
    runs = study.runs()
    pending = [run for run in runs if not is_finished(root, run)]
    done, failed = len(runs) - len(pending), 0
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    console.print(f"{study.name}: {len(pending)} to train and {done} already finished, in {root}")
    if not pending:
        return 0
    if ray is None:
        outcomes = run_locally(pending, root, jobs or available_cores())
    else:
        outcomes = run_on_ray(pending, root, ray, jobs)

    columns = (BarColumn(), MofNCompleteColumn(), "runs", TimeElapsedColumn())
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    bar = progress.add_task("", total=len(runs), completed=done)
    try:
        with progress, closing(outcomes):
            for count, outcome in enumerate(outcomes, done + 1):
                record_outcome(root, outcome.run, outcome.failure)
                line = f"[{count}/{len(runs)}] {outcome.run}"
                if outcome.failure:
                    failed += 1
                    cause = outcome.failure.partition("\n")[0]
                    line += f" FAILED: {cause} (see {failure_file(root, outcome.run.path)})"
                console.print(line, style="red" if outcome.failure else None)
                progress.advance(bar)
    except KeyboardInterrupt:
        console.print("Finished runs are kept. The same command resumes the rest.")
        raise
    return failed
