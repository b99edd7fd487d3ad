"""Planning Simplex: the way back to safety comes from a planner that is not trusted.

    u = u_des               if some plan certifies from F(x, u_des): the backup alone, the stored
                            plan, or else a new one from the planner. That plan is stored.
    u = the stored plan's   otherwise; and the backup's, once that plan has run out

A stored plan is certified again from the measured state before each of its actions goes out.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from shieldrl.filters.certificate import CUSHION, Certificate
from shieldrl.filters.compiled import CompiledShield
from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.plan_check import REFUSED, PlanCheck
from shieldrl.filters.planner import Plan, PlannerCounts, UntrustedPlanner
from shieldrl.filters.shield import Shield
from shieldrl.filters.simplex import Simplex
from shieldrl.model import checks
from shieldrl.model.spec import MAX_HORIZON, SafetySpec
from shieldrl.native.program import Program


class _Certified(NamedTuple):
    plan: Plan
    """As the plant will get it."""
    margin: float
    constraint: str


class PlanningSimplex(Shield):
    """Keeps a plan for each row of a batch.

    Args:
        planner: `planner(state)` gives actions to hold in turn, a row each, or None. The backup
            follows them. "module:name" names such a function, or a class that needs no arguments.
            With no planner this is the implicit Simplex filter.
        deadline: Seconds after which a call to the planner counts as failed.
        pause: Steps for which the planner is left alone, after a call that gave no good plan.
    """

    name = "planning-simplex"

    def __init__(
        self,
        spec: SafetySpec,
        *,
        planner: Callable[..., Any] | str | None = None,
        deadline: float | None = None,
        pause: int = 0,
        buffer: float = 0.0,
        cushion: float = CUSHION,
        dtype: DTypeLike = np.float64,
        backend: str | None = None,
    ) -> None:
        function = _planner(planner)
        deadline = None if deadline is None else checks.positive_number("deadline", deadline)
        self._pause = checks.whole_number("pause", pause, 0, MAX_HORIZON)
        self._remake: Callable[..., Any] = functools.partial(
            type(self),
            spec,
            planner=function,
            deadline=deadline,
            pause=pause,
            buffer=buffer,
            cushion=cushion,
            dtype=dtype,
            backend=backend,
        )
        certificate = Certificate(spec, implicit=True)
        certificate.buffer[0] = checks.positive_number("buffer", buffer, or_zero=True)
        certificate.cushion[0] = checks.positive_number("cushion", cushion, or_zero=True)
        self.spec, self._check = spec, PlanCheck(spec, certificate)
        self._alone = CompiledShield(
            self.name, spec, Simplex(spec, certificate), self._remake, dtype=dtype, backend=backend
        )
        self._program = Program({"needed": self._check.needed}, backend)
        self._planner = function and UntrustedPlanner(function, self._check.width, deadline)
        self._plans: dict[int, Plan] = {}
        self._waits: dict[int, int] = {}

    @property
    def planner_counts(self) -> PlannerCounts:
        """What became of the calls to the planner, over every row and episode."""
        return self._planner.counts if self._planner else PlannerCounts()

    def plan(self, row: int = 0) -> Plan:
        """The stored plan of a row, from its next step on. Empty where the backup alone will do."""
        return self._plans.get(row, np.zeros((0, self._check.width))).copy()

    def reset(self, rows: ArrayLike | None = None) -> None:
        given = np.array([*self._plans, *self._waits] if rows is None else rows, ndmin=1)
        for row in (np.flatnonzero(given) if given.dtype == bool else given).tolist():
            self._plans.pop(row, None)
            self._waits.pop(row, None)

    def filter_batch(self, states: ArrayLike, actions: ArrayLike) -> Decision:
        decision = self._alone.filter_batch(states, actions)
        x, wishes = self._rows(states), self._wishes(actions)
        for row, status in enumerate(decision.status):
            stored, wait = self._plans.pop(row, None), self._waits.pop(row, 0)
            if wait > 1:
                self._waits[row] = wait - 1
            if status != Status.PASSED:
                self._decide(decision, row, x[row], wishes[row], stored, may_ask=not wait)
        return decision

    def _decide(
        self,
        decision: Decision,
        row: int,
        x: NDArray,
        wish: NDArray,
        stored: Plan | None,
        may_ask: bool,
    ) -> None:
        """Improve on what the backup alone allows in this row."""
        valid, inside = self._is_valid(wish), decision.status[row] != Status.OUTSIDE
        held = self._certify(x, stored)
        ahead = self._reuse(x, wish, stored) if valid else None
        if valid and ahead is None and may_ask:
            ahead = self._ask(row, x, wish)
        if not (inside or held or ahead) and may_ask:
            held = self._ask(row, x, None)
        if (chosen := ahead or held) is None:
            return
        self._plans[row] = chosen.plan[1:]
        action = chosen.plan[0] if self._check.continuous else chosen.plan[0, 0]
        decision.action[row] = action
        decision.intervened[row] = not (ahead or self._is_same(wish, decision.action[row]))
        refusal = Status.BACKUP if valid else Status.INVALID_ACTION
        decision.status[row] = refusal if decision.intervened[row] else Status.PASSED
        if not inside:
            _, decision.margin[row], decision.constraint[row] = held or chosen

    def _reuse(self, x: NDArray, wish: NDArray, stored: Plan | None) -> _Certified | None:
        """The wish in place of the stored plan's next action, before that plan, or with no plan."""
        for rest in [] if stored is None else [stored[1:], stored]:
            if found := self._certify(x, np.vstack([wish, rest]), fresh=True):
                return found
        return self._certify(x, wish[None], fresh=True)

    def _ask(self, row: int, x: NDArray, wish: NDArray | None) -> _Certified | None:
        """A new plan from where the wish leads or, with none, from x."""
        if not self._planner:
            return None
        start = x if wish is None else self.spec.system.predict(x, self._inputs(wish))
        found, plan = None, self._planner(start)
        if plan is not None:
            whole = plan if wish is None else np.vstack([wish, plan])
            found = self._certify(x, whole, fresh=wish is not None)
            self._planner.counts.accepted += found is not None
            self._planner.counts.refused += found is None
        self._waits[row] = 0 if found else self._pause
        return found

    def _certify(self, x: NDArray, plan: Plan | None, fresh: bool = False) -> _Certified | None:
        """None if the plan is refused, or if the backup can take over before its first action."""
        if plan is None or not len(plan):
            return None
        plan = plan.copy()
        if self._program.call("needed", x, plan, len(plan), fresh) in (REFUSED, 0):
            return None
        margin, which = self._program.view(self._check.closest)
        return _Certified(plan, float(margin), self._check.names[int(which)])

    def _held(self, states: ArrayLike) -> dict[int, _Certified]:
        x = self._rows(states)
        found = {row: self._certify(x[row], p) for row, p in self._plans.items() if row < len(x)}
        return {row: held for row, held in found.items() if held}

    def margins(self, states: ArrayLike) -> NDArray[np.float64]:
        margins = self._alone.margins(states)
        for row, held in self._held(states).items():
            margins[row] = margins[row] if margins[row] >= 0 else held.margin
        return margins

    def certifies(self, states: ArrayLike, actions: ArrayLike) -> NDArray[np.bool_]:
        verdicts = self._alone.certifies(states, actions)
        x, wishes = self._rows(states), self._wishes(actions)
        for row in np.flatnonzero(~verdicts).tolist():
            verdicts[row] = self._reuse(x[row], wishes[row], self._plans.get(row)) is not None
        return verdicts

    def action_masks(self, states: ArrayLike) -> NDArray[np.bool_]:
        masks = self._alone.action_masks(states)
        rows = np.arange(len(masks))
        for choice in range(masks.shape[1]):
            masks[:, choice] = self.certifies(states, np.full(len(masks), choice))
        masks[rows, self.backup_actions(states)] = True
        return masks

    def backup_actions(self, states: ArrayLike) -> NDArray:
        actions = self._alone.backup_actions(states)
        for row, held in self._held(states).items():
            actions[row] = held.plan[0] if self._check.continuous else held.plan[0, 0]
        return actions

    def with_dtype(self, dtype: DTypeLike) -> Self:
        return self._remake(dtype=dtype)

    def _rows(self, states: ArrayLike) -> NDArray[np.float64]:
        return checks.rows("states", states, self._check.n, "states")

    def _wishes(self, actions: ArrayLike) -> NDArray[np.float64]:
        return checks.rows("actions", actions, self._check.width, "inputs")

    def _is_valid(self, wish: NDArray) -> bool:
        controls = self.spec.system.controls
        return bool(
            np.isfinite(wish).all() if controls is None else wish[0] in range(len(controls))
        )

    def _inputs(self, wish: NDArray) -> NDArray:
        system = self.spec.system
        if system.controls is None:
            return np.clip(wish, *self._check.backup.limits.reshape(2, -1))
        return system.controls[int(wish[0])]

    def _is_same(self, wish: NDArray, action: NDArray) -> bool:
        if not self._is_valid(wish):
            return False
        settled = self._inputs(wish) if self._check.continuous else wish
        return bool((settled.astype(action.dtype) == action).all())

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (cloudpickle.dumps(self._remake), self._plans, self._waits)

    def __repr__(self) -> str:
        return f"<{self.name} shield for {self.spec!r}>"


def _restore(remake: bytes, plans: dict[int, Plan], waits: dict[int, int]) -> PlanningSimplex:
    shield = cloudpickle.loads(remake)()
    shield._plans, shield._waits = dict(plans), dict(waits)
    return shield


def _planner(given: Any) -> Callable[..., Any] | None:
    if isinstance(given, str):
        given = checks.imported("planner", given)
        given = given() if inspect.isclass(given) else given
    if given is not None and not callable(given):
        raise ValueError(f'planner must be a function of the state or "module:name", not {given!r}')
    return given
