import math
import pickle

import numpy as np
import pytest

import shieldrl as sr
from shieldrl.model.expression import evaluate, variables
from shieldrl.model.tracing import trace_vector
from tests.model.plants import system, wall

A = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, -1.0], [0.0, -1.0, 3.0]])


NOISE = np.random.default_rng(0)


def guarded(x, u):
    try:
        return [math.sqrt(x[0]), u[0]]
    except (TypeError, ValueError):
        return [0.0, u[0]]


def unpacked(x):
    a, b, c = x
    return [a * b, b / c, c - a]


def filled(x):
    out = np.zeros(3)
    out[0] = x[1]
    out[1:] = x[:2] * 2
    out[2] += x[0]
    return out


def accumulated(x):
    total = x[0]
    total += x[1]
    y = x.copy()
    y *= 2
    return [total, x[0], y[2]]


def written_in_place(x):
    matrix, offset = np.zeros((3, 3)), np.zeros(3)
    np.fill_diagonal(matrix, [0.0, 0.3, 1.0])
    np.ravel(offset)[1] = x[0]
    np.asarray(offset, dtype=float)[2] = x[1]
    return matrix @ x + offset


class Plant:
    def __call__(self, x):
        return self.rates(x)

    def rates(self, x):
        return self.forces(x) / 2

    def forces(self, x):
        out = np.zeros(3)
        out[0] = x[1]
        return out


FUNCTIONS = [
    written_in_place,
    Plant(),
    Plant().rates,
    lambda x: (x * 1.9).astype(int) + np.array(x, dtype=int) + x.astype(bool) + x[0].astype(int),
    lambda x: np.sum([x[0] > 0, x[1] > 0]) + sum(x > 0) + (x > 0).sum() + 1.0 * (x > 0) + (x > 1),
    lambda x: np.round(x, 1) + np.rint(np.floor(2 * x) / 2) + ((x > 0) ^ (x > 1)) + (x > 0).any(),
    unpacked,
    filled,
    accumulated,
    lambda x: filled(x) + 1,
    lambda x: A @ x + x @ A + x @ A @ x + A.dot(x) + np.dot(x, x),
    lambda x: np.cross(x, A @ x) + np.cross([1, 2, 3], x),
    lambda x: np.clip(x, -0.5, [0.1, 0.2, np.inf]) + x.clip(0, None),
    lambda x: np.where((x > 0) & ~(x > 1) | (x < -1.5), x, -2 * x),
    lambda x: np.where(x[0] >= 0, x, 0.0) + (x[1] < 0) * 2.0 + np.all(x > 0) + np.any(x > 1),
    lambda x: [np.linalg.norm(x), np.linalg.norm(x, np.inf), np.linalg.norm(x[:2], ord=1)],
    lambda x: np.sin(x) * np.cos(x) + np.tanh(x) + np.exp(-(x**2)) + np.arctan(x) + np.tan(x / 3),
    lambda x: np.sqrt(abs(x)) + np.log(1 + x**4) + abs(x) ** 1.5 + 2**x + x**-2 + x**3,
    lambda x: [np.arctan2(x[0], x[1]), np.hypot(x[0], x[2]), np.sign(x[1]) * np.ceil(x[2])],
    lambda x: (x + np.pi) % 2.0 + x // 0.7 + np.fmod(x, 0.7) + np.logaddexp(x, 0.3) + np.cbrt(x),
    lambda x: [x.sum() + sum(x), np.max(x) - x.min(), np.mean(x) * np.prod(x)],
    lambda x: np.concatenate([x[1:], [x[0]]]) + np.stack([x, x]).sum(axis=0) + np.roll(x, 1),
    lambda x: np.hstack([np.diff(x), x[0]]) + np.cumsum(x) + np.outer(x, x)[0] + np.diag(x)[1],
    lambda x: np.clip(np.array([x[0], x[1], 0.3]), -0.2, 0.2),
    lambda x: np.maximum([x[0], x[1], 0.3], 0) + np.asarray(x, dtype=np.float32),
    lambda x: np.array([[np.cos(x[0]), 0, 1], [0, 1, 0], [x[1], 0, 1]]) @ x,
    lambda x: np.linalg.solve(np.array([[3, np.cos(x[0]), 0], [1, 3, 0], [0, 0, 1]]), x),
    lambda x: np.linalg.solve(A, x) + np.linalg.inv(A) @ x,
    lambda x: np.interp(x, [-1, 0, 1], [3, 0, 1]) + np.select([x > 1, x > 0], [x, -x], 5),
    lambda x: np.polyval([1, 2, 3], x[0]) + np.float32(2) * x + np.zeros_like(x),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_trace_computes_what_numpy_does(function):
    names = variables("x", 3)
    traced = trace_vector("f", function, [names], 3, "states")
    points = np.random.default_rng(0).uniform(-2, 2, (30, 3))
    expected = [function(point.copy()) for point in points]
    np.testing.assert_allclose(evaluate(traced, names, points), expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": lambda x, u: [x[1], u[0] if x[0] > 0 else 0]}, r"dynamics.*`if`.*np\.where"),
        ({"dynamics": lambda x, u: [x[1], max(u[0], 0)]}, r"dynamics.*np\.maximum"),
        ({"dynamics": lambda x, u: [x[1], math.sin(x[0])]}, r"dynamics.*math\.sin.*np\.sin"),
        ({"dynamics": lambda x, u: [x[1]]}, "dynamics returned 1 values, but the system has 2"),
        ({"dynamics": lambda x, u: x - x[:, None]}, r"dynamics returned shape \(2, 2\)"),
        ({"dynamics": lambda x, u: [x[1], x[2]]}, "dynamics.*x of length 2, u of length 1"),
        ({"dynamics": lambda x: x}, "dynamics.*x of length 2, u of length 1"),
        ({"dynamics": lambda x, u: None}, "dynamics returned None"),
        ({"dynamics": lambda x, u: [x, x[0]]}, "dynamics must return numbers"),
        ({"dynamics": lambda x, u: np.isnan(x)}, r"np\.isnan cannot be traced"),
        ({"dynamics": lambda x, u: x * ((x > 0) + (x > 1))}, "adds or subtracts two truth"),
        ({"dynamics": lambda x, u: np.interp(x, [1, 0], [0, 1])}, "must rise strictly"),
        ({"dynamics": lambda x, u: x + NOISE.normal()}, "in NumPy but .* no random draw"),
        ({"dynamics": guarded}, "dynamics cannot be traced: at .* in NumPy but"),
        ({"dynamics": None}, "one of `dynamics`"),
        ({"step": lambda x, u: x}, "one of `dynamics`"),
        ({"u_min": [2]}, r"u_min\[0\] = 2 is above u_max\[0\] = 1"),
        ({"u_min": [-1, -1]}, "u_min has 2 values, but u_max has 1"),
        ({"u_max": [np.inf]}, "u_max must be finite"),
        ({"controls": [[0], [1]]}, "either u_min and u_max, or"),
        ({"w_min": [0]}, "both w_min and w_max"),
        ({"state_error": -1}, "state_error"),
        ({"n_states": 2.0}, "n_states must be a whole number"),
        ({"n_states": 10**6}, "n_states must be from 1 to 256"),
        *(({"dt": dt}, "dt must be a finite number > 0") for dt in (0, -1, np.nan, np.inf, "0.1")),
    ],
)
def test_a_bad_system_is_refused_with_the_way_out(changes, message):
    with pytest.raises(ValueError, match=message):
        system(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": {"wall": lambda x: x[0] <= 0}}, r"constraints\['wall'\].*signed margin"),
        ({"constraints": {"wall": lambda x: -x}}, r"constraints\['wall'\] returned 2 values"),
        ({"constraints": lambda x: -x[0]}, "dict of named functions"),
        ({"constraints": {}}, "dict of named functions"),
        ({"safe_set": {"h": lambda x: math.sqrt(x[0])}}, r"safe_set\['h'\] cannot be traced"),
        ({"backup": lambda x: [0, 0, 0]}, "backup returned 3 values, but the system has 1 inputs"),
        ({"backup": [-1]}, "backup must be a function"),
        ({"horizon": 10**7}, "horizon must be from 1 to 10,000"),
        ({"recurrence": 31}, "at most horizon"),
        ({"alpha": 0}, "alpha must be"),
        ({"alpha": lambda h: h + 1}, r"alpha\(0\) = 0"),
    ],
)
def test_a_bad_spec_is_refused_with_the_way_out(changes, message):
    with pytest.raises(ValueError, match=message):
        wall().replace(**changes)


