"""What would have come of a desired action, had the shield let it through."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import System

Array = NDArray[np.float64]
Reference = Mapping[str, Callable[..., Any]]

SUBSTEPS = 8
"""Instants of each hold at which the constraints are looked at."""
LONGEST_WAIT = 100  # steps
ROUNDING = 1e-9
"""A state this far outside a set still counts as on its edge."""


class Lookahead:
    """Judges by the `reference` set, or with none by the shield's own region."""

    def __init__(self, shield: Shield, reference: Reference | None) -> None:
        self._shield, self._spec = shield, shield.spec
        self._reference = None
        if reference is not None:
            try:
                self._reference = SafetySpec(shield.spec.system, constraints=reference)
            except ValueError as error:
                raise ValueError(str(error).replace("constraints", "reference", 1)) from error

    def recoverable(self, states: Array) -> NDArray[np.bool_]:
        inside = np.all(np.isfinite(states), axis=1)
        if self._reference is None:
            inside[inside] = self._shield.margins(states[inside]) >= 0
        else:
            inside &= self._reference.values("constraints", states).min(axis=1) >= -ROUNDING
        return inside

    def hold(self, states: Array, inputs: Array) -> tuple[NDArray[np.bool_], Array]:
        """Whether one hold keeps the constraints and ends recoverable, and where it ends."""
        system, count = _divided(self._spec.system)
        path = []
        for _ in range(count):
            path.append(states := system.predict(states, inputs))
        kept = self._spec.values("constraints", np.array(path)).min(axis=(0, 2)) >= -ROUNDING
        return kept & self.recoverable(states), states

    def time_available(self, states: Array, inputs: Array) -> Array:
        """For how long each input could be held harmlessly, in whole steps' seconds."""
        steps, going = np.zeros(len(states)), np.arange(len(states))
        for _ in range(LONGEST_WAIT):
            if not len(going):
                break
            harmless, states = self.hold(states, inputs[going])
            going, states = going[harmless], states[harmless]
            steps[going] += 1
        return steps * self._spec.system.dt


@functools.lru_cache(maxsize=8)
def _divided(system: System) -> tuple[System, int]:
    """The system over a part of a hold, and how many such parts make one."""
    if system.discrete_time:
        return system, 1
    return system.replace(dt=system.dt / SUBSTEPS), SUBSTEPS
