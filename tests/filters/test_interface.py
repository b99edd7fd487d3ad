import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import shieldrl as sr
from tests.model.plants import cases, spin, system, wall


@pytest.mark.parametrize(
    ("name", "changes", "options", "message"),
    [
        ("explicit-asfi", {}, {}, "Did you mean explicit-asif.*tube-simplex"),
        ("explicit-asif", {"safe_set": None}, {}, "explicit-asif needs safe_set"),
        ("implicit-simplex", {"backup": None, "horizon": None}, {}, "needs backup and horizon"),
        ("explicit-asif", {"safe_set": {"h": lambda x: -x[0]}}, {}, "relative degree.*high-order"),
        ("explicit-asif", {}, {"solver": "osqp"}, "daqp, cvxpy"),
        ("explicit-simplex", {}, {"solver": "daqp"}, "no option 'solver'.*certify, buffer"),
        ("explicit-simplex", {}, {"certify": "no"}, "True or False"),
        ("explicit-simplex", {}, {"buffer": -1}, "buffer must be"),
        ("explicit-simplex", {}, {"dtype": np.float16}, "float32 or float64"),
        ("explicit-simplex", {}, {"backend": "gpu"}, "backend must be"),
    ],
)
def test_a_bad_request_is_refused(name, changes, options, message):
    with pytest.raises(ValueError, match=message):
        sr.make_shield(name, wall().replace(**changes), **options)


@pytest.mark.parametrize(
    ("method", "state", "action", "message"),
    [
        ("filter", [np.nan, 0], [0], "state is not finite"),
        ("filter", [0, 0, 0], [0], "has 2 states"),
        ("filter", np.zeros(1), [0], "has 2 states"),
        ("filter", [-1, 0], [0, 0], "has 1 inputs"),
        ("filter", [-1, 0], None, "array of numbers"),
        ("filter_batch", [[-1, 0], [np.inf, 0]], [0, 0], "row 1 is not finite"),
        ("filter_batch", [[-1, 0]], [[0], [0]], "1 states, but 2 actions"),
        ("filter_batch", [-1, 0], [0], r"shape \(count, 2\)"),
        ("certifies", [[np.nan, 0]], [0], "row 0 is not finite"),
    ],
)
def test_bad_input_is_refused(method, state, action, message):
    with pytest.raises(ValueError, match=message):
        getattr(sr.make_shield("explicit-asif", wall()), method)(state, action)


def test_any_array_like_will_do():
    shield = sr.make_shield("Explicit_ASIF", wall())
    states = np.asfortranarray([[-1, 1], [-2, 0]])
    batch = shield.filter_batch(states, (1, 1))
    assert batch.action[0] == shield.filter((-1, 1), np.float32(1)).action
    assert batch.status.tolist() == ["corrected", "passed"]
    assert shield.filter_batch([], []).action.shape == (0, 1)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_keeps_its_options(duplicate):
    shield = sr.make_shield("implicit-asif", wall(), buffer=0.1).with_dtype(np.float32)
    original, copied = shield.filter([-1, 1], [1]), duplicate(shield).filter([-1, 1], [1])
    assert copied == original
    assert copied.action.dtype == np.float32


def test_threads_do_not_mix_their_answers():
    shield = sr.make_shield("explicit-asif", wall())
    wishes = np.linspace(-1, 1, 4000)
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda u: shield.filter([-50, 0], [u]).action[0], wishes))
    assert answers == wishes.tolist()


def test_controls_are_chosen_by_index():
    plant = system(u_min=None, u_max=None, controls=[[1], [-1], [0]])
    spec = wall().replace(system=plant, backup=lambda x: [-0.8])
    shield = sr.make_shield("explicit-simplex", spec)
    states = [[-5, 0], [-0.002, 0], [-0.5, 0.99]]
    assert shield.filter_batch(states, [0, 0, 2]).action.tolist() == [0, 1, 1]
    assert shield.action_masks(states).tolist() == [[1, 1, 1], [0, 1, 1], [0, 1, 0]]
    with pytest.warns(sr.InvalidActionWarning):
        invalid = shield.filter_batch([states[0]] * 4, [3, -1, 0.5, np.nan])
    assert set(invalid.status) == {"invalid-action"}
    with pytest.raises(ValueError, match="Simplex"):
        sr.make_shield("explicit-asif", spec)


def test_a_backup_that_gives_nan_sends_a_number_and_no_promise():
    shield = sr.make_shield("explicit-simplex", wall().replace(backup=lambda x: [np.sqrt(x[0])]))
    decision = shield.filter([-0.5, 0.99], [1])
    assert (decision.status, abs(decision.action[0]) <= 1) == ("outside", True)


@pytest.mark.parametrize("name", ["explicit-asif", "implicit-asif"])
def test_daqp_agrees_with_cvxpy(name):
    states, wishes = cases(sr.make_shield(name, spin()), seed=3, count=10)
    fast, reference = (
        sr.make_shield(name, spin(), solver=solver, certify=False).filter_batch(states, wishes)
        for solver in ("daqp", "cvxpy")
    )
    assert (fast.status == "corrected").sum() > 5
    np.testing.assert_allclose(fast.action, reference.action, atol=1e-6)


def test_importing_the_library_loads_nothing_heavy():
    heavy = "{'torch', 'stable_baselines3', 'cvxpy', 'matplotlib'}"
    code = f"import sys, shieldrl; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
