"""How much a shield gets in the way, measured on recorded episodes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shieldrl.analysis.lookahead import Array, Lookahead, Reference
from shieldrl.analysis.volume import safe_volume
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.model.system import System

Mask = NDArray[np.bool_]

TIMED_ACTIVATIONS = 256
"""Time available is found for at most this many activations, evenly spread."""
_CHUNK = 20_000  # steps judged at a time


class NuisanceMeter:
    """Collects the steps of a shield's episodes, and sums up how much it interfered.

    Args:
        shield: The shield that decided. Its memory is not touched.
        reference: Named functions that are all >= 0 exactly where the constraints can still be
            kept. It gives false alarms and missed detections.
        region: `(low, high)`, a box of states. It gives the safe region's volume.
    """

    def __init__(
        self,
        shield: Shield,
        *,
        reference: Reference | None = None,
        region: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        if not isinstance(shield, Shield):
            raise ValueError(f"the meter needs the Shield that decided, not {shield!r}")
        if region is not None and len(region) != 2:
            raise ValueError(f"region must be (low, high), not {region!r}")
        self._system, self._judged = shield.spec.system, reference is not None
        self._lookahead = Lookahead(shield, reference)
        self._volume = None if region is None else safe_volume(shield, *region)
        self._steps: list[tuple[NDArray, ...]] = []
        self._engaged, self._fresh = np.zeros((2, 0), dtype=bool)

    def add(
        self,
        states: ArrayLike,
        desired: ArrayLike,
        applied: ArrayLike,
        intervened: ArrayLike,
        running: ArrayLike | None = None,
    ) -> None:
        """Enter one step of a batch: the states before it, and the shield's actions there.

        Only rows that are `running` count. Call `reset` for those whose episode then ended.
        """
        system = self._system
        x = checks.rows("states", states, system.n_states, "states")
        wished, got = _inputs("desired", desired, system), _inputs("applied", applied, system)
        engaged = np.array(intervened, dtype=bool, ndmin=1)
        counted = np.ones(len(x), bool) if running is None else np.array(running, bool, ndmin=1)
        if not (len(wished), len(got), *engaged.shape, *counted.shape) == (len(x),) * 4:
            raise ValueError(f"there are {len(x)} states, so every argument needs {len(x)} rows")
        if len(x) != len(self._fresh):
            if not self._fresh.all():
                raise ValueError(
                    f"the batch had {len(self._fresh)} rows, and now has {len(x)}. "
                    "Call reset() before a new batch"
                )
            self._engaged, self._fresh = np.zeros(len(x), bool), np.ones(len(x), bool)
        switched = engaged != self._engaged
        columns = x, wished, np.linalg.norm(got - wished, axis=1), engaged, switched, self._fresh
        self._steps.append(tuple(column[counted] for column in columns))
        self._engaged[counted], self._fresh[counted] = engaged[counted], False

    def reset(self, rows: ArrayLike | None = None) -> None:
        """Begin new episodes, in every row or in these."""
        if len(self._fresh):
            chosen: Any = slice(None) if rows is None else np.asarray(rows)
            if rows is None or chosen.size:
                self._engaged[chosen], self._fresh[chosen] = False, True

    def summary(self) -> dict[str, float | None]:
        """The metrics by name. One that has no cases is None. Times are in the unit of `dt`."""
        if not any(len(step[0]) for step in self._steps):
            raise ValueError("the meter has no steps to sum up. Call add() first")
        x, wished, sizes, engaged, switched, first = map(
            np.concatenate, zip(*self._steps, strict=True)
        )
        dt, episodes, valid = self._system.dt, first.sum(), np.isfinite(wished).all(axis=1)
        onsets = np.flatnonzero(engaged & switched & valid)
        timed = onsets[:: max(1, -(-len(onsets) // TIMED_ACTIVATIONS))]
        metrics = {
            "activations": float((engaged & switched).sum() / episodes),
            "time_engaged": float(engaged.sum() * dt / episodes),
            "mean_correction": _over(sizes[engaged & valid], np.mean),
            "max_correction": _over(sizes[engaged & valid], np.max),
            "chatter": float(switched.mean() / dt),
            "time_available": _over(
                self._lookahead.time_available(x[timed], wished[timed]), np.median
            ),
        }
        if volume := self._volume:
            metrics |= {
                "safe_volume": volume.estimate,
                "safe_volume_low": volume.low,
                "safe_volume_high": volume.high,
            }
        if self._judged:
            cases = valid & self._lookahead.recoverable(x)
            metrics |= self._errors(x[cases], wished[cases], engaged[cases], episodes)
        return metrics

    def _errors(self, x: Array, wished: Array, engaged: Mask, episodes: int) -> dict[str, Any]:
        harmless = np.zeros(len(x), dtype=bool)
        for start in range(0, len(x), _CHUNK):
            part = slice(start, start + _CHUNK)
            harmless[part] = self._lookahead.hold(x[part], wished[part])[0]
        alarms, misses = engaged[harmless], ~engaged[~harmless]
        return {
            "false_alarms": float(alarms.sum() / episodes),
            "false_alarm_rate": _over(alarms, np.mean),
            "missed_detections": float(misses.sum() / episodes),
            "missed_detection_rate": _over(misses, np.mean),
        }


def _inputs(name: str, actions: ArrayLike, system: System) -> Array:
    """The inputs that actions mean, within the limits; NaN for an invalid one."""
    if system.controls is None:
        rows = checks.rows(name, actions, system.n_inputs, "inputs")
        return np.where(np.isfinite(rows), np.clip(rows, system.u_min, system.u_max), np.nan)
    matches = checks.rows(name, actions, 1, "inputs") == np.arange(len(system.controls))
    return np.where(matches.any(axis=1)[:, None], system.controls[matches.argmax(axis=1)], np.nan)


def _over(values: NDArray, statistic: Callable[[NDArray], Any]) -> float | None:
    return float(statistic(values)) if len(values) else None
