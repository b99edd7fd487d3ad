"""A study's results on the terminal."""

import sys
from pathlib import Path
from typing import Literal

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from shieldrl.experiments.report.loading import load_results
from shieldrl.experiments.report.page import OVERVIEW, PAGE, write_report
from shieldrl.experiments.report.results import Results
from shieldrl.experiments.report.tables import terminal_table

MAX_LISTED = 20


def publish(root: Path) -> Results:
    """Print the results of the study in `root`, and write its report."""
    results = load_results(root)
    print_tables(results)
    write_report(results, root)
    if results.groups:
        print(f"Plot:   {root / OVERVIEW}")
    print(f"Report: {root / PAGE}")
    if results.unfinished:
        print(f"Runs left out of the report: {len(results.unfinished)}", file=sys.stderr)
        for run, reason in results.unfinished[:MAX_LISTED]:
            print(f"  {run}: {reason}", file=sys.stderr)
    return results


def print_tables(results: Results) -> None:
    """A table for each task and algorithm."""
    # A file or a pipe has no width to fit, and a wrapped cell would break a search.
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    for group in results.groups:
        table = terminal_table(group)
        grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column in table.columns:
            side: Literal["left", "right"] = "left" if column.kind == "text" else "right"
            grid.add_column(column.title, justify=side, overflow="fold")
        for row in table.shown():
            grid.add_row(*map(Text, row))
        console.print(Text(f"\n{table.title}", style="bold"), grid, table.note, sep="\n")
    if results.groups:
        console.print(
            "\nReturn is the task's own reward on held-out starts, as trained: the interquartile\n"
            "mean over seeds [95% interval]. Violations are unsafe steps per training run.\n"
        )
