"""One engagement of a shield, and the files that hold them."""

import json
import os
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shieldrl.filters.decision import Status

FORMAT_VERSION = 1
_TABLES = ("states", "desired", "applied", "margins")


@dataclass(frozen=True, eq=False)
class Engagement:
    """A run of steps on which the shield intervened or gave no promise, and the steps around it.

    Episodes are counted for each row, and steps within the episode, from 0.
    """

    shield: str
    row: int
    episode: int
    start: int
    """The first engaged step."""
    end: int | None
    """The step of the release; None if the episode or the recording ended first."""
    cause: str
    """The decision's `constraint` at `start`."""
    first_step: int
    """The step of the first row of the tables below, which have a row for each step."""
    states: NDArray[np.float64]
    desired: NDArray[np.float64]
    applied: NDArray[np.float64]
    margins: NDArray[np.float64]
    statuses: tuple[Status, ...]

    @property
    def status(self) -> Status:
        """The decision's status at `start`."""
        return self.statuses[self.start - self.first_step]


def save_engagements(path: Path, engagements: Iterable[Engagement]) -> None:
    """Write strict JSON, whole or not at all. NaN and the infinities are written as text."""
    entries = [{f.name: _plain(getattr(e, f.name)) for f in fields(e)} for e in engagements]
    text = json.dumps({"format_version": FORMAT_VERSION, "engagements": entries}, allow_nan=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            print(text, file=file, flush=True)
            os.fsync(file)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def load_engagements(path: str | os.PathLike[str]) -> list[Engagement]:
    """What a `Recorder` saved: in one file, or in all the files of its folder."""
    path = Path(path)
    if path.is_dir():
        return [
            e for file in sorted(path.glob("engagement-*.json")) for e in load_engagements(file)
        ]
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
        if version == FORMAT_VERSION:
            return [_restored(entry) for entry in content["engagements"]]
        if not version > FORMAT_VERSION:
            raise ValueError(f"its format_version is {version}")
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged, or no Recorder wrote it ({error!r})") from None
    raise ValueError(
        f"{path} has format_version {version}, and this shieldrl reads only {FORMAT_VERSION}. "
        "Upgrade shieldrl"
    )


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    cells, odd = value.astype(object), ~np.isfinite(value)
    cells[odd] = [str(number) for number in value[odd]]
    return cells.tolist()


def _restored(entry: dict[str, Any]) -> Engagement:
    tables = {name: np.array(entry[name], dtype=float) for name in _TABLES}
    return Engagement(**{**entry, **tables, "statuses": tuple(map(Status, entry["statuses"]))})
