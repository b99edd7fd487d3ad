"""The running episodes of a task, a row each: all that the single and vector environments share."""

import warnings
from collections import deque
from collections.abc import Iterable
from dataclasses import fields
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import load_env_creator
from numpy.typing import ArrayLike, NDArray

from shieldrl.envs.flow import TOLERANCE, Array
from shieldrl.envs.task import Task

OBSERVATION_LIMIT = 10.0
TRAIL_LENGTH = 2500  # steps; longer than any built-in episode


class Outcome(NamedTuple):
    """What one step did to each row."""

    reward: Array
    terminated: NDArray[np.bool_]
    info: dict[str, NDArray]


def build_task(task: str | type[Task], parameters: dict[str, Any]) -> Task:
    """Make a task from its class, or from `module:Class`."""
    kind: Any = load_env_creator(task) if isinstance(task, str) else task
    known = [field.name for field in fields(kind)]
    if unknown := sorted(set(parameters) - set(known)):
        choices = ", ".join([*known, "terminate_on_violation"])
        raise ValueError(f"{kind.__name__} has no option {unknown[0]!r}; it takes {choices}")
    return kind(**parameters)


class Episodes:
    """States, goals and random streams, stored as (component, row) like a task's arguments."""

    def __init__(
        self, task: Task, count: int, terminate_on_violation: bool, render_mode: str | None
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise ValueError(f"render_mode is {render_mode!r}; use 'rgb_array' or None")
        self.task, self.count = task, count
        self._terminate_on_violation = terminate_on_violation
        self._rngs = np.random.default_rng().spawn(count)
        self._controller_rngs = np.random.default_rng().spawn(count)
        self._imposed: Array | None = None
        self._trails: list[deque[Array]] = [
            deque(maxlen=TRAIL_LENGTH) for _ in range(count if render_mode else 0)
        ]
        self._low, self._high = task.limits[..., None]

        rng = np.random.default_rng(0)
        start = np.asarray(task.draw_start(rng), dtype=float)
        goal = np.asarray(task.draw_goal(rng, start), dtype=float)
        self.x, self.goal = np.tile(start[:, None], count), np.tile(goal[:, None], count)
        self.u = np.zeros((len(task.input_labels), count))
        self.steps = np.zeros(count, dtype=int)
        self._calm = np.zeros((task.n_disturbances, count))

        self.action_space = gym.spaces.Box(*task.limits.astype(np.float32))
        self.observation_space = gym.spaces.Box(
            -OBSERVATION_LIMIT, OBSERVATION_LIMIT, self.observe().shape[1:], np.float32
        )

    def seed(self, row: int, rng: np.random.Generator) -> None:
        """Give a row its stream. The random controller's is apart, so it moves no later start."""
        self._rngs[row], self._controller_rngs[row] = rng, rng.spawn(1)[0]

    def reset(self, rows: Iterable[int], options: dict[str, Any] | None = None) -> None:
        """Start new episodes in these rows, at the "state" and "goal" of `options` if given."""
        given = {}
        for name, value in (options or {}).items():
            if name in ("state", "goal"):
                given[name] = self.columns(
                    name, value, len(self.x if name == "state" else self.goal)
                )
            else:
                warnings.warn(f"reset ignores {name!r}; it takes 'state' and 'goal'", stacklevel=3)
        for row in rows:
            rng = self._rngs[row]
            # Drawn even when given, so that a seed means the same goal and disturbances either way.
            self.x[:, row] = self.task.draw_start(rng)
            if "state" in given:
                self.x[:, row] = given["state"][:, row]
            self.goal[:, row] = self.task.draw_goal(rng, self.x[:, row])
            if "goal" in given:
                self.goal[:, row] = given["goal"][:, row]
            self.steps[row], self.u[:, row] = 0, 0.0
            if self._trails:
                self._trails[row].clear()

    def step(self, actions: ArrayLike, idle: NDArray[np.bool_] | None = None) -> Outcome:
        """Hold each action for one step. Rows that are `idle` use up no random numbers."""
        task, x = self.task, self.x
        u = np.minimum(
            np.maximum(self.columns("action", actions, len(self.u)), self._low), self._high
        )
        w = self._disturbances(u, idle) if task.disturbance else self._calm
        path = task.hold(x, u, w)
        for row, trail in enumerate(self._trails):
            trail.append(x[:, row].copy())
        self.x, self.u = path[..., -1].copy(), u
        self.steps += 1

        violated = ~(task.lowest_constraint(path) >= -TOLERANCE)
        success = task.succeeded(self.x, self.goal)
        terminated = success.copy() if task.ends_on_success else np.zeros(self.count, dtype=bool)
        if self._terminate_on_violation:
            terminated, success = terminated | violated, success & ~violated
        info = {"cost": violated.astype(float), "is_success": success}
        if task.disturbance:
            info["disturbance"] = w.T.copy()
        return Outcome(task.reward(x, u, self.x, self.goal), terminated, info)

    def observe(self) -> NDArray[np.float32]:
        """The observations, a row each."""
        features = np.array(self.task.observe(self.x, self.goal))
        features = np.minimum(np.maximum(features, -OBSERVATION_LIMIT), OBSERVATION_LIMIT)
        return features.T.astype(np.float32, order="C")

    def impose_disturbance(self, w: ArrayLike) -> None:
        """Use `w` on the next step, in place of the task's own choice."""
        if not self.task.disturbance:
            raise ValueError("this task is undisturbed; make it with disturbance='uniform'")
        imposed, bound = self.columns("disturbance", w, len(self._calm)), self.task.w_bound
        if np.abs(imposed).max() > bound * (1 + 1e-6):  # a float32 copy of the bound is let in
            raise ValueError(f"disturbance {w!r} exceeds ±{bound}; raise disturbance_bound")
        self._imposed = np.clip(imposed, -bound, bound)

    @property
    def controllers(self) -> tuple[str, ...]:
        """The names that `control` takes."""
        return (*self.task.controllers(), "random")

    def check_controller(self, name: str) -> None:
        """Refuse a name that is not one of `controllers`."""
        if name not in self.controllers:
            raise ValueError(f"no controller {name!r}; choose from {', '.join(self.controllers)}")

    def control(self, name: str) -> NDArray[np.float32]:
        """That controller's actions for the current states, a row each."""
        low, high = self.task.limits
        if name == "random":
            shares = np.array([rng.random(len(low)) for rng in self._controller_rngs])
            return (low + shares * (high - low)).astype(np.float32)
        actions = np.empty((self.count, len(low)))
        law = self.task.controllers()[name]
        for i, value in enumerate(law(self.x, self.goal, self.steps * self.task.dt)):
            actions[:, i] = value
        return np.clip(actions, low, high).astype(np.float32)

    def render(self, row: int) -> NDArray[np.uint8]:
        """A picture of one row's episode so far."""
        trail = np.array([*self._trails[row], self.x[:, row]]).T
        return self.task.draw(trail, self.u[:, row], self.goal[:, row]).pixels()

    def columns(self, name: str, value: ArrayLike, size: int) -> Array:
        """Check a user's vector, or a row of them for each episode, and lay it out as stored."""
        try:
            rows = np.array(value, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise ValueError(f"{name} is {value!r}; it must be {size} numbers") from None
        if rows.shape == (size,):
            rows = rows[None].repeat(self.count, axis=0)
        elif rows.shape != (self.count, size):
            wanted = (size,) if self.count == 1 else (self.count, size)
            raise ValueError(f"{name} has shape {rows.shape}, but this task needs {wanted}")
        if not np.isfinite(rows).all():
            advice = "; a shield would apply its backup instead" if name == "action" else ""
            raise ValueError(f"{name} holds NaN or inf, but must be finite{advice}")
        return rows.T

    def _disturbances(self, u: Array, idle: NDArray[np.bool_] | None) -> Array:
        task, imposed, self._imposed = self.task, self._imposed, None
        if imposed is not None:
            return imposed
        if task.disturbance == "adversarial":
            return task.worst_disturbance(self.x, u)
        w = np.zeros_like(self._calm)
        for row in range(self.count) if idle is None else np.flatnonzero(~idle):
            w[:, row] = self._rngs[row].uniform(-1, 1, len(w))
        return task.w_bound * w if task.disturbance == "uniform" else np.copysign(task.w_bound, w)


class TaskAttributes:
    """What both kinds of environment tell their users about the task."""

    task: Task
    _episodes: Episodes

    @property
    def safety_spec(self) -> Any:
        """The task's `SafetySpec`, for its physical parameters."""
        return self.task.safety_spec

    @property
    def default_shield(self) -> str:
        """The name of the filter that suits the task."""
        return self.task.default_shield

    @property
    def default_supervision(self) -> tuple[dict[str, Any], ...]:
        """The supervisors that go around that filter."""
        return self.task.default_supervision

    @property
    def controllers(self) -> tuple[str, ...]:
        """The names that `controller` takes."""
        return self._episodes.controllers

    def impose_disturbance(self, w: ArrayLike) -> None:
        """Hold the disturbance at `w`, within its bound, during the next step only."""
        self._episodes.impose_disturbance(w)
