"""Safety shields for reinforcement learning that hold between samples."""

from pathlib import Path

# In a checkout, envs/, agents/ and experiments/ sit beside this package, not inside it.
_root = Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "envs" / "task.py").is_file():
    __path__.append(str(_root))
