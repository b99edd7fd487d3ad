"""Tuned settings for each task, chosen for processor time as much as for steps."""

from typing import Any

_SHARED = {
    "final_learning_rate": 1.0,
    "gamma": 0.99,
    "width": 64,
    "depth": 2,
    "normalize_observations": False,
    "normalize_rewards": True,
}

# For a task with no entry below, and for users' environments.
_FALLBACK: dict[str, dict[str, Any]] = {
    "ppo": _SHARED
    | {
        "steps": 200_000,
        "n_envs": 20,
        "n_steps": 100,
        "batch_size": 250,
        "n_epochs": 8,
        "learning_rate": 1e-3,
        "gae_lambda": 0.9,
        "clip_range": 0.2,
        "ent_coef": 0.0,
        "log_std_init": -0.5,
    },
    "sac": _SHARED
    | {
        "steps": 50_000,
        "n_envs": 10,
        "batch_size": 256,
        "learning_rate": 2e-3,
        "buffer_size": 1_000_000,
        "learning_starts": 1000,
        "train_freq": 1,
        "gradient_steps": 2,
        "tau": 0.02,
        "ent_coef": 0.1,
        "target_entropy": -1.0,
        "normalize_rewards": False,
    },
}

_TUNED: dict[tuple[str, str], dict[str, Any]] = {}

HYPERPARAMETERS = {algo: frozenset(values) for algo, values in _FALLBACK.items()}
"""The options that each algorithm reads."""


def tuned_defaults(task: str, algo: str) -> dict[str, Any]:
    """A value for each of the algorithm's options."""
    return _FALLBACK[algo] | _TUNED.get((task, algo), {})
