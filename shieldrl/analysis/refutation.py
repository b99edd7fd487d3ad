"""Searches a set for a state from which the backup breaks a claim.

A candidate is a start, with a disturbance and an error of measurement for each step. Candidates
are mutated, pulled back to the set's edge if they left it, and ranked apart by each way to fail.
A find counts only if a finer integration gives the same fault, well above the two runs' difference.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from shieldrl.model.backup import Backup
from shieldrl.model.expression import Expr, Value, variables
from shieldrl.model.kernel import Kernel
from shieldrl.model.prediction import next_state
from shieldrl.model.spec import SafetySpec
from shieldrl.native.program import Program
from shieldrl.native.routine import Routine, Vector, all_finite, copy

Array = NDArray[np.float64]

MEMBERSHIP, AT_START, ON_THE_WAY, RETURN, STEPS, INSTANT, SCORES = range(7)
"""Places in a candidate's scores. The first four are negative when their claim fails."""
_SUBSTEPS = 16
_KEPT = 12  # candidates for each way to fail
_ROUNDING = 1e-11  # of the state's size: how far it is moved to see if rounding explains a fault


@dataclass(frozen=True)
class Counterexample:
    """A state of a set, and what the backup does from it.

    To replay it, start at `state`, and at step k hold `backup(state + errors[k])` and
    `disturbances[k]` for dt.
    """

    set: str
    """"safe_set" or "backup_set"."""
    claim: str
    """What fails: "inside" the constraints, "holds" them on the way, or "returns" to the set."""
    function: str
    """The constraint that is broken or, for "returns", the set's function at the last sample."""
    value: float
    """Its value, or -inf if it, the backup or the plant is undefined."""
    time: float
    state: Array
    actions: Array
    """The backup's inputs, a row for each step."""
    disturbances: Array
    errors: Array

    def __str__(self) -> str:
        start = f"x = {self.state.tolist()} is in {self.set}"
        value = f"{self.value:.3g}" if math.isfinite(self.value) else "undefined"
        if self.claim == "inside":
            return f"{start}, but the constraint {self.function!r} is {value} there"
        given = [("w", self.disturbances), ("errors of measurement", self.errors)]
        under = "".join(f" with {name} = {rows.tolist()}" for name, rows in given if rows.any())
        if self.claim == "holds":
            return (
                f"{start}, but under the backup{under} the constraint {self.function!r} is "
                f"{value} at t = {self.time:.4g}"
            )
        return (
            f"{start}, but the backup{under} is not back in it within {len(self.actions)} "
            f"step(s): {self.function!r} ends at {value}"
        )


class _Least(Routine):
    def __init__(self, functions: list[Value], x: list[Expr]) -> None:
        self.kernel, self.count = Kernel([x], [functions]), len(functions)
        self.values = np.zeros(self.count)

    def at(self, x: Vector) -> float:
        """The least of the functions, where NaN counts as -inf."""
        self.kernel(x, self.values)
        least = math.inf
        for k in range(self.count):
            least = min(least, self.values[k] if self.values[k] >= -math.inf else -math.inf)
        return least


