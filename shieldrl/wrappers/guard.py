"""What the single, the vector and the Stable-Baselines3 wrapper share.

Each reads states, calls `decide`, steps its environment with the applied action, calls `settle`,
and calls `begin` for the episodes that have started. They differ in how they speak to it.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, DTypeLike, NDArray

from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.registry import canonical_name, default_shield_name
from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.wrappers.actions import match_actions
from shieldrl.wrappers.alerts import UnsafeResetError, UnsafeResetWarning
from shieldrl.wrappers.defaults import Default, default_for
from shieldrl.wrappers.ledger import Ledger
from shieldrl.wrappers.model_check import ModelCheck
from shieldrl.wrappers.observations import Observer

ShieldChoice = str | Shield | SafetySpec | None
UnsafeReset = Literal["warn", "redraw", "raise"]
Array = NDArray[np.float64]

MAX_REDRAWS = 1000


class Chosen(NamedTuple):
    """A shield that is yet to be built, since its dtype comes from the action space."""

    spec: SafetySpec
    with_dtype: Callable[[DTypeLike], Shield]


def choose_shield(choice: ShieldChoice, attribute: Callable[[str], Any]) -> Chosen:
    """The shield that `choice` means. `attribute` gives the environment's, or None."""
    if isinstance(choice, Shield):
        return Chosen(choice.spec, choice.with_dtype)
    if isinstance(choice, SafetySpec):
        return Chosen(choice, partial(Default(default_shield_name(choice)).in_dtype, choice))
    if choice is not None and not isinstance(choice, str):
        raise ValueError(f"shield must be a name, a Shield, a SafetySpec or None, not {choice!r}")
    spec = attribute("safety_spec")
    if spec is None:
        raise ValueError(
            "the environment has no `safety_spec`, so the shield cannot be chosen by name or by "
            "default; pass a SafetySpec, or make_shield(name, spec)"
        )
    if not isinstance(spec, SafetySpec):
        raise ValueError(f"the environment's `safety_spec` must be a SafetySpec, not {spec!r}")
    named = default_for(spec, attribute) if choice is None else Default(canonical_name(choice))
    return Chosen(spec, partial(named.in_dtype, spec))


