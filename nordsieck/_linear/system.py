"""What every linear solver offers to Newton's method."""

from collections.abc import Callable

from .._equations.interface import Equations
from .._equations.matrix import Matrix
from .._native.datatypes import Isolated, Ref


class LinearSystem(Isolated):
    """The equations (M − γJ)x = b. Each solver is a subclass that adds its storage."""

    factor: Callable[..., bool]  # (system): false if M − γJ is singular
    solve: Callable[..., bool]  # (system, b, x), on different vectors; false if it fell short

    n: int
    packs: int
    equations: Ref[Equations]
    jacobian: Matrix  # unused by a matrix-free solver
    gamma: float
    keeps_pivots: bool  # in an order that may cost half the digits
    needs_best_pivots: bool  # then each factorisation chooses them afresh
    is_new_run: bool = True  # what suits only the last run's values must be forgotten
    # For iterative solvers.
    tolerance_scale: float = 1.0  # a tolerance of the unknowns, in those of y
    calls: int = 0  # of fun, in the last solve
