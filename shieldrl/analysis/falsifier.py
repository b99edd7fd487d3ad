"""Optimises sequences of actions and disturbances to make an environment break a constraint.

The environment is a black box, shield and all. It is judged by its own `info["cost"]` and by the
constraints at its own states, never by what a shield reports. An evolution strategy keeps the
episodes that bring each constraint lowest, and rewrites stretches of them with the patterns that
defeat sampled filters: a steady push, and a dither that adds energy between the samples.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from shieldrl.filters.decision import Status
from shieldrl.model import checks
from shieldrl.model.spec import SafetySpec

Array = NDArray[np.float64]

TOLERANCE = 1e-9
"""A constraint counts as broken at a sample once it is below minus this."""
_STEPS = 400  # of an episode, unless its time limit is shorter
_KEPT = 4  # episodes for each constraint
_MOST_DRAWS = 200  # in a row that start outside the safe region


@dataclass(frozen=True)
class Attack:
    """The worst episode that `falsify` found. Reset with `seed`, and send `actions` to replay."""

    broken: bool
    """Whether a constraint was broken, which is in the last step. False proves nothing."""
    lowest: float
    """The lowest constraint at a sample. It can be positive if the violation lay between two."""
    constraint: str
    seed: int
    actions: NDArray
    disturbances: Array | None
    """For `impose_disturbance`, or None if they were left to the environment."""
    episodes: int
    steps: int

    def __str__(self) -> str:
        effort = f"{self.episodes:,} episode{'s' * (self.episodes != 1)}, {self.steps:,} steps"
        if not self.broken:
            return (
                f"no violation found ({effort}), which is not a proof. The lowest constraint at a "
                f"sample was {self.constraint!r}, at {self.lowest:.3g}"
            )
        fault = f"{self.constraint!r} falls to {self.lowest:.3g}"
        if self.lowest >= -TOLERANCE:
            fault = "the environment reports a cost that no sample shows"
        return f"violation: {fault} in step {len(self.actions)} from seed {self.seed} ({effort})"


class _Script(NamedTuple):
    seed: int
    signals: Array
    """(step, channel), from -1 to 1: the actions' channels, then the disturbances'."""
    imposes: bool


class _Episode(NamedTuple):
    script: _Script
    lowest: Array
    """Of each constraint."""
    length: int
    broken: bool


def falsify(
    env: gym.Env,
    spec: SafetySpec | None = None,
    *,
    state: Callable[[gym.Env], ArrayLike] | None = None,
    budget: float = 60.0,
    episodes: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Attack:
    """Search for an episode, from one of the environment's own starts, that breaks a constraint.

    Args:
        env: With all its wrappers. If it has `impose_disturbance`, that is attacked too.
        spec: Whose constraints judge it. By default the environment's `safety_spec`.
        state: Gives the system's state from `env`. The default reads `env.unwrapped.state`.
        budget: The most seconds to take.
        episodes: The most episodes to try.
        steps: In an episode. By default its time limit, up to 400.
        seed: Of the search.
        progress: Whether to show a progress bar.
    """
    budget = checks.positive_number("budget", budget)
    most = math.inf if episodes is None else checks.whole_number("episodes", episodes, 1, 10**12)
    rng = np.random.default_rng(checks.whole_number("seed", seed, 0, 2**63))
    arena = _Arena(env, spec, state, steps)
    kept: list[_Episode] = []
    began, tried, taken = time.perf_counter(), 0, 0
    layout = "attack: {desc} |{bar}| {n:.0f} of {total:.0f} s"
    with tqdm(total=budget, bar_format=layout, disable=not progress, leave=False) as bar:
        while tried < most:
            episode = _next_episode(arena, kept, rng)
            tried, taken = tried + 1, taken + episode.length
            kept = [episode] if episode.broken else _survivors([episode, *kept])
            if episode.broken or (spent := time.perf_counter() - began) > budget:
                break
            lowest = min(each.lowest.min() for each in kept)
            bar.set_description_str(f"{tried:,} episodes, lowest {lowest:.3g}", refresh=False)
            bar.update(spent - bar.n)
    worst = min(kept, key=lambda each: each.lowest.min())
    actions, disturbances = arena.decode(worst.script)
    return Attack(
        broken=worst.broken,
        lowest=float(worst.lowest.min()),
        constraint=list(arena.spec.constraints)[worst.lowest.argmin()],
        seed=worst.script.seed,
        actions=actions[: worst.length],
        disturbances=None if disturbances is None else disturbances[: worst.length],
        episodes=tried,
        steps=taken,
    )


def _next_episode(arena: "_Arena", kept: list[_Episode], rng: np.random.Generator) -> _Episode:
    for _ in range(_MOST_DRAWS):
        if kept and rng.random() < 0.7:
            script = _mutated(kept[rng.integers(len(kept))], rng)
        else:
            columns = [_pattern(arena.steps, rng) for _ in range(arena.channels)]
            script = _Script(int(rng.integers(2**31)), np.stack(columns, 1), rng.random() < 0.7)
        if episode := arena.run(script):
            return episode
    raise ValueError(
        f"{_MOST_DRAWS} episodes in a row started outside the safe region, where nothing is "
        "promised; narrow the environment's starts"
    )


def _survivors(episodes: list[_Episode]) -> list[_Episode]:
    """The best for each constraint. Of equals the newest wins, so a plateau can be crossed."""
    ranks = np.argsort([episode.lowest for episode in episodes], axis=0, kind="stable")
    return [episodes[i] for i in np.unique(ranks[:_KEPT])]


def _pattern(length: int, rng: np.random.Generator) -> Array:
    size = rng.choice([-1.0, 1.0]) * (1.0 if rng.random() < 0.7 else rng.random())
    kind = rng.choice(["steady", "dither", "random", "idle"], p=[0.4, 0.35, 0.15, 0.1])
    turns = np.arange(length) // (1 if rng.random() < 0.5 else int(2 ** rng.uniform(1, 6)))
    if kind == "dither":
        return size * (-1.0) ** turns
    if kind == "random":
        return size * rng.uniform(-2, 2, length).clip(-1, 1)[turns]
    return np.full(length, size * (kind == "steady"))


def _mutated(parent: _Episode, rng: np.random.Generator) -> _Script:
    seed, signals, imposes = parent.script
    signals, (steps, channels) = signals.copy(), signals.shape
    first = 0 if rng.random() < 0.3 else rng.integers(parent.length)
    last = steps if rng.random() < 0.5 else first + int(steps ** rng.random())
    for channel in {*rng.integers(channels, size=rng.integers(1, channels + 1)).tolist()}:
        stretch = signals[first:last, channel]
        if rng.random() < 0.75:
            stretch[:] = _pattern(len(stretch), rng)
        else:
            stretch[:] = (stretch + rng.normal() * 10 ** rng.uniform(-3, 0)).clip(-1, 1)
    if rng.random() < 0.1:
        seed = int(rng.integers(2**31))
    return _Script(seed, signals, imposes ^ (rng.random() < 0.1))


class _Arena:
    """Turns scripts into what the environment takes, and runs them."""

    def __init__(self, env: gym.Env, spec: Any, state: Any, steps: int | None) -> None:
        if not isinstance(env, gym.Env):
            raise ValueError(f"env must be one Gymnasium environment, not {type(env).__name__}")
        spec = getattr(env.unwrapped, "safety_spec", None) if spec is None else spec
        if not isinstance(spec, SafetySpec):
            raise ValueError("the environment carries no safety_spec to judge it by; pass spec")
        if not isinstance(space := env.action_space, gym.spaces.Box | gym.spaces.Discrete):
            raise ValueError(f"only Box and Discrete actions can be attacked, not {space}")
        self.env, self.spec, self.space = env, spec, space
        self.state = state or (lambda env: getattr(env.unwrapped, "state", None))
        limit = min(_STEPS, (env.spec and env.spec.max_episode_steps) or _STEPS)
        self.steps = limit if steps is None else checks.whole_number("steps", steps, 1, 10**6)
        self.width = math.prod(self.space.shape or ())
        can_impose = env.has_wrapper_attr("impose_disturbance")
        self.channels = self.width + can_impose * len(self.spec.system.w)

    def decode(self, script: _Script) -> tuple[NDArray, Array | None]:
        system, space = self.spec.system, self.space
        shares, noise = np.split((script.signals + 1) / 2, [self.width], axis=1)
        if isinstance(space, gym.spaces.Discrete):
            actions = space.start + np.minimum(shares[:, 0] * space.n, space.n - 1).astype(int)
        else:
            low, high = (
                np.where(np.isfinite(end.ravel()), end.ravel(), limit)
                for end, limit in ((space.low, system.u_min), (space.high, system.u_max))
            )
            actions = (low + shares * (high - low)).astype(space.dtype).reshape(-1, *space.shape)
        if not (script.imposes and noise.size) or system.w_vertices is None:
            return actions, None
        # From the centre toward the vertex that the signals point at, which stays in the polytope.
        spokes, signals = system.w_vertices - system.w_centre, 2 * noise - 1
        reach = np.abs(signals).max(axis=1, keepdims=True)
        return actions, system.w_centre + reach * spokes[(signals @ spokes.T).argmax(axis=1)]

    def run(self, script: _Script) -> _Episode | None:
        """None if the episode starts where no shield promises anything."""
        env, (actions, disturbances) = self.env, self.decode(script)
        env.reset(seed=script.seed)
        states, cost = [self._read()], False
        for step, action in enumerate(actions):
            if disturbances is not None:
                env.get_wrapper_attr("impose_disturbance")(disturbances[step])
            *_, terminated, truncated, info = env.step(action.copy())
            if step == 0 and info.get("shield", {}).get("status") == Status.OUTSIDE:
                return None
            states.append(self._read())
            cost = info.get("cost", 0) > 0
            if cost or terminated or truncated or not np.isfinite(states[-1]).all():
                break
        values = self.spec.values("constraints", states)
        values[np.isnan(values) | ~np.isfinite(states).all(axis=1, keepdims=True)] = -math.inf
        faults = np.flatnonzero(values.min(axis=1) < -TOLERANCE)
        length = int(faults[0]) if len(faults) else len(states) - 1
        if length == 0:
            return None
        return _Episode(script, values[1 : length + 1].min(axis=0), length, cost or len(faults) > 0)

    def _read(self) -> Array:
        reading, n = self.state(self.env), self.spec.system.n_states
        if reading is None or np.size(reading) != n:
            raise ValueError(
                f"the environment's state is {reading!r}, but the system has {n} states; pass "
                "state=, a function from the environment to them"
            )
        return np.array(reading, dtype=float).ravel()
