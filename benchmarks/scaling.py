"""How time and memory grow with the batch, the horizon, the constraints and the steps."""

import gc
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import shieldrl as sr
from benchmarks.cases import BATCH, workload
from benchmarks.timing import figure, latency, table

ROBOTS = (5, 10, 20, 50, 100)
STEPS = 1_000_000
Job = Callable[[], Callable[[], Any]]
"""Builds what is to be timed."""


def _batch(factor: int) -> Callable[[], Any]:
    work = workload("RigidBodySpin", "explicit-asif")
    states, actions = (np.tile(part, (factor, 1)) for part in work.mixed)
    return partial(work.shield.with_dtype(np.float32).filter_batch, states, actions)


def _horizon(factor: int) -> Callable[[], Any]:
    work = workload("RigidBodySpin", "implicit-asif")
    shield = sr.make_shield("implicit-asif", work.shield.spec.replace(horizon=60 * factor))
    return partial(shield.filter_batch, *(part[:64] for part in work.mixed))


def _constraints(factor: int) -> Callable[[], Any]:
    """A point in a polygon, pushed outward from near its edge."""
    angles = np.linspace(0, 2 * np.pi, 20 * factor, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    sides = {str(k): partial(lambda a, x: 1 - a @ x, a) for k, a in enumerate(normals)}
    system = sr.System(dynamics=lambda x, u: u, n_states=2, u_min=[-1, -1], u_max=[1, 1], dt=0.1)
    spec = sr.SafetySpec(system, constraints=sides, safe_set=sides, backup=lambda x: [0.0, 0.0])
    outward = np.random.default_rng(0).normal(size=(64, 2))
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    return partial(sr.make_shield("explicit-asif", spec).filter_batch, 0.9 * outward, outward)


def _measure(job: Job, seconds: float) -> tuple[float, float]:
    """Microseconds a call, and the kilobytes that the shield holds after one."""
    taken = latency(job(), [()], seconds).median
    gc.collect()
    tracemalloc.start()
    call = job()
    call()
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return taken, held / 1000


def _resident_megabytes() -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1000


def _long_run(steps: int) -> str:
    env: Any = sr.ShieldWrapper(gym.make("shieldrl/DoubleIntegrator-v0"))
    env.reset(seed=0)
    sizes = []
    for tenth in np.random.default_rng(0).uniform(-0.5, 1, (10, steps // 10, 1)):
        for action in tenth:
            if env.step(action)[3]:
                env.reset()
        sizes.append(_resident_megabytes())
    return (
        f"Over {steps:,} wrapped steps, resident memory goes from {sizes[0]:.1f} MB after the "
        f"first tenth to {sizes[-1]:.1f} MB at the end."
    )


def _swap(robots: int) -> list[object]:
    """One episode under the yardstick controller."""
    env: Any = gym.make("shieldrl/Swarm-v0", n_robots=robots).unwrapped
    began = time.perf_counter()
    shield = sr.make_shield(env.default_shield, env.safety_spec, dtype=np.float32)
    built = time.perf_counter() - began
    env.reset(seed=0)
    act, spans, violations, info = env.controller("yardstick"), [], 0, {}
    for _ in range(1200):
        state, wish, began = env.state, act(), time.perf_counter()
        action = shield.filter(state, wish).action
        spans.append(1e6 * (time.perf_counter() - began))
        info = env.step(action)[-1]
        violations += int(info["cost"])
    times = map(figure, np.percentile(spans, [50, 99]))
    counts = robots, f"{len(shield.spec.constraints):,}"
    return [*counts, *times, figure(built), violations, "yes" if info["is_success"] else "no"]


def run(seconds: float) -> Iterator[str]:
    jobs = {
        f"Batch, from {BATCH:,}": _batch,
        "Horizon, from 60": _horizon,
        "Constraints, from 20": _constraints,
    }
    rows = []
    for name, job in jobs.items():
        small, large = (_measure(partial(job, factor), seconds) for factor in (1, 10))
        rows.append([name, *(figure(b / a) for a, b in zip(small, large, strict=True))])
    yield table(["Ten times the", "Times the time", "Times the memory"], rows)
    if Path("/proc/self/status").exists():
        yield _long_run(round(STEPS * min(1, 2 * seconds)))
    yield "Swarm: one episode of swapping places behind the default filter."
    header = ["Robots", "Constraints", "Median µs", "99th", "Build, s", "Violations", "Arrived"]
    yield table(header, [_swap(robots) for robots in ROBOTS], labels=0)
