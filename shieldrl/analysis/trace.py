"""An episode that broke a limit, stored so that it can be run again."""

import json
import os
from pathlib import Path
from typing import Any, Self

import pydantic
from pydantic import FiniteFloat, NonNegativeInt

FORMAT_VERSION = 1


class Trace(pydantic.BaseModel, frozen=True, extra="forbid"):
    """To replay: build the environment and the shield, reset with `seed`, and send `actions`."""

    env: str
    """A task's name, a Gymnasium id, or `module:Id`."""
    spec: str | None = None
    state: str | None = None
    env_options: dict[str, Any] = {}
    shield: str | None = None
    """A filter's name, or None for no shield."""
    shield_options: dict[str, Any] = {}
    seed: NonNegativeInt = 0
    start: list[FiniteFloat] | None = None
    """The state to reset to, or None for the one that `seed` draws."""
    actions: list[int] | list[list[FiniteFloat]] = pydantic.Field(min_length=1)
    """What the agent asked for at each step, as the action space holds it."""
    disturbances: list[list[FiniteFloat]] | None = None
    """What to give `impose_disturbance` before each step, or None to leave that to the task."""
    note: str = ""
    """What went wrong, in words."""

    @pydantic.model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if self.disturbances is not None and len(self.disturbances) != len(self.actions):
            raise ValueError("there must be a disturbance for each action")
        return self

    def save(self, path: str | Path) -> None:
        """Write the trace as JSON. The file is whole or absent."""
        path = Path(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
        try:
            draft.write_text(json.dumps({"format_version": FORMAT_VERSION, **self.model_dump()}))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read what `save` wrote. Nothing that the trace names is imported yet."""
        advice = "make one with `shieldrl verify --out`"
        try:
            values = json.loads(Path(path).read_bytes())
        except ValueError as error:
            raise ValueError(f"{path} is not a trace ({error}); {advice}") from None
        version = values.pop("format_version", None) if isinstance(values, dict) else None
        if type(version) is not int or version < 1:
            raise ValueError(f"{path} is not a trace (it has no format_version); {advice}")
        if version > FORMAT_VERSION:
            raise ValueError(f"{path} is a trace of the newer format {version}; upgrade shieldrl")
        try:
            return cls(**values)
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            fault = ": ".join([*map(str, first["loc"][:1]), first["msg"]])
            raise ValueError(f"{path} is not a trace ({fault}); {advice}") from None
