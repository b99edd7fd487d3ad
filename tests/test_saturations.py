import numpy as np
import pytest

import shieldrl as sr
from shieldrl import saturations
from tests.supervision.scenes import PUCK, WALLS

FORMULAS = {
    "arctan": lambda u: 2 / np.pi * np.arctan(np.pi * u / 2),
    "algebraic": lambda u: u / np.sqrt(1 + u**2),
    "tanh": np.tanh,
    "sharp_tanh": lambda u: np.tanh(u + u**3 / 2),
    "clamp": lambda u: np.clip(u, -1, 1),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_values_limits_and_slope(name):
    saturate, u = getattr(saturations, name), np.linspace(-6, 6, 49)
    np.testing.assert_allclose(saturate(u), FORMULAS[name](u), atol=1e-14)
    np.testing.assert_allclose(saturate(u, 3), 3 * FORMULAS[name](u / 3), atol=1e-14)
    assert saturate([-np.inf, 1e300], [2, 0.5]).tolist() == [-2, 0.5]
    assert saturate(1e-6, 3) == pytest.approx(1e-6)
    with pytest.raises(ValueError, match="limit must be above 0"):
        saturate(u, 0)


@pytest.mark.parametrize("name", FORMULAS)
def test_they_trace_as_scalars_lists_and_vectors(name):
    saturate, x = getattr(saturations, name), np.array([[0.3, -2.0, 1.5, -0.1]])

    def total(x):
        return saturate(x[0]) + sum(saturate([x[1], 1.0], 2)) + saturate(x[2:], [1, 3]).sum()

    spec = sr.SafetySpec(PUCK, constraints={"total": total})
    assert spec.values("constraints", x)[0, 0] == pytest.approx(total(x[0]))


def test_a_shield_compiles_them_into_its_backup():
    def backup(x):
        return [sum(getattr(saturations, name)(-x[i], 0.2) for name in FORMULAS) for i in (2, 3)]

    spec = sr.SafetySpec(PUCK, constraints=WALLS, safe_set=WALLS, backup=backup)
    x = np.array([-1, -1, 0.1, -4.0])
    actions = sr.make_shield("explicit-simplex", spec).backup_actions([x])
    np.testing.assert_allclose(actions[0], backup(x))
