"""The derivatives of a graph with respect to the state, the parameters and t.

They are numbered in that order. The parameters are the doubles of one array that it reads.
"""

from collections.abc import Callable, Sequence, Set
from typing import NamedTuple

import numpy as np

from . import functions as f
from . import nodes
from .jacobian import gradients
from .nodes import PARAMETERS, STATE, TIME, Column, Node, Real, needed_for, select
from .program import Program

DOUBLE = 8  # bytes


class Variables(NamedTuple):
    n: int
    parameters: int
    has_time: bool = False
    slot: int | None = None  # of the parameters' array among the reads

    @property
    def columns(self) -> int:
        return self.n + self.parameters + self.has_time

    def column(self, leaf: Node) -> int | None:
        if leaf.op is nodes.state:
            return leaf.detail if leaf.detail < self.n else None
        if leaf.op is nodes.element and leaf.detail[0] == self.slot and self.parameters:
            return self.n + leaf.detail[1] // DOUBLE
        return self.n + self.parameters if leaf.op is nodes.time and self.has_time else None


class Linearisation(NamedTuple):
    """A sparse matrix by columns. The program gives any leading values, and then the entries."""

    rows: np.ndarray
    columns: np.ndarray
    program: Program


def rewritten(
    results: Sequence[Real], replace: Callable[[Node], Real], only: Set[Node] | None = None
) -> list[Real]:
    """With each node, or each of ``only``, given to ``replace`` once it has its new operands."""
    new: dict[Real, Real] = {}
    for node in needed_for(results):
        operands = tuple(new[x] if type(x) is Node else x for x in node.operands)
        same = node.graph.node(node.op, operands, node.detail) if operands else node
        new[node] = replace(same) if only is None or node in only else same
    return [new[x] if type(x) is Node else x for x in results]


def _spelled_out(node: Node, slot: int | None) -> Real:
    """A search or a lookup among the parameters, in terms of each of them."""
    column = node.detail
    if type(column) is not Column or column.slot != slot:
        return node
    offsets = (column.offset + k * column.stride for k in range(column.length))
    items, [x] = [node.graph.leaf(nodes.element, (slot, at)) for at in offsets], node.operands
    if node.op is not f.lookup:
        return sum(
            select(item < x if node.op is f.count_below else item <= x, 1, 0) for item in items
        )
    found = items[-1]
    for k in reversed(range(column.length - 1)):
        found = select(nodes.less(x, k + 1.0), items[k], found)
    return found


def with_parameters_as_leaves(results: Sequence[Real], variables: Variables) -> list[Real]:
    has_tables = any(type(node.detail) is Column for node in needed_for(results))
    return (
        rewritten(results, lambda x: _spelled_out(x, variables.slot)) if has_tables else [*results]
    )


def linearise(
    results: Sequence[Real], variables: Variables, trap: Real = False, leading: Sequence[Real] = ()
) -> Linearisation:
    rows = gradients(results, variables.column, STATE | PARAMETERS | TIME * variables.has_time)
    places = sorted((j, i) for i, row in enumerate(rows) for j in row)
    columns, indices = np.array(places, np.int64).reshape(-1, 2).T.copy()
    return Linearisation(
        indices, columns, Program([*leading, *(rows[i][j] for j, i in places)], trap)
    )
