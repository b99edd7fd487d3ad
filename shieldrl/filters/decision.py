"""What a shield answers."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any


class Status(StrEnum):
    """How a shield came to its action."""

    PASSED = "passed"
    """The desired action went out."""
    CORRECTED = "corrected"
    """A nearby action that certifies went out."""
    BACKUP = "backup"
    """Nothing nearer certified, so the backup went out."""
    INVALID_ACTION = "invalid-action"
    """NaN, inf or an unknown choice came in, and the backup went out. Check the policy."""
    OUTSIDE = "outside"
    """The state is not in the safe region. The backup went out, with no promise."""
    SUSPENDED = "suspended"
    """A supervisor set the promise, or a part of it, aside on this step."""


@dataclass(slots=True)
class Decision:
    """A shield's answer for one state. For a batch, each field is an array with a row a state."""

    action: Any
    """What to send to the plant: an array of inputs, or an index into `System.controls`."""
    intervened: Any
    """Whether `action` differs from the desired one by more than clipping and a cast."""
    status: Any
    """A `Status`."""
    margin: Any
    """How far inside the safe region the state is, in the units of the function that binds."""
    constraint: Any
    """The function that caused the intervention; with none, the one that gives `margin`."""
