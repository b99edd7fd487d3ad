"""Boxes that hold every trajectory from a box of states, under every disturbance."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shieldrl.analysis.embedding import Decomposed, Faces, intersect
from shieldrl.model import checks
from shieldrl.model.backup import Backup
from shieldrl.model.spec import MAX_HORIZON, SafetySpec
from shieldrl.model.system import System
from shieldrl.model.tracing import trace_vector
from shieldrl.model.tube import MAX_TUBE_STATES, Tube
from shieldrl.native.program import Program
from shieldrl.native.routine import Routine, Vector, copy


class _Reach(Routine):
    """Each step keeps what all of its enclosures have in common."""

    def __init__(self, spec: SafetySpec, embeddings: list[Any]) -> None:
        self.n, self.embeddings = spec.system.n_states, embeddings
        self.backup = Backup(spec, robust=True)
        self.has_tube = self.n <= MAX_TUBE_STATES
        if self.has_tube:
            self.tube = Tube(embeddings[0].hold, self.backup)
        self.inputs, self.trial = np.zeros(2 * spec.system.n_inputs), np.zeros(2 * self.n)

    def run(self, boxes: Vector, steps: int) -> None:
        """Narrow each box after the first, which come in infinite."""
        size = 2 * self.n
        if self.has_tube:
            self.tube.begin(boxes)
        for k in range(steps):
            box = boxes[k * size :]
            after = box[size:]
            if not self.backup.enclose(box, self.inputs):
                return
            for embedding in self.embeddings:
                copy(self.trial, box, size)
                if embedding.advance(self.trial, self.inputs):
                    intersect(after, self.trial, self.n)
            if self.has_tube:
                copy(self.trial, box, size)
                if self.tube.step(self.trial):
                    intersect(after, self.trial, self.n)
                else:
                    self.tube.begin(after)


def reach_tube(
    system: System,
    low: ArrayLike,
    high: ArrayLike,
    steps: int,
    controller: Callable[..., Any] | None = None,
    *,
    decomposition: Callable[..., Any] | None = None,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """`(lows, highs)`, with a row for the start and one for each of `steps` samples after it.

    The bounds include integration and rounding error. Where none is found, they are infinite.

    Args:
        system: The plant, with its disturbance.
        low, high: The corners of the box of starts.
        steps: How many holds to follow.
        controller: `controller(x)`, sampled, clamped and held as a backup is. None means u = 0.
        decomposition: `d(x, x_hat, u)`, or `d(x, x_hat, u, w, w_hat)` for a disturbed plant, which
            can tighten the boxes. It equals the plant's function where the hats equal the rest,
            rises with w and the other states, and falls with the hats. It is trusted.
    """
    if not isinstance(system, System):
        raise ValueError(f"system must be a shieldrl.System, not {system!r}")
    n, steps = system.n_states, checks.whole_number("steps", steps, 0, MAX_HORIZON)
    low, high = checks.constant("low", low, 1), checks.constant("high", high, 1)
    if not len(low) == len(high) == n:
        raise ValueError(
            f"low and high have {len(low)} and {len(high)} values, but the system has {n} states"
        )
    if (low > high).any():
        raise ValueError(f"low is above high in state {np.argmax(low > high)}. Swap them")
    if controller is None:
        zeros = np.zeros(system.n_inputs)
        system = system.replace(controls=None, u_min=zeros, u_max=zeros)
    else:
        trace_vector("controller", controller, [system.x], system.n_inputs, "inputs")
    spec = SafetySpec(
        system, constraints={"none": lambda x: 1.0}, backup=controller or (lambda x: zeros)
    )

    boxes = np.tile(np.repeat([-np.inf, np.inf], n), (steps + 1, 1))
    boxes[0] = [*low, *high]
    embeddings: list[Any] = [Faces(system)]
    if decomposition is not None:
        embeddings.append(Decomposed(system, decomposition, boxes[0]))
    Program({"run": _Reach(spec, embeddings).run}).call("run", boxes, steps)
    return boxes[:, :n].copy(), boxes[:, n:].copy()
