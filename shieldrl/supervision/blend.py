"""Blending: hand over to the backup gradually.

s = margin / width, clipped to [0, 1]
u = u_b + (3s² − 2s³)·(u_des − u_b),  which the inner shield then checks
"""

import numpy as np

from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.shield import Shield
from shieldrl.model import checks
from shieldrl.supervision.supervisor import Array, Supervisor


class Blend(Supervisor):
    """Mixes the backup into the desired action where the margin is below `width`."""

    kind = "blend"

    def __init__(self, shield: Shield, *, width: float) -> None:
        super().__init__(shield)
        self._require_continuous()
        self._width = checks.positive_number("width", width)

    def _decide(self, x: Array, wishes: Array) -> Decision:
        depth = np.clip(self.inner.margins(x) / self._width, 0.0, 1.0)
        share = (depth**2 * (3 - 2 * depth))[:, None]
        backup = self.inner.backup_actions(x)
        mixed = backup + share * (self._settled(wishes, backup.dtype) - backup)
        return self._steer(x, wishes, depth < 1, mixed, Status.CORRECTED)
