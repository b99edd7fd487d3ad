"""From a study file to its arms. A list sweeps a key; a table picks by task or algorithm."""

import dataclasses
import itertools
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter, ValidationError

from shieldrl.experiments import option_types as kind
from shieldrl.experiments.config import ALGORITHMS, RunConfig
from shieldrl.experiments.study.plan import PlannedArm, Study
from shieldrl.experiments.study.reading import find_study, read_study
from shieldrl.experiments.targets import canonical_env, did_you_mean
from shieldrl.registration import TASKS

MAX_RUNS = 10_000
DEFAULT_SEEDS = 5

_OPTIONS = tuple(field.name for field in dataclasses.fields(RunConfig))
_KEYS = (*_OPTIONS, "seeds", "target_return", "arms")
_TABLES = ("env_options", "shield_options", "supervision")
# Arms are comparable only if they agree on these, so each swept value makes its own comparison.
_CONDITIONS = ("steps", "eval_episodes", "env_options", "spec", "state")
_TOP_ONLY = (*_CONDITIONS, "seed", "seeds", "target_return", "arms")
_COUNT, _SEED, _REAL = (TypeAdapter[Any](hint) for hint in (kind.Count, kind.Whole, kind.Real))


def load_study(name: str) -> Study:
    """The study in the file at `name`, or the bundled one of that name."""
    path = find_study(name)
    with _located(name):
        source, tables = read_study(path)
        return Study(_printable(path.stem), source, plan_arms(tables))


def plan_arms(tables: dict[str, Any]) -> tuple[PlannedArm, ...]:
    """Every arm of the study, each with a checked config in which no option is left unset."""
    sweeps, total = [], 0
    for sweep in _sweeps(tables):
        total += len(sweep.seeds) * math.prod(map(len, sweep.swept.values()))
        if total > MAX_RUNS:
            raise ValueError(
                f"the sweeps and seeds make over {MAX_RUNS:,} runs; shorten them or split the study"
            )
        sweeps.append(sweep)
    arms: dict[str, PlannedArm] = {}
    for sweep in sweeps:
        with _located(f"arm {sweep.family!r}"):
            for arm in sweep.arms():
                if arms.setdefault(arm.title, arm) is not arm:
                    raise ValueError(f"{arm.title} comes up twice; remove the repeated value")
    return tuple(arms.values())


