"""The reference governor, for a closed loop whose action is its set-point.

    v ← v + κ·(r − v),  with the largest κ in [0, 1] that certifies

In the classical form, v certifies if holding it for ever keeps the constraints. `HeldSetPoint` is
that certificate: the implicit one, on the state (x, v) with v constant.
"""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.registry import make_shield
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.model.expression import evaluate
from shieldrl.model.spec import MAX_HORIZON, SafetySpec
from shieldrl.supervision.memory import Memory
from shieldrl.supervision.search import farthest
from shieldrl.supervision.supervisor import Array, Mask, Supervisor, differs, mark


class _SetPoints(Supervisor):
    """Remembers the last set-point of each row, which is NaN before the first."""

    def _start(self) -> None:
        self._last = Memory(np.full(self.spec.system.n_inputs, np.nan))

    def _overruled(self, rows: Mask, applied: NDArray) -> None:
        self._last.set(rows, applied[rows])
        super()._overruled(rows, applied)


class ReferenceGovernor(_SetPoints):
    """Moves the last action toward the desired one, as far as `shield` certifies.

    Where the last action no longer certifies, or there is none, it starts from the backup's.
    """

    kind = "governor"

    def __init__(self, shield: Shield) -> None:
        super().__init__(shield)
        self._require_continuous()

    def _decide(self, x: Array, wishes: Array) -> Decision:
        inner, last, instead = self.inner, self._last.first(len(x)), wishes.copy()
        rows = ~inner.certifies(x, wishes) & self._valid(wishes)
        if rows.any():
            backup = inner.backup_actions(x)
            start = np.where(inner.certifies(x, last)[:, None], last, backup)[rows]
            goal, near = self._settled(wishes, backup.dtype)[rows], x[rows]
            instead[rows] = farthest(start, goal, lambda at, v: inner.certifies(near[at], v))
        decision = self._steer(x, wishes, rows, instead, Status.CORRECTED)
        last[:] = decision.action
        return decision


class HeldSetPoint(_SetPoints):
    """A shield whose backup is to keep the last set-point.

    Args:
        spec: The closed loop, whose input is the set-point, with its constraints. Its `backup`
            gives the set-point from which an episode starts.
        settled: Named functions `(x, v)`. They are all >= 0 on a set that the loop never leaves
            while v is held, and in which the constraints hold.
        horizon: Within how many steps the loop must reach that set.
    """

    kind = "held-set-point"

    def __init__(
        self, spec: SafetySpec, *, settled: Mapping[str, Callable[..., Any]], horizon: int
    ) -> None:
        if not isinstance(spec, SafetySpec):
            raise ValueError(f"spec must be a shieldrl.SafetySpec, not {spec!r}")
        spec.require(self.kind, "backup")
        if not isinstance(settled, Mapping) or not settled:
            raise ValueError("settled must be a dict of named functions of (x, set_point)")
        checks.whole_number("horizon", horizon, 1, MAX_HORIZON)
        name = "tube-simplex" if spec.system.uncertain else "implicit-simplex"
        super().__init__(make_shield(name, _holding(spec, settled, horizon)))
        self.name, self.spec = self.kind, spec
        self._dtype: np.dtype = np.dtype(np.float64)
        self._require_continuous()
        self._start()

    def margins(self, states: ArrayLike) -> Array:
        x = self._rows(states)
        return self.inner.margins(np.hstack([x, self.backup_actions(x)]))

    def certifies(self, states: ArrayLike, actions: ArrayLike) -> Mask:
        x = self._rows(states)
        wishes = checks.rows("actions", actions, self.spec.system.n_inputs, "inputs")
        if len(x) != len(wishes):
            raise ValueError(f"there are {len(x)} states, but {len(wishes)} actions")
        pairs = np.hstack([x, np.nan_to_num(self._settled(wishes, self._dtype))])
        return self._valid(wishes) & self.inner.certifies(pairs, np.zeros(len(x)))

    def backup_actions(self, states: ArrayLike) -> NDArray:
        """The set-points in force. States that are not the batch count as new episodes."""
        x = self._rows(states)
        if len(x) == len(self._last):
            return self._in_force(x, self._last.peek(len(x)))
        return self._in_force(x, np.full((len(x), self.spec.system.n_inputs), np.nan))

    def with_dtype(self, dtype: DTypeLike) -> Self:
        fresh = super().with_dtype(dtype)
        fresh._dtype = np.dtype(dtype)
        return fresh

    def _in_force(self, x: Array, last: Array) -> NDArray:
        if np.isnan(last).any():
            first = evaluate(self.spec.traced["backup"], self.spec.system.x, x)
            last = np.where(np.isnan(last), np.nan_to_num(first), last)
        return self._settled(last, self._dtype)

    def _decide(self, x: Array, wishes: Array) -> Decision:
        last, valid = self._last.first(len(x)), self._valid(wishes)
        held, wished = self._in_force(x, last), self._settled(wishes, self._dtype)
        taken = self.certifies(x, wishes)
        action = np.where(taken[:, None], wished, held)
        # The inner input is a dummy. NaN there makes that shield report the invalid action.
        decision = self.inner.filter_batch(np.hstack([x, action]), np.where(valid, 0.0, np.nan))
        decision.action, decision.intervened = action, differs(action, wished)
        mark(decision, decision.intervened & (decision.status == Status.PASSED), Status.BACKUP)
        last[:] = action
        return decision


def _holding(
    spec: SafetySpec, settled: Mapping[str, Callable[..., Any]], horizon: int
) -> SafetySpec:
    """The spec of the state (x, v), in which v stays as it is and the input does nothing."""
    loop = spec.system
    n, m = loop.n_states, loop.n_inputs
    function: Any = loop.step or loop.dynamics

    def motion(z: Any, _: Any, *w: Any) -> list[Any]:
        return [*function(z[:n], z[n:], *w), *(z[n:] if loop.discrete_time else [0.0] * m)]

    system = loop.replace(
        **{"step" if loop.discrete_time else "dynamics": motion},
        n_states=n + m,
        u_min=[0.0],
        u_max=[0.0],
        controls=None,
        state_error=[*loop.state_error, *[0.0] * m],
    )
    return SafetySpec(
        system,
        constraints={name: lambda z, f=f: f(z[:n]) for name, f in spec.constraints.items()},
        backup=lambda z: [0.0],
        backup_set={name: lambda z, f=f: f(z[:n], z[n:]) for name, f in settled.items()},
        horizon=horizon,
    )
