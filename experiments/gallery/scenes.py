"""What the gallery's figures share."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from shieldrl.experiments.simulation.figure import draw_figure
from shieldrl.experiments.simulation.phase import PhasePlot
from shieldrl.experiments.simulation.recording import Recording, named_driver, record
from shieldrl.experiments.targets import Target
from shieldrl.filters.registry import make_shield


def task_of(name: str) -> Any:
    with Target(name).make() as env:
        task = env.get_wrapper_attr("task")
    return task


def episodes(
    name: str,
    controller: str,
    shields: Sequence[str | None],
    steps: int,
    start: tuple[float, ...] | None = None,
) -> list[Recording]:
    """A task's controller behind each filter in turn. None stands for no shield."""
    target, spec = Target(name), task_of(name).safety_spec
    driver = named_driver(controller, target, spec)
    built = (None if shield is None else make_shield(shield, spec) for shield in shields)
    return [record(target, spec, s, driver, steps=steps, seed=0, start=start) for s in built]


def rows(name: str, runs: Sequence[Recording], title: str) -> Figure:
    """The figure of `shieldrl simulate`."""
    task = task_of(name)
    plot = PhasePlot(task.phase_plane, task.safety_spec, runs)
    return draw_figure(runs, task.safety_spec, plot, task.input_labels, title)
