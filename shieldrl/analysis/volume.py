"""The size of a shield's safe region, by sampling."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from shieldrl.filters.shield import Shield
from shieldrl.model import checks

CONFIDENCE = 0.95
MAX_SAMPLES = 10**9
_CHUNK = 10_000


@dataclass(frozen=True)
class Volume:
    """A volume in the product of the states' units, with its exact 95% binomial interval."""

    estimate: float
    low: float
    high: float
    share: float
    """Of the box that was sampled."""


def safe_volume(
    shield: Shield, low: ArrayLike, high: ArrayLike, *, samples: int = 4000, seed: int = 0
) -> Volume:
    """How much of the box from `low` to `high` lies in the safe region.

    A state whose two ends are equal is held there, which measures a slice.
    """
    from scipy.special import betaincinv

    start, end = checks.constant("low", low, 1), checks.constant("high", high, 1)
    size = shield.spec.system.n_states
    if len(start) != size or len(end) != size or (start > end).any():
        raise ValueError(f"low and high must have {size} values each, with low <= high in each")
    count = checks.whole_number("samples", samples, 1, MAX_SAMPLES)
    rng, inside = np.random.default_rng(seed), 0
    for done in range(0, count, _CHUNK):
        states = rng.uniform(start, end, (min(_CHUNK, count - done), size))
        inside += int(np.count_nonzero(shield.margins(states) >= 0))
    # Clopper and Pearson's interval.
    tail, outside = (1 - CONFIDENCE) / 2, count - inside
    least = float(betaincinv(inside, outside + 1, tail)) if inside else 0.0
    most = float(betaincinv(inside + 1, outside, 1 - tail)) if outside else 1.0
    box = float(np.prod((end - start)[end > start]))
    return Volume(box * inside / count, box * least, box * most, inside / count)
