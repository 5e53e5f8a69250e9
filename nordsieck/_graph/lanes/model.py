"""A captured f and its Jacobian, written out again on the values of the lanes."""

from collections.abc import Sequence
from functools import cached_property

from ..core import functions as f
from ..core import nodes
from ..core.breakpoints import KINKS
from ..core.jacobian import Row
from ..core.nodes import STATE, TIME, Graph, Node, Real, either, needed_for, varies
from .elementary import VECTOR_FORMS, is_beyond_range
from .values import ROUNDED


class Model:
    """What is constant for a member is left to scalar code, and read from slots."""

    def __init__(self, results: Sequence[Real], trap: Real, jacobian: Sequence[Row] = ()) -> None:
        self._results, self._trap, self._jacobian = results, trap, jacobian
        self._own = set(needed_for([*results, trap]))
        self._entries = [entry for row in jacobian for entry in row.values()]
        wanted = [*results, trap, *self._entries]
        used = [*wanted, *(x for node in needed_for(wanted) if varies(node) for x in node.operands)]
        self.constants = [*dict.fromkeys(x for x in used if type(x) is Node and not varies(x))]
        self.n, self.is_forced = len(results), any(varies(x, TIME) for x in results)
        self.is_trapped: Real = False  # by any evaluation so far

    @cached_property
    def has_kinks(self) -> bool:
        """In y. Those in t alone are landed on."""
        rough = {*KINKS, f.lookup, f.remainder}
        graph = needed_for(self._results)
        return any(
            varies(x, STATE) and (x.op in rough or x.op.partials is nodes.flat) for x in graph
        )

    def read_from(self, graph: Graph, first_slot: int) -> None:
        self._graph = graph
        self._slots: dict[Real, Real] = {
            x: graph.leaf(nodes.state, k) for k, x in enumerate(self.constants, first_slot)
        }

    def _apply(self, node: Node, operands: tuple[Real, ...]) -> Real:
        if node.op in VECTOR_FORMS:
            self.is_trapped = either(self.is_trapped, is_beyond_range(node.op, operands[0]))
            return VECTOR_FORMS[node.op](*operands)
        # f is rounded as in Python, so that terms which cancel there do so here.
        op = ROUNDED.get(node.op, node.op) if node in self._own else node.op
        return self._graph.node(op, operands, node.detail)

    def _values(self, wanted: Sequence[Real], t: Real, y: Sequence[Real]) -> list[Real]:
        values = self._slots.copy()
        for node in filter(varies, needed_for(wanted)):
            if node.operands:
                values[node] = self._apply(node, tuple(values.get(x, x) for x in node.operands))
            else:
                values[node] = t if node.op is nodes.time else y[node.detail]
        return [values.get(x, x) for x in wanted]

    def slope(self, t: Real, y: Sequence[Real]) -> list[Real]:
        *slope, trap = self._values([*self._results, self._trap], t, y)
        self.is_trapped = either(self.is_trapped, trap)
        return slope

    def jacobian(self, t: Real, y: Sequence[Real]) -> list[Row]:
        entries = iter(self._values(self._entries, t, y))
        return [{j: next(entries) for j in row} for row in self._jacobian]