def test_a_model_past_the_limit_is_refused():
    def long(x, u):
        for _ in range(6000):
            x = np.sin(x) + u
        return x

    with pytest.raises(ValueError, match="limit is 20,000"):
        system(long)


def test_a_pickled_system_keeps_its_trace_however_deep():
    gain = [1.0]

    def deep(x, u):
        for _ in range(1000):
            x = np.sin(x)
        return x * gain[0]

    plant = system(deep)
    gain[0] = 2.0
    assert pickle.loads(pickle.dumps(plant)).traced == plant.traced


def test_a_traced_description_cannot_change_under_its_shields():
    with pytest.raises(AttributeError, match=r"replace\(horizon"):
        wall().horizon = 5
    assert isinstance(wall().replace(horizon=5), sr.SafetySpec)


def test_a_replacement_keeps_the_traces_of_what_it_does_not_change():
    limit, u_max = 1.0, [1.0]
    constraints = {"wall": lambda x: limit - x[0]}
    spec = sr.SafetySpec(system(lambda x, u: [limit, u[0]], u_max=u_max), constraints=constraints)
    limit = u_max[0] = 9.0
    assert spec.replace(horizon=5).values("constraints", [0, 0]) == 1
    assert spec.replace(constraints=constraints).values("constraints", [0, 0]) == 9
    slower = spec.system.replace(dt=1.0)
    assert (slower.predict([0, 0], [0])[0], slower.u_max[0]) == (1, 1)


def test_groups_share_the_trace_of_one_function_and_not_of_one_name():
    traces = []

    def gap(x):
        traces.append(x)
        return 1 - x[0]

    plant = system(lambda x, u: [x[1], u[0]])
    sr.SafetySpec(plant, constraints={"wall": gap})
    alone = len(traces)
    spec = sr.SafetySpec(
        plant, constraints={"wall": gap}, safe_set={"wall": lambda x: -x[0], "again": gap}
    )
    assert len(traces) == 2 * alone
    assert spec.values("safe_set", [0.25, 0]).tolist() == [-0.25, 0.75]
