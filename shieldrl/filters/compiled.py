"""A filter as users hold it: checks what comes in, runs its `Rule`, and reads the answer."""

import warnings
from collections.abc import Callable
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from shieldrl.filters.decision import Decision
from shieldrl.filters.rule import BAD_STATE, INVALID, NOTES, OUTSIDE, STATUSES, Rule
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.model.backup import limits_for
from shieldrl.model.spec import SafetySpec
from shieldrl.native.program import Program

_STATUS_ARRAY = np.array(STATUSES, dtype=object)


class InvalidActionWarning(RuntimeWarning):
    """A shield was handed NaN, inf or an unknown choice. It warns the first time only."""


class _Batch:
    """The arrays of one batch size. They are kept, since finding an array's address is slow."""

    def __init__(self, program: Program, rule: Rule, count: int) -> None:
        self.states, self.wishes = np.empty((count, rule.n)), np.empty((count, rule.width))
        actions, notes = np.empty_like(self.wishes), np.empty((count, NOTES))
        self.decide = program.bind("decide_rows", self.states, self.wishes, actions, notes, count)
        self.shapes = self.states.shape, self.wishes.shape
        self.actions = actions if rule.continuous else actions[:, 0]
        self.status, self.intervened, self.margin, self.cause = notes.T


class CompiledShield(Shield):
    """A shield with no memory. `remake(**options)` gives another like it."""

    def __init__(
        self,
        name: str,
        spec: SafetySpec,
        rule: Rule,
        remake: Callable[..., Any],
        *,
        dtype: DTypeLike,
        backend: str | None,
    ) -> None:
        self.name, self.spec, self._rule, self._remake = name, spec, rule, remake
        self._continuous = spec.system.controls is None
        self._dtype = np.dtype(dtype if self._continuous else np.int64)
        rule.backup.limits[:] = limits_for(spec.system, dtype)
        rule.backup.single[0] = self._dtype == np.float32
        entries = ("decide_one", "decide_rows", "margin_rows", "certify_rows", "backup_rows")
        self._program = program = Program(
            {entry: getattr(rule, entry) for entry in entries}, backend
        )
        self._names, self._name_array = rule.names, np.array(rule.names, dtype=object)
        self._decide, self._lock = program.bind("decide_one"), program.lock
        self._state, self._wish = program.view(rule.one_state), program.view(rule.one_wish)
        self._action, self._notes = program.view(rule.one_action), program.view(rule.one_notes)
        self._state_shape, self._wish_shape = self._state.shape, self._wish.shape
        self._warned = False
        self._batch = _Batch(program, rule, 0)

    @property
    def backend(self) -> str:
        """ "native" or "interpreter"."""
        return self._program.backend

    def filter(self, state: ArrayLike, action: ArrayLike) -> Decision:
        if type(state) is not np.ndarray or state.shape != self._state_shape:
            state = _vector("state", state, self._rule.n, "states")
        if type(action) is not np.ndarray or action.shape != self._wish_shape:
            unit = "inputs" if self._continuous else "index into its controls"
            action = _vector("action", action, self._rule.width, unit)
        with self._lock:
            self._state[...] = state
            self._wish[...] = action
            if self._decide() == BAD_STATE:
                _refuse_state(state)
            status, intervened, margin, cause = self._notes.tolist()
            applied = self._action.astype(self._dtype) if self._continuous else int(self._action[0])
        if status >= INVALID:
            self._warn(np.array([status]), action[None])
        return Decision(
            applied, intervened > 0, STATUSES[int(status)], margin, self._names[int(cause)]
        )

    def filter_batch(self, states: ArrayLike, actions: ArrayLike) -> Decision:
        with self._lock:
            batch = self._batch
            if (
                type(states) is not np.ndarray
                or type(actions) is not np.ndarray
                or (states.shape, actions.shape) != batch.shapes
            ):
                states, actions = self._pairs(states, actions)
                if len(states) != len(batch.states):
                    batch = self._batch = _Batch(self._program, self._rule, len(states))
            batch.states[...] = states
            batch.wishes[...] = actions
            highest = batch.decide()
            if highest == BAD_STATE:
                self._finite_rows(states)
            status = batch.status.astype(np.intp)
            decision = Decision(
                batch.actions.astype(self._dtype),
                batch.intervened.astype(np.bool_),
                _STATUS_ARRAY[status],
                batch.margin.copy(),
                self._name_array[batch.cause.astype(np.intp)],
            )
        if highest >= INVALID and not self._warned:
            self._warn(status, actions)
        return decision

    def margins(self, states: ArrayLike) -> NDArray[np.float64]:
        x = self._finite_rows(states)
        margins = np.empty(len(x))
        self._program.call("margin_rows", x, margins, len(x))
        return margins

    def certifies(self, states: ArrayLike, actions: ArrayLike) -> NDArray[np.bool_]:
        x, wishes = self._pairs(self._finite_rows(states), actions)
        verdicts = np.empty(len(x))
        self._program.call("certify_rows", x, wishes, verdicts, len(x))
        return verdicts > 0

    def backup_actions(self, states: ArrayLike) -> NDArray:
        x = self._finite_rows(states)
        actions = np.empty((len(x), self._rule.width))
        self._program.call("backup_rows", x, actions, len(x))
        return (actions if self._continuous else actions[:, 0]).astype(self._dtype)

    def with_dtype(self, dtype: DTypeLike) -> Self:
        return self._remake(dtype=dtype)

    def _warn(self, status: NDArray, wishes: NDArray) -> None:
        invalid = (status == INVALID) | ((status == OUTSIDE) & ~np.isfinite(wishes).all(axis=1))
        if invalid.any() and not self._warned:
            self._warned = True
            warnings.warn(
                f"{self.name} got the invalid action {wishes[invalid][0].tolist()} (NaN, inf or an "
                "unknown choice) and applied the backup. Has the policy diverged?",
                InvalidActionWarning,
                stacklevel=3,
            )

    def _pairs(self, states: ArrayLike, actions: ArrayLike) -> tuple[NDArray, NDArray]:
        x = checks.rows("states", states, self._rule.n, "states")
        wishes = checks.rows("actions", actions, self._rule.width, "inputs")
        if len(x) != len(wishes):
            raise ValueError(f"there are {len(x)} states, but {len(wishes)} actions")
        return x, wishes

    def _finite_rows(self, states: ArrayLike) -> NDArray[np.float64]:
        x = checks.rows("states", states, self._rule.n, "states")
        if not np.isfinite(x).all():
            row = int(np.argmin(np.isfinite(x).all(axis=1)))
            _refuse_state(x[row], row)
        return x

    def __reduce__(self) -> tuple[Any, ...]:
        return self._remake, ()

    def __repr__(self) -> str:
        return f"<{self.name} shield for {self.spec!r}>"


def _vector(name: str, value: ArrayLike, size: int, unit: str) -> NDArray[np.float64]:
    array = checks.numeric(name, value)
    if array.size != size or np.squeeze(array).ndim > 1:
        raise ValueError(f"the {name} has shape {array.shape}, but the system has {size} {unit}")
    return array.reshape(size)


def _refuse_state(state: Any, row: int | None = None) -> NoReturn:
    which = "the state" if row is None else f"the state in row {row}"
    raise ValueError(f"{which} is not finite, so no action can be checked: {state.tolist()}")
