"""Gymnasium's batched `info`: an array for each key, and under `_key` the rows that have it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def masked(values: dict[str, Any], mask: NDArray[np.bool_]) -> dict[str, Any]:
    """Copies of the arrays in `values`, with entries only in the rows of `mask`."""
    info, blank = {}, None if mask.all() else ~mask
    for key, column in values.items():
        info[key], info[f"_{key}"] = np.array(column), mask.copy()
        if blank is not None:
            info[key][blank] = None if info[key].dtype == object else np.zeros((), info[key].dtype)
    return info


def overlaid(info: dict[str, Any], newer: dict[str, Any]) -> dict[str, Any]:
    """`info`, with the entries that `newer` has in place of its own."""
    merged = {**newer, **info}
    for key, values in newer.items():
        mask = newer.get(f"_{key}")
        if mask is None or key not in info:
            continue
        if isinstance(values, dict):
            merged[key] = overlaid(info[key], values)
        else:
            merged[key] = np.array(info[key])
            merged[key][mask] = values[mask]
        merged[f"_{key}"] = info.get(f"_{key}", True) | mask
    return merged
