"""What `verify` answers, and the report that says what the answer rests on."""

import math
import textwrap
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from shieldrl.analysis.refutation import Counterexample
from shieldrl.model.spec import SafetySpec


class Verdict(StrEnum):
    """Whether a spec's sets are sound over a box."""

    PROVED = "proved"
    """Interval arithmetic has covered every state of the box."""
    REFUTED = "refuted"
    """A state that replays breaks a claim. Shrink the set, or change the backup."""
    UNKNOWN = "unknown"
    """Neither was found. This is no evidence that the spec is sound."""


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. Printing it gives the report."""

    verdict: Verdict
    share: float
    """Of the box's volume, what is proved sound or outside the set; of two sets, the lesser."""
    margin: float
    """What is proved is constraints >= -margin. Zero if the proof needed none."""
    counterexample: Counterexample | None
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    sets: tuple[str, ...]
    """Which of "safe_set" and "backup_set" were checked."""
    boxes: int
    """How many boxes were bounded."""
    seconds: float
    """Compiling is not counted."""
    notes: tuple[str, ...]
    spec: SafetySpec = field(repr=False)

    def __bool__(self) -> bool:
        """True only if proved."""
        return self.verdict is Verdict.PROVED

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What a proof takes on trust."""
        system = self.spec.system
        box = " × ".join(f"[{a:g}, {b:g}]" for a, b in zip(self.low, self.high, strict=True))
        disturbance = "There is no disturbance."
        if system.w_vertices is not None:
            disturbance = (
                f"The disturbance stays in the hull of its {len(system.w_vertices)} vertices, "
                f"within {np.asarray(system.w_min).tolist()} to {np.asarray(system.w_max).tolist()}"
                ". It may change at any instant."
            )
        measured = "exactly"
        if system.state_error.any():
            measured = f"to within {system.state_error.tolist()}"
        return (
            "The plant follows the model, and the C library's functions err by under 16 ulp.",
            f"Whenever a shield relies on a set, the state is in the box {box}. "
            "Nothing is proved about states outside it.",
            f"The state is measured {measured}. The backup's input is clamped, sent at once as "
            f"float32 or float64, and held for {system.dt:g}.",
            disturbance,
        )

    @property
    def guarantees(self) -> tuple[str, ...]:
        """What follows from the assumptions. Empty unless proved."""
        if not self:
            return ()
        system, steps = self.spec.system, self.spec.recurrence
        level = f">= {-self.margin:g}" if self.margin else ">= 0"
        sets, when = " and of ".join(self.sets), "sample" if system.discrete_time else "instant"
        shields = "A robust filter" if system.uncertain else "A certified filter"
        return (
            f"Every constraint is {level} in each state of {sets}.",
            f"From each such state the backup is back in the same set, with no margin, "
            f"{'after one step' if steps == 1 else f'within {steps} steps'}.",
            f"Every constraint is {level} at every {when} on the way.",
            f"{shields} that starts in its safe region so keeps every constraint {level}, "
            "whatever the actions.",
        )

    def __str__(self) -> str:
        effort = f"{self.boxes:,} box{'es' * (self.boxes != 1)}, {self.seconds:.1f} s"
        summary = {
            Verdict.PROVED: f"sound over the whole box: {' and '.join(self.sets)}",
            Verdict.REFUTED: f"{self.counterexample}",
            Verdict.UNKNOWN: f"{percent(self.share)} of the box is proved, and no fault was found",
        }[self.verdict]
        lines = [f"{self.verdict}: {summary} ({effort})"]
        parts = {
            "Assumed": () if self.counterexample else self.assumptions,
            "Guaranteed": self.guarantees or (() if self.counterexample else ("Nothing.",)),
            "Notes": self.notes,
        }
        for title, items in parts.items():
            lines += ["", f"{title}:"] if items else []
            for item in items:
                lines += textwrap.wrap(item, 96, initial_indent="  - ", subsequent_indent="    ")
        return "\n".join(lines)


def percent(share: float) -> str:
    """Rounded down, so that only a finished proof shows 100%."""
    return f"{math.floor(share * 1e4) / 100:g}%" if share < 0.9999 or share == 1 else "over 99.99%"
