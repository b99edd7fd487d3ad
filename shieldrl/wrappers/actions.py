"""Between an environment's action space and a System's inputs."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, DTypeLike, NDArray

from shieldrl.model.system import System


class Actions(ABC):
    """Converts actions. Every method takes one action, or a batch with a row for each."""

    dtype: DTypeLike
    """What the plant's inputs are rounded to."""
    shape: tuple[int, ...]
    """The shape of one action, as the shield takes it."""
    idle: Any
    """A valid action, to stand in for one that the environment will ignore."""

    def read(self, action: ArrayLike, batch: tuple[int, ...] = ()) -> NDArray:
        """A copy of the agent's action, in the shape that the shield takes."""
        shape = batch + self.shape
        try:
            desired = np.array(action)
            if desired.dtype.kind in "fiub":
                if desired.shape == shape:
                    return desired
                if desired.squeeze().shape == tuple(size for size in shape if size != 1):
                    return desired.reshape(shape)
        except ValueError:
            pass  # ragged
        raise ValueError(f"the action must be numbers of shape {shape}, but it is {action!r}")

    @abstractmethod
    def to_shield(self, desired: NDArray) -> Any:
        """What `read` gave, as the shield takes it."""

    @abstractmethod
    def to_env(self, action: Any) -> Any:
        """The shield's action as a new member of the action space."""

    @abstractmethod
    def inputs(self, action: Any) -> NDArray[np.float64]:
        """The physical inputs that the shield's action stands for."""

    @abstractmethod
    def correction(self, desired: NDArray, action: Any) -> Any:
        """The distance, in physical inputs, from `desired` to the shield's action. Finite."""


class BoxActions(Actions):
    """Actions that are the physical inputs themselves."""

    def __init__(self, space: spaces.Box, system: System) -> None:
        if space.dtype is None or space.dtype.kind != "f":
            raise ValueError(f"the action space {space} must hold floats, or be Discrete")
        if space.low.size != system.n_inputs or np.squeeze(space.low).ndim > 1:
            raise ValueError(
                f"the action space has shape {space.shape}, but the system has "
                f"{system.n_inputs} inputs"
            )
        self.dtype, self.shape = space.dtype, (system.n_inputs,)
        self._low, self._high = system.u_min, system.u_max
        self._batch_low, self._batch_high = self._low, self._high
        self._ones = np.ones(system.n_inputs)
        self._limits = list(zip(self._low.tolist(), self._high.tolist(), strict=True))
        self._env_shape = None if space.shape == self.shape else space.shape
        self.idle = system.u_min
        low, high = space.low.ravel(), space.high.ravel()
        # Rounding is monotonic, so a rounded input lies between the rounded limits.
        narrow = (low > self._low.astype(self.dtype)) | (high < self._high.astype(self.dtype))
        if narrow.any():
            i = int(narrow.argmax())
            raise ValueError(
                f"the system's input {i} may be in [{self._low[i]:.9g}, {self._high[i]:.9g}], but "
                f"the action space allows only [{low[i]:.9g}, {high[i]:.9g}], so the plant could "
                "not apply what the shield certifies; give the System the plant's u_min and u_max"
            )

    def to_shield(self, desired: NDArray) -> NDArray:
        return desired

    def to_env(self, action: Any) -> NDArray:
        applied = np.array(action, self.dtype)
        if self._env_shape is None:
            return applied
        return applied.reshape(applied.shape[:-1] + self._env_shape)

    def inputs(self, action: Any) -> NDArray[np.float64]:
        return np.asarray(action, dtype=float)

    def correction(self, desired: NDArray, action: Any) -> Any:
        # Clipping is no intervention, so it adds nothing. Nor does NaN, which fmax drops.
        if desired.ndim == 1:  # for one action, Python takes a quarter of NumPy's time
            total = 0.0
            for wish, got, (low, high) in zip(
                desired.tolist(), np.asarray(action).tolist(), self._limits, strict=True
            ):
                if not math.isnan(wish):
                    gap = (low if wish < low else high if wish > high else wish) - got
                    total += gap * gap
            return math.sqrt(total)
        # Operands of one shape and dtype take NumPy's short path, which halves the time.
        if self._batch_low.shape != desired.shape:
            self._batch_low = np.tile(self._low, (len(desired), 1))
            self._batch_high = np.tile(self._high, (len(desired), 1))
        gap = np.minimum(np.maximum(desired.astype(float), self._batch_low), self._batch_high)
        gap -= action.astype(float)
        return np.sqrt(np.fmax(gap * gap, 0.0).dot(self._ones))


class DiscreteActions(Actions):
    """Action `start + i` stands for row i of the system's `controls`."""

    def __init__(self, space: spaces.Discrete, controls: NDArray[np.float64]) -> None:
        if space.n != len(controls):
            raise ValueError(
                f"the action space has {space.n} actions, but the system has {len(controls)} "
                "controls; list one for each action, in order"
            )
        self.dtype, self.shape = np.float64, ()
        self._controls, self._start, self._env_dtype = controls, np.int64(space.start), space.dtype
        self.idle = self._start

    def to_shield(self, desired: NDArray) -> Any:
        return desired - self._start

    def to_env(self, action: Any) -> Any:
        return (action + self._start).astype(self._env_dtype)

    def inputs(self, action: Any) -> NDArray[np.float64]:
        return self._controls[action]

    def correction(self, desired: NDArray, action: Any) -> Any:
        index = self.to_shield(desired)
        known = (index >= 0) & (index < len(self._controls)) & (index == np.floor(index))
        gap = self._controls[np.where(known, index, action).astype(int)] - self._controls[action]
        return np.sqrt(np.add.reduce(gap * gap, -1))


def match_actions(space: spaces.Space, system: System) -> Actions:
    """The conversion between `space` and the inputs of `system`, if they describe one plant."""
    if isinstance(space, spaces.Box):
        if system.controls is not None:
            raise ValueError(
                f"the system has `controls`, but the action space is {space}; "
                "give the System u_min and u_max instead"
            )
        return BoxActions(space, system)
    if isinstance(space, spaces.Discrete):
        if system.controls is None:
            raise ValueError(
                f"the action space is {space}, but the system has u_min and u_max; give the "
                "System `controls`, one for each action, and use a Simplex shield"
            )
        return DiscreteActions(space, system.controls)
    raise ValueError(f"a shield needs a Box or a Discrete action space, not {space}")
