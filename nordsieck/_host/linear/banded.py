"""The banded solver: our own LU for a narrow band, and LAPACK's for a wide one."""

from typing import Any

import numpy as np

from ..._linear import banded_lu
from ..._native.calling.lapack import lapack_address
from ..equations.description import Description
from ..equations.layouts import BandLayout
from ..memory import budget
from .backend import Backend, Choice, Work

WIDEST_NARROW = 40  # diagonals; beyond this, LAPACK's band solver is quicker than ours


class BandedBackend(Backend):
    name = "banded"
    struct: banded_lu.Banded
    layout: BandLayout

    @classmethod
    def choice(cls, n: int, lower: int, upper: int) -> Choice:
        diagonals = lower + upper + 1
        if diagonals <= WIDEST_NARROW:
            solve, factor = 10.0 + 2 * diagonals, 25.0 + 4 * diagonals + 4 * lower * upper
        else:
            solve, factor = 4 * diagonals, 40 * diagonals + 0.4 * lower * upper
        size = 8.0 * n * (2 * diagonals + lower + 3)
        return Choice(cls, Work(n * solve, n * factor, min(diagonals, n), size), (lower, upper))

    def __init__(self, equations: Description, lower: int, upper: int) -> None:
        super().__init__(equations, banded_lu.Banded())
        n, margin = self.n, lower + upper
        budget.require(self.choice(n, lower, upper).work.size)
        self.layout = BandLayout(self.struct.jacobian, equations, lower, upper)
        self.hold(factors=np.zeros(n * (margin + lower + 1) + 1), pivots=np.zeros(n, np.int64))
        self.hold(work=np.zeros(n + 2 * margin)[margin:])
        if margin < WIDEST_NARROW:
            self.use(banded_lu.factor_narrow, banded_lu.solve_narrow)
        else:
            self.use(banded_lu.factor_wide, banded_lu.solve_wide)
            self.struct.gbtrf_address = lapack_address("dgbtrf")
            self.struct.gbtrs_address = lapack_address("dgbtrs")

    def save(self) -> dict[str, Any]:
        return {"bands": np.array(self.layout.bands)}
