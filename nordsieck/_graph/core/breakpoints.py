"""The test with which the engine finds the times at which a graph is not smooth in t.

A *switch* is a comparison, a staircase or a kink whose operands depend on t and not on y. The test
tells whether one that matters to the results may change between two times.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

from ..._engine.breakpoints.finder import Finding, Sample
from ..._engine.breakpoints.tables import COARSE
from . import functions as f
from . import nodes
from .intervals import Interval, enclose, quotients
from .nodes import STATE, TIME, Node, Real, Shape, both, either, needed_for, negate, select

KINKS = nodes.absolute, f.maximum, f.minimum
IRRATIONAL = math.sqrt(2.0)
MOST_OCCURRENCES = 100  # of t in a switch; with more, as in an iteration, intervals tell nothing
TINY = 1e-300
NO_BRANCH = -0.5  # for a switch that does not matter; its branches are whole numbers


def _is_of_time(node: Node) -> bool:
    return node.depends & (TIME | STATE) == TIME


def _counts(node: Node) -> bool:
    return node.op.shape is Shape.STAIRCASE or node.op in (f.floor_divide, f.remainder)


def _is_switch(node: Node) -> bool:
    return _is_of_time(node) and (
        _counts(node) or node.op in (nodes.less, nodes.less_equal, *KINKS)
    )


def _occurrences(graph: list[Node], restarts: bool) -> dict[Real, float]:
    """Of t, were each node written out. What is piecewise constant may start the count afresh."""
    found: dict[Real, float] = {}
    for node in filter(_is_of_time, graph):
        counts = [found.get(operand, 0) for operand in node.operands]
        if not restarts:  # then 1 means that its interval is exact
            found[node] = min(sum(counts) + (not counts) + (node.op is f.lookup), 2)
        elif node.op is nodes.selection:
            found[node] = max(counts)
        else:
            found[node] = sum(counts) * (node.op.partials is not nodes.flat) + (not counts)
    return found


class _Test:
    def __init__(self, graph: list[Node], results: Sequence[Real]) -> None:
        self._intervals: dict[Node, Interval] = {}
        self.branches: dict[Node, Interval] = {}  # of each switch, as numbers
        self._switched = switched = following(graph, filter(_is_switch, graph))
        self._stepped = following(graph, filter(_counts, filter(_is_of_time, graph)))
        self.exact = {node for node, count in _occurrences(graph, False).items() if count == 1}
        occurrences = _occurrences(graph, True)
        for node in filter(_is_of_time, needed_for(filter(_is_of_time, switched))):
            if node.op is nodes.time:  # the test is given the high end as its state
                self._intervals[node] = node, node.graph.leaf(nodes.state, 0)
            elif occurrences[node] <= MOST_OCCURRENCES:
                self._enclose(node)
        self._find_what_matters([node for node in graph if node in switched], results)

    def _interval(self, x: Real) -> Interval | None:
        return self._intervals.get(x) if nodes.varies(x) else (x, x)

    def _enclose(self, node: Node) -> None:
        operands = [x for x in map(self._interval, node.operands) if x is not None]
        interval = enclose(node, operands) if len(operands) == len(node.operands) else None
        if interval is None:
            return
        self._intervals[node] = interval
        if node.op is f.remainder:
            self.branches[node] = quotients(*operands)
        elif node.op in KINKS:
            a, b = operands if len(operands) == 2 else (operands[0], (0.0, 0.0))
            is_below = a[1] <= b[0]
            self.branches[node] = is_below, either(is_below, negate(b[1] < a[0]))
        elif _is_switch(node) or (
            node.op is nodes.equal and node in self._stepped and node in self.exact
        ):
            self.branches[node] = interval

    def _find_what_matters(self, graph: list[Node], results: Sequence[Real]) -> None:
        """A node does not, if it is only on branches that are surely not taken."""
        self.matters: dict[Real, Real] = dict.fromkeys(results, True)
        for node in reversed(graph):
            relevance = self._relevance(node)
            for k, operand in enumerate(node.operands):
                if type(operand) is Node and operand in self._switched:
                    by_node = both(self.matters[node], relevance.get(k, True))
                    self.matters[operand] = either(self.matters.get(operand, False), by_node)

    def may_change(self, switches: Iterable[Node]) -> Real:
        changes = (both(self.matters[x], negate(nodes.equal(*self.branches[x]))) for x in switches)
        return reduce(either, changes, False)

    def _relevance(self, node: Node) -> dict[int, Real]:
        """For some operands, by position: whether the node's value may depend on it."""

        def bounds(k: int) -> Interval:
            return self._interval(node.operands[k]) or (False, True)

        if node.op.gives_truth and node in self.branches and node in self.exact:
            return {0: False, 1: False}  # its own test tells all
        if node.op is nodes.selection:
            return {1: bounds(0)[1], 2: negate(bounds(0)[0])}
        if node.op is nodes.multiply and all(map(nodes.varies, node.operands)):
            return {k: either(*bounds(1 - k)) for k in (0, 1)}
        if node.op is nodes.conjunction:
            return {0: bounds(1)[1], 1: bounds(0)[1]}
        if node.op is nodes.disjunction:
            return {0: negate(bounds(1)[0]), 1: negate(bounds(0)[0])}
        return {}


