"""`shieldrl list`."""

import inspect
import pkgutil
from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """Show the names that --env, --shield, --algo and `compare` accept."""


def main(options: Options) -> int:
    from shieldrl.experiments.config import ALGORITHMS
    from shieldrl.experiments.study.reading import bundled_studies
    from shieldrl.filters.registry import shield_names
    from shieldrl.registration import TASKS

    tasks = {name: inspect.getdoc(pkgutil.resolve_name(at)) or "" for name, at in TASKS.items()}
    studies = {name: path.read_text("utf-8") for name, path in bundled_studies().items()}
    sections = {
        "Tasks (--env)": tasks,
        "Shields (--shield)": dict.fromkeys(shield_names(), ""),
        "Algorithms (--algo)": dict.fromkeys(ALGORITHMS, ""),
        "Studies (compare)": studies,
    }
    width = max(len(name) for entries in sections.values() for name in entries)
    for heading, entries in sections.items():
        print(heading)
        for name, text in entries.items():
            purpose = text.partition("\n")[0].removeprefix("# ")
            print(f"  {name:<{width}}  {purpose}".rstrip())
    return 0
