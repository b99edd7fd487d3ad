"""Evaluates many functions of the state with little code.

Functions that differ only in which states they read, such as the distances between the robots of
a swarm, form a family: one kernel and a table of indices.
"""

from collections.abc import Callable, Sequence

import numpy as np

from shieldrl.model.expression import Expr, Value, ordered, substitute, variables
from shieldrl.model.kernel import Kernel
from shieldrl.native.routine import Routine, Vector

Builder = Callable[[Value, list[Expr], list[list[Expr]], list[Expr]], Sequence[Value]]
"""From a function, its variables, their gathered data and the shared data, to some results."""


def states_read(function: Value) -> list[int]:
    return [node.args[1] for node in ordered([function]) if node.op == "variable"]


class _Family(Routine):
    def __init__(
        self, kernel: Kernel, members: list[tuple[int, list[int]]], owner: "PerFunction"
    ) -> None:
        self.kernel, self.n, self.blocks, self.count = kernel, owner.n, owner.blocks, owner.count
        self.size, self.reads = len(members), len(members[0][1])
        self.slots = tuple(slot for slot, _ in members)
        self.indices = tuple(index for _, indices in members for index in indices)
        self.n_results = len(kernel.outputs[0])
        self.given, self.results = np.zeros(self.blocks * self.reads), np.zeros(self.n_results)

    def run(self, data: Vector, shared: Vector, out: Vector) -> None:
        for member in range(self.size):
            for block in range(self.blocks):
                for i in range(self.reads):
                    index = self.indices[member * self.reads + i]
                    self.given[block * self.reads + i] = data[block * self.n + index]
            self.kernel(self.given, shared, self.results)
            for k in range(self.n_results):
                out[k * self.count + self.slots[member]] = self.results[k]


class PerFunction(Routine):
    """Runs what `build` makes of each function.

    `run` reads `blocks` blocks of n values, one for each state, and `shared` further values. It
    writes the first result of every function, then the second, and so on.
    """

    def __init__(
        self, functions: Sequence[Value], n: int, build: Builder, blocks: int, shared: int = 0
    ) -> None:
        self.n, self.blocks, self.count = n, blocks, len(functions)
        x, local = variables("x", n), variables("local", n)
        groups: dict[Value, list[tuple[int, list[int]]]] = {}
        for slot, function in enumerate(functions):
            indices = states_read(function)
            (shape,) = substitute([function], [x[i] for i in indices], local[: len(indices)])
            groups.setdefault(shape, []).append((slot, indices))
        self.families = []
        for shape, members in groups.items():
            reads = len(members[0][1])
            given, extra = variables("given", blocks * reads), variables("shared", shared)
            gathered = [given[b * reads : (b + 1) * reads] for b in range(blocks)]
            kernel = Kernel([given, extra], [build(shape, local[:reads], gathered, extra)])
            self.families.append(_Family(kernel, members, self))

    def run(self, data: Vector, shared: Vector, out: Vector) -> None:
        for family in self.families:
            family.run(data, shared, out)
