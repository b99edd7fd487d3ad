"""Runs on a Ray cluster whose nodes share no disk with this machine.

A task trains in a scratch folder and streams each changed file back. The study's folder stays the
only record: a run whose worker died, or a later call, local or not, resumes from what it holds.
"""

import importlib.util
import logging
import re
import site
import tempfile
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from shieldrl.experiments.config import RunConfig
from shieldrl.experiments.run_folder import CHECKPOINT, CONFIG, SUMMARY
from shieldrl.experiments.storage import LOCK, write_atomic
from shieldrl.experiments.study.plan import Run
from shieldrl.experiments.study.worker import ATTEMPTS, ONE_THREAD, Outcome, attempt, died

SYNC_SECONDS = 2.0

Files = dict[str, bytes | None]
"""A run's files by relative path; None for one that has been removed."""


def run_on_ray(
    runs: Sequence[Run], root: Path, address: str, jobs: int | None
) -> Generator[Outcome, None, None]:
    """Start `runs` in order, one to a core and at most `jobs` at once, and yield each outcome."""
    ray = _connect(address, runs)
    # Ray's own retry would start again from the files that the first attempt was given.
    task = ray.remote(num_cpus=1, max_retries=0)(_train_remotely)
    waiting = deque(runs)
    deaths: Counter[Path] = Counter()
    streams: dict[Any, Run] = {}
    try:
        while waiting or streams:
            # One more than fits, so that a cluster which scales itself sees the demand.
            room = jobs or int(ray.cluster_resources().get("CPU", 0)) + 1
            while waiting and len(streams) < room:
                run = waiting.popleft()
                streams[task.remote(run.config, _Changes(root / run.path).collect())] = run
            for stream in ray.wait(list(streams), timeout=SYNC_SECONDS)[0]:
                run = streams[stream]
                try:
                    message = ray.get(next(stream))
                except ray.exceptions.RayTaskError as error:
                    message = f"the node could not start it: {error.cause!r}\n\n{error}"
                except ray.exceptions.RayError as error:
                    del streams[stream]
                    deaths[run.path] += 1
                    if deaths[run.path] < ATTEMPTS:
                        waiting.appendleft(run)
                    else:
                        yield died(run, f"{type(error).__name__}\n\n{error}")
                    continue
                if isinstance(message, dict):
                    store(message, root / run.path)
                else:
                    del streams[stream]
                    yield Outcome(run, message)
    finally:
        ray.shutdown()  # which also ends this job's tasks


def store(files: Files, folder: Path) -> None:
    """Write `files` with the checkpoint after the logs that it counts on, and the summary last."""
    for name in sorted(files, key=lambda name: (files[name] is None, _rank(name))):
        path = folder / name
        if not path.resolve().is_relative_to(folder.resolve()):
            raise ValueError(f"the cluster sent {name!r}, which is outside the run's folder")
        if (content := files[name]) is None:
            path.unlink(missing_ok=True)
        else:
            write_atomic(path, content)


def _rank(name: str) -> int:
    return {CONFIG: 0, CHECKPOINT: 2, SUMMARY: 3}.get(name, 1)


def _train_remotely(config: RunConfig, files: Files) -> Iterator[Files | str | None]:
    """Yield batches of changed files, and last the run's failure or None."""
    with tempfile.TemporaryDirectory(prefix="shieldrl-") as scratch, ThreadPoolExecutor(1) as pool:
        folder = Path(scratch)
        store(files, folder)
        changes = _Changes(folder)
        changes.collect()
        training = pool.submit(attempt, config, folder)
        while not wait([training], timeout=SYNC_SECONDS).done:
            if changed := changes.collect(hold_back=SUMMARY):
                yield changed
        last = changes.collect()
    yield last
    yield training.result()


class _Changes:
    """The files of a folder that are new, changed or gone since the last look."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._seen: dict[str, tuple[int, int, int]] = {}

    def collect(self, hold_back: str = "") -> Files:
        files: Files = {}
        present = {}
        for path in self._folder.rglob("*"):
            name = path.relative_to(self._folder).as_posix()
            if name in (LOCK, hold_back) or path.suffix == ".tmp" or path.is_dir():
                continue
            with suppress(FileNotFoundError):  # the run is still at work
                status = path.stat()
                stamp = (status.st_ino, status.st_mtime_ns, status.st_size)
                if self._seen.get(name) != stamp:
                    files[name] = path.read_bytes()
                present[name] = stamp
        files |= dict.fromkeys(self._seen.keys() - present.keys())
        self._seen = present
        return files


def _connect(address: str, runs: Sequence[Run]) -> Any:
    if address.startswith("ray://"):
        raise ValueError(
            f"--ray {address}: Ray Client cannot stream files back; run the command on a node of "
            "the cluster, with --ray auto or the head's HOST:PORT"
        )
    try:
        import ray
    except ImportError:
        raise ValueError(
            "--ray needs Ray; in the shieldrl checkout, run: pip install '.[ray]'"
        ) from None
    environment: dict[str, Any] = {"env_vars": ONE_THREAD}
    if modules := user_modules(runs):
        environment["py_modules"] = modules
    try:
        ray.init(address, runtime_env=environment, logging_level=logging.ERROR)
    except (ConnectionError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"--ray {address}: cannot join the cluster ({error}); "
            "start one with `ray start --head`, and give auto or its HOST:PORT"
        ) from error
    return ray


def user_modules(runs: Sequence[Run]) -> list[str]:
    """The files and packages that `module:name` options name, unless they are installed."""
    references = {name for run in runs for name in _references(run.arm.config.to_dict())}
    installed = [*site.getsitepackages(), site.getusersitepackages()]
    paths = set()
    for reference in references:
        module = reference.rpartition(":")[0].removeprefix("./").replace("/", ".").split(".")[0]
        found = importlib.util.find_spec(module)
        if module != "shieldrl" and found:
            paths.add(Path(next(iter(found.submodule_search_locations or [found.origin or ""]))))
    return sorted(str(path) for path in paths if not any(map(path.is_relative_to, installed)))


def _references(value: Any) -> Iterator[str]:
    """Every `module:name` in a config, those of planners and supervisors too."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _references(item)
    elif isinstance(value, str) and re.fullmatch(r"(\./)?\w[\w./]*:[^:]+", value):
        yield value
