import ctypes
import subprocess
import sys

import pytest

from shieldrl.native import compiler

SOURCE = "int answer(void) { return 42; }"
LOAD = f"from shieldrl.native.compiler import load; print(load({SOURCE!r}).answer())"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SHIELDRL_CACHE", str(tmp_path))
    return tmp_path / "kernels"


def load_in_processes(count):
    workers = [
        subprocess.Popen([sys.executable, "-c", LOAD], stdout=subprocess.PIPE) for _ in range(count)
    ]
    return [int(worker.communicate()[0]) for worker in workers]


def test_workers_share_one_entry_and_a_damaged_one_is_rebuilt(cache):
    assert load_in_processes(4) == [42] * 4
    (entry,) = cache.glob("*.so")
    entry.write_bytes(entry.read_bytes()[:3000])
    assert compiler.load(SOURCE).answer() == 42
    rebuilt = entry.stat().st_mtime_ns
    compiler.load(SOURCE)
    assert entry.stat().st_mtime_ns == rebuilt


def test_another_source_or_processor_gets_another_entry(cache, monkeypatch):
    compiler.load(SOURCE)
    assert compiler.load(SOURCE.replace("42", "7")).answer() == 7
    monkeypatch.setattr(compiler, "_processor", lambda: "another")
    compiler.load(SOURCE)
    assert len(list(cache.glob("*.so"))) == 3


def test_a_cache_that_cannot_be_written_is_no_obstacle(cache):
    cache.write_text("a file where the folder should be")
    assert compiler.load(SOURCE).answer() == 42


def test_no_flag_changes_the_arithmetic(monkeypatch):
    monkeypatch.setenv("CC", "cc -ffast-math")
    library = compiler.load(
        "int is_nan(double a) { return a != a; }"
        "int rounds_twice(double a) { return a * a - 1.0 == 0x1p-29; }"
        "int keeps_order(double a) { return (a + 1e20) - 1e20 == 0.0; }"
    )
    assert library.is_nan(ctypes.c_double(float("nan")))
    assert library.rounds_twice(ctypes.c_double(1 + 2**-30))
    assert library.keeps_order(ctypes.c_double(1.0))
