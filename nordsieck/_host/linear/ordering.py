"""The order in which a sparse matrix is eliminated, and the tree of its columns."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from ..._linear.sparse_symbolic import NONE, elimination_tree, postorder, visit_fill
from ..._native.loading.loader import build
from ..equations.matrices import compressed, ints, owners

# SuperLU keeps a diagonal pivot that is this fraction of the best one. The first keeps the factors
# sparse; the second is for when their entries then grow by more than this.
PIVOT_THRESHOLDS, MOST_GROWTH = (1e-3, 1.0), 1e5
CROWDED = 10.0  # times √n: the neighbours of an unknown that is left to the last
SYMMETRIC = {"SymmetricMode": True}


class Entries(NamedTuple):
    n: int
    rows: np.ndarray
    columns: np.ndarray

    def moved(self, row_position: np.ndarray, column_position: np.ndarray) -> "Entries":
        return Entries(self.n, row_position[self.rows], column_position[self.columns])

    def symmetric(self) -> tuple[np.ndarray, np.ndarray]:
        """With their mirror images, as compressed columns."""
        n, rows, columns = self
        return compressed(np.concatenate([rows, columns]), np.concatenate([columns, rows]), n)


def minimum_degree(entries: Entries) -> np.ndarray:
    """The position of each unknown. The diagonal must be among the entries.

    SuperLU orders only on the way to factors, so it is given an identity with this pattern, and
    told to drop all else. Its time would be quadratic in the length of a full row.
    """
    n, (starts, rows) = entries.n, entries.symmetric()
    degrees = np.diff(starts)
    columns, is_crowded = owners(starts), degrees > CROWDED * math.sqrt(n)
    is_kept = (rows == columns) | ~(is_crowded[rows] | is_crowded[columns])
    rows, columns = rows[is_kept].astype(np.intc), columns[is_kept]
    starts = np.searchsorted(columns, np.arange(n + 1)).astype(np.intc)
    identity = sparse.csc_array((1.0 * (rows == columns), rows, starts), shape=(n, n))
    factors = spilu(identity, 1.0, 1.0, None, "MMD_AT_PLUS_A", 0.0, 1, 1, SYMMETRIC)
    return positions_by(factors.perm_c + n * is_crowded)


def positions_by(keys: np.ndarray) -> np.ndarray:
    position = np.empty(len(keys), np.int64)
    position[np.argsort(keys, kind="stable")] = np.arange(len(keys))
    return position


def pivoted(
    matrix: Any, position: np.ndarray, needs_best: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """SuperLU's positions of the rows and the columns, for these values; None if singular."""
    order = np.argsort(position).astype(np.intc)
    for threshold in PIVOT_THRESHOLDS[-1:] if needs_best else PIVOT_THRESHOLDS:
        try:
            factors = splu(matrix[order][:, order], "NATURAL", threshold, options=SYMMETRIC)
        except RuntimeError:
            continue
        if abs(factors.U.data).max() <= MOST_GROWTH * abs(matrix.data).max() or threshold == 1.0:
            break
    else:
        return None
    return ints(factors.perm_r[position]), ints(factors.perm_c[position])


class Tree:
    """That of the pattern made symmetric, in an equivalent of the given order: its postorder."""

    def __init__(self, entries: Entries, *order: np.ndarray) -> None:
        self.n = n = entries.n
        self.given_entries, self.given_order = entries, order
        self.groups = int(np.bincount(entries.rows).max())  # about as many as colouring will need
        self.parent, position, scratch = parent, _, _ = np.empty((3, n), np.int64)
        build(elimination_tree).call(n, *entries.moved(*order).symmetric(), parent, scratch)
        build(postorder).call(n, parent, position, scratch)
        parent[position] = np.where(parent == NONE, NONE, position[parent])
        self.row_position, self.column_position = (position[given] for given in order)
        self.entries = entries.moved(self.row_position, self.column_position)
        self._symmetric = self.entries.symmetric()
        self.counts = np.zeros(n, np.int64)  # of the rows below each pivot
        self.visit(np.arange(n, dtype=np.int64), parent, self.counts)

    @classmethod
    def of(cls, entries: Entries) -> "Tree":
        position = minimum_degree(entries)
        return cls(entries, position, position)

    def visit(self, node_of: Any, parent: Any, cursor: Any, rows: Any = None) -> None:
        """As `visit_fill`: count them, or list them in ``rows``."""
        seen = np.full(self.n, NONE, np.int64)
        listing = (seen, False) if rows is None else (rows, True)
        build(visit_fill).call(self.n, *self._symmetric, node_of, parent, seen, cursor, *listing)
