"""Runs that take a fraction of a second, and what they leave."""

import csv
import io
import zipfile

import torch

from shieldrl.experiments.config import RunConfig

MODULE = "tests.experiments.user_plant"
CART = {"env": f"{MODULE}:UserCart-v0", "spec": f"{MODULE}:spec", "state": "position"}
_SMALL = {
    "ppo": {"steps": 400, "n_steps": 25, "batch_size": 100, "n_epochs": 1},
    "sac": {"steps": 200, "learning_starts": 100, "batch_size": 8, "train_freq": 5},
}


def small(algo="ppo", **options):
    shared = {"env": "DoubleIntegrator", "n_envs": 4, "width": 8, "eval_episodes": 3}
    return RunConfig(algo=algo, **shared | _SMALL[algo] | options)


def weights(folder):
    with zipfile.ZipFile(folder / "model.zip") as archive:
        tensors = torch.load(io.BytesIO(archive.read("policy.pth")))
    return torch.cat([tensor.ravel() for tensor in tensors.values()]).tolist()


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files}
