"""A user's folder, with their module and their study, and the command run from it."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

STEPS, CHECKPOINT = 2000, 1000
UNTRAINED = 100  # more than the steps that two runs spend on checks and on held-out episodes
STUDY = """
env = "user_cart:Cart-v0"
steps = 2000
seeds = 2
eval_episodes = 2
n_envs = 4
n_steps = 125
n_epochs = 1
width = 8
"""
GOOD_ARM = "[arms.good]\n"


class Desk:
    def __init__(self, folder, arms=GOOD_ARM):
        self.folder, self.out = folder, folder / "out"
        self.environment = os.environ | {"CART_DESK": str(folder)}
        shutil.copy(Path(__file__).with_name("user_cart.py"), folder)
        (folder / "study.toml").write_text(STUDY + arms)
        (folder / "tally").touch()

    def start(self, *flags):
        command = [sys.executable, "-m", "shieldrl", "compare", "study.toml", "--out", "out"]
        return subprocess.Popen(
            [*command, "--no-report", *flags],
            cwd=self.folder,
            env=self.environment,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def compare(self, *flags):
        """The exit status and the messages."""
        with self.start(*flags) as process:
            try:
                messages = process.communicate(timeout=300)[1]
            finally:
                process.kill()
        return process.returncode, messages

    def steps_taken(self):
        return (self.folder / "tally").stat().st_size

    def numbers(self):
        """Everything but the timing that each finished run recorded."""
        return {
            path.parent.name: (
                json.loads(path.read_text()) | {"timing": None},
                path.with_name("episodes.csv").read_text(),
                path.with_name("evaluation.json").read_text(),
            )
            for path in self.out.glob("*/summary.json")
        }


def wait_until(condition, what):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
