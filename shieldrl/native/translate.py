"""Translates routines to C. routine.py says which part of Python they may use."""

import ast
import builtins
import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from shieldrl.native import routine
from shieldrl.native.routine import Foreign, Vector, c_number

_TYPES = {"Vector": "double *", "float": "double", "int": "long", "bool": "long", "None": "void"}
_SYMBOLS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.FloorDiv: "/", ast.Mod: "%"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.Div: "/ (double)", ast.And: "&&", ast.Or: "||", ast.USub: "-", ast.Not: "!"},
}
_INTRINSICS: dict[Any, tuple[str, str]] = {
    abs: ("fabs({})", "double"),
    int: ("((long){})", "long"),
    float: ("((double){})", "double"),
    routine.sqrt: ("sqrt({})", "double"),
    routine.to_float32: ("((double)(float){})", "double"),
}
# As Python's min and max, these keep the first argument unless the second is strictly better.
_PRELUDE = """#include <math.h>
#include <string.h>
#ifdef FP_FAST_FMA
#define add_product(a, b, c) fma(b, c, a)
#else
#define add_product(a, b, c) ((a) + (b) * (c))
#endif
static inline double min_double(double a, double b) { return b < a ? b : a; }
static inline double max_double(double a, double b) { return b > a ? b : a; }
static inline long min_long(long a, long b) { return b < a ? b : a; }
static inline long max_long(long a, long b) { return b > a ? b : a; }"""


class Code(NamedTuple):
    """A C expression. Whatever is not `Code` is a Python value, known while translating."""

    text: str
    type: str


@functools.cache
def _parse(function: Callable[..., Any]) -> ast.FunctionDef:
    tree = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(tree, ast.FunctionDef)
    return tree


def signature(function: Any) -> tuple[dict[str, str], str]:
    """The C types of a routine's parameters, and of its result."""
    tree = _parse(getattr(function, "__func__", function))
    parameters = {a.arg: _TYPES[ast.unparse(a.annotation)] for a in tree.args.args if a.annotation}
    return parameters, _TYPES[ast.unparse(tree.returns or ast.Constant(None))]


class Translation:
    """The C source of some entry points. All arrays live in one block of memory, `w_`."""

    def __init__(self, entries: dict[str, Callable[..., Any]]) -> None:
        self.arrays: dict[int, tuple[int, Vector]] = {}
        """By the array's identity: its offset in the block, and the array."""
        self.size = 0
        self._names: dict[Any, str] = {}
        self._parts = [_PRELUDE]
        for name, entry in entries.items():
            parameters, result = signature(entry)
            head = "".join(f", {kind} {argument}" for argument, kind in parameters.items())
            call = f"{self.function(entry)}({', '.join(['w_', *parameters])})"
            keyword = "" if result == "void" else "return "
            self._parts.append(f"{result} entry_{name}(double *w_{head}) {{ {keyword}{call}; }}")
        self.source = "\n".join(self._parts) + "\n"

    def function(self, target: Any) -> str:
        """The C name of a routine or a foreign function, which is defined on first use."""
        if target not in self._names:
            label = getattr(target, "__name__", type(target).__name__.lower())
            name = self._names[target] = f"{label}_{len(self._names)}"
            foreign = isinstance(target, Foreign)
            self._parts.append(
                target.c_source(name) if foreign else _Body(self, target).define(name)
            )
        return self._names[target]

    def code(self, value: Any) -> Code:
        if isinstance(value, Code):
            return value
        if isinstance(value, np.ndarray):
            if value.dtype != np.float64 or value.ndim != 1 or not value.flags.owndata:
                raise TypeError("a routine's memory must be flat float64 arrays, and not views")
            if id(value) not in self.arrays:
                self.arrays[id(value)] = self.size, value
                self.size += len(value)
            return Code(f"(w_ + {self.arrays[id(value)][0]})", "double *")
        if isinstance(value, tuple):
            if value not in self._names:
                name = self._names[value] = f"table_{len(self._names)}"
                self._parts.append(f"static const int {name}[] = {{{str([*value, 0])[1:-1]}}};")
            return Code(self._names[value], "table")
        if isinstance(value, int | np.integer | np.bool_):
            return Code(f"({int(value)}L)", "long")
        return Code(c_number(value), "double")


