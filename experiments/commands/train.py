"""`shieldrl train`: one agent, with or without a shield."""

import dataclasses
import itertools
import sys
from pathlib import Path

from shieldrl.experiments.commands.evaluate import print_scores
from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.run import train_run


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options(RunConfig):
    """Train one agent, with or without a shield. An option left unset takes the tuned default."""

    out: Path | None = None
    """The run's folder. By default, a new one under runs/."""
    resume: bool = False
    """Go on with the run in that folder, from its checkpoint or to more steps."""
    overwrite: bool = False
    """Replace the run in that folder."""

    def __post_init__(self) -> None:
        """Checked in `main`, where a bad value gives one line like any other error."""


def main(options: Options) -> int:
    """Train, and print the scores."""
    names = [field.name for field in dataclasses.fields(RunConfig)]
    config = RunConfig(**{name: getattr(options, name) for name in names})
    if options.out is None and (options.resume or options.overwrite):
        raise ValueError("--resume and --overwrite need --out, the run's folder")
    folder = options.out.expanduser() if options.out else _new_folder(config)
    try:
        summary = train_run(
            config, folder, resume=options.resume, overwrite=options.overwrite, progress=True
        )
    except KeyboardInterrupt:
        print(f"To go on, repeat the command with --out {folder} --resume", file=sys.stderr)
        raise
    train = summary["train"]
    print(
        f"Trained for {train['steps']:,} steps, with {train['violations']:,} violations and "
        f"{train['interventions']:,} interventions."
    )
    print_scores(summary["eval"])
    print(f"The run is in {folder}")
    return 0


def _new_folder(config: RunConfig) -> Path:
    env = config.env.rpartition(":")[2].rpartition("/")[2]
    name = f"{env}-{config.algo}-{config.shield or 'unshielded'}"
    folders = (Path("runs", f"{name}-{number}") for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())
