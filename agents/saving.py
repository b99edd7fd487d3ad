"""An agent as one zip file, and with all else that training needs as one checkpoint.

Both are Stable-Baselines3 archives with members added, so no part can be parted from the rest.
They hold pickles: load only what you trust.
"""

import io
import json
import pickle
import random
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import torch
from gymnasium.utils import EzPickle
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from shieldrl.agents.algorithms import ALGORITHMS
from shieldrl.agents.ledger import Bookkeeper, Ledger

STATISTICS, TRAINING = "observation_statistics.json", "training.pickle"
_DAMAGE = (zipfile.BadZipFile, KeyError, EOFError, pickle.UnpicklingError)


@dataclass
class Agent:
    """A trained policy as a function from raw observations, one or a batch, to its best actions."""

    model: BaseAlgorithm
    statistics: dict[str, Any] | None = None

    def __call__(self, observations: NDArray) -> NDArray:
        if scale := self.statistics:
            centred = (observations - np.array(scale["mean"])) / np.array(scale["std"])
            observations = np.clip(centred, -scale["clip"], scale["clip"]).astype(np.float32)
        return self.model.predict(observations, deterministic=True)[0]

    @classmethod
    def of(cls, model: BaseAlgorithm) -> "Agent":
        """The agent that `model` is now, with the statistics of its environment."""
        scaler = model.get_vec_normalize_env()
        if scaler is None or not scaler.norm_obs:
            return cls(model)
        moments: Any = scaler.obs_rms
        std = np.sqrt(moments.var + scaler.epsilon)
        return cls(
            model, {"mean": moments.mean.tolist(), "std": std.tolist(), "clip": scaler.clip_obs}
        )

    @classmethod
    def load(cls, path: Path, algo: str, normalized: bool) -> "Agent":
        """The agent in `path`, which must have its statistics if it is `normalized`."""
        try:
            with zipfile.ZipFile(path) as archive:
                found = STATISTICS in archive.namelist()
                statistics = json.loads(archive.read(STATISTICS)) if found else None
            model = ALGORITHMS[algo].load(path, device="cpu")
        except (*_DAMAGE, AssertionError) as error:
            raise ValueError(f"{path} is damaged ({error}); restore it or train again") from error
        if normalized and not found:
            raise ValueError(
                f"{path} was trained on normalised observations, but lacks {STATISTICS}; "
                "restore the file that training wrote"
            )
        return cls(model, statistics)

    def to_bytes(self, members: dict[str, bytes] | None = None) -> bytes:
        """The zip file, with these further members."""
        file = io.BytesIO()
        self.model.save(file)
        with zipfile.ZipFile(file, "a") as archive:
            if self.statistics:
                archive.writestr(STATISTICS, json.dumps(self.statistics))
            for name, content in (members or {}).items():
                archive.writestr(name, content)
        return file.getvalue()


def pack_checkpoint(model: BaseAlgorithm, env: Bookkeeper, notes: dict[str, Any]) -> bytes:
    """All that training needs to go on as if never stopped. Call it between rollouts."""
    scaler = model.get_vec_normalize_env()
    training = {
        "notes": notes,
        "scaler": scaler,  # pickles without the environment that it wraps, or its running returns
        "returns": scaler.returns if scaler else None,
        "replay_buffer": getattr(model, "replay_buffer", None),
        "random": (random.getstate(), np.random.get_state(), torch.get_rng_state()),  # noqa: NPY002
        "action_random": model.action_space.np_random,
        "ledger": env.ledger,
    }
    try:
        content = cloudpickle.dumps(training | {"env": env if _pickles_whole(env) else None})
    except (TypeError, AttributeError, ValueError, RuntimeError, pickle.PicklingError):
        content = cloudpickle.dumps(training | {"env": None})
    return Agent.of(model).to_bytes({TRAINING: content})


def _pickles_whole(env: VecEnv) -> bool:
    """An `EzPickle` environment, such as MuJoCo's, comes back new, without its episode."""
    return not any(
        isinstance(one.unwrapped, EzPickle) for one in getattr(env.unwrapped, "envs", [])
    )


@dataclass
class Checkpoint:
    """What `pack_checkpoint` wrote."""

    path: Path
    training: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        """The checkpoint in `path`."""
        try:
            with zipfile.ZipFile(path) as archive:
                return cls(path, pickle.loads(archive.read(TRAINING)))
        except (*_DAMAGE, ImportError, AttributeError) as error:
            raise ValueError(
                f"cannot read {path} ({error}); delete it to train this run from the start"
            ) from error

    @property
    def notes(self) -> dict[str, Any]:
        """What the writer added."""
        return self.training["notes"]

    @property
    def env(self) -> Bookkeeper | None:
        """The environments in mid-episode, or None if they could not be pickled."""
        return self.training["env"]

    @property
    def ledger(self) -> Ledger:
        """The record so far."""
        return self.training["ledger"]

    def restore(self, algo: str, env: Bookkeeper, fresh_seed: int | None) -> BaseAlgorithm:
        """The model, on `env`. With a `fresh_seed`, `env` is new and starts new episodes."""
        scaler: VecNormalize | None = self.training["scaler"]
        if scaler:
            scaler.set_venv(env)
            if fresh_seed is None:
                scaler.returns = self.training["returns"]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            model = ALGORITHMS[algo].load(
                self.path, scaler or env, device="cpu", force_reset=fresh_seed is not None
            )
        if fresh_seed is not None:
            env.seed(fresh_seed)
        if self.training["replay_buffer"] is not None:
            model.replay_buffer = self.training["replay_buffer"]  # type: ignore[attr-defined]
        model.action_space._np_random = self.training["action_random"]
        python_state, numpy_state, torch_state = self.training["random"]
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        torch.set_rng_state(torch_state)
        return model
