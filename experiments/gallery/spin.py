"""The paper's torques spin the body past its rate limit, unless a shield holds it."""

from matplotlib.figure import Figure

from shieldrl.experiments.gallery.scenes import episodes, rows


def draw() -> Figure:
    shields = [None, "explicit-asif", "implicit-asif"]
    runs = episodes("RigidBodySpin", "paper", shields, 800, start=(0.0, 0.0, 0.0))
    return rows("RigidBodySpin", runs, "A rigid body under the paper's torques")
