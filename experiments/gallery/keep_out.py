"""A flight that cuts the corners of the keep-out zone, behind planning-simplex and the MIQP."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from numpy.typing import NDArray

from shieldrl.envs.cwh_keep_out import largest
from shieldrl.envs.cwh_planner import MiqpPlanner
from shieldrl.experiments.gallery.scenes import episodes
from shieldrl.experiments.report.style import PALETTE
from shieldrl.experiments.simulation.phase import FORBIDDEN, INTERVENTION, PATH, VIOLATION
from shieldrl.experiments.targets import Target
from shieldrl.filters.registry import make_shield
from shieldrl.wrappers import ShieldWrapper

STEPS, PLAN_EVERY = 2400, 8
BARE, PLAN = PALETTE[7], PALETTE[5]


def _fly() -> tuple[Any, NDArray, NDArray, list[NDArray]]:
    """The task, the states, where the shield intervened, and the paths of its stored plans."""
    plant: Any = Target("CWHKeepOut").make()
    task, act = plant.unwrapped.task, plant.unwrapped.controller("shortcut")
    shield = make_shield("planning-simplex", task.safety_spec, planner=MiqpPlanner(task), pause=10)
    env: Any = ShieldWrapper(plant, shield)
    env.reset(seed=0)
    states, intervened, plans = [], [], []
    for step in range(STEPS):
        states.append(plant.unwrapped.state)
        intervened.append(env.step(act())[-1]["shield"]["intervened"])
        if step % PLAN_EVERY == 0 and len(plan := env.shield.plan()):
            path = [plant.unwrapped.state]
            for thrust in plan:
                path.append(task.safety_spec.system.predict(path[-1], thrust))
            plans.append(np.array(path))
    return task, np.array(states), np.array(intervened), plans


def draw() -> Figure:
    task, states, intervened, plans = _fly()
    (bare,) = episodes("CWHKeepOut", "shortcut", [None], STEPS)
    figure = Figure(figsize=(11, 4.8), layout="constrained")
    place, speed = figure.subplots(1, 2, width_ratios=[1.6, 1])
    r, ranges = task.radius, np.array([0.8 * task.radius, largest(states.T).max() + 50])
    place.add_patch(Rectangle((-r, -r), 2 * r, 2 * r, facecolor=FORBIDDEN, edgecolor=VIOLATION))
    speed.plot(ranges, task.speed_limit([ranges, 0]), color=VIOLATION, lw=1)
    speed.axvline(r, color=VIOLATION, lw=1)
    views = (place, lambda x: (x[1], x[0])), (speed, lambda x: (largest(x), largest(x[2:4])))
    for axes, view in views:
        for plan in plans:
            axes.plot(*view(plan.T), color=PLAN, lw=0.5, alpha=0.6)
        axes.plot(*view(bare.states.T), "--", color=BARE, lw=1.2)
        axes.plot(*view(states.T), color=PATH)
        axes.plot(*view(states[intervened].T), ".", color=INTERVENTION, ms=3)
        axes.plot(*view(states[0]), "o", color=PATH, fillstyle="none")
    place.set(xlabel="along-track position (m)", ylabel="radial position (m)", aspect="equal")
    place.set(ylim=(None, 0.2 * r), title=f"Arrives with {states[-1, 4]:.0f} N·s of fuel left")
    speed.set(xlabel="‖r‖∞ (m)", ylabel="‖v‖∞ (m/s)", xlim=ranges, title="The two limits, in red")
    key = {
        "no shield": Line2D([], [], color=BARE, ls="--"),
        "planning-simplex": Line2D([], [], color=PATH),
        "intervention": Line2D([], [], color=INTERVENTION, marker="o", ls=""),
        f"stored plan, every {PLAN_EVERY} s": Line2D([], [], color=PLAN),
    }
    figure.legend(key.values(), key, loc="outside lower center", ncols=len(key))
    return figure
