import pytest
from scipy.stats import binomtest

from shieldrl.analysis.volume import safe_volume
from tests.supervision.scenes import shield


def test_the_interval_covers_the_exact_area():
    exact = 8 - 4 / 3  # the box, less the area beyond the parabola
    volumes = [safe_volume(shield(), [-2, -2], [0, 2], samples=500, seed=s) for s in range(100)]
    assert 90 <= sum(volume.low <= exact <= volume.high for volume in volumes) < 100
    expected = binomtest(round(volumes[0].share * 500), 500).proportion_ci()
    assert (volumes[0].low / 8, volumes[0].high / 8) == pytest.approx(tuple(expected))


def test_slices_and_the_two_extremes():
    assert safe_volume(shield(), [-2, 1], [0, 1]).estimate == pytest.approx(1.5, abs=0.05)
    empty, full = safe_volume(shield(), [1, 0], [2, 1]), safe_volume(shield(), [-3, 0], [-2, 1])
    assert empty.low == empty.estimate == 0 < empty.high
    assert full.low < full.estimate == full.high == 1
    with pytest.raises(ValueError, match="2 values each"):
        safe_volume(shield(), [0], [1])
