"""`shieldrl simulate`, as typed."""

import sys

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from shieldrl.analysis.trace import Trace
from shieldrl.experiments.cli import main

TANK = """
import gymnasium as gym
import numpy as np
from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import System

class Tank(gym.Env):
    observation_space = gym.spaces.Box(-np.inf, np.inf, (1,), np.float64)

    def __init__(self, valve=False):
        self.valve = valve
        self.action_space = gym.spaces.Discrete(3, start=-1) if valve else gym.spaces.Box(-1, 1)

    def reset(self, *, seed=None, options=None):
        self.level = np.array([0.52])
        return self.level.copy(), {}

    def step(self, action):
        self.level = self.level + 0.1 * np.asarray(action, dtype=float)
        return self.level.copy(), 0.0, False, False, {}

def describe(**inputs):
    brim = {"brim": lambda x: 1 - x[0]}
    system = System(dynamics=lambda x, u: [u[0]], n_states=1, dt=0.1, **inputs)
    return SafetySpec(system, constraints=brim, safe_set=brim, backup=lambda x: [-1.0])

spec, valve_spec = describe(u_min=[-1], u_max=[1]), describe(controls=[[-1], [0], [1]])
drain = lambda state: np.float32([-0.5])
gym.register("SimulatedTank-v0", Tank, max_episode_steps=20)
"""
OWN = "--env tank_plant:SimulatedTank-v0 --state level"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "tank_plant.py").write_text(TANK)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    sys.modules.pop("tank_plant", None)
    gym.registry.pop("SimulatedTank-v0", None)


@pytest.fixture
def simulate(capsys):
    """Runs the command; gives {shield: (steps, interventions, violations)} from its table."""

    def run(arguments):
        assert main(["simulate", *arguments.split()]) == 0
        rows = [line.rsplit(None, 5) for line in capsys.readouterr().out.splitlines()]
        rows = [row for row in rows if len(row) == 6 and row[1].isdigit()]
        return {row[0].strip(): tuple(map(int, row[1:4])) for row in rows}

    return run


def has_color(path, color):
    return (np.array(Image.open(path).convert("RGB")) == color).all(axis=-1).any()


def test_all_shields_hold_where_no_shield_crosses(simulate):
    table = simulate("--env DoubleIntegrator --shield all --controller push --out plots/all.png")
    assert table.pop("no shield")[2] > 0
    assert len(table) == 4
    assert all(steps == 100 and acted > 0 and not bad for steps, acted, bad in table.values())
    assert has_color("plots/all.png", (0xE6, 0x9F, 0x00))  # the interventions are marked


def test_options_reach_the_shield_and_the_start(simulate):
    table = simulate("--shield-options certify=false --start -1.75 0 --steps 57 --out a.svg")
    assert table["explicit-asif"][::2] == (57, 1)  # the textbook filter crosses in step 56


def test_an_episode_that_ends_early_stops_there(simulate):
    table = simulate("--env cwh-docking --shield none --controller yardstick --start 3 0 0 0")
    assert 5 < table["no shield"][0] < 30
    assert not has_color("simulation.png", (0xE6, 0x9F, 0x00))


def test_a_users_plant_gets_the_filters_that_its_spec_allows(simulate):
    table = simulate(f"{OWN} --spec tank_plant:spec --shield all")
    assert {name: row[2] for name, row in table.items()} == {
        "no shield": 16,
        "explicit-simplex": 0,
        "explicit-asif": 0,
    }


def test_a_users_discrete_plant_and_controller(simulate):
    table = simulate(f"{OWN} --spec tank_plant:valve_spec --env-options valve=true")
    assert table["explicit-simplex"] == (20, 8, 0)
    table = simulate(f"{OWN} --spec tank_plant:spec --controller tank_plant:drain")
    assert table["explicit-asif"] == (20, 0, 0)


def test_a_trace_replays_behind_its_own_shield_or_another(simulate):
    textbook = {"shield": "explicit-asif", "shield_options": {"certify": False}}
    Trace(env="DoubleIntegrator", start=[-1.75, 0], actions=[[1.0]] * 57, **textbook).save("t.json")
    assert simulate("--trace t.json")["explicit-asif"][::2] == (57, 1)
    assert simulate("--trace t.json --shield explicit-asif")["explicit-asif"][::2] == (57, 0)
    assert main(["simulate", "--trace", "t.json", "--seed", "4"]) == 2


def test_a_trace_imposes_its_disturbances(simulate):
    # The task's own adversary would cross on the first step. The trace waits until the third.
    Trace(
        env="DoubleIntegrator",
        env_options={"disturbance": "adversarial"},
        start=[-0.0005, 0],
        actions=[[0.0]] * 3,
        disturbances=[[0.0], [0.0], [0.2]],
    ).save("t.json")
    assert simulate("--trace t.json") == {"no shield": (3, 0, 1)}


@pytest.mark.parametrize("plant", ["--env RigidBodySpin", f"{OWN} --spec tank_plant:spec"])
def test_a_gif_has_a_frame_for_each_step(simulate, plant):
    simulate(f"{plant} --shield none default --steps 6 --out run.gif")
    with Image.open("run.gif") as gif:
        assert (gif.n_frames, gif.width) == (7, 2 * 480)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--env DoubleIntegrater", "did you mean 'DoubleIntegrator'"),
        ("--shield asif", "explicit-asif"),
        ("--controller shove", "yardstick, push"),
        ("--out plot.bmp", ".png, .svg"),
        ("--steps 0", "at least 1"),
        ("--start 1 2 3", "needs (2,)"),
        ("--axes 0 2", "from 0 to 1"),
        ("--env-options dt", "KEY=VALUE"),
        ("--env-options dt=-1", "positive"),
        ("--trace tank_plant.py", "not a trace"),
        (OWN, "--spec"),
        (f"{OWN} --spec tank_plant:spec --start 0.1", "options={'state'"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(arguments, message, capsys, folder):
    assert main(["simulate", *arguments.split()]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert not list(folder.glob("*.png"))
