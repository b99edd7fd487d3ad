"""`shieldrl verify`: a proof or a refutation of a spec, or an attack on a shielded environment."""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
import pydantic

from shieldrl.analysis import transitions
from shieldrl.analysis.falsifier import falsify
from shieldrl.analysis.trace import Trace
from shieldrl.analysis.verification import Counterexample, Verdict, verify
from shieldrl.experiments import option_types as kind
from shieldrl.experiments.targets import Target, load_spec
from shieldrl.filters.registry import make_shield
from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.supervision.supervisor import Supervisor
from shieldrl.wrappers import ShieldWrapper
from shieldrl.wrappers.defaults import default_of

EXIT_STATUS = {Verdict.PROVED: 0, Verdict.REFUTED: 1, Verdict.UNKNOWN: 3}  # 2 is bad input
_FOR_PROOFS, _FOR_ATTACKS = ("low", "high", "margin"), ("shield", "shield_options", "steps")


@dataclass(frozen=True)
class Options:
    """Prove or refute that a safety spec is sound, or attack a shielded environment.

    The exit status is 0 if proved, 1 if refuted, 3 if unknown, and 2 for bad input. An attack gives
    1 if it finds a violation, and otherwise 0.
    """

    env: str | None = None
    """A task's name, a Gymnasium id, or module:Id for your own."""
    env_options: kind.Table = field(default_factory=dict)
    """Keywords for the environment, such as disturbance=adversarial."""
    spec: str | None = None
    """module:name of a SafetySpec. A proof needs no --env with it."""
    state: str | None = None
    """Where your environment keeps its state: an attribute's name, or module:function."""
    low: tuple[float, ...] | None = None
    """The lower corner of the box of states. A built-in task has its own."""
    high: tuple[float, ...] | None = None
    """The upper corner of the box."""
    margin: float = 1e-6
    """How far below zero a proof may let a constraint go, where a set touches it."""
    budget: float = 60.0
    """The most seconds to take, besides compiling."""
    seed: int = 0
    """Fixes the search."""
    attack: bool = False
    """In place of a proof, search for actions and disturbances that get past the shield."""
    shield: str = "default"
    """The filter to attack: its name, "default" or "none"."""
    shield_options: kind.Table = field(default_factory=dict)
    """Keywords for that filter, such as certify=false."""
    steps: int | None = None
    """The steps in each episode of an attack. By default its time limit, up to 400."""
    out: Path | None = None
    """Where to save a violation for `shieldrl simulate --trace`. An attack's default is
    violation.json."""
    progress: bool | None = None
    """Whether to show a progress bar. By default, only in a terminal."""


def main(options: Options) -> int:
    """Print the report, and return the status that goes with it."""
    _check(options)
    if options.env is None:
        return _prove(options, load_spec(str(options.spec)))
    target = Target(options.env, options.spec, options.state, _keywords(options, "env_options"))
    with target.make() as env:
        spec = target.safety_spec(env)
        if spec is None:
            raise ValueError(f"{target.env} carries no safety spec; give --spec module:name")
        status = (_attack if options.attack else _prove)(options, spec, target, env)
    return status


def _check(options: Options) -> None:
    if options.env is None and options.spec is None:
        raise ValueError("name what to verify: --env RigidBodySpin, or --spec module:name")
    unused = dict.fromkeys(_FOR_ATTACKS, "needs --attack")
    if options.attack:
        unused = dict.fromkeys(_FOR_PROOFS, "has no effect with --attack")
    if options.env is None:
        unused |= dict.fromkeys(("attack", "env_options", "state", "out"), "needs --env")
    for name, reason in unused.items():
        if getattr(options, name) != getattr(Options(), name):
            raise ValueError(f"--{name.replace('_', '-')} {reason}")
    if options.out and options.out.is_dir():
        raise ValueError(f"out is the folder {options.out}; name a file, such as violation.json")


def _keywords(options: Options, name: str) -> dict[str, Any]:
    given = getattr(options, name)
    try:
        return pydantic.TypeAdapter(kind.Table).validate_python(given)
    except pydantic.ValidationError:
        raise ValueError(f"{name} is {given!r}; write KEY=VALUE") from None


def _shared(options: Options) -> dict[str, Any]:
    progress = sys.stderr.isatty() if options.progress is None else options.progress
    return {"budget": options.budget, "seed": options.seed, "progress": progress}


def _prove(
    options: Options, spec: SafetySpec, target: Target | None = None, env: Any = None
) -> int:
    own = env.unwrapped.task.state_box() if target and target.is_task else None
    low, high = own or (None, None)
    low, high = options.low or low, options.high or high
    if low is None or high is None:
        raise ValueError(
            f"give the box of states to check: --low and --high, each with {spec.system.n_states} "
            "numbers"
        )
    # A built-in task's own spec is traced from the very equations that it integrates.
    compared = target is not None and (options.spec is not None or not target.is_task)
    if target and compared:
        mismatch = transitions.find_mismatch(env, spec, target.read_state, abs(options.seed))
        if mismatch:
            print(f"{Verdict.REFUTED}: {mismatch}")
            return EXIT_STATUS[Verdict.REFUTED]
    result = verify(spec, low, high, margin=options.margin, **_shared(options))
    print(result)
    if compared:
        print(
            f"\nThe model matched {transitions.STEPS} random steps of {options.env}: a test only."
        )
    if target and options.out and result.counterexample:
        _save(options.out, target, _replay(result.counterexample, spec, env))
    return EXIT_STATUS[result.verdict]


def _replay(found: Counterexample, spec: SafetySpec, env: gym.Env) -> dict[str, Any]:
    """The backup's own actions, to send with no shield."""
    actions, controls = found.actions, spec.system.controls
    if isinstance(env.action_space, gym.spaces.Discrete) and controls is not None:
        matches = (actions[:, None] == controls).all(axis=2)
        actions = matches.argmax(axis=1) + env.action_space.start
    imposed = found.disturbances.size and env.has_wrapper_attr("impose_disturbance")
    return {
        "start": found.state.tolist(),
        "actions": actions.tolist(),
        "disturbances": found.disturbances.tolist() if imposed else None,
        "note": str(found),
    }


def _attack(options: Options, spec: SafetySpec, target: Target, env: gym.Env) -> int:
    name, keywords = options.shield.strip().lower(), _keywords(options, "shield_options")
    if name == "default":
        shield: Shield | None = default_of(spec, env).build(spec, **keywords)
    else:
        shield = None if name == "none" else make_shield(name, spec, **keywords)
    if shield:
        env = ShieldWrapper(env, shield, state=target.read_state)
    elif keywords:
        raise ValueError("--shield-options has no effect with --shield none")
    found = falsify(env, spec, state=target.read_state, steps=options.steps, **_shared(options))
    print(f"{target.env} behind {shield.name if shield else 'no shield'}: {found}")
    if not found.broken:
        return 0
    script = {
        "shield": shield and (name if isinstance(shield, Supervisor) else shield.name),
        "shield_options": keywords,
        "seed": found.seed,
        "actions": found.actions.tolist(),
        "disturbances": None if found.disturbances is None else found.disturbances.tolist(),
        "note": str(found),
    }
    _save(options.out or Path("violation.json"), target, script)
    return 1


def _save(path: Path, target: Target, script: dict[str, Any]) -> None:
    names = {"env": target.env, "spec": target.spec, "state": target.state}
    Trace(**names, env_options=dict(target.options), **script).save(path)  # type: ignore[arg-type]
    print(f"wrote {path}; replay it with: shieldrl simulate --trace {path}")
