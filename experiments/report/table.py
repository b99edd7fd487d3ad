"""A table of results, and its text as CSV, Markdown and LaTeX.

Cells hold names that users chose, so each format escapes whatever it would otherwise act on.
"""

import csv
import io
import math
import re
from dataclasses import astuple, dataclass
from itertools import groupby
from typing import Literal

from shieldrl.experiments.statistics import Estimate

Cell = str | float | Estimate
MISSING = "–"

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the `\\` that ends a row, a bare bracket or star would be read as its argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    MISSING: "--",
}


@dataclass(frozen=True)
class Column:
    """A heading, and how the cells under it read. Shares are fractions, shown as percentages."""

    title: str
    kind: Literal["text", "number", "count", "share"] = "number"
    over: str = ""
    """A heading that this column shares with its neighbours."""

    @property
    def full_title(self) -> str:
        return f"{self.over}: {self.title}" if self.over else self.title

    def show(self, cell: Cell) -> str:
        """The cell as a reader sees it."""
        if isinstance(cell, str):
            return cell
        if isinstance(cell, Estimate):
            if math.isnan(cell.low):
                return self.show(cell.value)
            return f"{self.show(cell.value)} [{self.show(cell.low)}, {self.show(cell.high)}]"
        if math.isnan(cell):
            return MISSING
        if math.isinf(cell):
            return "never"
        if self.kind == "share":
            return f"{_three_digits(100 * cell)}%"
        return f"{cell:,.0f}" if self.kind == "count" and cell >= 10 else _three_digits(cell)


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its files; `note` says how to read it."""

    name: str
    title: str
    note: str
    columns: list[Column]
    rows: list[list[Cell]]

    def shown(self) -> list[list[str]]:
        """Every row as a reader sees it."""
        return [
            [column.show(cell) for column, cell in zip(self.columns, row, strict=True)]
            for row in self.rows
        ]

    def spans(self) -> list[tuple[str, int]]:
        """The shared headings and how many columns each covers; empty if there are none."""
        spans = [(over, len(list(run))) for over, run in groupby(c.over for c in self.columns)]
        return spans if any(over for over, _ in spans) else []

    def to_csv(self) -> str:
        """Unrounded numbers. An estimate takes three columns, and a missing value is empty."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        wide = [
            any(isinstance(row[index], Estimate) for row in self.rows)
            for index in range(len(self.columns))
        ]
        writer.writerow(
            _csv_field(column.full_title + suffix)
            for column, has_interval in zip(self.columns, wide, strict=True)
            for suffix in (("", " low", " high") if has_interval else ("",))
        )
        for row in self.rows:
            writer.writerow(
                _csv_field(part)
                for cell in row
                for part in (astuple(cell) if isinstance(cell, Estimate) else (cell,))
            )
        return text.getvalue()

    def to_markdown(self) -> str:
        """A pipe table, followed by the note. A shared heading stands on its first column."""
        titles = [
            column.title if index else column.full_title
            for _, columns in groupby(self.columns, lambda column: column.over)
            for index, column in enumerate(columns)
        ]
        header, *body = (
            f"| {' | '.join(map(_markdown, row))} |" for row in [titles, *self.shown()]
        )
        rule = "|".join("---" if column.kind == "text" else "--:" for column in self.columns)
        return "\n".join([header, f"|{rule}|", *body, "", _markdown(self.note), ""])

    def to_latex(self) -> str:
        """A `tabular` for the booktabs package."""
        layout = "".join("l" if column.kind == "text" else "r" for column in self.columns)
        shared = [rf"\multicolumn{{{n}}}{{c}}{{{_latex(over)}}}" for over, n in self.spans()]
        titles = [_latex(column.title) for column in self.columns]
        lines = [
            r"% Needs \usepackage{booktabs}",
            rf"\begin{{tabular}}{{{layout}}}",
            r"\toprule",
            *(" & ".join(row) + r" \\" for row in (shared, titles) if row),
            r"\midrule",
            *(" & ".join(map(_latex, row)) + r" \\" for row in self.shown()),
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"


def _latex(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in text)


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


def _csv_field(cell: str | float) -> str | float:
    if isinstance(cell, str):
        # A spreadsheet runs a cell that starts like a formula; a leading quote keeps it text.
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return "" if math.isnan(cell) else cell


def _markdown(text: str) -> str:
    # Brackets make a link only before "(", and an underscore inside a word is no emphasis.
    return re.sub(r"[\\`*|<>&$~]|(?<=\])\(|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
