"""Sample trajectories, in the task's own phase plane where it has one."""

import pkgutil
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from shieldrl.experiments.report.results import Arm
from shieldrl.experiments.report.style import PALETTE, SHIELDED, UNSHIELDED, panel_grid, short
from shieldrl.registration import TASKS

_MARKS: dict[str, dict[str, Any]] = {
    "shield on": {"color": SHIELDED, "lw": 1.2},
    "shield off": {"color": UNSHIELDED, "lw": 1.2},
    "start": {"color": "black", "mfc": "white", "marker": "o", "ms": 5, "ls": ""},
    "intervention": {"color": PALETTE[3], "marker": ".", "ms": 4, "ls": ""},
    "violation": {"color": "black", "marker": "x", "ms": 3, "mew": 0.6, "ls": ""},
}
MAX_MARKS = 60  # more would hide the line under them


def trajectories(arms: Sequence[Arm], env: str) -> Figure:
    """A panel for each arm, with its first run's first held-out episode."""
    figure, panels = panel_grid(len(arms), 4, 2.5)
    for panel, arm in zip(panels, arms, strict=True):
        for mode, path in reversed(arm.runs[0].trajectories.items()):
            labels, (x, y) = _project(path.states, env)
            panel.plot(x, y, **_MARKS[mode.replace("_", " ")])
            for mark, flags in (("intervention", path.intervened), ("violation", path.unsafe)):
                steps = np.flatnonzero(flags)[:: 1 + flags.sum() // MAX_MARKS]
                panel.plot(x[steps], y[steps], **_MARKS[mark])
            panel.plot(x[0], y[0], **_MARKS["start"])
        panel.set_title(short(arm.family, 30))
    key = [Line2D([], [], **look) for look in _MARKS.values()]
    figure.legend(key, list(_MARKS), loc="outside upper right", ncols=len(key))
    figure.supxlabel(labels[0], fontsize=9)
    figure.supylabel(labels[1], fontsize=9)
    return figure


def _project(states: NDArray, env: str) -> tuple[tuple[str, str], Sequence[NDArray]]:
    if env in TASKS and (plane := pkgutil.resolve_name(TASKS[env]).phase_plane):
        return plane.labels, plane.project(states.T)
    if states.shape[1] == 1:
        return ("Step", "State"), (np.arange(len(states)), states[:, 0])
    return ("State 1", "State 2"), (states[:, 0], states[:, 1])
