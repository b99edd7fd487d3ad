"""Saturations for backup laws. They take numbers, arrays or traced values.

Each is odd and increasing, has slope 1 at zero, and stays within ±`limit`. The smooth ones give the
implicit ASIFs a gradient everywhere. They are listed from the softest to the hardest.

>>> [round(float(f(2.0)), 3) for f in (arctan, algebraic, tanh, sharp_tanh, clamp)]
[0.804, 0.894, 0.964, 1.0, 1.0]
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shieldrl.model import checks
from shieldrl.model.symbolic import lift

__all__ = ["algebraic", "arctan", "clamp", "sharp_tanh", "tanh"]


def arctan(u: Any, limit: ArrayLike = 1.0) -> Any:
    """(2/π)·atan(πu/2)."""
    s, scale = _scaled(u, limit)
    return np.arctan(s * (np.pi / 2)) / (np.pi / 2) * scale


def algebraic(u: Any, limit: ArrayLike = 1.0) -> Any:
    """u/√(1 + u²)."""
    s, scale = _scaled(u, limit)
    # The same function with u written once: its interval bounds are tight, and it cannot overflow.
    return np.sin(np.arctan(s)) * scale


def tanh(u: Any, limit: ArrayLike = 1.0) -> Any:
    """tanh u."""
    s, scale = _scaled(u, limit)
    return np.tanh(s) * scale


def sharp_tanh(u: Any, limit: ArrayLike = 1.0) -> Any:
    """tanh(u + u³/2), which stays near u for longer."""
    s, scale = _scaled(u, limit)
    with np.errstate(over="ignore"):
        return np.tanh(s + s**3 / 2) * scale


def clamp(u: Any, limit: ArrayLike = 1.0) -> Any:
    """u, cut off at the limit."""
    s, scale = _scaled(u, limit)
    return np.minimum(np.maximum(s, -1.0), 1.0) * scale


def _scaled(u: Any, limit: ArrayLike) -> tuple[Any, NDArray[np.float64] | float]:
    limits = checks.constant("limit", limit, 1)
    if (limits <= 0).any():
        raise ValueError(f"limit must be above 0, not {limit!r}")
    scale = limits if np.ndim(limit) else float(limits[0])
    return (lift(np.array(u)) if isinstance(u, list | tuple) else u) / scale, scale
