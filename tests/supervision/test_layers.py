import tomllib

import pytest

from shieldrl.supervision import supervise
from tests.supervision.scenes import BRINK, CALM, EAST, shield

STUDY = """
supervision = [
    {kind = "Latch", until = "tests.supervision.scenes:is_clear"},
    {kind = "priority", specs = ["tests.supervision.scenes:REAR"], shield = "explicit-simplex"},
    {kind = "failure_monitor", low = [-5, -5]},
    {kind = "operator", normal-buffer = 0.01},
]
"""


def test_a_study_file_builds_from_the_inside_out():
    supervisor = supervise(shield(), tomllib.loads(STUDY)["supervision"])
    assert supervisor.name == "operator(failure-monitor(priority(latch(explicit-simplex))))"
    statuses = [supervisor.filter(x, [1.0]).status for x in (CALM, [-0.503, 1.0], [-2, -0.3])]
    assert statuses[0] == statuses[2] == "passed" != statuses[1]


def test_no_layers_change_nothing():
    assert supervise(shield(), ()) is shield()


def test_rank_places_the_shield_among_the_further_ones():
    layer = {"kind": "priority", "specs": "tests.supervision.scenes:NORTH", "rank": 2}
    network = supervise(shield(EAST), [{**layer, "shield": "explicit-simplex"}])
    assert list(network.spec.constraints) == ["north"]


def test_a_module_in_the_current_folder_is_found(tmp_path, monkeypatch):
    (tmp_path / "my_conditions.py").write_text("def fast(x):\n    return x[1] > 0.5\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [])
    interlock = supervise(shield(), [{"kind": "interlock", "when": "my_conditions:fast"}])
    assert interlock.filter(BRINK, [1.0]).status == "suspended"


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ({"kind": "latch"}, "must be a list"),
        (["latch"], "must be a table with a kind"),
        ([{"kind": "latch"}, {"kind": "hysterisis"}], r"\[1\].*Did you mean 'hysteresis'"),
        ([{"kind": "latch", "second": 1}], "Did you mean 'seconds'"),
        ([{"kind": "latch", "seconds": "long"}], "seconds must be a finite number"),
        ([{"kind": "blend"}], "blend needs width"),
        ([{"kind": "latch", "until": "x[0] > 1"}], "Write module:name"),
        ([{"kind": "latch", "until": "no_such_module:f"}], "until: cannot load"),
        ([{"kind": "priority", "specs": ["math:pi"]}], "neither a SafetySpec"),
        ([{"kind": "nested", "spec": "tests.supervision.scenes:braking"}], "take no arguments"),
    ],
)
def test_errors_name_the_layer_and_the_way_out(layers, message):
    with pytest.raises(ValueError, match=message):
        supervise(shield(), layers)
