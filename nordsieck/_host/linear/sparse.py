"""What the two sparse solvers share: the order of the pivots, and its renewal."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..._linear import sparse_lu
from ..._native.loading.loader import build
from ..._native.memory import address_of
from ..callbacks.binding import hook
from ..equations.description import Description
from ..equations.layouts import CompressedLayout
from .backend import Backend
from .ordering import Entries, Tree, pivoted

Kernel = Callable[..., bool]


class SparseBackend(Backend):
    name = "sparse"
    is_multifrontal: ClassVar[bool] = False
    struct: sparse_lu.Sparse
    layout: CompressedLayout

    def _begin(self, equations: Description, tree: Tree, refactor: Kernel, solve: Kernel) -> None:
        self.layout = CompressedLayout(self.struct.jacobian, equations, *tree.given_entries[1:])
        self._first, self._analyse = tree, hook(self._choose_order, self.n)
        self.struct.analyse = address_of(self._analyse.struct)
        self.struct.refactor, self.struct.keeps_pivots = build(refactor).address, True
        self.use(sparse_lu.factor, solve)
        self.hold(work=np.empty(self.n))
        self._use(tree, is_own=False)

    def plan(self, tree: Tree) -> None:
        """Allocate the factors, and fill in what the kernels need to make them."""
        raise NotImplementedError

    def _use(self, tree: Tree, is_own: bool) -> None:
        struct = self.struct
        struct.is_ordered = False
        self.plan(tree)
        self._order, struct.jacobian.has_new_pattern = tree.given_order, False
        struct.is_ordered, struct.has_own_order = True, is_own

    @property
    def _entries(self) -> Entries:
        return Entries(self.n, self.layout.rows, self.layout.columns)

    def _choose_order(self, t: float, y: np.ndarray) -> bool:
        """False if the matrix is singular."""
        if self.struct.jacobian.has_new_pattern:
            self._first = Tree.of(self._entries)
        if not self.struct.is_ordered:
            self._use(self._first, is_own=False)
            return True
        matrix = self.layout.iteration_matrix(self.struct.gamma)
        order = pivoted(matrix, self._first.given_order[1], self.struct.needs_best_pivots)
        if order:
            self._use(Tree(self._entries, *order), is_own=True)
        return bool(order)

    def save(self) -> dict[str, Any]:
        fields = {"is_multifrontal": self.is_multifrontal}
        if not self.struct.is_ordered or sparse_lu.is_order_outdated(self.struct):
            return fields
        return fields | {"order": np.array(self._order), "own_order": self.struct.has_own_order}

    def restore(self, fields: dict[str, Any]) -> None:
        if "order" in fields:
            if not (np.sort(fields["order"]) == np.arange(self.n)).all():
                raise ValueError("its order of pivots is not a permutation")
            order = np.array(fields["order"], np.int64)
            self._use(Tree(self._entries, *order), fields["own_order"])
            self.struct.is_new_run = False
        super().restore(fields)
