"""Supervisors from plain tables, as a study file holds them."""

import difflib
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from shieldrl.filters.registry import default_shield_name, make_shield
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.model.spec import SafetySpec
from shieldrl.supervision.alternatives import Alternatives
from shieldrl.supervision.blend import Blend
from shieldrl.supervision.failure import FailureMonitor
from shieldrl.supervision.governor import HeldSetPoint, ReferenceGovernor
from shieldrl.supervision.integrated import Integrated
from shieldrl.supervision.interlock import Interlock
from shieldrl.supervision.latch import Hysteresis, Latch
from shieldrl.supervision.nested import TOLERANCE, ControlStack, Nested
from shieldrl.supervision.operator import Operator
from shieldrl.supervision.priority import Priority
from shieldrl.supervision.recorder import Recorder
from shieldrl.supervision.supervisor import require_shield

_FUNCTIONS = ("until", "when", "settled", "controller")
"""The keys whose text is `module:name`. So are those of further specs."""


def supervise(shield: Shield, layers: Sequence[Mapping[str, Any]]) -> Shield:
    """Put `layers` around `shield`, the first innermost.

    Each is a table with a `kind` and that supervisor's options, such as
    `{"kind": "latch", "seconds": 1.0}`. Functions and specs may be given as "module:name".
    """
    require_shield("shield", shield)
    if isinstance(layers, str) or not isinstance(layers, Sequence):
        raise ValueError(f'supervision must be a list such as [{{kind = "latch"}}], not {layers!r}')
    for index, layer in enumerate(layers):
        try:
            shield = _build(shield, layer)
        except ValueError as error:
            raise ValueError(f"supervision[{index}]: {error}") from error
    return shield


def _build(shield: Shield, layer: Any) -> Shield:
    if not isinstance(layer, Mapping) or "kind" not in layer:
        raise ValueError(f"{layer!r} must be a table with a kind, one of {', '.join(KINDS)}")
    options = {str(key).replace("-", "_"): value for key, value in layer.items()}
    kind = str(options.pop("kind")).strip().lower().replace("_", "-")
    if kind not in KINDS:
        raise ValueError(f"there is no kind {layer['kind']!r}. {_choices(kind, KINDS)}")
    parameters = inspect.signature(KINDS[kind]).parameters
    keys = {name: p for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY}
    for key, value in options.items():
        if key not in keys:
            raise ValueError(f"{kind} has no option {key!r}. {_choices(key, keys)}")
        if key in _FUNCTIONS and (key, value) != ("until", "backup_set"):
            options[key] = _load(key, value)
    if missing := [key for key, p in keys.items() if p.default is p.empty and key not in options]:
        raise ValueError(f"{kind} needs {' and '.join(missing)}")
    return KINDS[kind](shield, **options)


def _choices(name: str, choices: Iterable[str]) -> str:
    hint = "".join(f"Did you mean {m!r}? " for m in difflib.get_close_matches(name, choices, 1))
    return f"{hint}The choices are {', '.join(choices)}"


def _load(key: str, value: Any) -> Any:
    return checks.imported(key, value) if isinstance(value, str) else value


def _further(key: str, value: Any, name: str | None) -> Shield:
    """The shield for a spec, or for a function of no arguments that gives one."""
    found = _load(key, value)
    if callable(found):
        try:
            inspect.signature(found).bind()
        except TypeError:
            raise ValueError(f"{key}: the function {value} must take no arguments") from None
        found = found()
    if isinstance(found, SafetySpec):
        return make_shield(name or default_shield_name(found), found)
    if not isinstance(found, Shield):
        raise ValueError(f"{key}: {value!r} gives neither a SafetySpec nor a Shield")
    return found


def _with_further(first: Shield, specs: Any, name: str | None) -> list[Shield]:
    listed = specs if isinstance(specs, list | tuple) else [specs]
    return [first, *(_further("specs", spec, name) for spec in listed)]


def _priority(first: Shield, *, specs: Any, shield: str | None = None, rank: int = 1) -> Shield:
    first, *others = _with_further(first, specs, shield)
    others.insert(checks.whole_number("rank", rank, 1, len(others) + 1) - 1, first)
    return Priority(others)


def _alternatives(first: Shield, *, specs: Any, shield: str | None = None) -> Shield:
    return Alternatives(_with_further(first, specs, shield))


def _integrated(
    first: Shield, *, specs: Any, recovery: Any = None, shield: str | None = None
) -> Shield:
    joint = None if recovery is None else _further("recovery", recovery, shield)
    return Integrated(_with_further(first, specs, shield), recovery=joint)


def _nested(
    first: Shield,
    *,
    spec: Any,
    shield: str | None = None,
    assumes: Any = "passes",
    tolerance: float = TOLERANCE,
) -> Shield:
    return Nested(_further("spec", spec, shield), first, assumes=assumes, tolerance=tolerance)


def _stack(
    first: Shield,
    *,
    controller: Any,
    spec: Any,
    shield: str | None = None,
    assumes: Any = "passes",
    tolerance: float = TOLERANCE,
) -> Shield:
    below = _further("spec", spec, shield)
    return ControlStack(first, controller, below, assumes=assumes, tolerance=tolerance)


def _governor(first: Shield, *, settled: Any = None, horizon: Any = None) -> Shield:
    if settled is None and horizon is None:
        return ReferenceGovernor(first)
    held = HeldSetPoint(first.spec, settled=settled, horizon=horizon)
    return Nested(ReferenceGovernor(held), first)


KINDS: dict[str, Callable[..., Shield]] = {
    Latch.kind: Latch,
    Hysteresis.kind: Hysteresis,
    Blend.kind: Blend,
    ReferenceGovernor.kind: _governor,
    Alternatives.kind: _alternatives,
    Integrated.kind: _integrated,
    Priority.kind: _priority,
    Nested.kind: _nested,
    ControlStack.kind: _stack,
    FailureMonitor.kind: FailureMonitor,
    Interlock.kind: Interlock,
    Operator.kind: Operator,
    Recorder.kind: Recorder,
}