class _Body:
    """Translates one function."""

    def __init__(self, unit: Translation, target: Any) -> None:
        self.unit = unit
        self.target = target
        self.types, self.result = signature(target)
        self.known = {**vars(builtins), **target.__globals__}
        self.known["self"] = getattr(target, "__self__", None)

    def define(self, name: str) -> str:
        head = "".join(f", {kind} {local}_" for local, kind in self.types.items())
        count = len(self.types)
        body = self.block(_parse(getattr(self.target, "__func__", self.target)).body)
        declared = "".join(
            f"{kind} {local}_ = 0; " for local, kind in [*self.types.items()][count:]
        )
        return f"static inline {self.result} {name}(double *w_{head}) {{\n{declared}\n{body}\n}}"

    def block(self, statements: list[ast.stmt]) -> str:
        lines = []
        for statement in statements:
            lines.append(self.statement(statement))
            if lines[-1].rpartition("\n")[2].startswith("return"):
                break  # what follows may use attributes that this routine does not have
        return "\n".join(filter(None, lines))

    def statement(self, node: ast.stmt) -> str:
        match node:
            case ast.Expr(ast.Constant()):
                return ""
            case ast.Expr(value):
                return f"{self.text(value)};"
            case ast.Assign([target], value) | ast.AnnAssign(target, _, ast.expr() as value):
                return self.assign(target, self.code(value))
            case ast.AugAssign(target, op, value):
                return self.assign(target, self.code(ast.BinOp(target, op, value)))
            case ast.Return(value):
                return f"return {self.text(value) if value else ''};"
            case ast.Break() | ast.Continue():
                return f"{type(node).__name__.lower()};"
            case ast.While(test, body, []):
                return f"while ({self.text(test)}) {{\n{self.block(body)}\n}}"
            case ast.If(test, body, orelse):
                if not isinstance(condition := self.value(test), Code):
                    return self.block(body if condition else orelse)
                then, otherwise = self.block(body), self.block(orelse)
                return f"if ({condition.text}) {{\n{then}\n}} else {{\n{otherwise}\n}}"
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), limits), body, []):
                first, last = ["0", *map(self.text, limits)][-2:]
                self.types[name] = "long"
                head = (
                    f"long {name}_ = {first}, {name}_end = {last}; {name}_ < {name}_end; {name}_++"
                )
                return f"for ({head}) {{\n{self.block(body)}\n}}"
            case ast.For(ast.Name(name), items, body, []):
                copies = []
                for item in self.value(items):
                    self.known[name] = item
                    copies.append(self.block(body))
                return "\n".join(copies)
        raise self.refusal(node)

    def assign(self, target: ast.expr, value: Code) -> str:
        if isinstance(target, ast.Name):
            kind = self.types.setdefault(target.id, value.type)
            if kind != value.type and (kind, value.type) != ("double", "long"):
                raise self.refusal(target, f"a change of type from {kind} to {value.type} in")
        elif not isinstance(target, ast.Subscript):
            raise self.refusal(target, "an assignment to")
        return f"{self.text(target)} = {value.text};"

    def code(self, node: ast.expr) -> Code:
        return self.unit.code(self.value(node))

    def text(self, node: ast.expr) -> str:
        return self.code(node).text

    def value(self, node: ast.expr) -> Any:
        if not any(self.is_dynamic(part) for part in ast.walk(node)):
            return eval(ast.unparse(node), self.known)
        match node:
            case ast.Name(name):
                return Code(f"{name}_", self.types[name])
            case ast.Subscript(array, ast.Slice(ast.expr() as start, None, None)):
                return Code(f"({self.text(array)} + {self.text(start)})", "double *")
            case ast.Subscript(array, index):
                base = self.code(array)
                kind = "long" if base.type == "table" else "double"
                return Code(f"{base.text}[{self.text(index)}]", kind)
            case ast.UnaryOp(op, operand):
                inner = self.code(operand)
                kind = "long" if isinstance(op, ast.Not) else inner.type
                return Code(f"({_SYMBOLS[type(op)]}{inner.text})", kind)
            case ast.BinOp(left, op, right):
                a, b = self.code(left), self.code(right)
                whole = a.type == b.type == "long" and not isinstance(op, ast.Div)
                return Code(
                    f"({a.text} {_SYMBOLS[type(op)]} {b.text})", "long" if whole else "double"
                )
            case ast.Compare(left, [op], [right]):
                return Code(f"({self.text(left)} {_SYMBOLS[type(op)]} {self.text(right)})", "long")
            case ast.BoolOp(op, operands):
                return self.logic(op, operands)
            case ast.IfExp(test, body, orelse):
                if not isinstance(condition := self.value(test), Code):
                    return self.value(body if condition else orelse)
                a, b = self.code(body), self.code(orelse)
                kind = a.type if a.type == b.type else "double"
                return Code(f"({condition.text} ? {a.text} : {b.text})", kind)
            case ast.Call(function, arguments, []):
                return self.call(self.value(function), [self.code(a) for a in arguments])
        raise self.refusal(node)

    def is_dynamic(self, node: ast.AST) -> bool:
        local = isinstance(node, ast.Name) and node.id in self.types
        return local or isinstance(node, ast.Call | ast.Subscript)

    def logic(self, op: ast.boolop, operands: list[ast.expr]) -> Any:
        parts, decisive = [], isinstance(op, ast.Or)
        for operand in operands:
            value = self.value(operand)
            if isinstance(value, Code):
                parts.append(value.text)
            elif bool(value) == decisive:
                if not parts:
                    return decisive
                parts.append(str(int(decisive)))
                break
        return Code(f"({f' {_SYMBOLS[type(op)]} '.join(parts)})", "long") if parts else not decisive

    def call(self, target: Any, arguments: list[Code]) -> Code:
        texts = [argument.text for argument in arguments]
        if target in _INTRINSICS:
            template, kind = _INTRINSICS[target]
            return Code(template.format(*texts), kind)
        if target in (min, max):
            kind = "long" if all(a.type == "long" for a in arguments) else "double"
            return Code(f"{target.__name__}_{kind}({', '.join(texts)})", kind)
        if isinstance(target, Foreign):
            return Code(f"{self.unit.function(target)}({', '.join(texts)})", "long")
        call = f"{self.unit.function(target)}({', '.join(['w_', *texts])})"
        return Code(call, signature(target)[1])

    def refusal(self, node: ast.AST, what: str = "the code") -> TypeError:
        return TypeError(
            f"{self.target.__qualname__}: cannot translate {what} `{ast.unparse(node)}`"
        )
