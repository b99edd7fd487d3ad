"""What each filter decides, on plants small enough to check by hand."""

import numpy as np
import pytest

import shieldrl as sr
from tests.model.plants import FOUR, cases, fly, spin, system, wall


def push(_):
    return [1.0]


def test_explicit_simplex_first_switches_where_the_reference_says():
    _, decisions = fly(wall(), sr.make_shield("explicit-simplex", wall()), [-1.75, 0], push, 15)
    assert [d.status for d in decisions[:14]] == ["passed"] * 13 + ["backup"]
    assert decisions[13].constraint == "can_stop"
    assert decisions[13].margin == pytest.approx(2 * 0.905 - 1.3**2)


def test_the_textbook_asif_crosses_where_the_reference_says():
    shield = sr.make_shield("explicit-asif", wall(), certify=False)
    least = [fly(wall(), shield, [-1.75, 0], push, steps)[0] for steps in (56, 57, 80)]
    assert least[0] >= 0 > least[1]
    assert least[2] == pytest.approx(-0.0205, abs=2e-4)


@pytest.mark.parametrize("certify", [True, False])
def test_the_spin_qp_gives_the_reference_answer(certify):
    decision = sr.make_shield("explicit-asif", spin(), certify=certify).filter(
        [0.4, 0.3, 0.5], [1, 0.5, 0.8]
    )
    np.testing.assert_allclose(decision.action, [0.54, 0.155, 0.225], atol=1e-9)
    assert (decision.status, decision.constraint) == ("corrected", "energy")


@pytest.mark.parametrize("name", [*FOUR, "high-order-asif", "discrete-asif"])
def test_the_wall_is_neared_and_never_crossed(name):
    start = [-20 if name == "high-order-asif" else -1.75, 0]
    least, decisions = fly(wall(), sr.make_shield(name, wall()), start, push, 200)
    assert 0 <= least < (0.005 if "asif" in name else 0.02)
    assert "outside" not in {d.status for d in decisions}


def test_high_order_rows_alone_do_not_keep_the_wall():
    shield = sr.make_shield("high-order-asif", wall(), certify=False)
    assert fly(wall(), shield, [-20, 0], push, 200)[0] < -1


@pytest.mark.parametrize("name", FOUR)
def test_each_status(name):
    shield = sr.make_shield(name, wall())
    far = shield.filter([-50, 0], [0.3])
    assert (far.action.tolist(), far.status, far.intervened) == ([0.3], "passed", False)
    clipped = shield.filter([-50, 0], -7)
    assert (clipped.action.tolist(), clipped.status, clipped.intervened) == ([-1], "passed", False)
    doomed = shield.filter([-1, 2], [1])
    assert (doomed.action.tolist(), doomed.status, doomed.intervened) == ([-1], "outside", True)
    assert doomed.margin < 0 < far.margin
    with pytest.warns(sr.InvalidActionWarning) as warned:
        invalid = [shield.filter([-50, 0], [bad]) for bad in (np.nan, np.inf, -np.inf)]
    assert len(warned) == 1
    assert {(d.action[0], d.status, d.intervened) for d in invalid} == {
        (-1, "invalid-action", True)
    }


@pytest.mark.parametrize("name", ["explicit-asif", "implicit-asif"])
def test_an_asif_keeps_the_textbook_answer_where_that_certifies(name):
    shield = sr.make_shield(name, spin())
    states, wishes = cases(shield, seed=0, count=100)
    textbook = sr.make_shield(name, spin(), certify=False).filter_batch(states, wishes)
    certified = shield.certifies(states, textbook.action) & (textbook.status == "corrected")
    assert certified.sum() > 10
    ours = shield.filter_batch(states, wishes)
    np.testing.assert_allclose(ours.action[certified], textbook.action[certified], atol=1e-9)


@pytest.mark.parametrize("name", ["explicit-simplex", "implicit-asif"])
def test_a_buffer_keeps_its_distance(name):
    least, _ = fly(wall(), sr.make_shield(name, wall(), buffer=0.2), [-1.75, 0], push, 100)
    kept = 0.1 if name == "explicit-simplex" else 0.2  # can_stop is twice the distance
    assert kept - 0.002 <= least < kept + 0.02


@pytest.mark.parametrize(
    ("changes", "options"), [({}, {"relax": 0.01}), ({"alpha": lambda h: 3 * h + h**3}, {})]
)
def test_a_relaxed_or_steeper_alpha_corrects_less_and_stays_safe(changes, options):
    shield = sr.make_shield("explicit-asif", wall().replace(**changes), **options)
    plain = sr.make_shield("explicit-asif", wall()).filter([-1, 0.8], [1])
    assert shield.filter([-1, 0.8], [1]).action[0] > plain.action[0] + 0.5
    assert 0 <= fly(wall(), shield, [-1.75, 0], push, 100)[0] < 0.005


