"""What `--env`, `--spec` and `--state` name. A `module:name` imports, and so runs, that module."""

import difflib
import importlib
import inspect
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray

from shieldrl.registration import TASKS, register_tasks

if TYPE_CHECKING:
    from shieldrl.model.spec import SafetySpec


@dataclass(frozen=True)
class Target:
    """An environment and its safety spec, held as names so that any process can build them."""

    env: str
    """A task's name, a Gymnasium id, or `module:Id`, where importing `module` registers `Id`."""
    spec: str | None = None
    """`module:name` of a `SafetySpec`, or of a function that returns one."""
    state: str | None = None
    """`module:name` of a function of the environment, or an attribute of the unwrapped one."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Keywords for `gym.make`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "env", canonical_env(self.env))

    @property
    def is_task(self) -> bool:
        """Whether this is a built-in task."""
        return self.env in TASKS

    @property
    def env_id(self) -> str:
        """The id under which Gymnasium knows the environment, registered by the time it returns."""
        register_tasks()
        if self.is_task:
            return f"shieldrl/{self.env}-v0"
        module, _, name = self.env.rpartition(":")
        if module:
            _import(module, "env")
        if name in gym.registry:
            return name
        if module:
            hint = did_you_mean(name, gym.registry)
            raise ValueError(f"env: importing {module} registers no environment {name!r}{hint}")
        raise ValueError(
            f"unknown env {name!r}{did_you_mean(name, [*TASKS, *gym.registry])}; choose from "
            f"{', '.join(TASKS)}, or give a Gymnasium id, or module:Id for one of your own"
        )

    def make(self, **keywords: Any) -> gym.Env:
        """One environment. `keywords` are added to `options`."""
        return self._build(gym.make, keywords)

    def make_batch(self, count: int, **keywords: Any) -> VectorEnv:
        """A built-in task, natively batched, that restarts an episode in the step that ends it."""
        batch = {"num_envs": count, "vectorization_mode": "vector_entry_point"}
        return self._build(
            gym.make_vec, {**batch, "autoreset_mode": AutoresetMode.SAME_STEP, **keywords}
        )

    def safety_spec(self, env: gym.Env | VectorEnv) -> "SafetySpec | None":
        """The spec that `spec` names, or else the one that `env` carries, if any."""
        return load_spec(self.spec) if self.spec else getattr(env.unwrapped, "safety_spec", None)

    def read_state(self, env: gym.Env) -> NDArray[np.float64]:
        """The state of one environment that has been reset."""
        name = self.state or "state"
        if ":" in name:
            reader = load_object(name, "state")
            if not callable(reader):
                raise ValueError(f"state: {name} must be a function of the environment")
            return np.array(reader(env), dtype=float).ravel()
        value = getattr(env.unwrapped, name, None)
        if value is None:
            raise ValueError(
                f"{self.env} has no attribute {name!r} to read its state from; set state to the "
                "attribute's name, or to module:function for a function of the environment"
            )
        return np.array(value, dtype=float).ravel()

    def _build(self, make: Callable[..., Any], keywords: Mapping[str, Any]) -> Any:
        try:
            return make(self.env_id, **{**self.options, **keywords})
        except gym.error.Error as error:
            raise ValueError(f"env: cannot make {self.env}: {error}") from error
        except TypeError as error:
            if not self.options:
                raise
            raise ValueError(f"env_options do not suit {self.env}: {error}") from error


def canonical_env(name: str) -> str:
    """A task's own name however it is spelled, and any other name as given. Imports nothing."""
    name = name.strip()
    key = name.lower().removeprefix("shieldrl/").removesuffix("-v0")
    key = key.replace("-", "").replace("_", "")
    return next((task for task in TASKS if task.lower() == key), name)


def load_spec(reference: str) -> "SafetySpec":
    """The `SafetySpec` at `module:name`, or the one that the function there returns."""
    from shieldrl.model.spec import SafetySpec

    found = load_object(reference, "spec")
    if callable(found) and not isinstance(found, SafetySpec):
        try:
            inspect.signature(found).bind()
        except TypeError:
            raise ValueError(f"spec: the function {reference} must take no arguments") from None
        found = found()
    if not isinstance(found, SafetySpec):
        raise ValueError(f"spec: {reference} gives a {type(found).__name__}, not a SafetySpec")
    return found


def load_object(reference: str, option: str) -> Any:
    """The object at `module:name`. Errors name the `option` that asked for it."""
    module_name, _, name = reference.strip().rpartition(":")
    if not module_name or not name:
        raise ValueError(f"{option} is {reference!r}; write module:name, as in my_plant:{option}")
    module = _import(module_name, option)
    if not hasattr(module, name):
        hint = did_you_mean(name, vars(module))
        raise ValueError(f"{option}: module {module_name} has no {name!r}{hint}")
    return getattr(module, name)


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """A hint at the nearest choice, to put after a wrong name; empty if none is near."""
    nearest = difflib.get_close_matches(name, list(choices), n=1)
    return f" (did you mean {nearest[0]!r}?)" if nearest else ""


def _import(name: str, option: str) -> Any:
    name = name.removesuffix(".py").removeprefix("./").replace("/", ".")
    if not all(part.isidentifier() for part in name.split(".")):
        raise ValueError(f"{option}: {name!r} is not a module's name, such as my_plant")
    if name in sys.modules:
        return sys.modules[name]
    # A console script, unlike `python`, does not look in the current folder.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    except (ImportError, SyntaxError) as error:
        raise ValueError(
            f"{option}: cannot import {name}: {error}; "
            "modules are looked for among installed packages, on PYTHONPATH and in this folder"
        ) from error
