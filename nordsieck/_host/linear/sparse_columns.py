"""The sparse solver for factors that hardly fill in: their exact, unsymmetric patterns."""

import math
from typing import Any

import numpy as np

from ..._linear import sparse_columns
from ..._linear.sparse_symbolic import NONE, heights, unsymmetric_fill
from ..._native.loading.loader import build
from ..._native.memory import address_of, aligned_zeros
from ..equations.description import Description
from ..equations.matrices import compressed, ints, owners
from ..memory import budget
from .backend import Choice, Work
from .ordering import Entries, Tree, positions_by
from .sparse import SparseBackend

PER_OPERATION = 4.0  # the cost of a multiply-add through an index
BYTES_PER_ENTRY = 32

Compressed = tuple[np.ndarray, np.ndarray]  # starts and rows


def _fill(entries: Entries, room: int, most: int) -> tuple[int, Compressed, Compressed]:
    """The multiply-adds, L and U. Each of those has at most ``room`` entries."""
    n = entries.n
    budget.require(2 * BYTES_PER_ENTRY * room)
    lower, upper = ((np.zeros(n + 1, np.int64), np.empty(room + 1, np.int64)) for _ in range(2))
    pattern, seen = compressed(entries.rows, entries.columns, n), np.full(n, NONE, np.int64)
    return build(unsymmetric_fill).call(n, *pattern, *lower, *upper, seen, most), lower, upper


class ColumnBackend(SparseBackend):
    struct: sparse_columns.Columns

    @classmethod
    def choice(cls, tree: Tree, rival: Work) -> Choice:
        """Counting stops once it is plain that the rival is quicker."""
        n, room = tree.n, int(tree.counts.sum())
        most = int((rival.factor + 20 * rival.solve) / PER_OPERATION)
        work = Work(math.inf, math.inf, tree.groups, 2.0 * BYTES_PER_ENTRY * room)
        if budget.fits(work.size):
            operations, lower, upper = _fill(tree.entries, room, most)
            entries = int(lower[0][-1] + upper[0][-1])
            factor = PER_OPERATION * operations + 12 * entries + 40 * n
            if operations <= most:
                work = work._replace(solve=4.0 * entries + 3 * n, factor=factor)
        return Choice(cls, work, (tree,))

    def __init__(self, equations: Description, tree: Tree) -> None:
        super().__init__(equations, sparse_columns.Columns())
        self._begin(equations, tree, sparse_columns.refactor, sparse_columns.solve)

    def plan(self, tree: Tree) -> None:
        """Independent columns are put side by side, so that the processor can overlap them."""
        n, height = self.n, np.zeros(self.n, np.int64)
        build(heights).call(n, tree.parent, height)
        position = positions_by(height)
        order = position[tree.row_position], position[tree.column_position]
        entries = self._entries.moved(*order)
        _, lower, upper = _fill(entries, int(tree.counts.sum()), np.iinfo(np.int64).max)
        self.hold(row_position=order[0], column_position=order[1], entry_rows=entries.rows)
        unknowns, struct = ints(np.argsort(order[1])), self.struct
        self.hold(unknowns=unknowns, reciprocals=np.empty(n), scales=aligned_zeros(self.width))
        self._triangles = (
            _place(struct.lower, unknowns, *lower),
            _place(struct.upper, unknowns, *upper),
        )


def _place(triangle: Any, unknowns: np.ndarray, starts: np.ndarray, rows: np.ndarray) -> object:
    """Return the arrays that it now points to."""
    n = len(unknowns)
    columns = owners(starts)
    rows = np.sort(columns * n + rows[: len(columns)]) - columns * n
    arrays = starts, rows, np.empty(len(rows)), unknowns[rows], unknowns[columns]
    addresses = map(address_of, arrays)
    triangle.starts, triangle.rows, triangle.values, triangle.targets, triangle.sources = addresses
    return arrays
