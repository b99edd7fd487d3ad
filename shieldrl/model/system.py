"""The plant: its equations, its inputs and what disturbs it."""

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shieldrl.model import checks
from shieldrl.model.expression import Expr, Expressions, Value, ordered, substitute, variables
from shieldrl.model.frozen import Frozen
from shieldrl.model.tracing import trace_vector
from shieldrl.native.program import Program

MAX_STATES = 256
MAX_DISTURBANCES = 10
"""Of a box of disturbances, whose corners are listed."""

Array = NDArray[np.float64]


class System(Frozen):
    """A plant whose input is held for `dt`, written in plain NumPy and traced once.

    Args:
        n_states: The length of the state x.
        dt: The time between two actions.
        dynamics: `dynamics(x, u)` gives dx/dt.
        step: In place of `dynamics`, `step(x, u)` gives the next state of a discrete-time plant.
        u_min, u_max: The limits of each input.
        controls: In place of the limits, the input that each action of a `Discrete` space means.
        w_min, w_max: The limits of a disturbance that may change at any instant. The function
            then takes `(x, u, w)`.
        w_vertices: In place of those limits, the vertices of a polytope of disturbances.
        state_error: A bound on the error of each measured state.

    >>> cart = System(dynamics=lambda x, u: [x[1], u[0]], n_states=2, u_min=[-1], u_max=[1], dt=0.5)
    >>> cart.predict([0.0, 0.0], [1.0])
    array([0.125, 0.5  ])
    """

    def __init__(
        self,
        *,
        n_states: int,
        dt: float,
        dynamics: Callable[..., Any] | None = None,
        step: Callable[..., Any] | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        controls: ArrayLike | None = None,
        w_min: ArrayLike | None = None,
        w_max: ArrayLike | None = None,
        w_vertices: ArrayLike | None = None,
        state_error: ArrayLike = 0.0,
    ) -> None:
        self._arguments = {k: v for k, v in locals().items() if k != "self"}
        self.n_states = checks.whole_number("n_states", n_states, 1, MAX_STATES)
        self.dt = checks.positive_number("dt", dt)
        function = dynamics if step is None else step
        if function is None or (dynamics is not None and step is not None):
            raise ValueError("give one of `dynamics` (dx/dt) and `step` (the next state)")
        self.dynamics, self.step, self.discrete_time = dynamics, step, step is not None
        self._set_inputs(u_min, u_max, controls)
        self._set_disturbance(w_min, w_max, w_vertices)
        error = checks.constant("state_error", state_error, 1)
        if len(error) not in (1, self.n_states) or (error < 0).any():
            raise ValueError(f"state_error must be one bound >= 0, or {self.n_states} of them")
        self.state_error = np.broadcast_to(error, self.n_states)
        label = "step" if self.discrete_time else "dynamics"
        arguments = [self.x, self.u, self.w] if self.w else [self.x, self.u]
        self.traced: Expressions = self._traced(
            label,
            tuple(map(len, arguments)),
            lambda: trace_vector(label, function, arguments, self.n_states, "states"),
        )
        self._freeze()

    def _set_inputs(self, low: Any, high: Any, controls: Any) -> None:
        if (controls is None) == (low is None and high is None):
            raise ValueError("give either u_min and u_max, or a list of `controls`")
        self.controls = None if controls is None else checks.constant("controls", controls, 2)
        if self.controls is not None:
            low, high = self.controls.min(axis=0), self.controls.max(axis=0)
        self.u_min, self.u_max = checks.limits("u", low, high)
        self.n_inputs = checks.whole_number("the number of inputs", len(self.u_min), 1, MAX_STATES)

    def _set_disturbance(self, low: Any, high: Any, vertices: Any) -> None:
        self.w_min: Array | None = None
        self.w_max: Array | None = None
        self.w_vertices: Array | None = None
        self.w_centre: Array = np.zeros(0)
        if vertices is not None:
            if low is not None or high is not None:
                raise ValueError("give either w_min and w_max, or w_vertices")
            self.w_vertices = checks.constant("w_vertices", vertices, 2)
            self.w_min, self.w_max = self.w_vertices.min(axis=0), self.w_vertices.max(axis=0)
            self.w_centre = np.clip(self.w_vertices.mean(axis=0), self.w_min, self.w_max)
        elif low is not None or high is not None:
            self.w_min, self.w_max = checks.limits("w", low, high)
            checks.whole_number("the length of w_min", len(self.w_min), 1, MAX_DISTURBANCES)
            sides = (sorted({a, b}) for a, b in zip(self.w_min, self.w_max, strict=True))
            self.w_vertices = np.array(list(itertools.product(*sides)))
            self.w_centre = (self.w_min + self.w_max) / 2

    @property
    def x(self) -> list[Expr]:
        return variables("x", self.n_states)

    @property
    def u(self) -> list[Expr]:
        return variables("u", self.n_inputs)

    @property
    def w(self) -> list[Expr]:
        return variables("w", len(self.w_centre))

    @property
    def uncertain(self) -> bool:
        """Whether a disturbance or an error of measurement is declared."""
        return self.w_vertices is not None or bool(self.state_error.any())

    @cached_property
    def on_grid(self) -> bool:
        """Whether this looks like a grid world: a `step` whose every constant is a whole number."""
        if not self.discrete_time or self.controls is None:
            return False
        operands = [arg for node in ordered(self.traced) for arg in node.args]
        constants = [*self.controls.flat, *(arg for arg in operands if isinstance(arg, float))]
        return all(constant.is_integer() for constant in constants)

    def at(
        self, x: Sequence[Value], u: Sequence[Value], w: Sequence[Value] | None = None
    ) -> list[Value]:
        """The traced function at other expressions; by default at the centre disturbance."""
        w = self.w_centre.tolist() if w is None else w
        return substitute(self.traced, [*self.x, *self.u, *self.w], [*x, *u, *w])

    def predict(self, states: ArrayLike, inputs: ArrayLike) -> Array:
        """The state one hold later, at the centre disturbance, for one row or a batch."""
        return self._run(self._predict_program, states, inputs, 1)

    def enclose(self, states: ArrayLike, inputs: ArrayLike) -> tuple[Array, Array]:
        """Bounds on the state one hold later, for every disturbance and error of measurement."""
        low, high = np.split(self._run(self._enclose_program, states, inputs, 2), 2, axis=-1)
        return low, high

    def _run(self, program: Program, states: ArrayLike, inputs: ArrayLike, blocks: int) -> Array:
        x, u = checks.numeric("states", states), checks.numeric("inputs", inputs)
        single = x.ndim == 1
        x = checks.rows("states", x[None] if single else x, self.n_states, "states")
        u = checks.rows("inputs", u.reshape(1, -1) if single else u, self.n_inputs, "inputs")
        if len(x) != len(u):
            raise ValueError(f"there are {len(x)} states, but {len(u)} inputs")
        result = np.empty((len(x), blocks * self.n_states))
        program.call("run", x, u, result, len(x))
        return result[0] if single else result

    @cached_property
    def _predict_program(self) -> Program:
        from shieldrl.model.prediction import Predictor

        return Program({"run": Predictor(self).run})

    @cached_property
    def _enclose_program(self) -> Program:
        from shieldrl.model.prediction import Encloser

        return Program({"run": Encloser(self).run})

    def __repr__(self) -> str:
        return f"System(n_states={self.n_states}, n_inputs={self.n_inputs}, dt={self.dt})"
