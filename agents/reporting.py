"""A ledger's windows, sent to TensorBoard beside Stable-Baselines3's own figures."""

from pathlib import Path

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch.utils.tensorboard import SummaryWriter

from shieldrl.agents.ledger import Ledger

TAGS = {
    "task_return": "task/return",
    "penalized_return": "task/penalized_return",
    "success_rate": "task/success_rate",
    "episodes": "task/episodes",
    "violations": "safety/violations",
    "violation_rate": "safety/violation_rate",
    "multiplier": "safety/multiplier",
    "interventions": "shield/interventions",
    "intervention_rate": "shield/intervention_rate",
    "correction": "shield/correction",
}


class Reporter(BaseCallback):
    """Logs a window of `ledger` at each multiple of `every` steps, and the rest at the end."""

    def __init__(self, ledger: Ledger, every: int) -> None:
        super().__init__()
        self._ledger, self._every = ledger, every

    def _on_step(self) -> bool:
        if crossed(self._ledger.steps, self.training_env.num_envs, self._every):
            self._report()
        return True

    def _on_training_end(self) -> None:
        if self._ledger.unreported_steps:
            self._report()

    def _report(self) -> None:
        window = self._ledger.close_window()
        for name, tag in TAGS.items():
            if (value := getattr(window, name)) is not None:
                self.logger.record(tag, value)
        self.logger.dump(window.step)


def crossed(steps: int, stride: int, every: int) -> bool:
    """Whether the last `stride` of `steps` reached a multiple of `every`."""
    return steps // every > (steps - stride) // every


def tensorboard_logger(folder: Path, steps: int) -> Logger:
    """A logger for a run that has done `steps`. It hides what a killed run logged beyond them."""
    return Logger(None, [_Events(folder, steps)])


class _Events(TensorBoardOutputFormat):
    def __init__(self, folder: Path, steps: int) -> None:
        self.writer = SummaryWriter(str(folder), purge_step=steps + 1)
        self._is_closed = False
