import pytest

from shieldrl.experiments.cli import main
from tests.analysis import claims

PLANT = "tests.experiments.user_plant"
BOX = "--low -5 -3 --high 1 3"


def flawed():
    return claims.cart(1.01)


def slow():
    spec = claims.cart()
    return spec.replace(system=spec.system.replace(dt=0.2))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(line.split()), "".join(capsys.readouterr()))


@pytest.mark.parametrize(
    ("flags", "status", "text"),
    [
        ("--env RigidBodySpin", 0, "Assumed:"),
        (f"--spec {__name__}:flawed {BOX}", 1, "refuted"),
        ("--env RigidBodySpin --budget 1e-6", 3, "unknown"),
        (f"--env DoubleIntegrator --spec {__name__}:slow", 1, "refuted"),
        (
            f"--env {PLANT}:UserCart-v0 --spec {PLANT}:spec --state position --low 0 --high 2",
            0,
            "a test only",
        ),
        ("--env DoubleIntegrator --attack --budget 0.2", 0, "not a proof"),
        (f"--spec {__name__}:flawed", 2, "--low and --high"),
        ("--env DoubleIntegrator --steps 5", 2, "needs --attack"),
        ("", 2, "name what to verify"),
    ],
)
def test_the_exit_status_follows_the_verdict(run, flags, status, text):
    found, output = run(f"verify {flags}")
    assert found == status
    assert text in output


def test_a_violation_is_saved_and_simulate_replays_it(run):
    attack = "verify --env DoubleIntegrator --attack --shield-options certify=false"
    assert run(attack)[0] == 1

    def violations(flags):
        status, output = run(f"simulate --trace violation.json {flags}")
        assert status == 0
        return int(next(row for row in output.splitlines() if "asif" in row).split()[3])

    assert violations("") > 0 == violations("--shield explicit-asif")


def test_the_default_shield_is_attacked_with_its_supervisors(run):
    flags = "--env GroundAvoidance --attack --shield-options certify=false --budget 0.2"
    assert "behind latch(implicit-simplex)" in run(f"verify {flags}")[1]
