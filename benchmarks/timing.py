"""Clocks and tables. The rivals' own environments import this too, so it needs only NumPy."""

import gc
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Latency(NamedTuple):
    """Microseconds a call."""

    median: float
    p99: float

    def per(self, count: int) -> "Latency":
        return Latency(self.median / count, self.p99 / count)

    def __str__(self) -> str:
        return f"{figure(self.median)} ({figure(self.p99)})"


def latency(call: Callable[..., Any], cases: Iterable[Sequence[Any]], seconds: float) -> Latency:
    """Time each call alone, in rounds over the cases, after a few calls to warm up."""
    cases, clock = list(cases), time.perf_counter_ns
    for case in cases[:5]:
        call(*case)
    gc.collect()
    spans: list[int] = []
    deadline = clock() + seconds * 1e9
    while clock() < deadline or not spans:
        for case in cases:
            began = clock()
            call(*case)
            spans.append(clock() - began)
    return Latency(*(np.percentile(spans, [50, 99]) / 1000).tolist())


def figure(value: float) -> str:
    """Two significant digits, or every whole one."""
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    """Markdown, with the columns after the first `labels` to the right."""
    rule = "|" + "---|" * labels + "--:|" * (len(header) - labels)
    head, *body = (f"| {' | '.join(map(str, row))} |" for row in (header, *rows))
    return "\n".join([head, rule, *body])
