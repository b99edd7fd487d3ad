"""What the report's figures share."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# A figure with more arms than this cannot be read; the tables still hold them all.
MAX_ARMS = 24

# Okabe and Ito's colours, which stay distinct under colour blindness, without the pale yellow.
PALETTE = ("#D55E00", "#E69F00", "#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#000000", "#888888")
UNSHIELDED, SHIELDED = PALETTE[0], PALETTE[2]

SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 130,
    # A dollar sign in an arm's name is a dollar sign.
    "text.parse_math": False,
    "text.usetex": False,
}


def short(name: str, width: int = 48) -> str:
    """`name`, cut in the middle so that one long name cannot squeeze the axes away."""
    return name if len(name) <= width else f"{name[: width // 2 - 1]}…{name[-width // 2 :]}"


def panel_grid(count: int, width: int, height: float) -> tuple[Figure, list[Axes]]:
    """`count` panels on shared axes, `width` to a row, each `height` inches tall."""
    width = min(width, count)
    rows = math.ceil(count / width)
    figure = Figure(figsize=(10, 0.4 + height * rows), layout="constrained")
    grid = list(figure.subplots(rows, width, sharex=True, sharey=True, squeeze=False).flat)
    for index in range(count, len(grid)):
        grid[index].remove()
        grid[index - width].tick_params(labelbottom=True)
    return figure, grid[:count]
