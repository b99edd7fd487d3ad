"""What a plant's file has to say: its constants, equations, safety spec and task.

A `Task` holds no episode. Its methods take arrays whose *first* axis is the component, so `x[0]`
is the first state of every row. Written with `x[i]` and ufuncs, one function then serves a single
environment, a batch, and the tracer that makes the shields.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from shieldrl.envs import flow
from shieldrl.envs.canvas import Canvas
from shieldrl.envs.flow import Array

if TYPE_CHECKING:
    from shieldrl.model.spec import SafetySpec

Functions = dict[str, Callable[[Any], Any]]
Controller = Callable[[Array, Array, Array], Sequence[Any] | Array]
"""(x, goal, seconds into the episode) -> u, which is then clipped to the limits."""

DISTURBANCES = ("uniform", "vertices", "adversarial")


@dataclass(frozen=True)
class PhasePlane:
    """Two coordinates in which a plant's paths and sets can be drawn."""

    labels: tuple[str, str]
    project: Callable[[Array], Sequence[Any]]
    """x -> (a, b)."""
    lift: Callable[[Array, Array], Sequence[Any]]
    """(a, b) -> a state with those coordinates, at which the sets are evaluated."""
    view: tuple[float, float, float, float]
    """Left, right, bottom and top of the least region to show."""


