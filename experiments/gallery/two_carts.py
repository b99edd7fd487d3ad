"""The paper's controller drives two carts at each other."""

import numpy as np
from matplotlib.figure import Figure

from shieldrl.experiments.gallery.scenes import episodes, task_of
from shieldrl.experiments.report.style import PALETTE


def draw() -> Figure:
    dt = task_of("TwoCarts").dt
    bare, safe = episodes("TwoCarts", "paper", [None, "implicit-asif"], 150)
    times = dt * np.arange(len(safe.states))
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    places, forces = figure.subplots(1, 2)
    for cart, (name, colour) in enumerate(zip("ab", (PALETTE[2], PALETTE[0]), strict=True)):
        places.plot(times, safe.states[:, 2 * cart], color=colour, label=f"cart {name}")
        places.plot(times, bare.states[:, 2 * cart], "--", color=colour, lw=1)
        forces.stairs(safe.applied[:, cart], times, baseline=None, color=colour, lw=1.5)
        forces.plot(times[:-1], safe.desired[:, cart], "--", color=colour, lw=1)
    low, high = safe.states[:, ::2].min(), safe.states[:, ::2].max()
    places.set(xlabel="time (s)", ylabel="position (m)", ylim=(low - 2, high + 2))
    places.set_title("Behind implicit-asif, and with no shield (dashed)")
    forces.set(xlabel="time (s)", ylabel="input (m/s²)", title="Applied, and desired (dashed)")
    places.legend()
    return figure
