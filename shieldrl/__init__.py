"""Safety shields for reinforcement learning that hold between samples."""

from pathlib import Path

from shieldrl.analysis.reach import reach_tube
from shieldrl.analysis.synthesis import synthesize
from shieldrl.analysis.verification import Verdict, Verification, verify
from shieldrl.filters.compiled import InvalidActionWarning
from shieldrl.filters.decision import Decision, Status
from shieldrl.filters.registry import NoPromiseWarning, make_shield
from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import System
from shieldrl.registration import register_tasks
from shieldrl.wrappers import (
    ModelMismatchWarning,
    ShieldWrapper,
    UnsafeResetError,
    UnsafeResetWarning,
    VectorShieldWrapper,
    ViolationPenalty,
)

# In a checkout, envs/, agents/ and experiments/ sit beside this package, not inside it.
_root = Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "envs" / "task.py").is_file():
    __path__.append(str(_root))

register_tasks()

__all__ = [
    "Decision",
    "InvalidActionWarning",
    "ModelMismatchWarning",
    "NoPromiseWarning",
    "SafetySpec",
    "Shield",
    "ShieldWrapper",
    "Status",
    "System",
    "UnsafeResetError",
    "UnsafeResetWarning",
    "VectorShieldWrapper",
    "Verdict",
    "Verification",
    "ViolationPenalty",
    "make_shield",
    "reach_tube",
    "synthesize",
    "verify",
]
