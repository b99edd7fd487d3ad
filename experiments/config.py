"""One run's options: the `train` command line, a study file's keys and the saved config.toml."""

import dataclasses
import functools
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import tomli_w
from pydantic import TypeAdapter, ValidationError

from shieldrl.agents.defaults import HYPERPARAMETERS, tuned_defaults
from shieldrl.experiments import option_types as kind
from shieldrl.experiments.targets import Target, canonical_env, did_you_mean

ALGORITHMS = ("ppo", "sac")


@dataclass(frozen=True, kw_only=True)
class RunConfig:
    """Train one agent, with or without a shield. An option left unset takes the tuned default."""

    env: str
    """A task's name, a Gymnasium id, or module:Id for an environment of your own."""
    algo: kind.Algorithm = "ppo"
    """The learning algorithm."""
    steps: kind.Count | None = None
    """Training steps, summed over every environment."""
    seed: kind.Whole = 0
    """The same seed gives the same run."""
    env_options: kind.Table = field(default_factory=dict)
    """Keywords for the environment, such as disturbance=uniform."""
    spec: str | None = None
    """module:name of a SafetySpec, or of a function that returns one; a task has its own."""
    state: str | None = None
    """Where your environment's state is, if not in `state`: an attribute, or module:function."""
    unsafe_reset: kind.UnsafeReset = "warn"
    """What to do at a start outside the shield's safe region. "redraw" holds with no shield too."""

    shield: str | None = None
    """A shield's name, or "default" for the task's. Unset or "none" trains unshielded."""
    shield_options: kind.Table = field(default_factory=dict)
    """Keywords for the shield, such as certify=false."""
    supervision: kind.Layers = ()
    """Supervisors around the shield, innermost first: each a table with a `kind`."""
    observe: kind.Observed | None = None
    """Add the shield's margin, the last applied action, or both to the observation."""
    penalty: kind.Weight = 0.0
    """Taken from the reward at each intervention."""
    correction_penalty: kind.Weight = 0.0
    """Times the squared size of the correction, taken from the reward."""
    buffer: kind.Stored = "desired"
    """Which action SAC's replay buffer holds where the shield intervened."""

    violation_penalty: kind.Weight = 0.0
    """Taken from the reward at each step that breaks a constraint."""
    proximity_penalty: kind.Weight = 0.0
    """Times log(1 + exp(-h / proximity_scale)) for each constraint h, taken from the reward."""
    proximity_scale: kind.Positive = 0.05
    """How far from the limit that penalty is felt, in the constraints' units."""
    terminate_on_violation: bool = False
    """End a training episode at its first violation."""
    lagrangian: bool = False
    """Adapt the violation penalty, from violation_penalty, until cost_limit is met."""
    cost_limit: kind.Fraction = 0.01
    """The share of steps with a violation that the Lagrangian accepts."""
    lagrangian_rate: kind.Positive = 0.3
    """The penalty's rise per 1,000 steps, if every one of them is a violation."""

    eval_episodes: kind.Count = 20
    """Held-out episodes in the final score, with the shield on and again with it off."""
    checkpoint_every: kind.Count | None = None
    """Keep a copy of the agent every so many steps, summed over every environment."""

    n_envs: kind.Count | None = None
    """Environments stepped together."""
    learning_rate: kind.Positive | None = None
    """Adam's step size at the start."""
    final_learning_rate: kind.Weight | None = None
    """Adam's step size at the end, as a multiple of learning_rate; it changes linearly."""
    gamma: kind.Fraction | None = None
    """The discount."""
    batch_size: kind.Count | None = None
    """Transitions in a gradient step."""
    width: kind.Count | None = None
    """Units in each hidden layer."""
    depth: kind.Count | None = None
    """Hidden layers in each network."""
    normalize_observations: bool | None = None
    """Scale observations by their running mean and variance."""
    normalize_rewards: bool | None = None
    """Scale rewards by the running spread of the return."""
    ent_coef: kind.Weight | None = None
    """The entropy bonus: fixed in PPO, and the starting value in SAC."""
    n_steps: kind.Count | None = None
    """PPO: steps of each environment in a rollout."""
    n_epochs: kind.Count | None = None
    """PPO: passes over each rollout."""
    gae_lambda: kind.Fraction | None = None
    """PPO: the advantage estimator's lambda."""
    clip_range: kind.Positive | None = None
    """PPO: the limit on the change of an action's probability ratio."""
    log_std_init: kind.Real | None = None
    """PPO: the log of the exploration noise at the start."""
    buffer_size: kind.Count | None = None
    """SAC: transitions in the replay buffer."""
    learning_starts: kind.Whole | None = None
    """SAC: steps of random actions before learning."""
    train_freq: kind.Count | None = None
    """SAC: steps of each environment between updates."""
    gradient_steps: kind.Count | None = None
    """SAC: gradient steps in an update."""
    tau: kind.Fraction | None = None
    """SAC: how far the target networks move at each gradient step."""
    target_entropy: kind.Real | None = None
    """SAC: the entropy to aim at, for each component of the action."""

    def __post_init__(self) -> None:
        for name, adapter in _adapters().items():
            object.__setattr__(self, name, _validated(name, getattr(self, name), adapter))
        object.__setattr__(self, "env", canonical_env(self.env))
        object.__setattr__(self, "shield", _shield_name(self.shield))
        self._refuse_idle_options()
        for name in ("batch_size", "n_steps"):
            if self.algo == "ppo" and getattr(self, name) == 1:
                raise ValueError(f"{name} is 1; PPO needs at least 2 to compare advantages")

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The config with these keys, in any case and with - or _."""
        options: dict[str, Any] = {}
        for key, value in values.items():
            if (name := option_name(key)) in options:
                raise ValueError(f"{name} is given twice; keep one")
            options[name] = value
        if "env" not in options:
            raise ValueError('env is missing; add one, as in env = "DoubleIntegrator"')
        return cls(**options)

    def to_dict(self) -> dict[str, Any]:
        """Every option that is set, as TOML and JSON can hold it."""
        values = {name: getattr(self, name) for name in _adapters()}
        values["supervision"] = list(self.supervision)
        return {name: value for name, value in values.items() if value is not None}

    def resolved(self) -> Self:
        """This config with the tuned default in place of each option that is unset."""
        defaults = tuned_defaults(self.env, self.algo)
        unset = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **unset)

    @property
    def target(self) -> Target:
        """The environment and its spec."""
        return Target(self.env, self.spec, self.state, self.env_options)

    def _refuse_idle_options(self) -> None:
        """An option with no effect would put a wrong label on the result."""
        for name in ("penalty", "correction_penalty", "shield_options", "supervision", "observe"):
            if getattr(self, name) and not self.shield:
                hint = ", or use violation_penalty" if "penalty" in name else ""
                raise ValueError(f"{name} needs a shield; set shield{hint}")
        if "terminate_on_violation" in self.env_options:
            raise ValueError("terminate_on_violation is an option of the run, not of env_options")
        if self.buffer != "desired" and (self.algo != "sac" or not self.shield):
            raise ValueError(f'buffer = "{self.buffer}" needs algo = "sac" and a shield')
        for name in ("cost_limit", "lagrangian_rate"):
            if getattr(self, name) != getattr(RunConfig, name) and not self.lagrangian:
                raise ValueError(f"{name} has no effect without lagrangian; set that too")
        for algo, names in HYPERPARAMETERS.items():
            for name in sorted(names - HYPERPARAMETERS[self.algo]):
                if getattr(self, name) is not None:
                    raise ValueError(f"{name} is an option of {algo}, but algo is {self.algo}")


def option_name(key: str) -> str:
    """The field of `RunConfig` that `key` spells. An unknown key gets the nearest valid one."""
    name = key.strip().lower().replace("-", "_")
    if name not in _adapters():
        hint = did_you_mean(name, _adapters()) or f"; choose from {', '.join(_adapters())}"
        raise ValueError(f"unknown key {key!r}{hint}")
    return name


@functools.cache
def _adapters() -> dict[str, TypeAdapter]:
    hints = typing.get_type_hints(RunConfig, include_extras=True)
    return {name: TypeAdapter(hint) for name, hint in hints.items()}


def _validated(name: str, value: Any, adapter: TypeAdapter) -> Any:
    try:
        checked = adapter.validate_python(value)
        if checked and isinstance(checked, dict | tuple):
            tomli_w.dumps({name: checked})  # the run's folder has to be able to hold it
    except ValidationError as error:
        fault = error.errors()[0]["msg"].removeprefix("Value error, ").replace("Input", "it")
        raise ValueError(f"{name} is {value!r:.80}; {fault}") from None
    except TypeError as error:
        raise ValueError(f"{name} must hold only what TOML can: {error}") from None
    return checked


def _shield_name(name: str | None) -> str | None:
    word = (name or "none").strip().lower()
    if word in ("none", "default"):
        return None if word == "none" else word
    from shieldrl.filters.registry import canonical_name

    return canonical_name(word)
