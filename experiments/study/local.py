"""Runs on this machine's cores, in worker processes that are reused.

A `ProcessPoolExecutor` fails every run when one worker dies, and its workers outlive a killed
parent. Here each worker has its own pipe, so a death costs one run one attempt.
"""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Generator, Sequence
from multiprocessing.connection import Connection, wait
from pathlib import Path

from shieldrl.experiments.study.plan import Run
from shieldrl.experiments.study.worker import ATTEMPTS, ONE_THREAD, Outcome, attempt, died


def available_cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(runs: Sequence[Run], root: Path, jobs: int) -> Generator[Outcome, None, None]:
    """Start `runs` in order, `jobs` at a time, and yield each outcome as it comes."""
    waiting = deque(runs)
    deaths: Counter[Path] = Counter()
    busy: dict[_Worker, Run] = {}
    idle: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                worker = idle.pop() if idle else _Worker()
                busy[worker] = run = waiting.popleft()
                worker.give(run, root)
            # The timeout finds a dead worker whose own children still hold its pipe open.
            wait([worker.pipe for worker in busy], timeout=1.0)
            for worker in [worker for worker in busy if worker.done()]:
                run = busy[worker]
                outcome = worker.outcome(run)
                del busy[worker]
                if outcome:
                    idle.append(worker)
                    yield outcome
                    continue
                deaths[run.path] += 1
                cause = worker.stop()
                if deaths[run.path] < ATTEMPTS:
                    waiting.appendleft(run)
                else:
                    yield died(run, cause)
    finally:
        for worker in [*busy, *idle]:
            worker.stop()


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,))
        # The child inherits both settings, so they hold while it is still importing: thread counts
        # are read when NumPy loads, and Ctrl-C is the parent's to handle.
        added = {name: value for name, value in ONE_THREAD.items() if name not in os.environ}
        os.environ.update(added)
        in_main_thread = threading.current_thread() is threading.main_thread()
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if in_main_thread else None
        try:
            self._process.start()
        finally:
            if handler is not None:
                signal.signal(signal.SIGINT, handler)
            for name in added:
                del os.environ[name]
        far_end.close()

    def give(self, run: Run, root: Path) -> None:
        with contextlib.suppress(ConnectionError):  # it died while idle; `outcome` will say so
            self.pipe.send((run.config, root / run.path))

    def done(self) -> bool:
        return self.pipe.poll() or not self._process.is_alive()

    def outcome(self, run: Run) -> Outcome | None:
        """What became of the run, or None if the worker died."""
        try:
            return Outcome(run, self.pipe.recv()) if self.pipe.poll() else None
        except (EOFError, ConnectionError):
            return None

    def stop(self) -> str:
        """End the process, and say how it ended. Killing is safe: every write is atomic."""
        self.pipe.close()
        self._process.join(timeout=0.2)
        self._process.kill()
        self._process.join()
        code = self._process.exitcode or 0
        return f"signal {-code}" if code < 0 else f"exit status {code}"


def _serve(pipe: Connection) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            pipe.send(attempt(*pipe.recv()))


def _exit_with_parent() -> None:
    """After kill -9 of the parent, an orphan would go on writing into the study's folder."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
