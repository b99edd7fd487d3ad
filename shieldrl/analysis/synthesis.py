"""A whole `SafetySpec` from a plant, its constraints and a state at which it can rest."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from shieldrl.analysis.verification import verify
from shieldrl.model import checks
from shieldrl.model.spec import MAX_HORIZON, Functions, SafetySpec
from shieldrl.model.system import Array, System

if TYPE_CHECKING:
    from shieldrl.analysis.ellipsoid import Fit
    from shieldrl.analysis.gain_search import GainSearch

MAX_STATES = 16
_FINALISTS = 2
_PROVED_STATES, _BUDGET = 3, 5.0  # with a fourth state, a proof takes far longer than the design
_SHRINK, _SHRINKINGS = 0.75, 8


@dataclass(frozen=True, eq=False)
class Design:
    """What `synthesize` chose. With d = x − equilibrium:

    the backup is  u = equilibrium_input − gain·d,  and both sets are  |factor·d| ≤ 1.
    """

    equilibrium: Array
    equilibrium_input: Array
    gain: Array
    factor: Array
    evidence: Literal["proved", "sampled"] = "sampled"
    """Whether `verify` proved the set sound, or only a search failed to refute it."""

    def backup(self, x: Any) -> Any:
        return self.equilibrium_input - self.gain @ (x - self.equilibrium)

    def ellipsoid(self, x: Any) -> Any:
        # As a sum of squares, its bound over a box is far tighter than that of dᵀ·P·d.
        return 1.0 - np.sum((self.factor @ (x - self.equilibrium)) ** 2)

    @property
    def box(self) -> tuple[Array, Array]:
        """The low and the high corner of a box around the set, as `verify` takes them."""
        reach = 1.001 * np.linalg.norm(np.linalg.inv(self.factor), axis=1)
        return self.equilibrium - reach, self.equilibrium + reach


class SynthesizedSpec(SafetySpec):
    """A `SafetySpec` that also has the `design` behind it."""

    def __init__(self, system: System, design: Design, **parts: Any) -> None:
        self.design = design
        sets = {"ellipsoid": design.ellipsoid}
        super().__init__(system, backup=design.backup, safe_set=sets, backup_set=sets, **parts)

    def replace(self, **changes: Any) -> SafetySpec:  # type: ignore[override]
        """A plain `SafetySpec`, since the design's evidence need not hold after a change."""
        return self._remake(SafetySpec, changes)

    def __repr__(self) -> str:
        return (
            f"<synthesized {super().__repr__()}, horizon {self.horizon}, "
            f"recurrence {self.recurrence}, {self.design.evidence}>"
        )


def synthesize(
    system: System, constraints: Functions, equilibrium: ArrayLike, *, budget: float | None = None
) -> SynthesizedSpec:
    """Design a backup, a safe set, a backup set and a horizon that keep `constraints`.

    Args:
        system: The plant.
        constraints: Named functions of the state, each of which must stay >= 0.
        equilibrium: A state strictly inside the constraints, at which some input holds the plant.
        budget: Seconds for `verify` to prove the set sound. By default 5 for up to 3 states, and 0
            for more. `spec.design.evidence` tells whether it did.
    """
    from shieldrl.analysis.free_space import FreeSpace
    from shieldrl.analysis.gain_search import GainSearch
    from shieldrl.analysis.operating_point import OperatingPoint

    bare = SafetySpec(system, constraints=constraints)
    rest = _checked_equilibrium(bare, equilibrium)
    if budget is None:
        budget = _BUDGET if system.n_states <= _PROVED_STATES else 0.0
    budget = checks.positive_number("budget", budget, or_zero=True)
    with np.errstate(all="ignore"):
        space = FreeSpace(bare, rest)
        nearest = space.sides.min(axis=0)
        point = OperatingPoint(system, rest, np.minimum(nearest, np.maximum(np.abs(rest), 1.0)))
        search = GainSearch(point, space)
        fit, horizon = _choose(search)
    design = Design(rest, point.trim, fit.gain, fit.factor)
    alpha = float(f"{min(0.5, 30 / horizon) / system.dt:.3g}")
    parts: dict[str, Any] = {
        "constraints": constraints,
        "horizon": horizon,
        "recurrence": fit.recurrence,
    }
    return _verified(
        functools.partial(SynthesizedSpec, system, alpha=alpha, **parts), design, budget
    )


def _verified(
    build: Callable[[Design], SynthesizedSpec], design: Design, budget: float
) -> SynthesizedSpec:
    """Prove the set if the budget allows, and shrink it for as long as it is refuted."""
    if not budget:
        return build(design)
    for _ in range(_SHRINKINGS):
        result = verify(spec := build(design), *design.box, budget=budget, margin=0.0)
        if result.counterexample is None:
            return build(dataclasses.replace(design, evidence="proved")) if result else spec
        design = dataclasses.replace(design, factor=design.factor / _SHRINK)
    raise ValueError(
        f"no set around the equilibrium was found that a linear backup keeps. In the smallest, "
        f"{result.counterexample}. Write a SafetySpec with your own backup"
    )


def _checked_equilibrium(spec: SafetySpec, equilibrium: ArrayLike) -> Array:
    n, rest = spec.system.n_states, checks.constant("equilibrium", equilibrium, 1)
    if n > MAX_STATES:
        raise ValueError(
            f"synthesize takes up to {MAX_STATES} states, and the system has {n}. Write a "
            "SafetySpec with your own backup"
        )
    if len(rest) != n:
        raise ValueError(f"equilibrium has {len(rest)} values, but the system has {n} states")
    for name, value in zip(spec.constraints, spec.values("constraints", rest), strict=True):
        if not value > 0:
            fault = "lies on the edge of" if value == 0 else "breaks"
            raise ValueError(
                f"the equilibrium {rest.tolist()} {fault} the constraint {name!r}, which is "
                f"{value:g} there. Choose one where every constraint is above zero"
            )
    return rest


def _choose(search: "GainSearch") -> tuple["Fit", int]:
    """The best law with its set, and a horizon for it. An invariant set is preferred."""
    from shieldrl.analysis.ellipsoid import fit_ellipsoid

    system, laws = search.point.system, search.laws(_FINALISTS)
    fits: list[Fit] = []
    for recurrent in (False, True) if system.controls is None else (True,):
        for tried, law in enumerate(laws):
            if fits and (tried >= _FINALISTS or tried == 0):
                break
            if fit := fit_ellipsoid(search, law, recurrent):
                fits.append(fit)
    if not fits:
        causes = ["the inputs are too weak", f"dt = {system.dt:g} is too long"]
        causes += ["the disturbance or state_error is too large"] * system.uncertain
        causes += ["the controls are too coarse"] * (system.controls is not None)
        raise ValueError(
            f"the plant cannot be stabilised within the constraints: no set around "
            f"{search.point.rest.tolist()} was found that a linear backup keeps. Perhaps "
            f"{', or '.join(causes)}. Ease that, or write a SafetySpec with your own backup"
        )
    gains, factors = np.array([f.gain for f in fits]), np.array([f.factor for f in fits])
    merits, steps = search.rescues(gains, factors)
    best = int(np.argmax(merits + [0.25 * min(search.size(f), 1.0) for f in factors]))
    slowest = steps[best][np.isfinite(steps[best])].max(initial=1)
    horizon = max(math.ceil(1.25 * slowest) + 5, fits[best].recurrence)
    return fits[best], min(horizon, MAX_HORIZON)
