import csv
import io
import math

import pytest

from shieldrl.experiments.report.table import Column, Table
from shieldrl.experiments.statistics import Estimate


def table(*rows):
    return Table("t", "T", "Note.", [Column("Arm", "text"), Column("Return")], list(rows))


def test_csv_keeps_full_numbers_and_spreads_an_estimate():
    text = table(["a, b", Estimate(-1 / 3, -1, 2)], ["c", Estimate(1)]).to_csv()
    assert list(csv.reader(io.StringIO(text))) == [
        ["Arm", "Return", "Return low", "Return high"],
        ["a, b", repr(-1 / 3), "-1", "2"],
        ["c", "1", "", ""],
    ]


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@SUM(A1)"])
def test_a_name_is_no_formula_in_a_spreadsheet(name):
    assert table([name, -1]).to_csv().splitlines()[1] == f"'{name},-1"


def test_a_name_is_no_command_in_latex():
    expected = r"{[}\textbackslash{}input\{x\} 5\% a\_b \& \$\#\textasciicircum{} & 1 \\"
    assert expected in table([r"[\input{x} 5% a_b & $#^", 1]).to_latex().splitlines()


def test_a_name_is_no_markup_in_markdown():
    expected = r"| a\|b \<i\> \*c\* \_d\_ e_f [g]\(h) | 1 |"
    assert expected in table(["a|b <i> *c* _d_ e_f [g](h)", 1]).to_markdown().splitlines()


@pytest.mark.parametrize(
    ("kind", "cell", "text"),
    [
        ("share", 1e-6, "0.0001%"),
        ("share", 1.0, "100%"),
        ("count", 0.2, "0.2"),
        ("count", 12345.6, "12,346"),
        ("count", math.inf, "never"),
        ("number", math.nan, "–"),
        ("number", Estimate(1.2345, -0.0, 2), "1.23 [0, 2]"),
    ],
)
def test_cells_are_short_and_a_rare_event_never_rounds_to_zero(kind, cell, text):
    assert Column("", kind).show(cell) == text
