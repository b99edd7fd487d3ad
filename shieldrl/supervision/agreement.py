"""Whether several shields speak of the same plant and the same limits.

Equal traced expressions are one object, so these tests compare functions, not their names.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import System
from shieldrl.supervision.supervisor import require_shield

_PARTS = ("n_states", "dt", "discrete_time", "u_min", "u_max", "controls", "w_vertices")


def difference(system: System, other: System) -> str | None:
    """The first part in which two systems differ."""
    for part in (*_PARTS, "state_error"):
        if not np.array_equal(getattr(system, part), getattr(other, part)):
            return part
    return None if system.traced == other.traced else "equations"


def of_one_plant(shields: Any) -> list[Shield]:
    """`shields` as a list, if it is two or more shields for one system."""
    if not isinstance(shields, Sequence) or len(shields) < 2:
        raise ValueError(f"shields must be a list of two or more shields, not {shields!r}")
    for index, shield in enumerate(shields):
        require_shield(f"shields[{index}]", shield)
        require_plant(f"shields[{index}]", shield, shields[0].spec.system)
    return list(shields)


def require_plant(name: str, shield: Shield, system: System) -> None:
    if part := difference(system, shield.spec.system):
        raise ValueError(
            f"{name} is for a system that differs from the others' in its {part}. "
            "Build every spec on one System"
        )


def uncovered(spec: SafetySpec, by: SafetySpec) -> list[str]:
    """The names of the constraints of `spec` that `by` lacks."""
    known = set(by.traced["constraints"])
    pairs = zip(spec.constraints, spec.traced["constraints"], strict=True)
    return [name for name, function in pairs if function not in known]
