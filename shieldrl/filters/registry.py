"""The filters by name."""

import difflib
import functools
import inspect
import pkgutil
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from shieldrl.filters.asif import Asif
from shieldrl.filters.barrier import BarrierQp
from shieldrl.filters.certificate import CUSHION, Certificate, Textbook
from shieldrl.filters.compiled import CompiledShield
from shieldrl.filters.qp import SOLVERS
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.model.spec import SafetySpec


class Recipe(NamedTuple):
    rule: str
    """`module:name` in this package: a `Rule`, or a `Shield` that takes a spec and its options."""
    implicit: bool
    robust: bool = False


RECIPES = {
    "explicit-simplex": Recipe("simplex:Simplex", implicit=False),
    "implicit-simplex": Recipe("simplex:Simplex", implicit=True),
    "explicit-asif": Recipe("explicit_asif:ExplicitAsif", implicit=False),
    "implicit-asif": Recipe("implicit_asif:ImplicitAsif", implicit=True),
    "discrete-asif": Recipe("discrete_asif:DiscreteAsif", implicit=False),
    "high-order-asif": Recipe("high_order_asif:HighOrderAsif", implicit=True),
    "robust-asif": Recipe("robust_asif:RobustAsif", implicit=False, robust=True),
    "tube-simplex": Recipe("simplex:Simplex", implicit=True, robust=True),
    "tube-asif": Recipe("tube_asif:TubeAsif", implicit=True, robust=True),
    "planning-simplex": Recipe("planning_simplex:PlanningSimplex", implicit=True),
}


class NoPromiseWarning(UserWarning):
    """A filter ignores an uncertainty that its system declares."""


def shield_names() -> list[str]:
    return list(RECIPES)


def canonical_name(name: str) -> str:
    """The registered spelling of a name given in any case, with hyphens or underscores."""
    key = str(name).strip().lower().replace("_", "-").replace(" ", "-")
    if key not in RECIPES:
        hint = "".join(f" Did you mean {m}?" for m in difflib.get_close_matches(key, RECIPES, 1))
        raise ValueError(f"there is no shield {name!r}.{hint} The choices are {', '.join(RECIPES)}")
    return key


def default_shield_name(spec: SafetySpec) -> str:
    """The roomiest filter that keeps the promise with what `spec` holds."""
    system, implicit = spec.system, spec.backup_set is not None and spec.horizon is not None
    if system.controls is not None:
        return "tube-simplex" if system.uncertain else f"{'im' if implicit else 'ex'}plicit-simplex"
    if system.uncertain:
        return "tube-asif" if implicit else "robust-asif"
    return "implicit-asif" if implicit else "explicit-asif"


def make_shield(name: str, spec: SafetySpec, **options: Any) -> Shield:
    """Build the filter `name` for `spec`.

    Options:
        certify: False gives the textbook filter, which checks nothing between samples.
        buffer: Keep the safe set's functions (implicit: the constraints) this far above zero.
        cushion: The share of each state that an action must leave to spare, for rounding.
        solver: For an ASIF, "daqp" or the slow reference "cvxpy".
        relax: For an ASIF, let the gain of alpha rise above 1, at this cost.
        dtype: Certify actions as rounded to float32 or float64. A wrapper sets it.
        backend: "native", "interpreter", or "auto" for native where a compiler is found.

    A filter may take more: see its page in the docs.
    """
    name = canonical_name(name)
    if not isinstance(spec, SafetySpec):
        raise ValueError(f"spec must be a shieldrl.SafetySpec, not {spec!r}")
    recipe = RECIPES[name]
    spec.require(name, "backup", *(("backup_set", "horizon") if recipe.implicit else ("safe_set",)))
    shield = _build(name, spec, **options)
    if spec.system.uncertain and not recipe.robust:
        warnings.warn(
            f"{name} ignores the system's disturbance and state_error, so it gives no promise. "
            "Use robust-asif, tube-simplex or tube-asif",
            NoPromiseWarning,
            stacklevel=2,
        )
    return shield


def _build(name: str, spec: SafetySpec, /, **options: Any) -> Shield:
    path = RECIPES[name].rule
    if name == "explicit-asif" and spec.system.discrete_time:
        path = RECIPES["discrete-asif"].rule
    kind = pkgutil.resolve_name(f"{__package__}.{path}")
    valid = _keywords(kind)
    if not issubclass(kind, Shield):
        valid += [
            o for o in _keywords(_compile) if issubclass(kind, Asif) or o not in ("solver", "relax")
        ]
    for option in options:
        if option not in valid:
            raise ValueError(f"{name} has no option {option!r}. Its options are {', '.join(valid)}")
    if issubclass(kind, Shield):
        return kind(spec, **options)
    return _compile(name, spec, kind, functools.partial(_build, name, spec, **options), **options)


def _keywords(function: Any) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def _compile(
    name: str,
    spec: SafetySpec,
    kind: Any,
    remake: functools.partial[Shield],
    *,
    certify: bool = True,
    buffer: float = 0.0,
    cushion: float = CUSHION,
    solver: str = "daqp",
    relax: float | None = None,
    dtype: DTypeLike = np.float64,
    backend: str | None = None,
    **own: Any,
) -> Shield:
    if not isinstance(certify, bool | np.bool_):
        raise ValueError(f"certify must be True or False, not {certify!r}")
    recipe = RECIPES[name]
    certificate = (Certificate if certify else Textbook)(spec, recipe.implicit, recipe.robust)
    certificate.buffer[0] = checks.positive_number("buffer", buffer, or_zero=True)
    certificate.cushion[0] = checks.positive_number("cushion", cushion, or_zero=True)
    parts: list[Any] = [spec, certificate]
    if issubclass(kind, Asif):
        if spec.system.controls is not None:
            raise ValueError(
                f"{name} moves the action continuously, but the system has a list of controls. "
                "Use a Simplex filter: explicit-simplex, implicit-simplex or tube-simplex"
            )
        if solver not in SOLVERS:
            raise ValueError(f"solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
        relax = None if relax is None else checks.positive_number("relax", relax)
        qp = BarrierQp(
            spec, certificate.backup.limits, textbook=not certify, solver=solver, relax=relax
        )
        parts.append(qp)
        if not qp.solver.native:
            if backend == "native":
                raise ValueError(f"backend='native' cannot call solver={solver!r} here")
            backend = "interpreter"
    return CompiledShield(name, spec, kind(*parts, **own), remake, dtype=dtype, backend=backend)
