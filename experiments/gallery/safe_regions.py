"""One backup gives a larger region to an implicit filter than its ellipse to an explicit one."""

from matplotlib.figure import Figure

from shieldrl.analysis.volume import safe_volume
from shieldrl.experiments.gallery.scenes import episodes, task_of
from shieldrl.experiments.simulation.phase import PhasePlot


def draw() -> Figure:
    task = task_of("MassSpringDamper")
    runs = episodes("MassSpringDamper", "push", ["explicit-asif", "implicit-asif"], 60, (-0.8, 0.0))
    plot = PhasePlot(task.phase_plane, task.safety_spec, runs)
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    for axes, run in zip(figure.subplots(1, 2), runs, strict=True):
        assert run.shield is not None
        share = safe_volume(run.shield, [-1, -1], [1, 1], samples=100_000).share
        plot.draw_sets(axes, run)
        plot.draw_path(axes, run)
        axes.set(title=f"{run.label}: {share:.0%} of the legal states", aspect="equal")
    figure.suptitle("The mass-spring-damper's safe region (green), and a push at its limit")
    return figure
