"""Shields around shields: latches, blends, several recoveries, monitors and the recorder."""

from shieldrl.supervision.alternatives import Alternatives
from shieldrl.supervision.blend import Blend
from shieldrl.supervision.engagement import Engagement, load_engagements
from shieldrl.supervision.failure import FailureMonitor
from shieldrl.supervision.governor import HeldSetPoint, ReferenceGovernor
from shieldrl.supervision.integrated import Integrated
from shieldrl.supervision.interlock import Interlock
from shieldrl.supervision.latch import Hysteresis, Latch
from shieldrl.supervision.layers import supervise
from shieldrl.supervision.nested import ControlStack, Nested
from shieldrl.supervision.operator import Operator
from shieldrl.supervision.priority import Priority
from shieldrl.supervision.recorder import Recorder

__all__ = [
    "Alternatives",
    "Blend",
    "ControlStack",
    "Engagement",
    "FailureMonitor",
    "HeldSetPoint",
    "Hysteresis",
    "Integrated",
    "Interlock",
    "Latch",
    "Nested",
    "Operator",
    "Priority",
    "Recorder",
    "ReferenceGovernor",
    "load_engagements",
    "supervise",
]
