"""Full thrust toward the wall, behind each of the four filters."""

from matplotlib.figure import Figure

from shieldrl.experiments.gallery.scenes import episodes, rows

FILTERS = ("explicit-simplex", "implicit-simplex", "explicit-asif", "implicit-asif")


def draw() -> Figure:
    runs = episodes("DoubleIntegrator", "push", FILTERS, 60, start=(-1.75, 0.0))
    return rows("DoubleIntegrator", runs, "The double integrator from (−1.75, 0), asking for u = 1")
