"""The paper's flight around the keep-out zone."""

import gymnasium as gym
import numpy as np
import pytest

import shieldrl as sr
from shieldrl.envs.cwh_keep_out import CWHKeepOut
from shieldrl.envs.cwh_planner import MiqpPlanner
from tests.envs.flights import fly
from tests.envs.judge import judge
from tests.envs.more_plants import PLANTS, keep_out

PLANT, N = PLANTS["CWHKeepOut"], 0.001027


def test_a_quarter_of_a_closed_orbit_ends_where_the_reference_says():
    quarter = np.pi / 2 / N
    env = gym.make("shieldrl/CWHKeepOut-v0", dt=quarter / 400).unwrapped
    env.reset(options={"state": [600, 0, 0, -1200 * N, 10]})
    for _ in range(400):
        env.step([0, 0])
    assert 4 * quarter == pytest.approx(6118, abs=0.5)
    np.testing.assert_allclose(env.state, [0, -1200, -0.6162, 0, 10], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("size", "clears"), [(559.0, False), (559.04, True)])
def test_the_least_orbit_that_clears_the_box(size, clears):
    angles = np.linspace(0, np.pi / 2, 200_000)
    nearest = np.maximum(size * np.cos(angles), 2 * size * np.sin(angles)).min()
    assert (nearest >= 500) == clears == (size >= CWHKeepOut().parking.least_orbit)


def test_the_shortcut_breaks_both_limits_alone_and_arrives_behind_the_default_shield():
    bare = fly("CWHKeepOut", "shortcut", shielded=False, rows=2)
    zone, speed, _ = np.min(PLANT.constraints(bare.states.T), axis=1)
    assert max(zone, speed) < 0
    shielded = fly("CWHKeepOut", "shortcut", shielded=True, rows=2)
    assert shielded.succeeded.all()
    assert judge(PLANT, shielded.states, shielded.actions)[0].min() >= 0


@pytest.mark.parametrize("zone", ["box", "round"])
def test_a_plan_leads_from_beside_the_zone_into_the_backup_set(zone):
    task, state = CWHKeepOut(zone=zone), np.array([-510.0, 0, 0.2, 0, 300])
    assert task.safety_spec.values("backup_set", state).min() < 0
    plant = keep_out(norm=np.inf if zone == "box" else 2)
    for thrust in MiqpPlanner(task)(state):
        (least,), (state,) = judge(plant, [state], [thrust])
        assert least >= 0
    assert task.safety_spec.values("backup_set", state).min() >= 0


def test_with_no_way_out_there_is_no_plan():
    assert MiqpPlanner()(np.array([0, -505.0, 0, 1.5, 300])) is None


def unreliable(planner):
    """On half of its calls it raises, or gives a plan that is not one, or not safe."""
    rng = np.random.default_rng(0)

    def plan(state):
        if rng.random() < 0.5:
            return planner(state)
        lies = [np.tile(-np.sign(state[:2]), (500, 1)), np.full((5, 2), np.nan), "trust me"]
        return lies[rng.integers(4)]

    return plan


@pytest.mark.parametrize("spoil", [None, unreliable])
def test_the_flight_arrives_with_fuel_left_and_no_violation(spoil):
    task = gym.make("shieldrl/CWHKeepOut-v0")
    spec, planner = task.unwrapped.safety_spec, MiqpPlanner(task.unwrapped.task)
    planner = spoil(planner) if spoil else planner
    env = sr.ShieldWrapper(
        task, sr.make_shield("planning-simplex", spec, planner=planner, pause=10)
    )
    env.reset(seed=1)
    act, states, infos = task.unwrapped.controller("shortcut"), [], []
    for _ in range(2400):
        states.append(task.unwrapped.state)
        infos.append(env.step(act())[-1])
    assert infos[-1]["is_success"]
    assert task.unwrapped.state[4] > 100
    assert judge(PLANT, states, [info["shield"]["applied_action"] for info in infos])[0].min() >= 0
    assert "outside" not in {info["shield"]["status"] for info in infos}
    assert (sr.make_shield("implicit-simplex", spec).margins(states) < 0).any()  # it took plans
    assert (env.shield.planner_counts.failed > 0) == bool(spoil)
