"""Bounds on the derivatives of a function over a box, which stay finite where a norm is zero."""

from collections.abc import Sequence

from shieldrl.analysis.proof.polynomials import as_node
from shieldrl.model.derivatives import directional
from shieldrl.model.expression import Expr, Value, fold, ordered, substitute, variables, where
from shieldrl.model.intervals import SMOOTH, UNDEFINED, Bounder, Interval, below, least, most


def _legs(value: Value) -> list[Value] | None:
    """The aᵢ, if `value` is Σ aᵢ²."""
    legs: list[Value] = []
    stack = [value]
    while stack:
        node = stack.pop()
        if not isinstance(node, Expr) or node.op not in ("add", "square"):
            return None
        (legs if node.op == "square" else stack).extend(node.args)
    return legs


def slopes(
    function: Value,
    states: Sequence[Expr],
    directions: Sequence[Sequence[Value]],
    bounder: Bounder,
    names: Sequence[Expr],
    box: Sequence[Interval],
) -> list[Interval]:
    """The function's rate along each direction, while `names` range over `box`.

    The rate of ‖a‖ is Σ cᵢ·ȧᵢ, where cᵢ = aᵢ/‖a‖ lies in [-1, 1] even as a passes through zero.
    """
    on_box = bounder.over(names, box)
    roots = [node for node in ordered([function]) if node.op == "sqrt"]
    norms = {node: legs for node in roots if (legs := _legs(node.args[0]))}
    cosines: list[Interval] = []
    for norm, legs in norms.items():
        for ratio in on_box([leg / norm for leg in legs]):
            known = below(ratio.rough, UNDEFINED)
            low, high = where(known, ratio.low, -1.0), where(known, ratio.high, 1.0)
            cosines.append(Interval(most(low, -1.0), least(high, 1.0), SMOOTH))
    stand_ins, factors = variables("norm", len(norms)), variables("cosine", len(cosines))
    outer = substitute([function], list(norms), stand_ins)
    rates = []
    for given in directions:
        direction, factor = [as_node(rate) for rate in given], iter(factors)
        inner = [
            fold("add", [next(factor) * rate for rate in directional(legs, states, direction)])
            for legs in norms.values()
        ]
        rates += directional(outer, [*states, *stand_ins], [*direction, *inner])
    sizes = on_box(list(norms))
    return bounder.over([*names, *stand_ins, *factors], [*box, *sizes, *cosines])(rates)
