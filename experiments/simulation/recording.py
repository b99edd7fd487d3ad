"""Run one episode behind a shield, or behind none, and keep what happened."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from shieldrl.analysis.trace import Trace
from shieldrl.experiments.targets import Target, load_object
from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.wrappers import ShieldWrapper

Array = NDArray[np.float64]
Driver = Callable[[gym.Env], Callable[[], Any]]
"""Given an environment that has been reset, the function that gives each desired action."""

LOOKAHEAD = 5  # steps over which the general "push" compares its choices
MOST_CORNERS = 1024
ROUNDING = 1e-9  # a user's constraint counts as broken below minus this


@dataclass(frozen=True)
class Recording:
    """One episode. `states` has a row more than the rest; actions are physical inputs."""

    shield: Shield | None
    states: Array
    desired: Array
    applied: Array
    intervened: NDArray[np.bool_]
    violated: NDArray[np.bool_]
    lowest: Array
    """The lowest constraint in each state."""
    task_return: float
    goal: Array | None

    @property
    def label(self) -> str:
        """What to call this episode in a table or a figure."""
        return self.shield.name if self.shield else "no shield"


def record(
    target: Target,
    spec: SafetySpec,
    shield: Shield | None,
    driver: Driver,
    *,
    steps: int,
    seed: int,
    start: tuple[float, ...] | None = None,
) -> Recording:
    """Run for `steps`, or until the episode terminates."""
    with target.make(max_episode_steps=steps) as inner:
        env = ShieldWrapper(inner, shield, state=target.read_state) if shield else inner
        env.reset(seed=seed, options=None if start is None else {"state": list(start)})
        env.action_space.seed(seed)
        states = [target.read_state(inner)]
        if states[0].shape != (spec.system.n_states,):
            raise ValueError(
                f"{target.env} has a state of shape {states[0].shape}, but the spec has "
                f"{spec.system.n_states} states; check --spec and --state"
            )
        if start is not None and not _same_state(start, states[0]):
            raise ValueError(
                f"{target.env} started at {states[0].tolist()}, not at {list(start)}; to use "
                "--start, its reset must take options={'state': ...}"
            )
        act, rows, ended = driver(inner), [], False
        while not ended:
            desired = act()
            _, reward, terminated, truncated, info = env.step(desired)
            ended = terminated or truncated
            decision = info["shield"] if shield else {"applied_action": desired, "intervened": 0}
            inputs = [_inputs(a, inner, spec) for a in (desired, decision["applied_action"])]
            rows.append((*inputs, decision["intervened"], info.get("cost", 0) > 0, reward))
            states.append(target.read_state(inner))
        goal = inner.get_wrapper_attr("goal") if target.is_task else None

    wished, applied, intervened, violated, rewards = map(np.array, zip(*rows, strict=True))
    lowest = spec.values("constraints", np.array(states)).min(axis=1)
    return Recording(
        shield,
        np.array(states),
        wished,
        np.clip(applied, spec.system.u_min, spec.system.u_max),
        intervened.astype(bool),
        violated | ~(lowest[1:] >= -ROUNDING),
        lowest,
        float(rewards.sum()),
        goal,
    )


def named_driver(name: str, target: Target, spec: SafetySpec) -> Driver:
    """A task's own controller, "push" or "random" for any environment, or `module:function`."""
    if ":" in name:
        law = load_object(name, "controller")
        if not callable(law):
            raise ValueError(f"controller: {name} must be a function from the state to an action")
        return lambda env: lambda: law(target.read_state(env))
    with target.make() as env:
        own = tuple(getattr(env.unwrapped, "controllers", ()))
    if name in own:
        return lambda env: env.get_wrapper_attr("controller")(name)
    if name == "random":
        return lambda env: env.action_space.sample
    if name == "push":
        return lambda env: lambda: _push(env, spec, target.read_state(env))
    choices = ", ".join(dict.fromkeys([*own, "push", "random"]))
    raise ValueError(f"no controller {name!r}; choose from {choices}, or give module:function")


def replay_driver(trace: Trace) -> Driver:
    """The trace's actions in turn, each with its disturbance."""

    def driver(env: gym.Env) -> Callable[[], Any]:
        space, script = env.action_space, enumerate(trace.actions)
        if np.shape(trace.actions[0]) != space.shape:
            raise ValueError(f"the trace's actions, such as {trace.actions[0]}, do not fit {space}")
        if trace.disturbances is not None and not env.has_wrapper_attr("impose_disturbance"):
            raise ValueError(f"the trace has disturbances, but {trace.env} no impose_disturbance")

        def act() -> Any:
            step, action = next(script)
            if trace.disturbances is not None:
                env.get_wrapper_attr("impose_disturbance")(trace.disturbances[step])
            return action if isinstance(action, int) else np.array(action, dtype=space.dtype)

        return act

    return driver


def _same_state(wanted: tuple[float, ...], state: Array) -> bool:
    return len(wanted) == len(state) and np.allclose(wanted, state)  # it may be kept in float32


def _push(env: gym.Env, spec: SafetySpec, state: Array) -> Any:
    """The extreme action that, if held, the model says brings a constraint lowest."""
    system, choices = spec.system, spec.system.controls
    if choices is None:
        corners = itertools.product(*zip(system.u_max, system.u_min, strict=True))
        choices = np.array(list(itertools.islice(corners, MOST_CORNERS)))
    states = np.tile(state, (len(choices), 1))
    for _ in range(LOOKAHEAD):
        states = system.predict(states, choices)
    worst = int(spec.values("constraints", states).min(axis=1).argmin())
    if isinstance(env.action_space, gym.spaces.Discrete):
        return worst + int(env.action_space.start)
    return choices[worst].astype(env.action_space.dtype)


def _inputs(action: Any, env: gym.Env, spec: SafetySpec) -> Array:
    if isinstance(env.action_space, gym.spaces.Discrete) and spec.system.controls is not None:
        return spec.system.controls[int(action) - int(env.action_space.start)]
    return np.array(action, dtype=float).ravel()
