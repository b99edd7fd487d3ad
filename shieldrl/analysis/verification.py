"""Checks the claims that a shield's promise rests on, for each set of a spec.

1. The set lies inside the constraints.
2. From each of its states the backup, sampled and held, is back in it within `recurrence` steps.
3. The constraints hold at every instant of those steps.

A branch and bound tries to prove them, and takes turns with a search that tries to refute them.
"""

import math
import time

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from shieldrl.analysis.proof.branching import Frontier, Splitter
from shieldrl.analysis.proof.prover import Motion, Prover
from shieldrl.analysis.refutation import Counterexample, Search
from shieldrl.analysis.verdict import Verdict, Verification, percent
from shieldrl.model import checks
from shieldrl.model.spec import SafetySpec
from shieldrl.native.program import Program

__all__ = ["Counterexample", "Verdict", "Verification", "verify"]

_OPENING = 12  # generations of search before a proof is compiled; most flaws show by then
_SEARCH_SHARE = 0.2  # of the time, while a proof can still go on
_MOST_SLOPES = 20_000  # functions times states; a larger proof takes minutes to compile
_NAMED_FACES = 8


def verify(
    spec: SafetySpec,
    low: ArrayLike,
    high: ArrayLike,
    *,
    budget: float = 60.0,
    margin: float = 1e-6,
    seed: int = 0,
    progress: bool = False,
) -> Verification:
    """Prove or refute that the spec's sets are sound, from their states within a box.

    Args:
        spec: It needs a backup, and a `safe_set` or a `backup_set`.
        low, high: The corners of the box.
        budget: The most seconds to take, besides compiling.
        margin: How far below zero a constraint may go, in its own units. A set that touches its
            constraint may need it. The return to the set is always proved with no margin.
        seed: Of the search.
        progress: Whether to show a progress bar.

    >>> import shieldrl as sr
    >>> plant = sr.System(dynamics=lambda x, u: [u[0]], n_states=1, u_min=[-1], u_max=[1], dt=0.1)
    >>> wall = {"wall": lambda x: -x[0]}
    >>> spec = sr.SafetySpec(plant, constraints=wall, safe_set=wall, backup=lambda x: [-1.0])
    >>> print(verify(spec, [-5], [5]).verdict)
    proved
    """
    sets, box = _sets(spec), _box(spec, low, high)
    budget = checks.positive_number("budget", budget)
    margin = checks.positive_number("margin", margin, or_zero=True)
    rng = np.random.default_rng(checks.whole_number("seed", seed, 0, 2**63))
    run = _Run(spec, sets, box, margin, rng)
    bar = "verify: {desc} |{bar}| {n:.0f} of {total:.0f} s"
    with tqdm(
        total=budget, desc="searching", bar_format=bar, disable=not progress, leave=False
    ) as shown:
        while run.seconds < budget and not run.settled:
            if run.generations == _OPENING and not run.started:
                shown.set_description_str("compiling")
                run.start_proofs()
            run.advance(budget)
            if run.frontiers:
                status = f"{percent(run.share)} proved, {run.boxes:,} boxes"
                shown.set_description_str(status, refresh=False)
            shown.update(min(run.seconds, budget) - shown.n)
    return run.result()


def _sets(spec: SafetySpec) -> tuple[str, ...]:
    if not isinstance(spec, SafetySpec):
        raise ValueError(f"spec must be a shieldrl.SafetySpec, not {spec!r}")
    spec.require("verify", "backup")
    if sets := tuple(group for group in ("safe_set", "backup_set") if group in spec.traced):
        return sets
    raise ValueError("verify needs a safe_set or a backup_set in the SafetySpec, and it has none")


def _box(spec: SafetySpec, low: ArrayLike, high: ArrayLike) -> NDArray[np.float64]:
    n, ends = spec.system.n_states, {"low": low, "high": high}
    for name, end in ends.items():
        ends[name] = corner = checks.constant(name, end, 1)
        if len(corner) != n:
            raise ValueError(f"{name} has {len(corner)} values, but the system has {n} states")
        if np.abs(corner).max() > 1e100:
            raise ValueError(f"{name} is too large to bound anything over; keep it within ±1e100")
    box = np.concatenate(list(ends.values()))
    for i in np.flatnonzero(box[:n] > box[n:]):
        raise ValueError(f"low[{i}] = {box[i]:g} is above high[{i}] = {box[n + i]:g}. Swap them")
    return box


