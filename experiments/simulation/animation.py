"""Episodes side by side, as an animated GIF."""

import io
import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont

from shieldrl.envs.canvas import HEIGHT, INK, WIDTH
from shieldrl.envs.task import Task
from shieldrl.experiments.simulation import phase
from shieldrl.experiments.simulation.recording import Recording

Scene = Callable[[int], np.ndarray]
"""The picture of one episode after so many steps."""

MOST_FRAMES = 100
FRAME_MS, LAST_FRAME_MS = 80, 1500
BANNER = 28  # pixels


def task_scene(task: Task, run: Recording) -> Scene:
    """A built-in task's own rendering."""
    inputs, goal = np.vstack([run.applied, np.zeros_like(run.applied[0])]), np.asarray(run.goal)
    return lambda step: task.draw(run.states[: step + 1].T, inputs[step], goal).pixels()


def phase_scene(plot: phase.PhasePlot, run: Recording) -> Scene:
    """The path growing over the sets, for any environment."""
    figure = Figure(figsize=(WIDTH / 100, HEIGHT / 100), dpi=100, layout="constrained")
    canvas, axes = FigureCanvasAgg(figure), figure.subplots()
    plot.draw_sets(axes, run)
    (line,) = axes.plot([], [], color=phase.PATH, marker="o", markevery=[-1], animated=True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    def scene(step: int) -> np.ndarray:
        canvas.restore_region(background)
        line.set_data(*plot.plane.project(run.states[: step + 1].T))
        axes.draw_artist(line)
        return np.array(canvas.buffer_rgba())[..., :3]

    return scene


def animate(runs: Sequence[Recording], scenes: Sequence[Scene], dt: float) -> bytes:
    """The GIF. An episode that ends before the others stays on its last picture."""
    longest = max(len(run.applied) for run in runs)
    steps = np.unique(np.linspace(0, longest, MOST_FRAMES + 1).round().astype(int))
    columns = len(runs) if len(runs) <= 3 else math.ceil(math.sqrt(len(runs)))
    size = (WIDTH * columns, (HEIGHT + BANNER) * math.ceil(len(runs) / columns))
    font, frames = ImageFont.load_default(15), []
    for step in steps:
        frame = Image.new("RGB", size, "white")
        pen = ImageDraw.Draw(frame)
        for index, (run, scene) in enumerate(zip(runs, scenes, strict=True)):
            left, top = index % columns * WIDTH, index // columns * (HEIGHT + BANNER)
            now = min(step, len(run.applied))
            note, color = "", INK
            if run.violated[:now].any():
                note, color = "has violated", phase.VIOLATION
            elif run.intervened[now : now + 1].any():
                note, color = "intervening", phase.INTERVENTION
            frame.paste(Image.fromarray(scene(now)), (left, top + BANNER))
            pen.rectangle((left, top, left + WIDTH - 3, top + BANNER), color)
            pen.text(
                (left + 10, top + 5), f"{run.label}    {now * dt:.1f} s    {note}", "white", font
            )
        frames.append(frame.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE))
    stream, durations = io.BytesIO(), [FRAME_MS] * (len(frames) - 1) + [LAST_FRAME_MS]
    frames[0].save(
        stream, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
    )
    return stream.getvalue()