@contextmanager
def _located(place: str) -> Iterator[None]:
    """Say where in the study a fault lies."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from error


@dataclass(frozen=True)
class _Sweep:
    """One `[arms.NAME]` table on one task with one algorithm, not yet multiplied out."""

    family: str
    fixed: dict[str, Any]
    swept: dict[str, list[Any]]
    seeds: range | list[int]
    target_return: float | None

    def arms(self) -> Iterator[PlannedArm]:
        conditions = [key for key in self.swept if key in _CONDITIONS]
        for values in itertools.product(*self.swept.values()):
            config = RunConfig.from_dict(self.fixed | dict(zip(self.swept, values, strict=True)))
            condition = _describe(config, conditions)
            yield PlannedArm(
                task=_printable(f"{config.env} ({condition})" if condition else config.env),
                family=self.family,
                setting=_describe(config, [key for key in self.swept if key not in conditions]),
                config=config.resolved(),
                seeds=tuple(self.seeds),
                target_return=self.target_return,
            )


def _sweeps(tables: dict[str, Any]) -> Iterator[_Sweep]:
    shared = _with_known_keys(tables)
    families = _families(shared.pop("arms", {}) or {"default": {}})
    envs = {env for own in (shared, *families.values()) for env in _names(own, "env", [])}
    choices = {*ALGORITHMS, *TASKS, *envs}
    for family, own in families.items():
        options = shared | own
        if "env" not in options:
            raise ValueError('env is missing; add one at the top, as in env = "DoubleIntegrator"')
        for env, algo in itertools.product(
            _names(options, "env", []), _names(options, "algo", ["ppo"])
        ):
            picked = {key: _pick(key, value, env, algo, choices) for key, value in options.items()}
            given = {key: value for key, value in picked.items() if value is not None}
            yield _sweep(family, given | {"env": env, "algo": algo})


def _sweep(family: str, options: dict[str, Any]) -> _Sweep:
    seeds = _seeds(options.pop("seeds", None), options.pop("seed", None))
    target = options.pop("target_return", None)
    swept = {key: options.pop(key) for key in _OPTIONS if _is_sweep(key, options.get(key))}
    for key, values in swept.items():
        if not values:
            raise ValueError(f"{key} is an empty list; give it a value or remove it")
    target = None if target is None else _checked("target_return", target, _REAL)
    return _Sweep(family, options, swept, seeds, target)


def _is_sweep(key: str, value: Any) -> bool:
    if key == "supervision":  # a list by nature, so its sweep is a list of lists
        return isinstance(value, list) and any(isinstance(item, list) for item in value)
    return isinstance(value, list)


def _families(arms: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(arms, dict):
        raise ValueError(
            "arms must be named tables; start each with a line such as [arms.shielded]"
        )
    families = {}
    for name, table in arms.items():
        with _located(f"arm {name!r:.80}"):
            if not isinstance(table, dict):
                raise ValueError("an arm is a table; start it with a line such as [arms.shielded]")
            if not (family := _printable(name)) or family in families:
                raise ValueError("each arm needs a name of its own")
            families[family] = _with_known_keys(table)
            for key in families[family].keys() & _TOP_ONLY:
                raise ValueError(
                    f"{key} must be the same for every arm, or the comparison is not fair; "
                    "move it to the top of the file, above the first [arms...] line"
                )
    return families


def _with_known_keys(table: dict[str, Any]) -> dict[str, Any]:
    known = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name not in _KEYS:
            hint = did_you_mean(name[:80], _KEYS) or f"; choose from {', '.join(_KEYS)}"
            raise ValueError(f"unknown key {key!r:.80}{hint}")
        if name in known:
            raise ValueError(f"{name} is given twice; keep one")
        known[name] = value
    return known


def _names(options: dict[str, Any], key: str, default: list[str]) -> list[str]:
    if key not in options:
        return default
    names = options[key] if isinstance(options[key], list) else [options[key]]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{key} is {options[key]!r:.80}; it must be a name or a list of names")
    return [_choice(name) for name in names]


def _choice(name: str) -> str:
    word = name.strip().lower()
    return word if word in ALGORITHMS else canonical_env(name)


def _pick(key: str, value: Any, env: str, algo: str, choices: set[str]) -> Any:
    """The entry for this task and algorithm, or None if the table has none."""
    while isinstance(value, dict):
        entries = {_choice(name): entry for name, entry in value.items()}
        strangers = [name for name in entries if name not in choices]
        if key in _TABLES and len(strangers) == len(entries):
            break
        if strangers:
            hint = did_you_mean(strangers[0][:80], choices)
            raise ValueError(
                f"{key} has an entry for {strangers[0]!r:.80}{hint}; "
                "a table in place of a value is keyed by task or by algorithm"
            )
        value = entries.get(env, entries.get(algo))
    return value


def _seeds(seeds: Any, first: Any) -> range | list[int]:
    if seeds is None and first is not None:
        seeds, first = (first if isinstance(first, list) else [first]), None
    if not isinstance(seeds, list):
        start = _checked("seed", 0 if first is None else first, _SEED)
        count = _checked("seeds", DEFAULT_SEEDS if seeds is None else seeds, _COUNT)
        _checked("the last seed", start + min(count, MAX_RUNS) - 1, _SEED)
        return range(start, start + count)
    if first is not None:
        raise ValueError("seed has no effect beside a list of seeds; remove it")
    listed = [_checked("a value in seeds", seed, _SEED) for seed in seeds]
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"seeds is {seeds!r:.80}; list at least one, and each only once")
    return listed


def _checked(key: str, value: Any, adapter: TypeAdapter) -> Any:
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        fault = error.errors()[0]["msg"].removeprefix("Value error, ").replace("Input", "it")
        raise ValueError(f"{key} is {value!r:.80}; {fault}") from None


def _describe(config: RunConfig, keys: list[str]) -> str:
    """The values as the config holds them, so that every spelling gives the same name."""
    parts = []
    for key in keys:
        value = getattr(config, key)
        if key == "shield":
            parts.append(value or "no shield")
        elif isinstance(value, str):
            parts.append(f"{key}={value}")
        else:
            text = json.dumps(value, sort_keys=True, default=str, ensure_ascii=False)
            parts.append(f"{key}={text.removesuffix('.0')}")
    return _printable(", ".join(parts))


def _printable(name: str) -> str:
    """On one line, and with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else "\ufffd" for c in " ".join(name.split()))
