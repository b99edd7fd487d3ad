"""The paper's further systems, stated again for the judge. Nothing here comes from the tasks."""

import itertools

import numpy as np

from tests.envs.judge import Plant, uniform


def mass_spring_damper(dt=0.1, limit=1.0):
    return Plant(
        dt,
        lambda x, u, w: [x[1], u[0]],
        lambda x: [*(limit - x), *(limit + x)],
        uniform([-1.1 * limit] * 2, [1.1 * limit] * 2),
    )


def unicycle(dt=0.1, speed=1.0):
    return Plant(
        dt,
        lambda x, u, w: [speed * np.cos(x[1]), u[0]],
        lambda x: [x[0]],
        uniform([-0.3, -7], [3 * speed, 7]),
    )


def damped_cart(dt=0.1, damping=1.0):
    return Plant(
        dt,
        lambda x, u, w: [x[1], -damping * x[1] + u[0]],
        lambda x: [x[0]],
        uniform([-0.3, -1.5], [1.5, 1]),
    )


def two_carts(dt=0.1, a=0.1, b=0.25, fastest=4.0):
    return Plant(
        dt,
        lambda x, u, w: [x[1], -a * x[1] + u[0], x[3], -b * x[3] + u[1]],
        lambda x: [x[2] - x[0]],
        uniform([-5, -fastest, -2, -fastest], [2, fastest, 5, fastest]),
    )


def wingman(dt=0.1, apart=30.0):
    def scatter(rng, count):
        lead = rng.uniform([-2000, -2000, 50, -50], [2000, 2000, 150, 50], (count, 4))
        offset = apart * rng.uniform(0.8, 2.5, count) * np.exp(2j * np.pi * rng.random(count))
        # From a hover beside the lead to a fast pass.
        drift = 10 ** rng.uniform(-2, 1.7, count) * np.exp(2j * np.pi * rng.random(count))
        relative = np.column_stack([offset.real, offset.imag, drift.real, drift.imag])
        return np.hstack([lead, lead + relative])

    return Plant(
        dt,
        lambda x, u, w: [*x[2:4], *w, *x[6:8], *u],
        lambda x: [np.linalg.norm(x[4:6] - x[0:2], axis=0) - apart],
        scatter,
    )


def swarm(robots=20, dt=0.033, apart=0.15):
    def constraints(x):
        places = x.reshape(robots, 2, *x.shape[1:])
        pairs = [np.hypot(*(a - b)) - apart for a, b in itertools.combinations(places, 2)]
        return [*pairs, *(1.6 - abs(places[:, 0])), *(1.0 - abs(places[:, 1]))]

    def scatter(rng, count):
        """A tight block of robots, often against the walls."""
        side = int(np.ceil(np.sqrt(robots)))
        block = np.column_stack(np.divmod(np.arange(robots), side))
        places = block * apart * rng.uniform(1, 1.3, (count, 1, 1))
        places += rng.normal(0, 0.02 * apart, places.shape)
        places += [1.6, 1.0] - places.max(axis=1, keepdims=True)
        places -= rng.uniform(-0.005, 0.05, (count, 1, 2))
        return (places * rng.choice([-1, 1], (count, 1, 2))).reshape(count, -1)

    return Plant(dt, lambda x, u, w: u, constraints, scatter)


def ground_avoidance(dt=0.2, speed=150.0, hills=200.0):
    def rates(x, u, w):
        (_, _, _, climb, heading, bank), lift = x, 9.80665 * u[0]
        track = speed * np.cos(climb) * np.exp(1j * heading)
        pitch = (lift * np.cos(bank) - 9.80665 * np.cos(climb)) / speed
        turn = lift * np.sin(bank) / speed
        return [track.real, track.imag, speed * np.sin(climb), pitch, turn, u[1]]

    def floor(north, east):
        return 30 + hills * (0.5 + 0.5 * np.sin(np.pi * north / 1500) * np.cos(np.pi * east / 3000))

    def scatter(rng, count):
        """Every attitude, inverted and past the vertical too, from just under the floor."""
        north, east = rng.uniform(-4000, 4000, (2, count))
        altitude = floor(north, east) - 10 + 900 * rng.random(count) ** 3
        angles = rng.uniform(-7, 7, (3, count)) * rng.choice([0.1, 1], (3, count))
        return np.column_stack([north, east, altitude, *angles])

    return Plant(dt, rates, lambda x: [x[2] - floor(x[0], x[1])], scatter)


def keep_out(dt=1.0, n=0.001027, mass=50.0, radius=500.0, slowest=0.5, norm=np.inf):
    def rates(x, u, w):
        ax, ay = 3 * n * n * x[0] + 2 * n * x[3] + u[0] / mass, -2 * n * x[2] + u[1] / mass
        return [x[2], x[3], ax, ay, -abs(u).sum(axis=0)]

    def constraints(x):
        speed = slowest + 2 * n * abs(x[:2]).max(axis=0) - abs(x[2:4]).max(axis=0)
        return [np.linalg.norm(x[:2], norm, axis=0) - radius, speed, x[4]]

    def scatter(rng, count):
        """Around rest points and closed orbits, from on them to far off, on any amount of fuel."""
        angle, size = rng.uniform(0, 2 * np.pi, count), radius * (0.9 + 2 * rng.random(count) ** 3)
        x, y = size * np.cos(angle), 2 * size * np.sin(angle)
        orbits = np.column_stack([x, y, n * y / 2, -2 * n * x])
        rests = np.outer(size * rng.choice([-1, 1], count), [0, 1, 0, 0])
        top = slowest + 2 * n * radius
        off = rng.uniform(-1.2, 1.2, (count, 4)) * [1.5 * radius, 0, top, top]
        off *= np.minimum(1, 10 ** rng.uniform(-3, 3, (count, 4)))
        states = np.where(rng.random((count, 1)) < 0.5, orbits, rests) + off
        return np.column_stack([states, mass * 20 * rng.random(count) ** 2])

    return Plant(dt, rates, constraints, scatter)


PLANTS = {
    "CWHKeepOut": keep_out(),
    "MassSpringDamper": mass_spring_damper(),
    "Unicycle": unicycle(),
    "DampedCart": damped_cart(),
    "TwoCarts": two_carts(),
    "Wingman": wingman(),
    "Swarm": swarm(),
    "GroundAvoidance": ground_avoidance(),
}
