"""The edges of the safe region: stiff plants, grids, jumps and the cushion."""

import numpy as np
import pytest

import shieldrl as sr
from tests.model.plants import fly, system, wall


def resting(plant, limits):
    """A spec for a plant that stays where it is with no input."""
    stay = [0.0] * plant.n_inputs
    return sr.SafetySpec(plant, constraints=limits, safe_set=limits, backup=lambda x: stay)


def grid(limits):
    plant = sr.System(step=lambda x, u: x + u, n_states=1, controls=[[-1], [0], [1]], dt=1)
    return sr.make_shield("explicit-simplex", resting(plant, limits))


@pytest.mark.parametrize("lag", [0.05, 0.003])
def test_a_fast_actuator_does_not_make_the_shield_timid(lag):
    spec = wall().replace(
        system=system(lambda x, u: [x[1], x[2], (u[0] - x[2]) / lag], n_states=3),
        safe_set=None,
        backup_set={"wall": lambda x: -x[0], "leaving": lambda x: -x[1], "brake": lambda x: -x[2]},
    )
    shield = sr.make_shield("implicit-simplex", spec)
    least, decisions = fly(spec, shield, [-1.75, 0, 0], lambda _: [1], 40)
    assert 0 <= least < 0.03
    assert "outside" not in {d.status for d in decisions}
    assert fly(spec, None, [-1.75, 0, 0], lambda _: [1], 25)[0] < 0


def test_a_grid_worlds_last_cells_can_be_entered():
    masks = grid({"left": lambda x: x[0], "right": lambda x: 3 - x[0]}).action_masks(range(4))
    assert masks.tolist() == [[0, 1, 1], [1, 1, 1], [1, 1, 1], [1, 1, 0]]


def test_a_grid_worlds_holes_are_told_from_their_neighbours():
    shield = grid({"hole": lambda x: np.where((x[0] + 1) % 3 == 0, -1.0, 1.0)})
    assert (shield.margins(range(7)) > 0).tolist() == [1, 1, 0, 1, 1, 0, 1]
    assert shield.action_masks([[3], [4]]).tolist() == [[0, 1, 1], [1, 1, 0]]


def test_rounding_gets_the_doubt_but_a_jump_does_not():
    plant = system(lambda x, u: u, n_states=1)
    edge = resting(plant, {"edge": lambda x: 0.3 - (x[0] + 0.1)})
    lava = resting(plant, {"lava": lambda x: np.where(x[0] + 0.5 >= 0.75, -1.0, 1.0)})
    assert sr.make_shield("explicit-simplex", edge).filter([0.2], [-1]).status != "outside"
    assert sr.make_shield("explicit-simplex", lava).filter([0.25], [-1]).status == "outside"


def test_an_empty_tank_does_not_stop_another_axis():
    plant = system(lambda x, u: u, u_min=[-1, 0], u_max=[1, 1])
    spec = resting(plant, {"wall": lambda x: 100 - x[0], "level": lambda x: x[1]})
    assert sr.make_shield("explicit-simplex", spec).filter([0, 0], [1, 0]).status == "passed"


def test_the_cushion_can_be_narrowed_far_from_the_origin():
    spec = resting(system(lambda x, u: u, n_states=1), {"lane": lambda x: 1 - abs(x[0] - 5e6)})
    assert sr.make_shield("explicit-simplex", spec).filter([5e6], [1]).status == "backup"
    narrow = sr.make_shield("explicit-simplex", spec, cushion=1e-12)
    assert [narrow.filter([5e6 + x], [1]).status for x in (0.85, 0.95)] == ["passed", "backup"]
