"""`shieldrl evaluate`: a trained agent's score, with its shield on and off."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tyro
from rich import box
from rich.console import Console
from rich.table import Table

from shieldrl.experiments import run_folder
from shieldrl.experiments.run_setup import prepare
from shieldrl.experiments.storage import to_json

_ROWS = {
    "shield": ("shield", "{}"),
    "episodes": ("episodes", "{:,}"),
    "return": ("task return", "{:.2f}"),
    "length": ("steps in an episode", "{:.1f}"),
    "success_rate": ("successful episodes", "{:.0%}"),
    "violation_rate": ("episodes with a violation", "{:.0%}"),
    "intervention_rate": ("steps with an intervention", "{:.1%}"),
    "correction": ("mean correction", "{:.3g}"),
    "max_correction": ("largest correction", "{:.3g}"),
    "activations": ("activations in an episode", "{:.1f}"),
    "time_engaged": ("time engaged in an episode (s)", "{:.3g}"),
    "chatter": ("switches a second", "{:.3g}"),
    "time_available": ("time available at an activation (s)", "{:.3g}"),
    "false_alarm_rate": ("harmless actions overruled", "{:.1%}"),
    "missed_detection_rate": ("harmful actions let through", "{:.1%}"),
    "safe_volume": ("volume of the safe region", "{:.3g}"),
}


@dataclass(frozen=True)
class Options:
    """Score a trained agent on held-out starts, with the shield on and off."""

    run: tyro.conf.Positional[Path]
    """The run's folder. Loading its model runs code, so it must be one that you trust."""
    shield: bool = True
    """Score with the shield on as well as off. An unshielded run gets the task's default."""
    episodes: int | None = None
    """How many episodes, if not the run's eval_episodes."""
    seed: int = 0
    """The seed of the first start."""
    checkpoint: int | None = None
    """Score the copy kept at this step, and not the final agent."""
    json: bool = False
    """Print JSON, and not a table."""


def main(options: Options) -> int:
    """Score the run, and print the result. The run's folder is not changed."""
    folder = options.run.expanduser()
    config = run_folder.read_config(folder)
    path = _model_path(folder, options.checkpoint)
    setup = prepare(config)

    from shieldrl.agents.algorithms import lean_torch
    from shieldrl.agents.saving import Agent
    from shieldrl.experiments.evaluation import evaluate

    modes = {"shield_on": True} if options.shield and setup.shield else {}
    with lean_torch():
        agent = Agent.load(path, config.algo, bool(config.normalize_observations))
        scores = {
            name: evaluate(
                agent,
                config,
                setup,
                shielded=on,
                episodes=options.episodes,
                seed=options.seed,
            ).summary()
            for name, on in (modes | {"shield_off": False}).items()
        }
    if options.json:
        print(to_json(scores))
    else:
        print_scores(scores)
    return 0


def print_scores(scores: dict[str, Any]) -> None:
    """A table with a column for each of `shield_on` and `shield_off` that there is."""
    columns = {name.replace("_", " "): score for name, score in scores.items() if score}
    table = Table("held-out starts", box=box.SIMPLE_HEAD)
    for name in columns:
        table.add_column(name, justify="right")
    for key, (label, form) in _ROWS.items():
        values = [(score | (score.get("nuisance") or {})).get(key) for score in columns.values()]
        if any(value is not None for value in values):
            table.add_row(
                label, *("-" if value is None else form.format(value) for value in values)
            )
    Console(markup=False, highlight=False).print(table)


def _model_path(folder: Path, step: int | None) -> Path:
    if step is None:
        if not (folder / run_folder.MODEL).is_file():
            raise ValueError(
                f"{folder} has no {run_folder.MODEL}; finish the run with `shieldrl train --resume`"
            )
        return folder / run_folder.MODEL
    kept = {path.stem: path for path in (folder / run_folder.SNAPSHOTS).glob("*.zip")}
    if str(step) not in kept:
        steps = ", ".join(sorted(kept, key=lambda name: (len(name), name)))
        hint = f"choose from {steps}" if kept else "train with --checkpoint-every to keep some"
        raise ValueError(f"{folder} has no checkpoint at step {step}; {hint}")
    return kept[str(step)]
