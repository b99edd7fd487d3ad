"""`shieldrl simulate`: one controller's episode behind each shield, as a plot or an animation."""

import io
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import matplotlib
import pydantic
from rich import box
from rich.console import Console
from rich.table import Table

from shieldrl.analysis.trace import Trace
from shieldrl.envs.task import Task
from shieldrl.experiments import option_types as kind
from shieldrl.experiments.report.style import SETTINGS
from shieldrl.experiments.simulation.animation import animate, phase_scene, task_scene
from shieldrl.experiments.simulation.figure import draw_figure
from shieldrl.experiments.simulation.phase import PhasePlot, slice_through
from shieldrl.experiments.simulation.recording import Recording, named_driver, record, replay_driver
from shieldrl.experiments.storage import write_atomic
from shieldrl.experiments.targets import Target
from shieldrl.filters.registry import make_shield
from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.wrappers.defaults import Default, default_of

FORMATS = (".png", ".svg", ".pdf", ".gif")
NOMINAL = ("explicit-simplex", "implicit-simplex", "explicit-asif", "implicit-asif")
ROBUST = ("robust-asif", "tube-simplex", "tube-asif")
UNLIMITED_STEPS = 200  # for an environment with no time limit of its own


@dataclass(frozen=True)
class Options:
    """Plot a controller's trajectory behind one shield or all of them."""

    env: str = "DoubleIntegrator"
    """A task's name, a Gymnasium id, or module:Id for your own."""
    env_options: kind.Table = field(default_factory=dict)
    """Keywords for the environment, such as disturbance=adversarial."""
    spec: str | None = None
    """module:name of a SafetySpec, for an environment that carries none."""
    state: str | None = None
    """Where your environment keeps its state: an attribute's name, or module:function."""
    shield: tuple[str, ...] = ()
    """Filters' names, default, none, or all: no shield, both Simplex and ASIF, any robust ones."""
    shield_options: kind.Table = field(default_factory=dict)
    """Keywords for the shields, such as certify=false."""
    controller: str = "push"
    """push, random, one of the task's own such as yardstick, or module:function of the state."""
    start: tuple[float, ...] | None = None
    """The first state. By default the environment draws it."""
    steps: int | None = None
    """The most steps to run. By default, one episode."""
    seed: int = 0
    """Fixes the start, the goal, the disturbances and the random controller."""
    axes: tuple[int, int] | None = None
    """The two states of the phase plot, counted from 0. By default the task's own plane."""
    trace: Path | None = None
    """Replay this file from `shieldrl verify`, behind its own shield unless --shield is given."""
    out: Path = Path("simulation.png")
    """A plot (.png, .svg, .pdf) or an animation (.gif)."""


def main(options: Options) -> int:
    """Simulate, print a line for each shield, and write the picture."""
    _check(options)
    trace = Trace.load(options.trace) if options.trace else None
    if trace:
        options = _replaying(options, trace)
    target = Target(options.env, options.spec, options.state, _table(options, "env_options"))
    with target.make() as env:
        spec, task = target.safety_spec(env), getattr(env.unwrapped, "task", None)
        limit = env.spec and env.spec.max_episode_steps
    if spec is None:
        raise ValueError(f"{target.env} carries no safety spec; give one with --spec module:name")
    default = default_of(spec, env)
    driver = replay_driver(trace) if trace else named_driver(options.controller, target, spec)
    steps = options.steps or limit or UNLIMITED_STEPS
    runs = [
        record(target, spec, shield, driver, steps=steps, seed=options.seed, start=options.start)
        for shield in _shields(options, spec, default)
    ]
    settings = _table(options, "env_options") | _table(options, "shield_options")
    source = f"trace {options.trace.name}" if options.trace else f"controller {options.controller}"
    title = ", ".join([target.env, source, *(f"{key}={value}" for key, value in settings.items())])
    _write(options, runs, spec, task if target.is_task else None, title)
    _print(runs)
    print(f"wrote {options.out}")
    return 0


