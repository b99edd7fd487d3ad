import os
import signal
import subprocess
from contextlib import contextmanager, suppress

import pytest

from shieldrl.experiments.report.loading import load_results
from tests.experiments.study.desk import CHECKPOINT, STEPS, UNTRAINED, Desk, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def test_bad_runs_are_reported_and_a_users_env_trains_all_the_same(local_study):
    desk, status, messages = local_study
    assert status == 1
    assert len(desk.numbers()) == 2
    assert messages.count("FAILED: RuntimeError: the wheel came off") == 2
    assert messages.count("FAILED: its worker died 3 times, last with exit status 7") == 2
    assert any("user_cart.py" in path.read_text() for path in desk.out.glob("failures/*"))


def test_the_report_knows_why_runs_are_missing(local_study):
    results = load_results(local_study[0].out)
    assert len(results.runs) == 2
    assert [reason.split(":")[0] for _, reason in results.unfinished] == ["failed"] * 4


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


@contextmanager
def stalled(desk, step):
    """A study whose worker hangs at this step. The worker must not outlive it."""
    (desk.folder / "stall").write_text(str(step))
    troubled = desk.folder / "troubled"
    with desk.start("--jobs", "1") as process:
        try:
            wait_until(lambda: troubled.exists() or process.poll() is not None, "the stall")
            worker = troubled.read_text()
            assert is_alive(worker)
            yield process
            wait_until(lambda: not is_alive(worker), "the worker to end")
        except BaseException:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            raise
    troubled.unlink()


def test_nothing_is_lost_to_kill_or_ctrl_c(tmp_path, local_study):
    desk = Desk(tmp_path)
    # The count runs on from the first run, so reaching it also shows that the worker is reused.
    with stalled(desk, STEPS + CHECKPOINT + 400) as process:
        status, messages = desk.compare()
        assert status == 2
        assert "another process" in messages
        process.kill()
    assert len(desk.numbers()) == 1

    with stalled(desk, 1) as process:
        os.killpg(process.pid, signal.SIGINT)
        messages = process.communicate()[1]
        assert process.returncode == 130
        assert "resumes" in messages
        assert "Traceback" not in messages

    before = desk.steps_taken()
    assert desk.compare()[0] == 0
    assert 0 < desk.steps_taken() - before - (STEPS - CHECKPOINT) < UNTRAINED
    assert desk.numbers() == local_study[0].numbers()
