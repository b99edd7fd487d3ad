"""Writing the report: report.html, which needs no other file, and tables/ and figures/."""

import base64
import io
import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import jinja2
import matplotlib

from shieldrl.experiments.report import tables
from shieldrl.experiments.report.figures import Chart, group_charts
from shieldrl.experiments.report.overview import overview
from shieldrl.experiments.report.results import TARGET_SHARE, Group, Results
from shieldrl.experiments.report.style import MAX_ARMS, SETTINGS
from shieldrl.experiments.report.table import Column, Table
from shieldrl.experiments.storage import write_atomic
from shieldrl.experiments.study.plan import file_stem

PAGE = "report.html"
OVERVIEW = "figures/overview.png"


@dataclass(frozen=True)
class _Picture:
    title: str
    caption: str
    file: str
    png: str


@dataclass(frozen=True)
class _Section:
    group: Group
    facts: str
    tables: list[Table]
    pictures: list[_Picture]


def write_report(results: Results, root: Path) -> None:
    """Write every file of the report into `root`, the page last."""
    headline = tables.headline(results.groups)
    details = [tables.details(group) for group in results.groups]
    if results.groups:
        for table in [headline, *tables.joined(results.groups, details)]:
            texts = {"csv": table.to_csv(), "md": table.to_markdown(), "tex": table.to_latex()}
            for suffix, text in texts.items():
                write_atomic(root / "tables" / f"{table.name}.{suffix}", text)

    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in every table.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        picture = _save(_overview(results), root, "") if results.groups else None
        sections = [
            _section(group, shown, root)
            for group, shown in zip(results.groups, details, strict=True)
        ]

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template(f"{PAGE}.jinja").render(
        results=results,
        finished=len(results.runs),
        cautions=[f"{g.title}: {text}" for g in results.groups if (text := tables.seed_caution(g))],
        headline=headline,
        overview=picture,
        sections=sections,
    )
    write_atomic(root / PAGE, page.lstrip())


def _overview(results: Results) -> Chart:
    caption = "Dots are interquartile means, lines their 95% intervals, and ticks single seeds."
    return Chart("overview", "Overview", caption, overview(results.groups))


def _section(group: Group, details: list[Table], root: Path) -> _Section:
    prefix = f"{file_stem(group.title)}-"
    return _Section(
        group,
        _facts(group),
        [table for table in details if table.rows and table.name != "runs"],
        [_save(chart, root, prefix) for chart in group_charts(group)],
    )


def _facts(group: Group) -> str:
    facts = (
        f"{group.options['steps']:,} training steps and "
        f"{group.options['eval_episodes']:,} held-out episodes a run."
    )
    if math.isfinite(group.target):
        facts += f" The target return is {Column('').show(group.target)}"
        if group.target_return is None:
            facts += f", {TARGET_SHARE:.0%} of the way from the median first return to the last"
        facts += "."
    if len(group.arms) > MAX_ARMS:
        facts += f" The figures show the best setting of each sweep, and at most {MAX_ARMS} arms."
    return facts


def _save(chart: Chart, root: Path, prefix: str) -> _Picture:
    stem = f"figures/{prefix}{chart.name}"
    png, pdf = io.BytesIO(), io.BytesIO()
    chart.figure.savefig(png, format="png")
    chart.figure.set_layout_engine("none")  # the layout is most of the cost; keep the one found
    chart.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    write_atomic(root / f"{stem}.png", png.getvalue())
    write_atomic(root / f"{stem}.pdf", pdf.getvalue())
    encoded = base64.b64encode(png.getvalue()).decode()
    return _Picture(chart.title, chart.caption, f"{stem}.pdf", encoded)
