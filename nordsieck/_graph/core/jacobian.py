"""The Jacobian of a graph, and its pattern, by forward differentiation of sparse rows."""

from collections.abc import Callable, Sequence
from operator import attrgetter

from . import functions as f
from .limits import MOST_ENTRIES, Refusal, too_many
from .nodes import STATE, Node, Real, add, needed_for, select, selection, varies

ROUNDINGS = f.floor, f.ceil, f.trunc, f.rint, f.floor_divide
Row = dict[int, Real]  # a gradient: its entries that are not identically zero, by column


def _selected(test: Real, yes: Row, no: Row) -> Row:
    """Not a weighted sum: the side that is not taken may hold NaN."""
    return {j: select(test, yes.get(j, 0.0), no.get(j, 0.0)) for j in yes | no}


def _chained(node: Node, rows: list[Row]) -> Row:
    partials = node.op.partials(node, *node.operands) if node.op.partials else None
    result: Row = {}
    for partial, row in zip(
        partials if type(partials) is tuple else [partials] * len(rows), rows, strict=True
    ):
        if not row or partial == 0:
            continue
        if partial is None:
            raise Refusal(f"`{node.op.name}` has no derivative here")
        if partial == 1 and not result:
            result = row.copy()  # as in a long sum
            continue
        for j, entry in row.items():
            result[j] = result[j] + partial * entry if j in result else partial * entry
    return result


def rounds_state(results: Sequence[Real]) -> bool:
    """Then the derivative is zero, where Newton's method needs the slope of the stairs."""
    return any(node.op in ROUNDINGS and varies(node, STATE) for node in needed_for(results))


def gradients(
    results: Sequence[Real],
    column_of: Callable[[Node], int | None] = attrgetter("detail"),
    among: int = STATE,
) -> list[Row]:
    """With respect to those leaves of these kinds that have a column; by default, the state."""
    nodes = [node for node in needed_for(results) if varies(node, among)]
    last_use = {operand: node for node in nodes for operand in node.operands}
    last_use |= dict.fromkeys(results)
    rows: dict[Real, Row] = {}
    entries = 0
    for node in nodes:
        given = [rows.get(operand, {}) for operand in node.operands]
        if not node.operands:
            rows[node] = {} if (column := column_of(node)) is None else {column: 1.0}
        elif node.op is selection:
            rows[node] = _selected(node.operands[0], *given[1:])
        elif any(given):
            rows[node] = _chained(node, given)
        entries += sum(map(len, given[node.op is add :]))  # the first term is only copied
        if entries > MOST_ENTRIES:
            raise too_many("entries", MOST_ENTRIES)
        for operand in node.operands:
            if last_use[operand] is node:  # or the partial sums of n terms would hold n²/2 entries
                rows.pop(operand, None)
    return [rows.get(result, {}) for result in results]
