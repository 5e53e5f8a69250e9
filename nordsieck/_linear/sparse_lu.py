"""A sparse M − γJ, refactored on a kept order of pivots for as long as that is safe.

The first order has the pivots on the diagonal, and depends on the pattern alone. Two methods work
on such an order: `sparse_columns` where the factors are sparse too, and `sparse_multifrontal`.
"""

from collections.abc import Callable

from .._equations.interface import ask_python
from .._native.calling.calls import Callback
from .._native.datatypes import Doubles, Ints, Ref
from .._native.kernels import entry_point, kernel
from .system import LinearSystem

# Multipliers this large, or pivots that have grown so much, cost half the digits, which Newton's
# method can just spare.
UNSAFE_GROWTH = 1e8


class Sparse(LinearSystem):
    refactor: Callable[..., bool]  # (system, is_fresh): false if a pivot is not safe
    analyse: Ref[Callback]  # has Python choose an order, for the present J and γ
    is_ordered: bool  # until then, the order is not to be tried
    has_own_order: bool  # of pivots, chosen for this run's values and not from the pattern alone
    row_position: Ints  # of each equation and each unknown, in the order of elimination
    column_position: Ints
    work: Doubles


@kernel
def is_safe(growth: float, is_fresh: bool) -> bool:
    """Given a sum of those, or NaN after a pivot of zero. A fresh order has no better."""
    return growth < UNSAFE_GROWTH or (is_fresh and growth == growth)


@kernel
def is_order_outdated(system: Sparse) -> bool:
    return system.jacobian.has_new_pattern or (system.is_new_run and system.has_own_order)


@entry_point
def factor(system: Sparse) -> bool:
    """Try the kept order; or first the diagonal pivots, then SuperLU's choice for these values."""
    if is_order_outdated(system):
        system.is_ordered = False
    system.is_new_run = is_fresh = False
    while True:
        may_try = system.is_ordered and (is_fresh or not system.needs_best_pivots)
        if may_try and system.refactor(system, is_fresh):
            return True
        if is_fresh or not ask_python(system.equations, system.analyse):
            return False
        is_fresh = system.has_own_order
