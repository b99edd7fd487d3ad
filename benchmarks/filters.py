"""What each filter costs on each task, and how that stands against the targets."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

from benchmarks.baseline import cvxpy_filter
from benchmarks.cases import BATCH, MAIN_TASKS, workload
from benchmarks.timing import Latency, figure, latency, table
from shieldrl.registration import TASKS

NOMINAL = ("explicit-simplex", "implicit-simplex", "explicit-asif", "implicit-asif")
TWINS = {
    "robust-asif": ("explicit-asif", 3),
    "tube-simplex": ("implicit-simplex", 10),
    "tube-asif": ("implicit-asif", 10),
}
"""Each robust filter's nominal twin, and the most times its cost that the robust one may take."""
COLUMNS = ("Passes", "Changed", "Batch, passing", "Batch, changed", "Batch, mixed")


class Cost(NamedTuple):
    passing: Latency
    changed: Latency
    batch_passing: Latency
    batch_changed: Latency
    batch_mixed: Latency


@functools.cache
def cost(task: str, name: str | None, seconds: float) -> Cost:
    options: dict[str, Any] = {"disturbance": "uniform"} if name in TWINS else {}
    work = workload(task, name, **options)
    shield, kinds = work.shield, (work.passing, work.changed, work.mixed)
    singles = (latency(shield.filter, kind.singly(), seconds) for kind in kinds[:2])
    batches = (latency(shield.filter_batch, [kind], seconds).per(BATCH) for kind in kinds)
    return Cost(*singles, *batches)


def run(seconds: float) -> Iterator[str]:
    yield "Microseconds for each state: the median, and the 99th percentile in brackets."
    names = (*NOMINAL, "high-order-asif", "discrete-asif", *TWINS)
    rows = [[t, f"`{name}`", *cost(t, name, seconds)] for t in MAIN_TASKS for name in names]
    yield table(["Task", "Filter", *COLUMNS], rows, labels=2)
    yield from _targets(seconds)
    yield "Each robust filter's median over that of its nominal twin."
    rows = [
        [
            task,
            f"`{name}`",
            *_ratios(cost(task, name, seconds), cost(task, twin, seconds)),
            str(most),
        ]
        for task in MAIN_TASKS
        for name, (twin, most) in TWINS.items()
    ]
    yield table(["Task", "Filter", *COLUMNS, "Target"], rows, labels=2)
    yield "The other tasks, behind their default filters."
    rows = [
        [task, f"`{workload(task, None).shield.name}`", *cost(task, None, seconds)]
        for task in TASKS
        if task not in MAIN_TASKS
    ]
    yield table(["Task", "Filter", *COLUMNS], rows, labels=2)


def _ratios(robust: Cost, nominal: Cost) -> list[str]:
    return [figure(a.median / b.median) for a, b in zip(robust, nominal, strict=True)]


def _targets(seconds: float) -> Iterator[str]:
    task = "RigidBodySpin"
    baseline = latency(cvxpy_filter(), workload(task, "explicit-asif").changed.singly(), seconds)
    explicit, implicit = (cost(task, f"{kind}plicit-asif", seconds) for kind in ("ex", "im"))
    cases = {
        "Explicit ASIF, action passes": (explicit.passing, 150, 400),
        "Explicit ASIF, action corrected": (explicit.changed, 60, 200),
        "Explicit ASIF, batch, passing": (explicit.batch_passing, 1500, 10_000),
        "Explicit ASIF, batch, mixed": (explicit.batch_mixed, 1500, 10_000),
        "Explicit ASIF, batch, all corrected": (explicit.batch_changed, 1500, 10_000),
        "Implicit ASIF, action corrected": (implicit.changed, 15, 50),
    }
    yield f"On the spin task, the cvxpy baseline takes {baseline} µs."
    rows = [
        [case, figure(baseline.median / taken.median), f"{target:,}", f"{aim:,}"]
        for case, (taken, target, aim) in cases.items()
    ]
    yield table(["Case", "Times faster", "Target", "Aim"], rows)