@pytest.mark.parametrize("name", ["explicit-asif", "implicit-asif"])
def test_the_units_of_a_function_do_not_matter(name):
    def scaled(group, factor):
        return {key: lambda x, f=f: factor * f(x) for key, f in getattr(wall(), group).items()}

    other = wall().replace(
        constraints=scaled("constraints", 1e-9),
        safe_set=scaled("safe_set", 1e-12),
        backup_set=scaled("backup_set", 1e9),
    )
    runs = [fly(s, sr.make_shield(name, s), [-1.75, 0], push, 50)[1] for s in (wall(), other)]
    np.testing.assert_allclose(*([d.action for d in run] for run in runs), atol=1e-7)


def test_a_discrete_time_plant_loses_at_most_its_share_of_the_barrier_a_step():
    plant = sr.System(step=lambda x, u: x + np.sin(u), n_states=1, u_min=[-1], u_max=[1], dt=0.25)
    inside = {"inside": lambda x: 1 - x[0] ** 2}
    spec = sr.SafetySpec(plant, constraints=inside, safe_set=inside, backup=lambda x: [0.0])
    shield, x = sr.make_shield("discrete-asif", spec), np.zeros(1)
    for _ in range(10):
        after = x + np.sin(shield.filter(x, [1]).action)
        assert 1 - after[0] ** 2 == pytest.approx(0.75 * (1 - x[0] ** 2), abs=1e-6)
        x = after


def test_a_stiff_feedback_is_followed_over_a_long_horizon():
    # Boxes alone grow by half at each step here, and never fit the backup set.
    spec = sr.SafetySpec(
        system(lambda x, u: [x[1], 4 * np.sin(x[0]) + 6 * u[0]]),
        constraints={"angle": lambda x: 1 - x[0] ** 2},
        backup=lambda x: [-0.85 * x[0] - 1.2 * x[1]],
        backup_set={"rest": lambda x: 0.05**2 - x[0] ** 2 - 0.1 * x[1] ** 2},
        horizon=300,
    )
    least, decisions = fly(spec, sr.make_shield("implicit-simplex", spec), [0, 0], push, 150)
    assert 0 <= least < 0.5
    assert "outside" not in {d.status for d in decisions}


def test_a_recurrent_set_is_not_reported_as_left():
    # The backup takes a state out of the set, and back in a step later.
    plant = sr.System(step=lambda x, u: -0.9 * x + u, n_states=1, u_min=[-1], u_max=[1], dt=1)
    spec = sr.SafetySpec(
        plant,
        constraints={"size": lambda x: 4 - x[0] ** 2},
        safe_set={"right": lambda x: 0.25 - (x[0] - 0.5) ** 2},
        backup=lambda x: [0.0],
        recurrence=2,
    )
    shield = sr.make_shield("explicit-simplex", spec)
    assert [shield.filter([x], [-1]).status for x in (0.5, -0.45, -1.5)] == [
        "backup",
        "backup",
        "outside",
    ]


def test_an_error_of_measurement_is_allowed_for():
    spec = wall().replace(system=system(state_error=[0.05, 0.01]))
    bias = np.array([-0.05, -0.01])
    with pytest.warns(sr.NoPromiseWarning, match="no promise"):
        nominal = sr.make_shield("implicit-simplex", spec)

    class Misled:
        def __init__(self, shield):
            self.filter = lambda state, action: shield.filter(state + bias, action)

    assert fly(spec, Misled(nominal), [-1.75, 0], push, 80)[0] < 0
    assert (
        0 <= fly(spec, Misled(sr.make_shield("tube-simplex", spec)), [-1.75, 0], push, 80)[0] < 0.15
    )


@pytest.mark.parametrize("solver", ["daqp", "cvxpy"])
@pytest.mark.parametrize("cost", [0.1, 1, 10])
def test_the_relaxed_qp_trades_the_correction_against_the_gain(solver, cost):
    # The row is u <= 0.85·gain - 1, and the cost (u - 1)² + cost·(gain - 1)².
    shield = sr.make_shield("explicit-asif", wall(), certify=False, relax=cost, solver=solver)
    gain = (1.7 + cost) / (0.7225 + cost)
    assert shield.filter([-1, 0.8], [1]).action == pytest.approx(0.85 * gain - 1, abs=1e-6)


def test_a_nonlinear_alpha_sets_the_row():
    shield = sr.make_shield("explicit-asif", wall().replace(alpha=lambda h: h**3), certify=False)
    assert shield.filter([-1, 0.8], [1]).action == pytest.approx((1.36**3 - 1.6) / 1.6)