class Simulator(Routine):
    """Runs candidates by Runge-Kutta, which shares no bound with the proof."""

    def __init__(self, spec: SafetySpec, group: str) -> None:
        system = spec.system
        self.n, self.m, self.q = system.n_states, system.n_inputs, len(system.w)
        self.dt, self.discrete, self.steps = system.dt, system.discrete_time, spec.recurrence
        self.size = self.n + self.steps * (self.q + self.n)
        self.members = _Least(spec.traced[group], system.x)
        self.limits = _Least(spec.traced["constraints"], system.x)
        self.backup, h = Backup(spec, robust=False), variables("duration", 1)
        moved = next_state(system, system.x, system.u, system.w, h[0])
        self.substep = Kernel([system.x, system.u, system.w, h], [moved])
        self.x, self.seen, self.worst, self.end = (np.zeros(self.n) for _ in range(4))
        self.duration, self.actions = np.zeros(1), np.zeros(self.steps * self.m)

    def run_all(self, rows: Vector, anchors: Vector, scores: Vector, count: int) -> None:
        for row in range(count):
            self.pull(rows[row * self.size :], anchors[row * self.n :])
            self.run(rows[row * self.size :], scores[row * SCORES :], _SUBSTEPS)

    def pull(self, x: Vector, anchor: Vector) -> None:
        """If x is outside the set and the anchor inside, move x to the edge between them."""
        if self.members.at(x) >= 0 or self.members.at(anchor) < 0:
            return
        copy(self.x, anchor, self.n)
        for _ in range(30):
            for i in range(self.n):
                self.seen[i] = 0.5 * (self.x[i] + x[i])
            copy(self.x if self.members.at(self.seen) >= 0 else x, self.seen, self.n)
        copy(x, self.x, self.n)

    def run(self, candidate: Vector, scores: Vector, substeps: int) -> None:
        n = self.n
        count = 1 if self.discrete else substeps
        self.duration[0] = self.dt / count
        copy(self.x, candidate, n)
        scores[MEMBERSHIP] = self.members.at(self.x)
        scores[AT_START] = self.limits.at(self.x)
        scores[ON_THE_WAY] = math.inf
        scores[RETURN] = -math.inf
        for step in range(self.steps):
            chosen = candidate[n + step * (self.q + n) :]
            for i in range(n):
                self.seen[i] = self.x[i] + chosen[self.q + i]
            u = self.actions[step * self.m :]
            works = self.backup.act(self.seen, u)
            scores[STEPS] = step + 1
            for k in range(count):
                self.substep(self.x, u, chosen, self.duration, self.x)
                works = works and all_finite(self.x, n)
                least = self.limits.at(self.x) if works else -math.inf
                if least < scores[ON_THE_WAY]:
                    scores[ON_THE_WAY] = least
                    scores[INSTANT] = self.dt * (step + (k + 1) / count)
                    copy(self.worst, self.x, n)
            copy(self.end, self.x, n)
            scores[RETURN] = max(scores[RETURN], self.members.at(self.x))
            if scores[RETURN] >= 0 or not works:
                break


