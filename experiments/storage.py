"""Files that are whole or absent, whenever the process dies, and folders with one writer."""

import contextlib
import csv
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock

FORMAT_VERSION = 1
LOCK = ".lock"


def write_atomic(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step. Text is written as UTF-8."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f"{path.name}.{os.getpid()}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: Path, values: Mapping[str, Any], *, indent: int | None = 2) -> None:
    """Write `values` with the format's version."""
    write_atomic(path, to_json(values, indent=indent) + "\n")


def to_json(values: Mapping[str, Any], *, indent: int | None = 2) -> str:
    """Strict JSON with the format's version. NaN and infinity, which JSON lacks, become null."""
    text = json.dumps({"format_version": FORMAT_VERSION, **values})
    return json.dumps(json.loads(text, parse_constant=lambda _: None), indent=indent)


def read_json(path: Path) -> dict[str, Any]:
    """What `write_json` wrote, its version included."""
    try:
        values = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged ({error}); restore it or delete it") from None
    check_format(values, path)
    return values


def check_format(values: Any, path: Path) -> None:
    """Refuse a file that is not ours, or that a newer shieldrl wrote."""
    version = values.get("format_version") if isinstance(values, Mapping) else None
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} has no valid format_version, so shieldrl did not write it")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format_version {version}, but this shieldrl reads up to "
            f"{FORMAT_VERSION}; upgrade shieldrl"
        )


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table of numbers. None is left empty."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    write_atomic(path, text.getvalue())


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder` and hold it. The system frees the lock when its process dies."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, not a folder; choose another name")
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"another process is working in {folder}; wait for it, or choose another folder"
        ) from None
    try:
        yield
    finally:
        lock.release()
