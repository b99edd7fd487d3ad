"""How long `synthesize` takes, and how much room its shields leave a hostile policy."""

import time
from collections.abc import Iterator

import shieldrl as sr
from benchmarks.timing import figure, table
from shieldrl.filters.registry import default_shield_name
from tests.analysis.synthesis_plants import CASES, attack, spec_of

STEPS = 400


def run(seconds: float) -> Iterator[str]:
    rows = []
    for name, case in CASES.items():
        began = time.perf_counter()
        spec = spec_of(name)
        taken = time.perf_counter() - began
        least, covered = attack(case, sr.make_shield(default_shield_name(spec), spec), STEPS)
        design = spec.design.evidence, case.system.n_states, figure(taken), spec.horizon
        rows.append([name, *design, f"{min(covered.values()):.1%}", "no" if least >= 0 else "yes"])
    yield f"Each plant's default filter, under {STEPS} steps of inputs at their corners."
    header = ["Plant", "Evidence", "States", "Seconds", "Horizon", "Way to the limit", "Crossed"]
    yield table(header, rows, labels=2)