class Guard:
    """Shields `count` environments in arrays or, for None, one with no batch axis."""

    def __init__(
        self,
        shield: Chosen,
        action_space: spaces.Space,
        observation_space: spaces.Space,
        count: int | None,
        *,
        penalty: float,
        correction_penalty: float,
        unsafe_reset: UnsafeReset,
        observe: str | Sequence[str],
        check_model: bool,
    ) -> None:
        if unsafe_reset not in get_args(UnsafeReset):
            raise ValueError(
                f"unsafe_reset is {unsafe_reset!r}; choose from {get_args(UnsafeReset)}"
            )
        system = shield.spec.system
        self.ledger = Ledger(count, penalty, correction_penalty)
        self.actions = match_actions(action_space, system)
        self.shield = shield.with_dtype(self.actions.dtype)
        self.model_check = ModelCheck(system, check_model)
        self.observer = Observer(observe, observation_space, self.shield) if observe else None
        self.observation_space = self.observer.space if self.observer else observation_space
        self.batch = () if count is None else (count,)
        self._state_shape = (*self.batch, system.n_states)
        self._unsafe_reset, self._warned = unsafe_reset, False
        self._last_inputs = np.zeros((*self.batch, system.n_inputs))
        self._states = np.zeros(self._state_shape)
        self._desired: NDArray
        self._decision: Decision

    def states(self, reading: ArrayLike | None, ignored: NDArray | None = None) -> Array:
        """A checked copy of what the state function gave. `ignored` rows may hold anything."""
        try:
            states = np.array(reading, dtype=float)
        except (TypeError, ValueError):
            states = np.empty(0)
        if states.shape != self._state_shape:
            states = self._reshaped(states, reading)
        if ignored is not None:
            broken = ignored & ~np.isfinite(states).all(axis=1)
            states[broken] = self._states[broken]
        # Python sums a few numbers faster than NumPy does.
        total = sum(states.ravel().tolist()) if states.size <= 256 else states.sum()
        if not math.isfinite(total) and not np.isfinite(states).all():
            *row, index = np.argwhere(~np.isfinite(states))[0].tolist()
            raise ValueError(
                f"the state{f' of environment {row[0]}' if row else ''} is not finite at index "
                f"{index}: {states[tuple(row)]}. No action is safe there; check the environment "
                "and the state function"
            )
        return states

    def _reshaped(self, states: Array, reading: Any) -> Array:
        if reading is None or (self.batch and states.ndim == 1 and np.isnan(states).all()):
            raise ValueError(
                "the environment gave no state; call reset() first, and if it has no `state` "
                "attribute, pass state=, a function from the environment to its physical state"
            )
        if states.squeeze().shape != tuple(size for size in self._state_shape if size != 1):
            raise ValueError(
                f"the state must be numbers of shape {self._state_shape} for this system, but it "
                f"is {reading!r}; pass state=, a function from the environment to that state"
            )
        return states.reshape(self._state_shape)

    def decide(self, states: Array, action: ArrayLike, ignored: NDArray | None = None) -> Any:
        """The action to send to the environment, from one call of the shield."""
        actions = self.actions
        self._states = states
        self._desired = desired = actions.read(action, self.batch)
        if ignored is not None:
            desired[ignored] = actions.idle
        call = self.shield.filter_batch if self.batch else self.shield.filter
        self._decision = call(states, actions.to_shield(desired))
        return actions.to_env(self._decision.action)

    def settle(self, task_reward: Any) -> tuple[Any, dict[str, Any]]:
        """The penalised reward of the step just taken, and its `info["shield"]`."""
        decision, actions = self._decision, self.actions
        intervened = decision.intervened
        counted: Any
        correction: Any
        if not self.batch:
            intervened = bool(intervened)
            counted = 1.0 if intervened else None
            correction = (
                float(actions.correction(self._desired, decision.action)) if intervened else 0.0
            )
        elif np.count_nonzero(intervened):
            counted = intervened.astype(float)
            correction = actions.correction(self._desired, decision.action) * counted
        else:
            counted, correction = None, np.zeros(self.batch)
        if self.observer:
            self._last_inputs = actions.inputs(decision.action).copy()
        return self.ledger.charge(task_reward, counted, correction), {
            "intervened": intervened,
            "status": decision.status,
            "desired_action": self._desired if actions.shape else self._desired[()],
            # Not the array that the environment got, which it may keep or change.
            "applied_action": actions.to_env(decision.action),
            "correction": correction,
            "margin": decision.margin,
            "constraint": decision.constraint,
            "task_reward": task_reward,
        }

    def compare(self, after: Array, rows: NDArray[np.bool_] | slice = slice(None)) -> None:
        """Check the model on the step just taken, in the `rows` where `after` is its end."""
        decision = self._decision
        inside = np.array([status != Status.OUTSIDE for status in np.ravel(decision.status)])
        transition = self._states, self.actions.inputs(decision.action), after
        before, inputs, after = (np.atleast_2d(part)[rows] for part in transition)
        self.model_check.compare(before, inputs, after, inside[rows])

    def begin(
        self, rows: NDArray[np.intp], read: Callable[[], Array], redraw: Callable[[NDArray], None]
    ) -> None:
        """Start episodes in `rows`, which were just reset. `redraw` resets some of them again."""
        self.shield.reset(rows if self.batch else None)
        self.ledger.clear(rows)
        self._last_inputs[rows if self.batch else ...] = 0.0
        if self._warned:
            return
        for attempt in range(MAX_REDRAWS + 1):
            states = np.atleast_2d(read())[rows]
            margins = self.shield.margins(states)
            outside = ~(margins >= 0)
            if not outside.any():
                return
            rows = rows[outside]
            if self._unsafe_reset != "redraw" or attempt == MAX_REDRAWS:
                break
            redraw(rows)
        self._report_start(rows[0], states[outside][0], margins[outside][0])

    def _report_start(self, row: int, state: Array, margin: float) -> None:
        fault = (
            f"{f'environment {row}' if self.batch else 'the environment'} was reset to {state}, "
            f"outside the safe region of {self.shield.name} (margin {margin:.3g})"
        )
        if self._unsafe_reset == "redraw":
            raise UnsafeResetError(
                f"{fault}, and {MAX_REDRAWS} more draws were outside too; narrow the "
                "environment's starts, or use a shield with a larger region"
            )
        advice = "narrow the environment's starts, or pass unsafe_reset='redraw'"
        if self._unsafe_reset == "raise":
            raise UnsafeResetError(f"{fault}; {advice}")
        self._warned = True
        warnings.warn(
            f"{fault}, where the backup acts with no promise; {advice}. This is reported once.",
            UnsafeResetWarning,
            stacklevel=4,
        )

    def observe(self, observation: Any, read: Callable[[], Array]) -> Any:
        """The observation of the current states, with whatever `observe` asked for."""
        if self.observer is None:
            return observation
        return self.observer.extend(observation, read(), self._last_inputs)

    def observe_final(self, observation: Any, row: int) -> Any:
        """The last observation of an episode that has been reset already. Call before `begin`."""
        if self.observer is None:
            return observation
        inputs = self._last_inputs[row]
        # The reset has overwritten the last state, so the model's prediction stands in for it.
        state = self.shield.spec.system.predict(self._states[row], inputs)
        return self.observer.extend(observation, state, inputs)