def _treads(staircase: Node) -> tuple[Any, ...]:
    """The same for any two that rise at the same times: what is divided, and by what."""
    return (*staircase.operands, staircase.detail or 1.0)[:2]


def _knots(graph: list[Node]) -> list[Node]:
    """The staircases that lead to a place in a long table, and their twins: x % 1 beside ⌊x⌋."""
    long = [x for x in graph if type(x.detail) is nodes.Column and x.detail.length > COARSE]
    reached = set(filter(_is_of_time, long))
    for node in reversed(graph):
        if node in reached and not _counts(node):
            reached.update(node.operands)
    staircases = [node for node in graph if _counts(node)]
    treads = {_treads(node) for node in staircases if node in reached}
    return [node for node in staircases if _treads(node) in treads]


def following(graph: list[Node], sources: Iterable[Node]) -> set[Node]:
    """These, and all that is computed from them."""
    found = set(sources)
    for node in graph if found else ():
        if not found.isdisjoint(node.operands):
            found.add(node)
    return found


def _forcings(graph: list[Node], results: Sequence[Real]) -> list[Node]:
    """The terms in t alone."""
    used = {x for node in graph if node.depends & STATE for x in node.operands} | {*results}
    return [node for node in graph if node in used and _is_of_time(node)]


def _logarithm(x: Node) -> Real:
    """With a mark for the sign. It is finite, lest a NaN on an unused branch hide all the rest."""
    return select(abs(x) < math.inf, f.log(abs(x) + TINY) + (x < 0.0), -math.log(TINY))


def mixed(values: Iterable[Real]) -> Real:
    """A sum in which no changes cancel."""
    return sum((1.0 + k * IRRATIONAL % 1.0) * value for k, value in enumerate(values))


def breakpoint_test(results: Sequence[Real]) -> tuple[list[Real], list[Real]] | None:
    """The values of `Finding` and those of `Sample`; None if there is no switch."""
    graph = needed_for(results)
    if not any(map(_is_switch, graph)):
        return None
    test, knots = _Test(graph, results), _knots(graph)
    branches, of_knots = test.branches, following(graph, knots)
    conditions = [x for x in branches if x not in of_knots]
    plain = {x for x in conditions if x in test.exact and not _counts(x)}
    counts = [branches[x][1] - branches[x][0] for x in knots if x in branches]
    findings = {
        Finding.PLAIN: test.may_change(x for x in conditions if x in plain),
        Finding.OTHER: test.may_change(x for x in conditions if x not in plain),
        Finding.KNOT: test.may_change(x for x in branches if x in of_knots),
        Finding.KNOTS: reduce(f.maximum, counts, 0.0),
    }
    samples = {
        Sample.BRANCH: mixed(select(test.matters[x], branches[x][0], NO_BRANCH) for x in branches),
        Sample.FORCING: mixed(map(_logarithm, _forcings(graph, results))),
    }
    return ([findings[k] for k in Finding], [samples[k] for k in Sample]) if branches else None