class _Run:
    """The searches and proofs of one call, and the time that they have taken."""

    def __init__(
        self,
        spec: SafetySpec,
        sets: tuple[str, ...],
        box: NDArray[np.float64],
        margin: float,
        rng: np.random.Generator,
    ) -> None:
        self.spec, self.sets, self.box, self.margin = spec, sets, box, margin
        distinct = sets[:1] if spec.traced[sets[0]] == spec.traced[sets[-1]] else sets
        self.searches = {group: Search(spec, group, box, margin, rng) for group in distinct}
        self.frontiers: dict[str, Frontier] = {}
        self.found: Counterexample | None = None
        self.notes: list[str] = []
        self.started, self.generations, self.seconds, self.searching = False, 0, 0.0, 0.0

    @property
    def proved(self) -> bool:
        return bool(self.frontiers) and all(f.proved for f in self.frontiers.values())

    @property
    def settled(self) -> bool:
        return self.found is not None or self.proved

    @property
    def share(self) -> float:
        return min((frontier.share for frontier in self.frontiers.values()), default=0.0)

    @property
    def boxes(self) -> int:
        return sum(frontier.boxes for frontier in self.frontiers.values())

    def start_proofs(self) -> None:
        spec, self.started = self.spec, True
        count = sum(len(spec.traced[group]) for group in ("constraints", *self.searches))
        if count * spec.system.n_states > _MOST_SLOPES:
            self.notes.append(
                "The spec has too many functions for a proof, so it was only searched."
            )
            return
        motion = Motion(spec)
        entries: dict = {}
        splitters = {group: Splitter(Prover(spec, group, motion)) for group in self.searches}
        for group, splitter in splitters.items():
            entries |= Frontier.entries(splitter, group)
        program = Program(entries)
        for group, splitter in splitters.items():
            self.frontiers[group] = Frontier(splitter, program, group, self.box, self.margin)

    def advance(self, budget: float) -> None:
        """A slice of each proof or, if it has had less than its share of time, of each search."""
        began = time.perf_counter()
        active = [frontier for frontier in self.frontiers.values() if frontier.active]
        if active and self.searching > _SEARCH_SHARE * self.seconds:
            for proof in active:
                proof.advance()
        elif not self.proved:
            for group, search in self.searches.items():
                frontier = self.frontiers.get(group)
                if self.found is None and not (frontier and frontier.proved):
                    self.found = search.advance(frontier.doubts() if frontier else None)
            self.generations += 1
            self.searching += time.perf_counter() - began
            if self.searching > _SEARCH_SHARE * budget:  # a slow search must leave time to prove
                self.generations = max(self.generations, _OPENING)
        self.seconds += time.perf_counter() - began

    def result(self) -> Verification:
        low, high = np.split(self.box, 2)
        empty = [group for group, frontier in self.frontiers.items() if frontier.empty]
        if empty and len(empty) == len(self.frontiers):
            raise ValueError(
                f"no state from {low.tolist()} to {high.tolist()} is in {' or '.join(self.sets)}, "
                "so there is nothing to verify; move the box, or check the set's signs"
            )
        verdict = Verdict.PROVED if self.proved else Verdict.UNKNOWN
        used = any(frontier.used_margin for frontier in self.frontiers.values())
        notes = [f"No state of the box is in {group}, so that set is unchecked." for group in empty]
        return Verification(
            verdict=Verdict.REFUTED if self.found else verdict,
            share=self.share,
            margin=0.0 if self.proved and not used else self.margin,
            counterexample=self.found,
            low=low,
            high=high,
            sets=tuple(group for group in self.sets if group not in empty),
            boxes=self.boxes,
            seconds=self.seconds,
            notes=() if self.found else (*self.notes, *notes, *self._limits()),
            spec=self.spec,
        )

    def _limits(self) -> list[str]:
        """Where each set goes past the box, and where its proof stopped."""
        notes, n = [], self.spec.system.n_states
        for group, search in self.searches.items():
            if search.faces:
                edges = {(i, self.box[n * up + i]) for i, up in search.faces}  # one on a flat axis
                each = [f"x[{i}] = {edge:g}" for i, edge in sorted(edges)]
                faces = ", ".join(each[:_NAMED_FACES])
                if rest := each[_NAMED_FACES:]:
                    faces += f" and {len(rest)} more"
                notes.append(f"{group} reaches the box's edge at {faces}, and may go on past it.")
            frontier = self.frontiers.get(group)
            if frontier and not frontier.proved:
                doubt = frontier.doubts()[0]
                near = ", ".join(f"{c:.4g}" for c in (doubt[:n] + doubt[n : 2 * n]) / 2)
                advice = (
                    "Raise the budget, or shrink the box or the set: one that the backup only just "
                    "keeps may never be proved."
                    if math.isfinite(doubt[-1])
                    else "The model may be undefined there, or too fast to bound."
                )
                notes.append(f"{group} is still open near x = ({near}). {advice}")
        return notes
