"""The kinds of value that a run's options take, read alike from a flag and from a TOML file."""

import json
import re
import tomllib
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field
from tyro.constructors import PrimitiveConstructorSpec


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        try:
            return kind(value)
        except ValueError:
            continue
    raise ValueError("it must be a number")


def _word(value: Any) -> Any:
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


def _toml_value(text: str) -> Any:
    """`text` as TOML reads it, so 0.1 is a number; a bare word stays text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _table(value: Any) -> Any:
    """A table from TOML's `{a = 1, b = "c"}`, or from `a=1,b=c` as typed after a flag."""
    if not isinstance(value, str):
        return value
    for text in (value, f"{{{value}}}"):
        if isinstance(table := _toml_value(text), dict):
            return table
    pairs = [pair.partition("=") for pair in re.split(r",(?=\s*[\w-]+\s*=)", value)]
    if not all(key.strip() and equals for key, equals, _ in pairs):
        raise ValueError("write KEY=VALUE, with commas between several")
    return {key.strip(): _toml_value(text.strip()) for key, _, text in pairs}


def _layer(value: Any) -> Any:
    if isinstance(value, str) and "=" not in value:
        value = {"kind": value}
    table = _table(value)
    if not isinstance(table, dict) or not isinstance(table.get("kind"), str):
        raise ValueError('each layer is a table with a kind, as in {kind = "latch"}')
    return {**table, "kind": _word(table["kind"])}


def _flag(metavar: str, read: Callable[[list[str]], Any] | None = None) -> Any:
    """Hands the flag's text over unread, so that a flag and a file get the same checks."""
    return PrimitiveConstructorSpec(
        nargs="*" if read else 1,
        metavar=metavar,
        instance_from_str=read or (lambda words: words[0]),
        is_instance=lambda value: True,
        str_from_instance=lambda value: [value if isinstance(value, str) else json.dumps(value)],
    )


_NUMBER, _WORD = BeforeValidator(_number), BeforeValidator(_word)

Count = Annotated[int, Field(ge=1, le=10**12), _NUMBER, _flag("N")]
Whole = Annotated[int, Field(ge=0, lt=2**31), _NUMBER, _flag("N")]
Real = Annotated[float, Field(allow_inf_nan=False), _NUMBER, _flag("X")]
Weight = Annotated[float, Field(ge=0, allow_inf_nan=False), _NUMBER, _flag("X")]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _NUMBER, _flag("X")]
Fraction = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False), _NUMBER, _flag("X")]
Algorithm = Annotated[Literal["ppo", "sac"], _WORD, _flag("{ppo,sac}")]
Stored = Annotated[Literal["desired", "applied", "both"], _WORD, _flag("{desired,applied,both}")]
UnsafeReset = Annotated[Literal["warn", "redraw", "raise"], _WORD, _flag("{warn,redraw,raise}")]
Observed = Annotated[Literal["margin", "action", "both"], _WORD, _flag("{margin,action,both}")]
Table = Annotated[dict[str, Any], BeforeValidator(_table), _flag("KEY=VALUE ...", ",".join)]
Layers = Annotated[
    tuple[Annotated[dict[str, Any], BeforeValidator(_layer)], ...], _flag("LAYER ...", tuple)
]
