"""The package as users install it, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = {"shieldrl": "", "envs": "envs", "agents": "agents", "experiments": "experiments"}


def run(*command, **keywords):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(verb, *arguments):
    run(sys.executable, "-m", "pip", verb, "--no-deps", "--no-build-isolation", *arguments)


def files_in(folder):
    found = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in found if path.is_file()}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module", params=["wheel", "git"])
def site(request, source, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "wheel":
        pip("wheel", "--no-index", "--wheel-dir", folder, source)
        (origin,) = folder.glob("*.whl")
    else:
        git = "git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-C", source
        run(*git, "init")
        run(*git, "add", *FOLDERS, "pyproject.toml", "README.md", "LICENSE")
        run(*git, "commit", "--no-gpg-sign", "--no-verify", "-m", "Source")
        origin = f"git+{source.as_uri()}"
    pip("install", "--no-index", "--no-compile", "--target", folder / "site", origin)
    return folder / "site"


def python(site, *arguments, cwd):
    """-S skips the hooks of an editable install, which would fill in whatever is missing."""
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    return run(sys.executable, "-S", *arguments, cwd=cwd, env=os.environ | {"PYTHONPATH": path})


def test_every_file_is_installed_under_one_name(source, site):
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"shieldrl", "bin"}
    wanted = {Path(to, f) for name, to in FOLDERS.items() for f in files_in(source / name)}
    assert files_in(site / "shieldrl") == wanted


def test_train_works_beside_a_projects_own_envs_and_agents(site, tmp_path):
    for name in ("envs", "agents", "experiments"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise SystemExit('not ours')")
    options = [
        "--env",
        "DoubleIntegrator",
        "--shield",
        "explicit-asif",
        "--steps",
        "2000",
        "--out",
        "run",
    ]
    python(site, site / "bin" / "shieldrl", "train", *options, cwd=tmp_path)
    train = json.loads((tmp_path / "run" / "summary.json").read_text())["train"]
    assert (train["steps"], train["violations"]) == (2000, 0)
    assert "quickstart" in python(site, "-m", "shieldrl", "list", cwd=tmp_path)


def test_shielding_a_task_loads_no_heavy_library(site, tmp_path):
    code = (
        "import sys, gymnasium, shieldrl\n"
        "env = shieldrl.ShieldWrapper(gymnasium.make('shieldrl/DoubleIntegrator-v0'))\n"
        "env.reset(); env.step([1.0])\n"
        "print(shieldrl.__file__, *sys.modules)"
    )
    where, *modules = python(site, "-c", code, cwd=tmp_path).rsplit(".py ", 1)
    assert where.startswith(str(site))
    assert not {"torch", "stable_baselines3", "cvxpy", "matplotlib"} & set(modules[0].split())
