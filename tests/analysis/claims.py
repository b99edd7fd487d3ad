"""Small specs for `verify`: sound ones, and the same with one flaw planted."""

import numpy as np

from shieldrl import SafetySpec, System

CART_BOX, SPIN_BOX = ([-5, -3], [1, 3]), ([-1.5] * 3, [1.5] * 3)
LINE_BOX, PLANE_BOX = ([-2], [2]), ([-2, -2], [2, 2])


def cart(braking=1.0, shift=0.0, **uncertainty):
    def dynamics(x, u, w=(0.0,)):
        return [x[1], u[0] + w[0]]

    return SafetySpec(
        System(dynamics=dynamics, n_states=2, u_min=[-1], u_max=[1], dt=0.1, **uncertainty),
        constraints={"wall": lambda x: -x[0]},
        backup=lambda x: [-1.0],
        safe_set={"can_stop": lambda x: 2 * (shift - x[0]) - np.maximum(x[1], 0) ** 2 / braking},
    )


def spin(inertia, energy):
    inertia = np.array(inertia, dtype=float)
    return SafetySpec(
        System(
            dynamics=lambda x, u: (u - np.cross(x, inertia * x)) / inertia,
            n_states=3,
            u_min=[-1] * 3,
            u_max=[1] * 3,
            dt=0.05,
        ),
        constraints={"rate_limit": lambda x: 1 - x @ x},
        backup=lambda x: np.tanh(np.cross(x, inertia * x) - inertia * x),
        backup_set={"energy": lambda x: energy - x @ (inertia * x)},
    )


def line(backup, size=1.0, limit=1.5, recurrence=1, **system):
    """ẋ = u, or the `step` given, kept in |x| <= size."""
    plant = {"n_states": 1, "dt": 0.1}
    plant |= {} if "controls" in system else {"u_min": [-30], "u_max": [30]}
    plant |= {} if "step" in system else {"dynamics": lambda x, u: [u[0]]}
    return SafetySpec(
        System(**plant | system),
        constraints={"range": lambda x: limit - np.abs(x[0])},
        backup=backup,
        safe_set={"near": lambda x: size - np.abs(x[0])},
        recurrence=recurrence,
    )


def swing(limit, turn=np.pi, recurrence=1):
    """A damped rotation by `turn` in each hold, which swings the flat set's tips out and back."""
    return SafetySpec(
        System(
            dynamics=lambda x, u: [turn * x[1] - 0.1 * x[0] + u[0], -turn * x[0] - 0.1 * x[1]],
            n_states=2,
            u_min=[-1],
            u_max=[1],
            dt=1.0,
        ),
        constraints={"height": lambda x: limit - np.abs(x[1])},
        backup=lambda x: [0.0],
        safe_set={"flat": lambda x: 1 - x[0] ** 2 - 4 * x[1] ** 2},
        recurrence=recurrence,
    )


def pushed(**disturbance):
    return line(lambda x: [-x[0]], dynamics=lambda x, u, w: [u[0] + w[0] + w[1]], **disturbance)


def diamond(radius):
    return pushed(w_vertices=radius * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]))


def bang_bang(limit):
    """From 0 < x < 0.02 it overshoots the set, and the next step brings it back."""
    return line(lambda x: [np.where(x[0] > 0, -1.0, 0.5)], size=0.08, limit=limit, recurrence=2)


def doubling(gain):
    return line(lambda x: [-gain * x[0]], step=lambda x, u: [2 * x[0] + u[0]])


def switched(size):
    return line(lambda x: [-20 * x[0]], size=size, controls=[[-1.0], [1.0]])


WINDY = {"w_min": [-0.25], "w_max": [0.25]}

SOUND = {
    "a set that is only just kept": (cart, CART_BOX),
    "the same against a disturbance": (lambda: cart(0.75, **WINDY), CART_BOX),
    "a set that touches its constraint": (lambda: spin([0.5, 0.8, 1.2], 0.5), SPIN_BOX),
    "a swing within one hold": (lambda: swing(0.97), PLANE_BOX),
    "a recurrent set": (lambda: swing(1.1, np.pi / 2, recurrence=2), PLANE_BOX),
    "a polytope whose bounding box is too strong": (lambda: diamond(0.99), LINE_BOX),
    "an error of measurement": (lambda: line(lambda x: [-x[0]], state_error=0.99), LINE_BOX),
    "a bang-bang backup": (lambda: bang_bang(0.101), LINE_BOX),
    "a discrete-time plant": (lambda: doubling(1.01), LINE_BOX),
    "a list of controls": (lambda: switched(0.101), LINE_BOX),
}

FLAWED = {
    "braking overrated by 1%": (lambda: cart(1.01), CART_BOX),
    "a set 1 mm past the wall": (lambda: cart(shift=0.001), CART_BOX),
    "a disturbance underrated by 1%": (lambda: cart(0.7525, **WINDY), CART_BOX),
    "the paper's K": (lambda: spin([0.5, 0.8, 1.2], 1 / 0.5), SPIN_BOX),
    "K too large by 1%": (lambda: spin([12, 12, 5], 5.05), SPIN_BOX),
    "a swing 1% too wide": (lambda: swing(0.945), PLANE_BOX),
    "a recurrence too short": (lambda: swing(1.1, np.pi / 2), PLANE_BOX),
    "a gain 1% too high for the hold": (lambda: line(lambda x: [-20.2 * x[0]]), LINE_BOX),
    "a polytope 1% too strong": (lambda: diamond(1.01), LINE_BOX),
    "an error 1% too large": (lambda: line(lambda x: [-x[0]], state_error=1.01), LINE_BOX),
    "an overshoot 1% too far": (lambda: bang_bang(0.099), LINE_BOX),
    "a discrete gain 1% too low": (lambda: doubling(0.99), LINE_BOX),
    "controls 1% too coarse": (lambda: switched(0.099), LINE_BOX),
    "a backup undefined in the set": (lambda: line(lambda x: [-np.log(x[0] + 0.99)]), LINE_BOX),
    "a narrow hole in the backup": (
        lambda: line(lambda x: [np.where(np.abs(x[0] - 0.9) < 1e-7, 5.0, -x[0])]),
        LINE_BOX,
    ),
}
