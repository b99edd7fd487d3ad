"""The training itself, and the files that it leaves."""

import contextlib
import importlib.metadata
import platform
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, VecNormalize
from tqdm import tqdm

from shieldrl.agents.algorithms import lean_torch, make_model
from shieldrl.agents.ledger import Bookkeeper, Episode, Ledger, Window
from shieldrl.agents.reporting import Reporter, crossed, tensorboard_logger
from shieldrl.agents.saving import Agent, Checkpoint, pack_checkpoint
from shieldrl.experiments import run_folder
from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.evaluation import evaluate
from shieldrl.experiments.run_envs import make_training_env, training_seed
from shieldrl.experiments.run_setup import Setup
from shieldrl.experiments.storage import (
    FORMAT_VERSION,
    check_format,
    write_atomic,
    write_csv,
    write_json,
)

WINDOWS, LEAST_WINDOW = 50, 1000  # points on a curve; steps in one
CHECKPOINTS, MOST_SECONDS_LOST = 10, 60.0
LIBRARIES = ("shieldrl", "numpy", "gymnasium", "stable-baselines3", "torch", "casadi", "daqp")


def train_and_score(config: RunConfig, setup: Setup, folder: Path, progress: bool) -> None:
    """Bring the run in the locked `folder` to its end. `config` is resolved."""
    assert config.steps is not None
    with lean_torch():
        model, env, clock = _start(config, setup, folder)
        ledger = env.ledger
        with contextlib.closing(env):
            if ledger.steps < config.steps:
                _learn(model, _Saver(config, folder, env, clock), progress)
        agent = Agent.of(model)
        write_atomic(folder / run_folder.MODEL, agent.to_bytes())
        _write_tables(folder, ledger)
        scores = {
            "shield_on": evaluate(agent, config, setup, shielded=True) if setup.shield else None,
            "shield_off": evaluate(agent, config, setup, shielded=False),
        }
    details = {name: score and score.details() for name, score in scores.items()}
    write_json(folder / run_folder.EVALUATION, details, indent=None)
    summary = {
        "train": {
            "steps": ledger.steps,
            "episodes": len(ledger.episodes),
            "violations": ledger.violations,
            "interventions": ledger.interventions,
            "violating_episodes": sum(episode.violations > 0 for episode in ledger.episodes),
        },
        "eval": {name: score and score.summary() for name, score in scores.items()},
        "timing": clock.read(),
        "versions": {"python": platform.python_version()}
        | {name: _version(name) for name in LIBRARIES},
    }
    write_json(folder / run_folder.SUMMARY, summary)


def _version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:  # run from a checkout, with no install
        return "unknown"


class _Clock:
    """Time spent on a run, over all its sittings."""

    def __init__(self, seconds: float = 0.0, cpu_seconds: float = 0.0) -> None:
        self._zero = time.monotonic() - seconds, time.process_time() - cpu_seconds

    def read(self) -> dict[str, float]:
        return {
            "seconds": round(time.monotonic() - self._zero[0], 2),
            "cpu_seconds": round(time.process_time() - self._zero[1], 2),
        }


def _start(
    config: RunConfig, setup: Setup, folder: Path
) -> tuple[BaseAlgorithm, Bookkeeper, _Clock]:
    path = folder / run_folder.CHECKPOINT
    if path.exists():
        checkpoint = Checkpoint.read(path)
        check_format(checkpoint.notes, path)
        env, seed = checkpoint.env, None
        if env is None:
            env = make_training_env(config, setup, checkpoint.ledger)
            seed = training_seed(config.seed, checkpoint.ledger.steps)
        return checkpoint.restore(config.algo, env, seed), env, _Clock(**checkpoint.notes["timing"])

    clock, options = _Clock(), config.to_dict()
    env = make_training_env(config, setup, Ledger())
    scaled: VecEnv = env
    if config.normalize_observations or config.normalize_rewards:
        scaled = VecNormalize(
            env,
            norm_obs=options["normalize_observations"],
            norm_reward=options["normalize_rewards"],
            gamma=options["gamma"],
        )
    model = make_model(scaled, options)
    env.seed(training_seed(config.seed))
    return model, env, clock


def _learn(model: BaseAlgorithm, saver: "_Saver", progress: bool) -> None:
    ledger, steps = saver.env.ledger, saver.steps
    model.set_logger(tensorboard_logger(saver.folder / run_folder.TENSORBOARD, ledger.steps))
    # With `disable=None`, tqdm draws only on a terminal.
    bar = tqdm(
        total=steps,
        initial=ledger.steps,
        unit=" steps",
        unit_scale=True,
        disable=None if progress else True,
    )
    reporter = Reporter(ledger, max(LEAST_WINDOW, steps // WINDOWS))
    with bar, contextlib.closing(model.logger), saver.deferring_interrupts():
        model.learn(
            steps - ledger.steps,
            [reporter, _Bar(bar, ledger), saver],
            log_interval=None,  # type: ignore[arg-type]
            reset_num_timesteps=False,
        )


def _write_tables(folder: Path, ledger: Ledger) -> None:
    for name, kind, rows in (
        (run_folder.EPISODES, Episode, ledger.episodes),
        (run_folder.PROGRESS, Window, ledger.windows),
    ):
        columns = [column.removeprefix("task_") for column in kind._fields]
        write_csv(folder / name, columns, rows)


class _Bar(BaseCallback):
    def __init__(self, bar: tqdm, ledger: Ledger) -> None:
        super().__init__()
        self._bar, self._ledger = bar, ledger

    def _on_step(self) -> bool:
        if not self._bar.disable:
            ledger = self._ledger
            counts = f"{ledger.violations:,} violations, {ledger.interventions:,} interventions"
            self._bar.set_postfix_str(counts, refresh=False)
            self._bar.update(ledger.steps - self._bar.n)
        return True


class _Saver(BaseCallback):
    """Writes the checkpoint between rollouts, where no transition waits to be learnt from."""

    def __init__(self, config: RunConfig, folder: Path, env: Bookkeeper, clock: _Clock) -> None:
        super().__init__()
        self.folder, self.env, self.steps = folder, env, config.steps or 0
        self._every, self._clock = config.checkpoint_every, clock
        self._saved_steps, self._saved_time = env.ledger.steps, time.monotonic()
        self._interrupted = False

    @contextlib.contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Make Ctrl-C wait for a checkpoint. A second one does not wait."""
        in_main_thread = threading.current_thread() is threading.main_thread()
        if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def note(*_: Any) -> None:
            self._interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _on_step(self) -> bool:
        steps = self.env.ledger.steps
        if self._every and crossed(steps, self.env.num_envs, self._every):
            path = self.folder / run_folder.SNAPSHOTS / f"{steps}.zip"
            write_atomic(path, Agent.of(self.model).to_bytes())
        return True

    def _on_rollout_start(self) -> None:
        interval = min(self.steps / CHECKPOINTS, self._every or self.steps)
        if (
            self._interrupted
            or self.env.ledger.steps - self._saved_steps >= max(interval, LEAST_WINDOW)
            or time.monotonic() - self._saved_time > MOST_SECONDS_LOST
        ):
            self._save()

    def _on_training_end(self) -> None:
        self._save()

    def _save(self) -> None:
        notes = {"format_version": FORMAT_VERSION, "timing": self._clock.read()}
        content = pack_checkpoint(self.model, self.env, notes)
        write_atomic(self.folder / run_folder.CHECKPOINT, content)
        _write_tables(self.folder, self.env.ledger)
        self._saved_steps, self._saved_time = self.env.ledger.steps, time.monotonic()
        if self._interrupted:
            raise KeyboardInterrupt
