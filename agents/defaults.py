"""Tuned settings for each task, chosen for processor time as much as for steps."""

from typing import Any

_SHARED = {
    "final_learning_rate": 1.0,
    "gamma": 0.98,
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
        "steps": 100_000,
        "n_envs": 10,
        "batch_size": 256,
        "learning_rate": 2e-3,
        "buffer_size": 1_000_000,
        "learning_starts": 1000,
        "train_freq": 1,
        "gradient_steps": 1,
        "tau": 0.02,
        "ent_coef": 0.1,
        "target_entropy": -1.0,
        "normalize_rewards": False,
    },
}

_SMALL_PPO = {"width": 32, "learning_rate": 3e-3, "final_learning_rate": 0.1}
_WIDE_ROLLOUT = {"n_envs": 50, "n_steps": 40, "batch_size": 500, "n_epochs": 5}
_SMALL_SAC = {"width": 32, "batch_size": 128, "learning_rate": 5e-3, "tau": 0.05}

_TUNED: dict[tuple[str, str], dict[str, Any]] = {
    # Episodes start together, so a rollout shorter than one would see only a part of the task.
    ("DoubleIntegrator", "ppo"): _SMALL_PPO
    | {
        "steps": 60_000,
        "gamma": 0.98,
        "gae_lambda": 0.95,
        "batch_size": 400,
        "learning_rate": 4e-3,
        "log_std_init": -0.7,
    },
    # These two pay for progress at every step, so a short horizon is enough.
    ("CWHDocking", "ppo"): _SMALL_PPO | _WIDE_ROLLOUT | {"steps": 150_000, "gamma": 0.95},
    ("RigidBodySpin", "ppo"): _SMALL_PPO | _WIDE_ROLLOUT | {"steps": 80_000, "gamma": 0.9},
    ("DoubleIntegrator", "sac"): _SMALL_SAC | {"steps": 20_000, "gamma": 0.95},
    ("CWHDocking", "sac"): _SMALL_SAC | {"steps": 60_000, "gamma": 0.9, "n_envs": 20},
    ("RigidBodySpin", "sac"): _SMALL_SAC | {"steps": 30_000, "gamma": 0.8, "n_envs": 20},
}

HYPERPARAMETERS = {algo: frozenset(values) for algo, values in _FALLBACK.items()}
"""The options that each algorithm reads."""


def tuned_defaults(task: str, algo: str) -> dict[str, Any]:
    """A value for each of the algorithm's options."""
    return _FALLBACK[algo] | _TUNED.get((task, algo), {})
