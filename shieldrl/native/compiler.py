"""Compiles C with the system's compiler, and keeps the libraries in a cache for each user."""

import contextlib
import ctypes
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

# The certificate needs IEEE arithmetic as written: no fast maths and no fused multiply-add.
# Only errno and floating-point traps are given up, and nothing reads either.
FLAGS = (
    "-std=c99",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fopenmp-simd",
    "-fPIC",
    "-shared",
)
_LONG_SOURCE = 30_000  # lines; past this, -O2 takes far longer than it saves


class CompilerError(RuntimeError):
    """There is no compiler, or it failed."""


def cache_folder() -> Path:
    return Path(os.environ.get("SHIELDRL_CACHE") or user_cache_path("shieldrl")) / "kernels"


def load(source: str) -> ctypes.CDLL:
    """The library that `source` compiles to."""
    command, identity = _compiler(os.environ.get("CC", ""), os.environ.get("PATH", ""))
    command = (*command, "-O1" if source.count("\n") > _LONG_SOURCE else "-O2", *FLAGS)
    key = hashlib.sha256(repr((source, command, identity, _processor())).encode()).hexdigest()
    try:
        return _load_from(cache_folder(), key, source, command)
    except OSError:  # a home folder that is read-only, full or mounted noexec
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                return _load_from(Path(folder), key, source, command)
        except OSError as error:
            raise CompilerError(f"the compiled library could not be loaded: {error}") from error


def _load_from(folder: Path, key: str, source: str, command: tuple[str, ...]) -> ctypes.CDLL:
    path = folder / f"{key[:40]}.so"
    if not _is_whole(path, key):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        with FileLock(path.with_suffix(".lock")):
            if not _is_whole(path, key):
                _compile(path, key, source, command)
    # PyDLL holds the interpreter's lock through a call, which is quicker than handing it over.
    return ctypes.PyDLL(str(path))


def _seal(key: str, library: bytes) -> bytes:
    return hashlib.sha256(key.encode() + library).digest()


def _is_whole(path: Path, key: str) -> bool:
    """Loading a damaged library can crash the process, so each ends with a checksum."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return False
    return content[-32:] == _seal(key, content[:-32])


def _compile(path: Path, key: str, source: str, command: tuple[str, ...]) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        code, library = Path(folder, "kernels.c"), Path(folder, "kernels.so")
        code.write_text(source)
        done = subprocess.run(
            [*command, str(code), "-o", str(library), "-lm"], capture_output=True, text=True
        )
        if done.returncode:
            raise CompilerError(f"{command[0]} failed: {done.stderr.strip()[:2000]}")
        content = library.read_bytes()
        library.write_bytes(content + _seal(key, content))
        library.replace(path)


@functools.cache
def _compiler(chosen: str, search_path: str) -> tuple[tuple[str, ...], str]:
    """The command to compile with, and a text that changes when the compiler does."""
    # Flags in CC are left out: one such as -ffast-math would void the certificate.
    candidates = [word for word in shlex.split(chosen) if not word.startswith("-")][-1:]
    for name in candidates or ["cc", "gcc", "clang"]:
        if program := shutil.which(name, path=search_path):
            for tuning in (("-march=native",), ()):
                probe = [program, *tuning, "-dM", "-E", "-x", "c", os.devnull]
                with contextlib.suppress(OSError):
                    done = subprocess.run(probe, capture_output=True, text=True)
                    if done.returncode == 0 and "__FAST_MATH__" not in done.stdout:
                        return (program, *tuning), "".join(sorted(done.stdout.splitlines()))
    raise CompilerError("no working C compiler was found (install one, or name it in CC)")


@functools.cache
def _processor() -> str:
    """With the compiler's macros, which list the instruction sets, this names the target."""
    return f"{platform.system()} {platform.machine()} {platform.libc_ver()}"
