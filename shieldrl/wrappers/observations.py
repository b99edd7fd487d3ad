"""Adds the shield's margin or the last applied action to observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from shieldrl.filters.shield import Shield

CHOICES = ("margin", "action")


class Observer:
    """Appends to a flat Box, or adds the keys `shield_margin` and `shield_action` to a Dict."""

    def __init__(self, names: str | Sequence[str], space: spaces.Space, shield: Shield) -> None:
        self._names = [names] if isinstance(names, str) else list(names)
        if not set(self._names) <= set(CHOICES) or len(set(self._names)) < len(self._names):
            raise ValueError(f"observe is {names!r}; choose from {CHOICES}, each at most once")
        self._shield = shield
        system = shield.spec.system
        limits = [system.u_min, system.u_max] if system.controls is None else system.controls
        self._flat = isinstance(space, spaces.Box) and len(space.shape) == 1
        self._dtype = np.result_type(space.dtype, np.float32) if self._flat else np.dtype("float32")
        self._largest = np.finfo(self._dtype).max
        # The action reads 0 at the start of an episode, whatever the limits.
        bounds = {
            "margin": np.array([[-self._largest], [self._largest]]),
            "action": np.array([np.min(limits, 0, initial=0), np.max(limits, 0, initial=0)]),
        }
        self._bounds = [bounds[name].astype(self._dtype) for name in self._names]
        self.space = self._extend_space(space)

    def _extend_space(self, space: spaces.Space) -> spaces.Space:
        dtype = self._dtype.type
        if self._flat and isinstance(space, spaces.Box):
            low, high = np.hstack([[space.low, space.high], *self._bounds]).astype(dtype)
            return spaces.Box(low, high, dtype=dtype)
        if isinstance(space, spaces.Dict):
            added = {
                f"shield_{name}": spaces.Box(low, high, dtype=dtype)
                for name, (low, high) in zip(self._names, self._bounds, strict=True)
            }
            return spaces.Dict({**space.spaces, **added})
        raise ValueError(
            f"observe needs a flat Box or a Dict observation space, not {space}; "
            "put FlattenObservation beneath the shield"
        )

    def extend(self, observation: Any, states: NDArray, inputs: NDArray) -> Any:
        """One observation or a batch, with its `states` and the `inputs` that led to them."""
        parts = {}
        for name, (low, high) in zip(self._names, self._bounds, strict=True):
            values = inputs
            if name == "margin":
                margins = self._shield.margins(np.atleast_2d(states))
                values = margins.reshape(*states.shape[:-1], 1)
            # fmax turns a margin of NaN into the lowest: it counts as unsafe.
            parts[f"shield_{name}"] = np.minimum(np.fmax(values, low), high).astype(self._dtype)
        if self._flat:
            return np.concatenate([observation, *parts.values()], axis=-1, dtype=self._dtype)
        return {**observation, **parts}
