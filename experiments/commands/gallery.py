"""`shieldrl gallery`."""

import importlib
import io
import sys
from dataclasses import dataclass
from pathlib import Path

from shieldrl.experiments.gallery import FIGURES
from shieldrl.experiments.storage import write_atomic

SOME_FIGURE_FAILED = 1


@dataclass(frozen=True)
class Options:
    """Run the paper's experiments again, and draw each as NAME.png."""

    only: tuple[str, ...] = ()
    """Some of four-filters, safe-regions, two-carts, spin, keep-out and reach-box."""
    out: Path = Path("gallery")
    """The folder for the pictures."""


def main(options: Options) -> int:
    import matplotlib

    from shieldrl.experiments.report.style import SETTINGS

    names = [name.lower().replace("_", "-") for name in options.only] or list(FIGURES)
    if unknown := [name for name in names if name not in FIGURES]:
        raise ValueError(f"there is no figure {unknown[0]!r}; choose from {', '.join(FIGURES)}")
    options.out.mkdir(parents=True, exist_ok=True)
    status = 0
    for name in names:
        module = importlib.import_module(f"shieldrl.experiments.gallery.{name.replace('-', '_')}")
        picture, path = io.BytesIO(), options.out / f"{name}.png"
        try:
            with matplotlib.rc_context(SETTINGS):
                module.draw().savefig(picture, format="png", dpi=100)
        except ValueError as error:  # a missing extra costs one figure, not the rest
            print(f"shieldrl: skipped {name}: {error}", file=sys.stderr)
            status = SOME_FIGURE_FAILED
            continue
        write_atomic(path, picture.getvalue())
        print(f"wrote {path}: {FIGURES[name]}", flush=True)
    return status
