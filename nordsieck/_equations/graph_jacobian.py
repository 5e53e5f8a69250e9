"""J from a captured graph, which computes the entries of its pattern."""

import math

from .._native.calling.graph_calls import GraphCallback, run_graph
from .._native.datatypes import Doubles, Ints, Ref
from .._native.kernels import entry_point
from .implicit import pair_with
from .interface import Equations, JacobianSource
from .matrix import Matrix


class GraphJacobian(JacobianSource):
    graph: Ref[GraphCallback]
    entries: Doubles
    places: Ints  # of the entries, among the matrix's values; negative to leave one out
    count: int  # of the entries
    size: int  # of those values. Those of a varying M follow them
    fallback: Ref[JacobianSource]


@entry_point
def form(source: GraphJacobian, equations: Equations, matrix: Matrix) -> bool:
    """Where a derivative is infinite, as that of √y is at zero, the fallback may find a secant."""
    point, entries = equations.point, source.entries
    y = pair_with(equations.implicit, point.y.scalars) if equations.implicit else point.y.scalars
    is_usable = run_graph(source.graph, point.t, y, entries)
    for k in range(source.count):
        is_usable &= abs(entries[k]) < math.inf
    for k in range(equations.n if equations.clipped else 0):  # the graph knows of no bounds
        is_usable &= equations.clipped.scalars[k] == 0.0
    if not is_usable:
        return source.fallback.form(source.fallback, equations, matrix)
    negated = source.size if equations.implicit else 0  # since f is −F
    for p in range(source.size + negated):
        matrix.values[p] = 0.0
    for k in range(source.count):
        if source.places[k] >= 0:
            p = source.places[k]
            matrix.values[p] = -entries[k] if p < negated else entries[k]
    return True
