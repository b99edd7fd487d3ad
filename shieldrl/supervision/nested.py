"""Nested layers of a control stack, composed by assume and guarantee.

    command → outer shield → [controller] → inner shield → plant

The inner shield assumes nothing of the outer one. The outer one's promise rests on an assumption
about what lies beneath it, which is checked on every step.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.model.expression import evaluate
from shieldrl.model.tracing import trace_vector
from shieldrl.supervision.agreement import difference, uncovered
from shieldrl.supervision.cascade import Cascade
from shieldrl.supervision.supervisor import (
    Array,
    Mask,
    Supervisor,
    differs,
    inputs_of,
    mark,
    overrule,
    promised,
    require_shield,
)

ASSUMPTIONS = {
    "passes": "the inner layer passes what the outer one sends",
    "model": "the outer model covers the plant with the inner layer in place",
}
Assumption = Literal["passes", "model"]
TOLERANCE = 1e-6  # room for the rounding of a float32 action


class Contract:
    """What `outer` assumes of `inner`."""

    def __init__(self, outer: Shield, inner: Shield, assumes: str, tolerance: float) -> None:
        if not isinstance(assumes, str) or assumes not in ASSUMPTIONS:
            choices = "; ".join(f"{key!r} ({text})" for key, text in ASSUMPTIONS.items())
            raise ValueError(f"assumes is {assumes!r}, but must be one of: {choices}")
        self.assumes = assumes
        self.tolerance = checks.positive_number("tolerance", tolerance, or_zero=True)
        self.model = require_shield("outer", outer).spec.system
        self.plant = require_shield("inner", inner).spec.system
        self.difference = difference(self.model, self.plant)
        if self.difference in ("n_states", "dt"):
            raise ValueError(f"the layers' systems must agree in {self.difference}, but differ")

    def holds(self, x: Array, commands: NDArray, applied: NDArray, passed: Mask) -> Mask:
        """Whether the plant ends the step where the outer model allows, as it assumed."""
        low, high = self.model.enclose(x, inputs_of(self.model, commands))
        least, most = self.plant.enclose(x, inputs_of(self.plant, applied))
        covered = np.all((least >= low - self.tolerance) & (most <= high + self.tolerance), axis=1)
        return covered & passed if self.assumes == "passes" else covered


class Nested(Cascade):
    """Two layers that take the same actions. The inner one has the last word.

    Args:
        outer, inner: The shields. Either may be nested itself.
        assumes: "passes" if the outer layer only sends what the inner one passes; "model" if its
            system is the plant with the inner layer in place.
        tolerance: How far the plant may end a step beyond what the outer model allows.

    A step on which the assumption fails, to the cost of an outer limit, is `suspended`.
    """

    kind = "nested"

    def __init__(
        self,
        outer: Shield,
        inner: Shield,
        *,
        assumes: Assumption = "passes",
        tolerance: float = TOLERANCE,
    ) -> None:
        self._contract = contract = Contract(outer, inner, assumes, tolerance)
        for part in ("u_min", "u_max", "controls"):
            if not np.array_equal(getattr(contract.model, part), getattr(contract.plant, part)):
                raise ValueError(
                    f"the layers' systems differ in {part}. For a controller between two layers, "
                    "use ControlStack"
                )
        super().__init__(inner)
        self.others, self.assumption = [outer], ASSUMPTIONS[assumes]
        self._at_stake = bool(uncovered(outer.spec, inner.spec))

    def _promisers(self) -> list[Shield]:
        return super()._promisers() if self._at_stake else [self.inner]

    def _decide(self, x: Array, wishes: Array) -> Decision:
        decision, [answer] = self._in_series(x, wishes)
        if self._contract.difference is None:
            [kept] = self._keeps(x, decision, [answer])
            self._inform(decision, [answer])
        else:
            passed = ~differs(answer.action, decision.action)
            kept = promised(answer) & self._contract.holds(
                x, answer.action, decision.action, passed
            )
            # Where the assumption holds, the outer layer's memory is still true.
            overrule(self.others[0], ~kept & ~passed, decision.action)
        if self._at_stake:
            mark(decision, ~kept & promised(decision), Status.SUSPENDED, answer.constraint)
            decision.margin = np.minimum(decision.margin, answer.margin)
        return decision


class ControlStack(Supervisor):
    """Two layers with `controller(x, command)` between them, which gives the plant's inputs.

    Its actions, desired and decided, are commands. After each decision, `inputs` holds what the
    inner shield lets through to the plant. The other arguments are those of `Nested`.
    """

    kind = "stack"

    def __init__(
        self,
        outer: Shield,
        controller: Callable[..., Any],
        inner: Shield,
        *,
        assumes: Assumption = "passes",
        tolerance: float = TOLERANCE,
    ) -> None:
        self._contract = contract = Contract(outer, inner, assumes, tolerance)
        model, plant = contract.model, contract.plant
        if plant.controls is not None:
            raise ValueError("the controller gives inputs, so inner's system needs u_min and u_max")
        arguments = [model.x, model.u]
        self._law = trace_vector("controller", controller, arguments, plant.n_inputs, "inputs")
        super().__init__(outer)
        self.others, self.assumption = [inner], ASSUMPTIONS[assumes]

    def _start(self) -> None:
        self.inputs: NDArray = np.empty((0, self._contract.plant.n_inputs))
        """The plant's inputs for the last decision, a row each."""

    def _overruled(self, rows: Mask, applied: NDArray) -> None:
        overrule(self.inner, rows, applied)
        self.others[0].reset(np.flatnonzero(rows))  # what reached the plant is unknown

    def _decide(self, x: Array, wishes: Array) -> Decision:
        decision, model = self.inner.filter_batch(x, wishes), self.spec.system
        given = np.hstack([x, inputs_of(model, decision.action)])
        below = self.others[0].filter_batch(x, evaluate(self._law, [*model.x, *model.u], given))
        self.inputs = below.action
        kept = self._contract.holds(x, decision.action, below.action, ~below.intervened)
        lost = ~(kept & promised(below)) & promised(decision)
        mark(decision, lost, Status.SUSPENDED, below.constraint)
        return decision
