"""A user's module. Tests copy it beside their study file, and steer its troubles with files."""

import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

IN_WORKER = multiprocessing.parent_process() or "compare" not in sys.argv
steps_in_process = 0


def trouble():
    """Tally the step; at the step that the file `stall` or `die` names, do that, once."""
    global steps_in_process
    steps_in_process += 1
    desk = Path(os.environ["CART_DESK"])
    with (desk / "tally").open("a") as tally:
        tally.write(".")
    for name in ("stall", "die"):
        try:
            if int((desk / name).read_text()) != steps_in_process:
                continue
            (desk / name).rename(desk / "claimed")
        except FileNotFoundError:
            continue
        (desk / "claimed").write_text(str(os.getpid()))
        (desk / "claimed").rename(desk / "troubled")
        while name == "stall" or not list(desk.glob("out/*/checkpoint.zip")):
            time.sleep(0.1)
        os.kill(os.getpid(), signal.SIGKILL)


class Cart(gym.Env):
    observation_space = gym.spaces.Box(-20, 20, (1,))
    action_space = gym.spaces.Box(-1, 1, (1,))

    def __init__(self, fault=None):
        self.fault = fault
        if fault == "dies" and IN_WORKER:
            os._exit(7)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = self.np_random.uniform(-1, 1, 1)
        return self.state.astype(np.float32), {}

    def step(self, action):
        if self.fault == "raises":
            raise RuntimeError("the wheel came off")
        if IN_WORKER:
            trouble()
        self.state = self.state + action
        position = float(self.state[0])
        return self.state.astype(np.float32), -abs(position), False, False, {"cost": position > 1}


for name, fault in (("Cart", None), ("Raising", "raises"), ("Dying", "dies")):
    gym.register(f"{name}-v0", Cart, max_episode_steps=10, kwargs={"fault": fault})
