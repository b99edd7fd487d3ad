"""The integrated recovery: one action that keeps every limit.

Asking that each shield certify the action is not enough. It can lead to a state from which one
limit needs a turn and another a pull, and no action does both. So the last word goes to a recovery
that is sound for all the limits together.
"""

from collections.abc import Callable, Sequence
from typing import Any

from shieldrl.filters.decision import Decision
from shieldrl.filters.registry import default_shield_name, make_shield
from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.supervision.agreement import of_one_plant, require_plant, uncovered
from shieldrl.supervision.cascade import Cascade
from shieldrl.supervision.supervisor import Array, require_shield


class Integrated(Cascade):
    """Each shield proposes for its own limits, and `recovery` certifies for all of them.

    Args:
        shields: Shields for different limits of one system.
        recovery: A shield whose spec holds every one of their constraints. It may be left out if
            they share one backup, for the intersection of their sets is then sound.
    """

    kind = "integrated"

    def __init__(self, shields: Sequence[Shield], *, recovery: Shield | None = None) -> None:
        members = of_one_plant(shields)
        if recovery is None:
            spec = _intersection([member.spec for member in members])
            recovery = make_shield(default_shield_name(spec), spec)
        require_plant("recovery", require_shield("recovery", recovery), members[0].spec.system)
        for member in members:
            if missing := uncovered(member.spec, recovery.spec):
                raise ValueError(
                    f"recovery does not keep {', '.join(missing)}. Give its spec the same "
                    "constraint functions as every shield's"
                )
        super().__init__(recovery)
        self.others = members

    def _promisers(self) -> list[Shield]:
        return [self.inner]

    def _decide(self, x: Array, wishes: Array) -> Decision:
        decision, answers = self._in_series(x, wishes)
        self._inform(decision, answers)
        return decision


def _intersection(specs: Sequence[SafetySpec]) -> SafetySpec:
    """Sets that one backup keeps at every step have an intersection that it keeps too."""
    first = specs[0]
    sets = {group: _joined(specs, group) for group in ("safe_set", "backup_set")}
    if any(spec.traced["backup"] != first.traced["backup"] for spec in specs):
        fault = "have different backups, and one may break the other's limit"
    elif any(spec.recurrence > 1 for spec in specs):
        fault = "have a recurrence above 1, so their sets may never hold at the same step"
    elif not any(sets.values()):
        fault = "have neither all a safe_set nor all a backup_set"
    else:
        horizon = max(spec.horizon or 0 for spec in specs) or None
        return first.replace(constraints=_joined(specs, "constraints"), horizon=horizon, **sets)
    raise ValueError(
        f"the shields {fault}. Give recovery, a shield that keeps all of their constraints, or "
        "use Priority, which may give one up"
    )


def _joined(specs: Sequence[SafetySpec], group: str) -> dict[str, Callable[..., Any]] | None:
    if any(getattr(spec, group) is None for spec in specs):
        return None
    functions: dict[str, Callable[..., Any]] = {}
    for spec in specs:
        for name, function in getattr(spec, group).items():
            while functions.setdefault(name, function) is not function:
                name += "'"
    return functions
