"""`shieldrl report`."""

from dataclasses import dataclass
from pathlib import Path

import tyro


@dataclass(frozen=True)
class Options:
    """Rebuild a study's report.html, tables and figures from the runs that have finished."""

    folder: tyro.conf.Positional[Path]
    """A folder that `shieldrl compare` wrote, or is still writing."""


def main(options: Options) -> int:
    from shieldrl.experiments.report.terminal import publish

    publish(options.folder)
    return 0
