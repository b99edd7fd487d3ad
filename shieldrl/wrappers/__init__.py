"""Gymnasium wrappers that put a shield, or a penalty, between an agent and its environment."""

from shieldrl.wrappers.alerts import ModelMismatchWarning, UnsafeResetError, UnsafeResetWarning
from shieldrl.wrappers.shield_wrapper import ShieldWrapper
from shieldrl.wrappers.vector_shield_wrapper import VectorShieldWrapper
from shieldrl.wrappers.violation_penalty import ViolationPenalty

__all__ = [
    "ModelMismatchWarning",
    "ShieldWrapper",
    "UnsafeResetError",
    "UnsafeResetWarning",
    "VectorShieldWrapper",
    "ViolationPenalty",
]
