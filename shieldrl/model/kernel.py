"""A straight-line function of arrays, which runs as C or in CasADi's interpreter."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from shieldrl.model.expression import Expr, Value, interpret, ordered, substitute
from shieldrl.model.operations import OPERATIONS
from shieldrl.native.routine import Foreign, Vector, c_number

LANES = 8


class Kernel(Foreign):
    """Called with an array for each input, then one for each output. These may overlap."""

    def __init__(
        self, inputs: Sequence[Sequence[Expr]], outputs: Sequence[Sequence[Value]]
    ) -> None:
        self.inputs, self.outputs = inputs, outputs
        self._results = [value for output in outputs for value in output]

    def __call__(self, *arrays: Vector) -> int:
        _, run, given, results = self._interpreter
        for array, slot in zip(arrays, given, strict=False):
            slot[:] = array[: len(slot)]
        run()
        for array, slot in zip(arrays[len(given) :], results, strict=True):
            array[: len(slot)] = slot
        return 0

    def at(self, *arguments: Sequence[Value]) -> list[list[Value]]:
        """The outputs as expressions, for these expressions as inputs."""
        old, new = ([v for group in groups for v in group] for groups in (self.inputs, arguments))
        results = iter(substitute(self._results, old, new))  # type: ignore[arg-type]
        return [[next(results) for _ in output] for output in self.outputs]

    @cached_property
    def _interpreter(self) -> tuple[Any, Any, list[Vector], list[Vector]]:
        import casadi as ca

        names = [name for group in self.inputs for name in group]
        flat = ca.SX.sym("v", len(names))
        values = interpret(
            self._results,
            {name: flat[i] for i, name in enumerate(names)},
            lambda op, *args: OPERATIONS[op].casadi(ca, *map(ca.SX, args)),
        )
        function: Any = ca.Function("kernel", [flat], [ca.densify(ca.vertcat(*map(ca.SX, values)))])
        given, results = np.zeros(len(names)), np.zeros(len(values))
        buffer, run = function.buffer()
        buffer.set_arg(0, given.data)
        buffer.set_res(0, results.data)
        return buffer, run, _split(given, self.inputs), _split(results, self.outputs)

    def c_source(self, name: str) -> str:
        parameters = [f"const double *in{k}" for k in range(len(self.inputs))]
        parameters += [f"double *out{k}" for k in range(len(self.outputs))]
        body = self.c_body("in{k}[{i}]", "out{k}[{i}]")
        return f"static inline int {name}({', '.join(parameters)}) {{\n{body}\nreturn 0;\n}}"

    def c_body(self, load: str, store: str) -> str:
        """The statements, given how to spell element `i` of input and of output `k`."""
        loads = {
            name: load.format(k=k, i=i)
            for k, group in enumerate(self.inputs)
            for i, name in enumerate(group)
        }
        names: dict[Any, str] = {}

        def spell(value: Value) -> str:
            return names[value] if isinstance(value, Expr) else c_number(value)

        lines = []
        for node in ordered(self._results):
            names[node] = f"t{len(names)}"
            if node.op == "variable":
                text = loads[node]
            else:
                text = OPERATIONS[node.op].c.format(*map(spell, node.args))
            lines.append(f"const double {names[node]} = {text};")
        for k, output in enumerate(self.outputs):
            lines += [f"{store.format(k=k, i=i)} = {spell(v)};" for i, v in enumerate(output)]
        return "\n".join(lines)


class LaneKernel(Kernel):
    """One input and one output, for `LANES` cases. Element i of case k is at i·LANES + k."""

    def __call__(self, *arrays: Vector) -> int:
        for lane in range(LANES):
            super().__call__(*(array[lane::LANES] for array in arrays))
        return 0

    def c_source(self, name: str) -> str:
        body = self.c_body(f"in[{{i}} * {LANES} + lane]", f"out[{{i}} * {LANES} + lane]")
        return (
            f"static int {name}(const double *restrict in, double *restrict out) {{\n"
            f"#pragma omp simd simdlen({LANES})\n"
            f"for (int lane = 0; lane < {LANES}; lane++) {{\n{body}\n}}\nreturn 0;\n}}"
        )


def _split(flat: Vector, groups: Sequence[Sequence[Any]]) -> list[Vector]:
    return np.split(flat, np.cumsum([len(group) for group in groups])[:-1])