class Search:
    """The search in one set, a generation at a time."""

    def __init__(
        self, spec: SafetySpec, group: str, box: Array, margin: float, rng: np.random.Generator
    ) -> None:
        self._spec, self._group, self._margin, self._rng = spec, group, margin, rng
        self._simulator = simulator = Simulator(spec, group)
        self._program = Program({"run_all": simulator.run_all, "run": simulator.run})
        self._low, self._high = np.split(box, 2)
        self._n, self._steps = spec.system.n_states, spec.recurrence
        native = self._program.backend == "native"
        self._count = max(8, (512 if native else 16) // math.isqrt(self._steps))
        self._best, self._scores = np.zeros((0, simulator.size)), np.zeros((0, SCORES))
        self._dismissed: set[bytes] = set()
        self.faces: set[tuple[int, bool]] = set()
        """The faces of the box on which the set has a state: the axis, and whether the upper."""

    def advance(self, doubts: Array | None = None) -> Counterexample | None:
        """One generation. `doubts` are boxes that the proof is stuck on."""
        rows, anchors = self._breed(doubts)
        scores = np.zeros((len(rows), SCORES))
        self._program.call("run_all", rows, anchors, scores, len(rows))
        members = rows[scores[:, MEMBERSHIP] >= 0, : self._n]
        for upper, face in ((False, self._low), (True, self._high)):
            self.faces |= {(int(i), upper) for i in np.flatnonzero((members == face).any(axis=0))}
        rows, scores = np.vstack([self._best, rows]), np.vstack([self._scores, scores])
        inside = np.flatnonzero(scores[:, MEMBERSHIP] >= 0)
        kept = [np.argsort(-scores[:, MEMBERSHIP], kind="stable")[:_KEPT]]
        for claim in (AT_START, ON_THE_WAY, RETURN):
            ranked = inside[np.argsort(scores[inside, claim], kind="stable")[:_KEPT]]
            kept.append(ranked)
            for row in ranked[scores[ranked, claim] < 0][:2]:
                if found := self._confirm(rows[row], claim):
                    return found
        chosen = np.unique(np.concatenate(kept))
        self._best, self._scores = rows[chosen], scores[chosen]
        return None

    def _breed(self, doubts: Array | None) -> tuple[Array, Array]:
        rng, count, n = self._rng, self._count, self._n
        width = self._high - self._low
        # Past the faces too, so that clipping puts some states on them.
        starts = self._low + width * rng.uniform(-0.05, 1.05, (count, n))
        choices, anchors = self._draw_choices(), starts.copy()
        if len(self._best):
            parents = self._best[rng.integers(len(self._best), size=count)]
            anchors = parents[:, :n].copy()
            child = rng.random((count, 1)) < 0.6
            moves = rng.normal(size=(count, n)) * 10 ** rng.uniform(-5, -0.3, (count, 1))
            moves *= rng.random((count, n)) < 0.7
            starts = np.where(child, anchors + width * moves, starts)
            inherits = child[..., None] & (rng.random((count, self._steps, 1)) < 0.7)
            choices = np.where(inherits, parents[:, n:].reshape(choices.shape), choices)
        if doubts is not None and len(doubts):
            boxes = doubts[rng.integers(len(doubts), size=count // 2)]
            shares = rng.uniform(-0.2, 1.2, (len(boxes), n)).clip(0, 1)
            starts[: len(boxes)] = boxes[:, :n] + shares * (boxes[:, n : 2 * n] - boxes[:, :n])
        starts = starts.clip(self._low, self._high)
        return np.hstack([starts, choices.reshape(count, -1)]), anchors.clip(self._low, self._high)

    def _draw_choices(self) -> Array:
        """(candidate, step, disturbance and error): mostly extremes, and often held throughout."""
        rng, system, shape = self._rng, self._spec.system, (self._count, self._steps)
        vertices = np.zeros((1, 0)) if system.w_vertices is None else system.w_vertices
        a, b = vertices[rng.integers(len(vertices), size=(2, *shape))]
        blend = rng.random((*shape, 1)) * (rng.random((self._count, 1, 1)) < 0.2)
        signs = rng.choice([-1.0, 1.0], (*shape, self._n))
        choices = np.concatenate([a + blend * (b - a), signs * system.state_error + 0.0], axis=2)
        return np.where(rng.random((self._count, 1, 1)) < 0.5, choices[:, :1], choices)

    def _confirm(self, row: Array, claim: int) -> Counterexample | None:
        if row.tobytes() + bytes([claim]) in self._dismissed:
            return None
        self._dismissed.add(row.tobytes() + bytes([claim]))
        spec, n, simulator = self._spec, self._n, self._simulator
        nudge = np.zeros_like(row)
        nudge[:n] = _ROUNDING * (np.abs(row[:n]) + self._high - self._low)
        nudge[:n] *= self._rng.uniform(-1, 1, n)
        runs = np.zeros((3, SCORES))
        # The fine run goes last, since what it leaves in the simulator is reported.
        for scores, start, substeps in zip(
            runs, (row + nudge, row, row), (64, 64, 256), strict=True
        ):
            self._program.call("run", start, scores, substeps)
        values, steps = runs[:, claim], int(runs[-1, STEPS])
        level = 0.0 if claim == RETURN else -self._margin
        clear = np.isfinite(values).all() and values[-1] + 10 * np.ptp(values) < level
        if not (clear or (values == -math.inf).all()):
            return None
        # C's min and max can drop a NaN that NumPy's keep, and a NaN is not in the set.
        if not (spec.values(self._group, row[:n]) >= 0).all():
            return None

        where = {AT_START: row[:n], ON_THE_WAY: simulator.worst, RETURN: simulator.end}[claim]
        group = self._group if claim == RETURN else "constraints"
        found = np.nan_to_num(spec.values(group, self._program.view(where)), nan=-math.inf)
        steps = 1 if claim == AT_START else steps
        choices = row[n:].reshape(self._steps, -1)[:steps]
        times = {AT_START: 0.0, ON_THE_WAY: runs[-1, INSTANT], RETURN: steps * spec.system.dt}
        return Counterexample(
            set=self._group,
            claim={AT_START: "inside", ON_THE_WAY: "holds", RETURN: "returns"}[claim],
            function=list(getattr(spec, group))[found.argmin()],
            value=float(found.min() if math.isfinite(values[-1]) else -math.inf),
            time=float(times[claim]),
            state=row[:n].copy(),
            actions=self._program.view(simulator.actions).reshape(self._steps, -1)[:steps].copy(),
            disturbances=choices[:, :-n].copy(),
            errors=choices[:, -n:].copy(),
        )
