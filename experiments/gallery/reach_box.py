"""The reach tube of ẋ = (x₂² + 2, x₁), around the states that are really reached."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from shieldrl.analysis.reach import reach_tube
from shieldrl.experiments.report.style import PALETTE
from shieldrl.model.system import System

STEPS, EVERY = 100, 25


def draw() -> Figure:
    system = System(
        dynamics=lambda x, u: [x[1] ** 2 + 2, x[0]], n_states=2, u_min=[0], u_max=[0], dt=1 / STEPS
    )
    lows, highs = reach_tube(system, [-0.5, -0.5], [0.5, 0.5], STEPS)
    side, ends = np.linspace(-0.5, 0.5, 50), np.full(50, 0.5)
    edge = np.hstack([[side, -ends], [ends, side], [-side, ends], [-ends, -side]]).T
    figure = Figure(figsize=(8, 5.2), layout="constrained")
    axes = figure.subplots()
    for step in range(STEPS + 1):
        if step % EVERY == 0:
            (states,) = axes.fill(*edge.T, color=PALETTE[5], alpha=0.45, lw=0)
            box = Rectangle(lows[step], *(highs - lows)[step], fill=False, color=PALETTE[2])
            axes.add_patch(box)
            corner = lows[step, 0] + 0.03, highs[step, 1] + 0.03
            axes.annotate(f"t = {step / STEPS:g}", corner, color=PALETTE[2])
        edge = system.predict(edge, np.zeros((len(edge), 1)))
    last = " × ".join(f"[{a:z.3f}, {b:.3f}]" for a, b in zip(lows[-1], highs[-1], strict=True))
    axes.set(xlabel="x₁", ylabel="x₂", title=f"ẋ = (x₂² + 2, x₁). At t = 1 the box is {last}")
    axes.legend([states, box], ["states reached", "reach_tube"], loc="upper left")
    return figure
