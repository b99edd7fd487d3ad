"""Measure what shields cost, and print Markdown tables. Run it on an otherwise idle machine."""

import argparse
import importlib
import os
import platform

SECTIONS = ("filters", "rivals", "training", "building", "scaling", "synthesis", "studies")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument(
        "--seconds", type=float, default=0.5, help="for each timing; the other runs scale with it"
    )
    arguments = parser.parse_args()
    if not 0 < arguments.seconds < 1000:
        parser.error("--seconds must be between 0 and 1000")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for section in arguments.only:
        print(f"\n## {section.capitalize()}")
        for part in importlib.import_module(f"benchmarks.{section}").run(arguments.seconds):
            print(f"\n{part}", flush=True)


main()
