"""Compares real transitions with the model's.

A state may differ from its prediction by the sum of
- 1% of the predicted move,
- the declared `state_error` and float32 rounding, of both readings, carried through the model,
- whatever the declared disturbance can do, and
- for a continuous model, the error of a simulator that takes one Euler step for each `dt`.
"""

import warnings

import numpy as np
from numpy.typing import NDArray

from shieldrl.model.system import System
from shieldrl.wrappers.alerts import ModelMismatchWarning

Array = NDArray[np.float64]

SHARE_OF_MOVE = 0.01
ROUNDING = 4 * float(np.finfo(np.float32).eps)
EVERY_STEP = 20  # agreeing steps before the check thins out
LONGEST_GAP = 199  # steps; a prime, so that checks do not keep to one phase of the episodes
# Outside the safe region a model need not hold, but a swapped state can look outside for ever.
OUTSIDE_TOO = 5  # agreeing steps


class ModelCheck:
    """Warns once if the plant and `system` part. Call `compare` on the steps that are `due`."""

    def __init__(self, system: System, enabled: bool = True) -> None:
        self._system = system
        self._wait = 0 if enabled else np.inf
        self._gap = 1
        self._agreed = 0

    def due(self) -> bool:
        """Count a step, and say whether to compare it."""
        self._wait -= 1
        return self._wait <= 0

    def compare(
        self, before: Array, inputs: Array, after: Array, inside: NDArray[np.bool_]
    ) -> None:
        """Check transitions, a row each. `inside` marks those that began in the safe region."""
        if self._agreed >= OUTSIDE_TOO:
            before, inputs, after = before[inside], inputs[inside], after[inside]
        if not len(before):
            return
        predicted = self._system.predict(before, inputs)
        error = np.abs(after - predicted)
        allowed = SHARE_OF_MOVE * np.abs(predicted - before) + self._reading_error(after)
        if not (error <= allowed).all():
            allowed += self._explained(before, inputs, predicted)
            if not (error <= allowed).all():
                self._warn(before, predicted, after, allowed)
                return
        # A plant at rest agrees with almost any model.
        if (after != before).any():
            self._agreed += 1
            if self._agreed >= EVERY_STEP:
                self._wait = self._gap = min(2 * self._gap, LONGEST_GAP)

    def _reading_error(self, states: Array) -> Array:
        return self._system.state_error + ROUNDING * np.abs(states)

    def _explained(self, before: Array, inputs: Array, predicted: Array) -> Array:
        """The allowances that cost further calls of the model."""
        system, (count, n) = self._system, before.shape
        nudged = before[:, None] + self._reading_error(before)[:, None] * np.eye(n)
        moved = system.predict(nudged.reshape(-1, n), np.repeat(inputs, n, axis=0))
        # Twice the first-order effect leaves room for the second.
        allowed = 2 * np.abs(moved.reshape(count, n, n) - predicted[:, None]).sum(axis=1)
        if system.w_min is not None or system.w_vertices is not None:
            low, high = system.enclose(before, inputs)
            allowed += np.maximum(high - predicted, predicted - low)
        if not system.discrete_time and np.isfinite(predicted).all():
            # Euler's error is half the second difference; the third covers a bend through zero.
            path = [before, predicted]
            for _ in range(2):
                path.append(system.predict(path[-1], inputs))
            allowed += 0.6 * np.abs(np.diff(path, 2, axis=0)[0])
            allowed += np.abs(np.diff(path, 3, axis=0)[0])
        return allowed

    def _warn(self, before: Array, predicted: Array, after: Array, allowed: Array) -> None:
        self._wait = np.inf
        error = np.abs(after - predicted)
        excess = np.where(error <= allowed, 0.0, np.nan_to_num(error, nan=np.inf))
        at = np.unravel_index(excess.argmax(), excess.shape)
        warnings.warn(
            f"the environment and the shield's model part by {error[at]:.3g} in state index "
            f"{at[1]}: it went from {before[at]:.6g} to {after[at]:.6g}, and the model gives "
            f"{predicted[at]:.6g}. The shield's promise needs a right model: check dt "
            f"({self._system.dt:g}), the order and units of the state, and the parameters, or "
            "declare the difference with w_min and w_max. This is reported once.",
            ModelMismatchWarning,
            stacklevel=2,
        )
