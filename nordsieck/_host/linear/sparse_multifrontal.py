"""The sparse solver for factors that fill in, as those of grids do: the plan of its fronts."""

import numpy as np

from ..._linear import sparse_multifrontal
from ..._linear.sparse_symbolic import NONE
from ..._native.calling.lapack import lapack_address
from ..equations.description import Description
from ..equations.matrices import ints, owners, starts_of
from ..memory import budget
from .backend import Choice, Work
from .ordering import Tree
from .sparse import SparseBackend


def _first_pivots(tree: Tree) -> np.ndarray:
    """Of each node, and then n."""
    counts = tree.counts
    joins_last = (tree.parent[:-1] == np.arange(1, tree.n)) & (counts[:-1] == counts[1:] + 1)
    return ints(np.concatenate([[0], 1 + np.flatnonzero(~joins_last), [tree.n]]))


class MultifrontalBackend(SparseBackend):
    is_multifrontal = True
    struct: sparse_multifrontal.Multifrontal

    @classmethod
    def choice(cls, tree: Tree) -> Choice:
        counts = tree.counts.astype(float)
        sizes, entries = 1.0 + counts[_first_pivots(tree)[:-1]], tree.n + 2 * counts.sum()
        factor = 350 * len(sizes) + 7 * sizes @ sizes + 10 * entries + counts @ counts / 3
        size = 8 * (entries + 2 * sizes.max() ** 2)
        return Choice(
            cls, Work(130 * len(sizes) + 2.5 * entries, factor, tree.groups, size), (tree,)
        )

    def __init__(self, equations: Description, tree: Tree) -> None:
        struct = sparse_multifrontal.Multifrontal(gemm_address=lapack_address("dgemm"))
        super().__init__(equations, struct)
        self._begin(equations, tree, sparse_multifrontal.refactor, sparse_multifrontal.solve)

    def plan(self, tree: Tree) -> None:
        parent, first_pivot = tree.parent, _first_pivots(tree)
        pivots, last = np.diff(first_pivot), first_pivot[1:] - 1
        node_of, rest = owners(first_pivot), tree.counts[last]
        node_parent = ints(np.where(parent[last] == NONE, NONE, node_of[parent[last]]))
        self._allocate_fronts(pivots, rest, node_parent)
        below_starts, below = starts_of(rest), np.empty(rest.sum() + 1, np.int64)
        tree.visit(node_of, node_parent, below_starts.copy(), below)
        self.hold(row_position=tree.row_position, column_position=tree.column_position)
        self.hold(first_pivot=first_pivot, below_starts=below_starts, below=below)
        self._place_entries(node_of, pivots + rest)
        self.struct.nodes = len(pivots)

    def _place_entries(self, node_of: np.ndarray, sizes: np.ndarray) -> None:
        """An entry joins the front that eliminates the earlier of its row and its column."""
        plan, n = self._arrays, self.n
        rows, columns = (
            plan["row_position"][self.layout.rows],
            plan["column_position"][self.layout.columns],
        )
        nodes = node_of[np.minimum(rows, columns)]
        first, end = plan["first_pivot"][nodes], plan["first_pivot"][nodes + 1]
        keys = owners(plan["below_starts"]) * n + plan["below"][:-1]

        def place(indices: np.ndarray) -> np.ndarray:
            later = np.searchsorted(keys, nodes * n + indices) - plan["below_starts"][nodes]
            return np.where(indices < end, indices, end + later) - first

        by_node = np.argsort(nodes, kind="stable")
        places = place(columns) * sizes[nodes] + place(rows)
        self.hold(entries=ints(np.column_stack([by_node, places[by_node]])))
        self.hold(entry_starts=starts_of(np.bincount(nodes, minlength=len(sizes))))

    def _allocate_fronts(self, pivots: np.ndarray, rest: np.ndarray, parent: np.ndarray) -> None:
        nodes, is_child = len(pivots), parent != NONE
        factor_starts = starts_of(pivots * (pivots + 2 * rest))
        taken = np.bincount(parent[is_child], rest[is_child] ** 2, nodes)
        stack, front = int(np.cumsum(rest**2 - taken).max()), int((pivots + rest).max()) ** 2
        budget.require(8.0 * (factor_starts[-1] + stack + front))
        self.hold(children=ints(np.bincount(parent[is_child], minlength=nodes)))
        self.hold(factor_starts=factor_starts, factors=np.empty(factor_starts[-1]))
        self.hold(front=np.empty(front), stack=np.empty(stack + 1))
        self.hold(waiting=np.empty(nodes, np.int64), place=np.empty(self.n, np.int64))
