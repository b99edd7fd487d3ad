"""What must hold on a plant, and what a shield may rely on to keep it so."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shieldrl.model import checks
from shieldrl.model.expression import Expr, Expressions, evaluate, variables
from shieldrl.model.frozen import Frozen
from shieldrl.model.system import System
from shieldrl.model.tracing import trace_scalar, trace_vector

MAX_HORIZON = 10_000
MAX_FUNCTIONS = 20_000
GROUPS = ("constraints", "safe_set", "backup_set")

Functions = Mapping[str, Callable[..., Any]]


class SafetySpec(Frozen):
    """The limits of a `System`, with the sets and the backup that keep them.

    Args:
        system: The plant.
        constraints: Named functions of the state. Each must stay >= 0 at every instant.
        backup: A control law `backup(x)`. Its output is clamped to the input limits, or moved to
            the nearest of the system's `controls`.
        safe_set: For explicit filters, named functions that are all >= 0 on a sound set.
        backup_set: For implicit filters, likewise. It may be small, since the backup leads to it.
        horizon: How many backup steps an implicit filter may take to reach `backup_set`.
        alpha: A gain, or an increasing function through zero: how fast an ASIF may near the edge.
        recurrence: Within how many steps the backup is back in a set that it starts in.

    A set is sound if, from each of its states, the held backup is back in it within `recurrence`
    steps and breaks no constraint on the way. `verify` checks that.
    """

    def __init__(
        self,
        system: System,
        *,
        constraints: Functions,
        backup: Callable[..., Any] | None = None,
        safe_set: Functions | None = None,
        backup_set: Functions | None = None,
        horizon: int | None = None,
        alpha: float | Callable[..., Any] = 1.0,
        recurrence: int = 1,
    ) -> None:
        self._arguments = {k: v for k, v in locals().items() if k != "self"}
        if not isinstance(system, System):
            raise ValueError(f"system must be a shieldrl.System, not {system!r}")
        self.system, self.backup, self.alpha = system, backup, alpha
        self.traced: dict[str, Expressions] = {}
        """The expressions of each part that was given, by the name of its argument."""
        trace_group = partial(self._trace_group, known={})
        self.constraints = trace_group("constraints", constraints)
        self.safe_set = None if safe_set is None else trace_group("safe_set", safe_set)
        self.backup_set = None if backup_set is None else trace_group("backup_set", backup_set)
        if backup is not None:
            self.traced["backup"] = self._traced(
                "backup",
                (system.n_states, system.n_inputs),
                lambda: trace_vector("backup", backup, [system.x], system.n_inputs, "inputs"),
            )
        self.traced["alpha"] = self._traced("alpha", None, lambda: trace_alpha(alpha))
        self.horizon = (
            None if horizon is None else checks.whole_number("horizon", horizon, 1, MAX_HORIZON)
        )
        self.recurrence = checks.whole_number("recurrence", recurrence, 1, MAX_HORIZON)
        if self.horizon is not None and self.recurrence > self.horizon:
            raise ValueError(f"recurrence ({recurrence}) must be at most horizon ({horizon})")
        self._freeze()

    def _trace_group(
        self, group: str, functions: Functions, known: dict[int, Expr | float]
    ) -> dict[str, Callable[..., Any]]:
        """`known` holds traces by the function's id, since groups often share functions."""
        named = isinstance(functions, Mapping) and all(isinstance(key, str) for key in functions)
        if not named or not functions:
            raise ValueError(
                f'{group} must be a dict of named functions, such as {{"wall": lambda x: -x[0]}}'
            )
        checks.whole_number(f"the number of functions in {group}", len(functions), 1, MAX_FUNCTIONS)
        x, kept = self.system.x, dict(functions)

        def trace() -> Expressions:
            for name, f in kept.items():
                if id(f) not in known:
                    known[id(f)] = trace_scalar(f"{group}[{name!r}]", f, x)
            return Expressions(known[id(f)] for f in kept.values())

        self.traced[group] = self._traced(group, len(x), trace)
        return kept

    def require(self, user: str, *parts: str) -> None:
        """Raise unless all of the optional `parts`, which `user` needs, were given."""
        if missing := [part for part in parts if getattr(self, part) is None]:
            raise ValueError(
                f"{user} needs {' and '.join(missing)} in the SafetySpec. Write "
                f"{'them' if missing[1:] else 'it'}, or get a whole spec from shieldrl.synthesize"
            )

    def values(self, group: str, states: ArrayLike) -> NDArray[np.float64]:
        """The functions of "constraints", "safe_set" or "backup_set": a column each."""
        if group not in GROUPS:
            raise ValueError(f"group must be one of {', '.join(GROUPS)}, not {group!r}")
        self.require("values()", group)
        x = checks.numeric("states", states)
        if x.shape[-1:] != (self.system.n_states,):
            raise ValueError(
                f"states must have {self.system.n_states} columns, not shape {x.shape}"
            )
        return evaluate(self.traced[group], self.system.x, x)

    def __repr__(self) -> str:
        return f"SafetySpec({self.system!r}, constraints={list(self.constraints)})"


def level() -> Expr:
    """The variable that a traced alpha is a function of."""
    return variables("h", 1)[0]


def trace_alpha(alpha: float | Callable[..., Any]) -> Expressions:
    if not callable(alpha):
        return Expressions([checks.positive_number("alpha", alpha) * level()])
    traced = Expressions([trace_scalar("alpha", alpha, level())])
    values = evaluate(traced, [level()], np.array([[0.0], [1e-3], [0.1], [1.0], [10.0]]))[:, 0]
    if not (abs(values[0]) < 1e-12 and values[1] > 0 and (np.diff(values) >= 0).all()):
        raise ValueError("alpha must be an increasing function with alpha(0) = 0")
    return traced
