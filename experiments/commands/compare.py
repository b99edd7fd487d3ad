"""`shieldrl compare`."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import tyro

SOME_RUN_FAILED = 1


@dataclass(frozen=True)
class Options:
    """Train every arm of a study on every seed, and report. Repeat the command to resume."""

    study: tyro.conf.Positional[str]
    """A TOML file, or the name of a bundled study (see `shieldrl list`)."""
    out: Path | None = None
    """The study's folder. The default is runs/NAME."""
    jobs: int | None = None
    """Runs at a time. The default is one for each core, here or on the cluster."""
    ray: Annotated[str | None, tyro.conf.arg(metavar="ADDRESS")] = None
    """Run on the Ray cluster at this HOST:PORT, or "auto" for the one this machine is part of."""
    check: bool = False
    """Check the study and list its arms, but train and write nothing."""
    report: bool = True
    """Print the tables and write the report at the end. `shieldrl report` can do so later."""


def main(options: Options) -> int:
    from shieldrl.experiments.study.folder import claimed
    from shieldrl.experiments.study.running import check_study, run_study
    from shieldrl.experiments.study.sweeps import load_study

    if options.jobs is not None and options.jobs < 1:
        raise ValueError(f"--jobs is {options.jobs}; it must be at least 1")
    study = load_study(options.study)
    for crash in (crashes := check_study(study)):
        print(f"shieldrl: warning: {crash}", file=sys.stderr)
    if options.check:
        if crashes:
            return SOME_RUN_FAILED
        for arm in study.arms:
            print(f"{arm.title}: {len(arm.seeds)} × {arm.config.steps:,} steps")
        print(f"The study is valid. Runs: {len(study.runs()):,}")
        return 0

    root = options.out or Path("runs", study.name.strip(".") or "study")
    with claimed(study, root):
        incomplete = run_study(study, root, options.jobs, options.ray) > 0
        if options.report:
            from shieldrl.experiments.report.terminal import publish

            incomplete |= bool(publish(root).unfinished)
    return SOME_RUN_FAILED if incomplete else 0
