"""Calls a planner that may raise, hang or return anything, and gives a table of numbers or None."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shieldrl.model.spec import MAX_HORIZON

Plan = NDArray[np.float64]
"""An action in each row."""

logger = logging.getLogger("shieldrl")


@dataclass
class PlannerCounts:
    """What became of the calls to a planner."""

    accepted: int = 0
    refused: int = 0
    """It gave no plan, or one that did not certify."""
    failed: int = 0
    """It raised, or gave something that is no plan."""
    late: int = 0
    """It missed the deadline, or was still busy with an earlier call."""


class UntrustedPlanner:
    """With a deadline the planner runs in a thread, which is left behind when it is late."""

    def __init__(self, planner: Callable[..., Any], width: int, deadline: float | None) -> None:
        self._planner, self._width, self._deadline = planner, width, deadline
        self._thread: threading.Thread | None = None
        self.counts = PlannerCounts()

    def __call__(self, state: NDArray[np.float64]) -> Plan | None:
        answers: list[Plan | Exception | None] = []
        if self._deadline is None:
            self._ask(state, answers)
        elif not self._ask_in_time(state, answers, self._deadline):
            self.counts.late += 1
            return None
        answer = answers[0] if answers else RuntimeError("the planner ended its thread")
        if isinstance(answer, Exception):
            self.counts.failed += 1
            if self.counts.failed == 1:
                logger.warning(
                    "the planner failed (%r), so the last good plan stands. Further failures are "
                    "only counted, in the shield's planner_counts",
                    answer,
                )
            return None
        self.counts.refused += answer is None
        return answer

    def _ask_in_time(self, state: NDArray[np.float64], answers: list, deadline: float) -> bool:
        if self._thread is not None and self._thread.is_alive():
            return False
        began = time.monotonic()
        self._thread = threading.Thread(target=self._ask, args=(state, answers), daemon=True)
        self._thread.start()
        self._thread.join(deadline)
        return not self._thread.is_alive() and time.monotonic() - began <= deadline

    def _ask(self, state: NDArray[np.float64], answers: list) -> None:
        try:
            answer = self._planner(state.copy())
            answers.append(None if answer is None else self._table(answer))
        except Exception as error:
            answers.append(error)

    def _table(self, answer: Any) -> Plan:
        if len(answer) > MAX_HORIZON:
            raise ValueError(f"the plan has {len(answer):,} steps; the limit is {MAX_HORIZON:,}")
        # A copy, so that the planner cannot change a plan once it is certified.
        plan = np.array(answer, dtype=float, order="C")
        if plan.shape[1:] != (self._width,) and not (plan.ndim == 1 and self._width == 1):
            raise ValueError(f"the plan has shape {plan.shape}, not (steps, {self._width})")
        return plan.reshape(-1, self._width)
