"""The dense solver: an inverse while that is as quick to make, and LAPACK's LU beyond."""

from ..._linear import dense_inverse, dense_lu
from ..._native.calling.lapack import lapack_address
from ..._native.datatypes import Pack
from ..._native.memory import aligned_zeros
from ..equations.description import Description
from ..equations.layouts import FullLayout
from ..memory import budget
from .backend import Backend, Choice, Work

LARGEST_INVERSE = dense_inverse.MOST_PACKS * Pack.lanes


class DenseBackend(Backend):
    name = "dense"
    is_dense = True
    struct: dense_lu.Dense

    @classmethod
    def choice(cls, n: int) -> Choice:
        is_inverse = n <= LARGEST_INVERSE
        solve, factor = (
            (n * n / 2, n**3 / 2) if is_inverse else (0.7 * n * n, n**3 / 15 + 25 * n * n)
        )
        return Choice(cls, Work(solve, factor, n, 16.0 * n * n))

    def __init__(self, equations: Description) -> None:
        super().__init__(equations, dense_lu.Dense())
        budget.require(self.choice(self.n).work.size)
        self.layout = FullLayout(self.struct.jacobian, equations)
        rows = aligned_zeros((3 + self.width) * self.width).reshape(-1, self.width)
        self.hold(pivots=rows[0], multipliers=rows[1], row_scales=rows[2], matrix=rows[3:])
        if self.n <= LARGEST_INVERSE:
            invert = dense_inverse.invert_small if self.n <= Pack.lanes else dense_inverse.invert
            self.use(invert, dense_inverse.solve)
        else:
            self.use(dense_lu.factor, dense_lu.substitute)
            self.struct.getrf_address = lapack_address("dgetrf")