def _check(options: Options) -> None:
    if options.out.suffix.lower() not in FORMATS or options.out.is_dir():
        raise ValueError(f"out is {options.out}; name a file that ends in {', '.join(FORMATS)}")
    if options.steps is not None and options.steps < 1:
        raise ValueError(f"steps is {options.steps}; it must be at least 1")
    if options.seed < 0:
        raise ValueError(f"seed is {options.seed}; it must be 0 or more")


def _replaying(options: Options, trace: Trace) -> Options:
    """The options that the trace stands for."""
    fixed: dict[str, Any] = {
        **trace.model_dump(include={"env", "env_options", "spec", "state", "seed"}),
        "controller": Options.controller,
        "start": None if trace.start is None else tuple(trace.start),
        "steps": len(trace.actions),
    }
    for name, value in fixed.items():
        given = _table(options, name) if name == "env_options" else getattr(options, name)
        if given not in (getattr(Options(), name), value):
            raise ValueError(f"the trace fixes --{name.replace('_', '-')}; leave that option out")
    if not options.shield:
        fixed["shield"] = (trace.shield or "none",)
        fixed["shield_options"] = trace.shield_options | _table(options, "shield_options")
    return replace(options, **fixed)


def _table(options: Options, name: str) -> dict[str, Any]:
    try:
        return pydantic.TypeAdapter(kind.Table).validate_python(getattr(options, name))
    except pydantic.ValidationError:
        raise ValueError(f"{name} is {getattr(options, name)!r}; write KEY=VALUE") from None


def _shields(options: Options, spec: SafetySpec, default: Default) -> list[Shield | None]:
    keywords, shields = _table(options, "shield_options"), []
    for name in ",".join(options.shield).lower().replace(",", " ").split() or ["default"]:
        if name == "all":
            shields += [None, *_all_that_apply(spec, keywords)]
        elif name == "none":
            shields.append(None)
        else:
            shields.append(
                (default if name == "default" else Default(name)).build(spec, **keywords)
            )
    return list({shield and shield.name: shield for shield in shields}.values())


def _all_that_apply(spec: SafetySpec, keywords: dict[str, Any]) -> list[Shield]:
    shields, refusals = [], {}
    for name in NOMINAL + (ROBUST if spec.system.w_vertices is not None else ()):
        try:
            shields.append(make_shield(name, spec, **keywords))
        except ValueError as error:
            refusals[name] = error
    if not shields:
        raise refusals[NOMINAL[0]]
    for name, reason in refusals.items():
        print(f"skipped {name}: {reason}", file=sys.stderr)
    return shields


def _write(
    options: Options, runs: Sequence[Recording], spec: SafetySpec, task: Task | None, title: str
) -> None:
    system, suffix = spec.system, options.out.suffix.lower()
    states = task.state_labels if task else [f"x[{i}]" for i in range(system.n_states)]
    inputs = task.input_labels if task else [f"u[{i}]" for i in range(system.n_inputs)]
    plane = task.phase_plane if task and options.axes is None else None
    axes = options.axes or (0, min(1, system.n_states - 1))
    plot = PhasePlot(plane or slice_through(runs[0].states[0], states, axes), spec, runs)
    with matplotlib.rc_context(SETTINGS):
        if suffix == ".gif":
            scenes = [task_scene(task, run) if task else phase_scene(plot, run) for run in runs]
            picture = animate(runs, scenes, system.dt)
        else:
            stream = io.BytesIO()
            draw_figure(runs, spec, plot, inputs, title).savefig(stream, format=suffix[1:])
            picture = stream.getvalue()
    options.out.parent.mkdir(parents=True, exist_ok=True)
    write_atomic(options.out, picture)


def _print(runs: Sequence[Recording]) -> None:
    table = Table("shield", box=box.SIMPLE_HEAD)
    for heading in ("steps", "interventions", "violations", "lowest\nsample", "return"):
        table.add_column(heading, justify="right")
    for run in runs:
        counts = len(run.applied), run.intervened.sum(), run.violated.sum()
        figures = f"{run.lowest.min():.3g}", f"{run.task_return:.1f}"
        table.add_row(run.label, *map(str, counts), *figures)
    Console().print(table)