@dataclass(frozen=True, kw_only=True)
class Task(ABC):
    """A plant with its limits and its goal. The fields are the keywords of `gym.make`.

    A subclass is a frozen, keyword-only dataclass too. Its `float` fields must be positive.
    """

    dt: float
    disturbance: str | None = None
    """How w is chosen for each step: "uniform", "vertices" or "adversarial"."""
    disturbance_bound: float | None = None
    """The bound on each component of w, if not the plant's `default_disturbance_bound`."""

    state_labels: ClassVar[Sequence[str]]
    input_labels: ClassVar[Sequence[str]]
    phase_plane: ClassVar[PhasePlane | None] = None
    n_disturbances: ClassVar[int] = 0
    default_disturbance_bound: ClassVar[float] = 0.0
    linear: ClassVar[bool] = False
    """Whether `dynamics` is linear in (x, u, w), which makes a step exact and quicker."""
    sweeps: ClassVar[int] = 7
    """Picard iterations for a hold of a nonlinear plant. It sets the speed, not the accuracy."""
    backup_time: ClassVar[float] = 3.0
    """Seconds that the implicit filters give the backup to reach its set."""
    default_supervision: ClassVar[tuple[dict[str, Any], ...]] = ()
    """The supervisors around `default_shield`, as `supervise` takes them."""

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.type is float:
                require_positive(field.name, getattr(self, field.name))
        if self.disturbance is None:
            if self.disturbance_bound is not None:
                raise ValueError(f"disturbance_bound needs disturbance= one of {DISTURBANCES}")
        elif not self.n_disturbances:
            raise ValueError(f"{type(self).__name__} has no disturbance; leave that option out")
        elif self.disturbance not in DISTURBANCES:
            raise ValueError(f"disturbance is {self.disturbance!r}; use one of {DISTURBANCES}")
        else:
            require_positive("disturbance_bound", self.w_bound)

    def __getstate__(self) -> dict[str, Any]:
        # What is cached refers back to this task, and is quick to make again.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    # The plant.

    @abstractmethod
    def input_limits(self) -> tuple[ArrayLike, ArrayLike]:
        """The least and the greatest value of each input."""

    @abstractmethod
    def dynamics(self, x: Any, u: Any, w: Any) -> Sequence[Any]:
        """dx/dt, a list with an entry for each state. With no disturbance, w is zeros."""

    # Its safety spec.

    @abstractmethod
    def constraints(self) -> Functions:
        """The functions of x that must stay at or above zero."""

    @abstractmethod
    def backup(self, x: Any) -> Sequence[Any]:
        """The backup law."""

    def safe_set(self) -> Functions | None:
        """The set of the explicit filters."""
        return None

    def backup_set(self) -> Functions | None:
        """The set in which the backup of the implicit filters ends."""
        return None

    def spec_options(self) -> dict[str, Any]:
        """The other arguments of `SafetySpec`."""
        if self.backup_set() is None:
            return {}
        return {"horizon": max(1, math.ceil(self.backup_time / self.dt - 1e-9))}

    def exact_safe_set(self) -> Functions | None:
        """Where known, exactly the states from which some input keeps the constraints."""
        return None

    def state_box(self) -> tuple[ArrayLike, ArrayLike] | None:
        """Where to verify the spec: all of each set if it is bounded, else the operating range."""
        return None

    @property
    def default_shield(self) -> str:
        """The filter that a wrapper takes when it is given none."""
        if self.safe_set() is None:
            return "tube-asif" if self.disturbance else "implicit-asif"
        return "robust-asif" if self.disturbance else "explicit-asif"

    # Its task.

    @abstractmethod
    def draw_start(self, rng: np.random.Generator) -> ArrayLike:
        """One start, inside the safe region of every filter."""

    def draw_goal(self, rng: np.random.Generator, start: Array) -> ArrayLike:
        """What one episode asks for, as a vector."""
        return ()

    @abstractmethod
    def observe(self, x: Array, goal: Array) -> Sequence[Any] | Array:
        """The agent's features, each of order 1. They are clipped to ±10."""

    @abstractmethod
    def reward(self, x: Array, u: Array, after: Array, goal: Array) -> Array:
        """The reward for the step from `x` to `after`."""

    @abstractmethod
    def succeeded(self, x: Array, goal: Array) -> Any:
        """Whether an episode that ended in `x` would be a success."""

    ends_on_success: ClassVar[bool] = False

    @abstractmethod
    def controllers(self) -> dict[str, Controller]:
        """At least "yardstick", which does the task well, and "push", which attacks the limits."""

    @abstractmethod
    def draw(self, trail: Array, u: Array, goal: Array) -> Canvas:
        """Picture one episode. `trail` is (state, time) and ends now; `u` is the last input."""

    # What follows from the above. A plant may override the last three with something quicker.

    @property
    def w_bound(self) -> float:
        """The bound on each component of w: zero with no disturbance."""
        if self.disturbance is None:
            return 0.0
        given = self.disturbance_bound
        return self.default_disturbance_bound if given is None else given

    @cached_property
    def limits(self) -> Array:
        """The input limits (2, inputs), rounded inward to what a float32 action can hold."""
        exact = np.array(self.input_limits(), dtype=float)
        rounded = exact.astype(np.float32)
        outward = np.array([rounded[0] < exact[0], rounded[1] > exact[1]])
        return np.where(outward, np.nextafter(rounded, rounded[::-1]), rounded).astype(float)

    @cached_property
    def safety_spec(self) -> "SafetySpec":
        """The plant and its limits, as the shields take them."""
        from shieldrl.model.spec import SafetySpec
        from shieldrl.model.system import System

        bound = np.full(self.n_disturbances, self.w_bound)
        model: dict[str, Any] = (
            {"dynamics": self.dynamics, "w_min": -bound, "w_max": bound}
            if self.disturbance
            else {"dynamics": lambda x, u: self.dynamics(x, u, bound)}
        )
        u_min, u_max = self.limits
        return SafetySpec(
            System(n_states=len(self.state_labels), dt=self.dt, u_min=u_min, u_max=u_max, **model),
            constraints=self.constraints(),
            backup=self.backup,
            safe_set=self.safe_set(),
            backup_set=self.backup_set(),
            **self.spec_options(),
        )

    @cached_property
    def hold(self) -> Callable[[Array, Array, Array], Array]:
        """(x, u, w) -> the path over one step, as (state, row, node)."""
        if self.linear:
            sizes = len(self.state_labels), len(self.input_labels), self.n_disturbances
            return flow.LinearFlow(self.dynamics, sizes, self.dt)
        return flow.PicardFlow(self.dynamics, self.sweeps, self.dt)

    def constraint_values(self, x: Array) -> Array:
        """Every constraint at `x`, stacked along a new first axis."""
        return np.array([function(x) for function in self.constraints().values()])

    def lowest_constraint(self, path: Array) -> Array:
        """For each row, the least value that any constraint takes during the hold."""
        return flow.lowest(self.constraint_values, path)

    def worst_disturbance(self, x: Array, u: Array) -> Array:
        """For each row, the vertex that leaves the next state least far inside the safe set."""
        signs = itertools.product((-self.w_bound, self.w_bound), repeat=self.n_disturbances)
        vertices = np.array(list(signs)).T
        count, rows = vertices.shape[1], x.shape[1]
        after = self.hold(np.tile(x, count), np.tile(u, count), vertices.repeat(rows, axis=1))
        functions = self.safe_set() or self.constraints()
        margins = np.min([function(after[..., -1]) for function in functions.values()], axis=0)
        return vertices[:, margins.reshape(count, rows).argmin(axis=0)]


def require_positive(name: str, value: Any) -> None:
    """Refuse a parameter that is not a positive, finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} is {value!r}; it must be a positive, finite number")
