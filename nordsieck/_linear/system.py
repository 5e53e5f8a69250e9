"""What every linear solver offers to Newton's method, and the differencing that they share."""

import math
from collections.abc import Callable

from .._native.calls import Callback, call
from .._native.compiler import kernel
from .._native.datatypes import Doubles, Packs, Ref, Struct
from .vectors import ROUNDOFF, copy, norm_squared

ROOT_ROUNDOFF = math.sqrt(ROUNDOFF)
ROUNDING_MARGIN = 1000.0


class LinearSystem(Struct):
    """The equations (I − γJ)x = b. Each solver is a subclass that adds its storage."""

    form: Callable[..., bool]  # (system, t, y, f, h): renew J; false if it is not finite
    factor: Callable[..., bool]  # (system, gamma): false if I − γJ is singular
    solve: Callable[..., None]  # (system, b, x), on different vectors

    n: int
    packs: int
    fun: Ref[Callback]
    jac: Ref[Callback]  # null if J is constant or comes from differences
    given: Doubles  # J as the user gives it; null if it comes from differences
    is_complex: bool  # then ``given`` is complex, and all else is a real view
    weights: Packs  # of the error norm
    argument: Packs  # scratch for calls of fun and jac


@kernel
def smallest_increment(system: LinearSystem, f: Packs, h: float) -> float:
    """The least difference increment, in units of the tolerance.

    Rounding puts an error of u·|f|/increment into J. This keeps its effect on hJ near 1/1000.
    """
    motion = abs(h) * math.sqrt(norm_squared(f, system.weights, system.packs))
    least = ROUNDING_MARGIN * ROUNDOFF * system.n * motion
    return least if 0.0 < least < 1.0 else 1.0


@kernel
def increment(system: LinearSystem, y: Doubles, j: int, smallest: float) -> float:
    """The change in y_j for a difference: away from zero, where domains end, and exact."""
    size = max(ROOT_ROUNDOFF * abs(y[j]), smallest / system.weights.scalars[j])
    return (y[j] + (size if y[j] >= 0.0 else -size)) - y[j]


@kernel
def refresh_given(system: LinearSystem, t: float, y: Packs) -> None:
    if system.jac:
        copy(y, system.argument, system.packs)
        call(system.jac, t, system.argument.scalars, system.given)


@kernel
def real_entry(pair: Doubles, i: int, j: int) -> float:
    """Entry (i, j) of a real view, in which the complex a + ib is the block [[a, −b], [b, a]]."""
    if i & 1 == j & 1:
        return pair[0]
    return pair[1] if i & 1 else -pair[1]
