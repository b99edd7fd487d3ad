"""Counts of what happened, at every step of every environment, so that no rare event is lost."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from shieldrl.agents.vec_envs import PicklableWrapper

_UNSHIELDED = {"intervened": False, "correction": 0.0}


class Episode(NamedTuple):
    """One finished episode. `step` is the total over every environment when it ended."""

    step: int
    env: int
    length: int
    task_return: float
    penalized_return: float
    violations: int
    interventions: int
    correction: float
    success: int | None


class Window(NamedTuple):
    """The steps since the last window. The three counts are totals since the start."""

    step: int
    episodes: int
    task_return: float | None
    penalized_return: float | None
    success_rate: float | None
    violations: int
    interventions: int
    violation_rate: float
    intervention_rate: float
    correction: float
    multiplier: float


@dataclass
class Ledger:
    """The record of a run, kept apart from its environments so that it can always be saved."""

    steps: int = 0
    violations: int = 0
    interventions: int = 0
    correction: float = 0.0
    multiplier: float = 0.0
    episodes: list[Episode] = field(default_factory=list)
    windows: list[Window] = field(default_factory=list)
    _correction_before: float = 0.0

    @property
    def unreported_steps(self) -> int:
        """Steps that are in no window yet."""
        return self.steps - (self.windows[-1].step if self.windows else 0)

    def close_window(self) -> Window:
        """Sum up the steps since the last call."""
        last = self.windows[-1] if self.windows else Window(*[0] * len(Window._fields))
        steps, ended = self.unreported_steps, self.episodes[last.episodes :]
        interventions = self.interventions - last.interventions
        window = Window(
            self.steps,
            len(self.episodes),
            mean([episode.task_return for episode in ended]),
            mean([episode.penalized_return for episode in ended]),
            mean([episode.success for episode in ended]),
            self.violations,
            self.interventions,
            (self.violations - last.violations) / steps,
            interventions / steps,
            (self.correction - self._correction_before) / max(interventions, 1),
            self.multiplier,
        )
        self._correction_before = self.correction
        self.windows.append(window)
        return window


def mean(values: list[Any]) -> float | None:
    """The mean of the values that are not None, or None if there are none."""
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None


class Bookkeeper(PicklableWrapper):
    """Writes every step into `ledger`. It goes outside the shield and the shaping."""

    def __init__(self, venv: VecEnv, ledger: Ledger) -> None:
        super().__init__(venv)
        self.ledger = ledger
        # Length, task return, penalised return, violations, interventions, correction.
        self._running = np.zeros((self.num_envs, 6))

    def reset(self) -> Any:
        self._running[:] = 0.0
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        step = np.array([_entry(*pair) for pair in zip(rewards.tolist(), infos, strict=True)])
        self._running += step
        *_, violations, interventions, correction = step.sum(axis=0).tolist()
        ledger = self.ledger
        ledger.steps += self.num_envs
        ledger.violations += int(violations)
        ledger.interventions += int(interventions)
        ledger.correction += correction
        ledger.multiplier = infos[0].get("multiplier", 0.0)
        for row in np.flatnonzero(ended).tolist():
            ledger.episodes.append(self._episode(row, self._running[row], infos[row]))
            self._running[row] = 0.0
        return observations, rewards, ended, infos

    def _episode(self, row: int, totals: NDArray, info: dict[str, Any]) -> Episode:
        length, task_return, penalized, violations, interventions, correction = totals.tolist()
        success = info.get("is_success")
        return Episode(
            self.ledger.steps,
            row,
            int(length),
            task_return,
            penalized,
            int(violations),
            int(interventions),
            correction,
            None if success is None else int(bool(success)),
        )


def _entry(reward: float, info: dict[str, Any]) -> tuple[float, ...]:
    shield = info.get("shield", _UNSHIELDED)
    task_reward = (
        info["task_reward"] if "task_reward" in info else shield.get("task_reward", reward)
    )
    violated = info.get("cost", 0.0) > 0
    return 1.0, task_reward, reward, violated, shield["intervened"], shield["correction"]
