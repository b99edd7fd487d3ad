"""Finding a study file and reading it, however an editor saved it."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

MAX_BYTES = 1_000_000
BUNDLED = Path(__file__).parent.parent / "studies"

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bundled_studies() -> dict[str, Path]:
    """The studies that ship with the package, by name."""
    return {path.stem: path for path in sorted(BUNDLED.glob("*.toml"))}


def find_study(name: str) -> Path:
    """The file at `name`, or else the bundled study of that name."""
    path = Path(name).expanduser()
    if path.exists() and not path.is_dir():
        return path
    bundled = bundled_studies()
    if found := bundled.get(name.strip().lower().replace("_", "-")):
        return found
    raise ValueError(
        f"{name!r} is neither a study file nor a bundled study; "
        f"give the path of a TOML file, or one of {', '.join(bundled)}"
    )


def read_study(path: Path) -> tuple[str, dict[str, Any]]:
    """The text in `path`, and its TOML tables."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError("the file is over 1 MB, too large for a study; is it the right file?")
    text = _decode(data).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return text, tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        curly = any(quote in text for quote in "“”‘’")
        hint = 'text goes in straight quotes, as in algo = "ppo"' if curly else "see toml.io"
        raise ValueError(f"not valid TOML: {error}; {hint}") from None
    except RecursionError:
        raise ValueError("lists or tables are nested too deeply for a study") from None


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    # TOML starts with an ASCII character, so with no mark a zero byte gives UTF-16 away.
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} is not {encoding.upper()} text; save the file as UTF-8"
        ) from None
