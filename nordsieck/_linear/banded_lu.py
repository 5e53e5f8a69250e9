"""A banded M − γJ.

J has SciPy's packed layout: entry (i, j) is in row upper + i − j, column j. A narrow band is
factored here, stored by rows with ``lower`` spare places for pivoting to fill. A wide one goes to
LAPACK.
"""

import math

from .._equations.matrix import iteration_entry, mass_entry
from .._native.calling.lapack import gbtrf, gbtrs
from .._native.datatypes import Doubles, Ints, Packs
from .._native.kernels import cold_kernel, entry_point, kernel
from .._native.vectors import copy
from .system import LinearSystem

PIVOT_THRESHOLD = 0.1  # a diagonal pivot is kept while it is this fraction of the best one


class Banded(LinearSystem):
    factors: Doubles  # 2·lower + upper + 1 for each row, or for each column with LAPACK
    pivots: Ints
    has_swaps: bool
    work: Doubles  # n, with zeros for lower + upper places on both sides
    gbtrf_address: int
    gbtrs_address: int


@kernel
def _row(system: Banded, i: int) -> Doubles:
    """Row i of the factors, to be indexed by column."""
    band = system.jacobian
    return system.factors + (i * (2 * band.lower + band.upper) + band.lower)


@kernel
def _load_row(system: Banded, i: int, lower: int, upper: int) -> None:
    n, row = system.n, _row(system, i) + i
    for k in range(-lower, upper + 1):
        p, is_entry = (upper - k) * n + i + k, 0 <= i + k < n
        row[k] = iteration_entry(system.jacobian, system.gamma, p, k == 0) if is_entry else 0.0
    for k in range(lower):
        row[upper + 1 + k] = 0.0


@cold_kernel
def _swap_rows(system: Banded, k: int, chosen: int) -> None:
    system.has_swaps = True
    one, other = _row(system, k), _row(system, chosen)
    for j in range(k, k + system.jacobian.upper + system.jacobian.lower + 1):
        one[j], other[j] = other[j], one[j]


@kernel
def _pivot(system: Banded, k: int, below: int) -> None:
    chosen, best = k, abs(_row(system, k)[k]) * (1.0 / PIVOT_THRESHOLD)
    for i in range(below):
        size = abs(_row(system, k + 1 + i)[k])
        if size > best:
            chosen, best = k + 1 + i, size
    system.pivots[k] = chosen
    if chosen != k:
        _swap_rows(system, k, chosen)


@kernel
def _eliminate(system: Banded, k: int, below: int, reach: int) -> bool:
    top = _row(system, k) + k
    reciprocal = top[0] = 1.0 / top[0]
    for j in range(1, reach + 1):
        entry = top[j] = top[j] * reciprocal
        for i in range(below):
            row = _row(system, k + 1 + i) + k
            row[j] -= row[0] * entry
    return math.isfinite(reciprocal)


@kernel
def _factor(system: Banded, lower: int, upper: int) -> bool:
    """Leave L with the reciprocals of its diagonal, and U with ones on its own."""
    n = system.n
    system.has_swaps = False
    for i in range(min(lower, n)):
        _load_row(system, i, lower, upper)
    for k in range(n - lower):
        _load_row(system, k + lower, lower, upper)
        _pivot(system, k, lower)
        if system.has_swaps:
            is_regular = _eliminate(system, k, lower, upper + lower)
        else:
            is_regular = _eliminate(system, k, lower, upper)
        if not is_regular:
            return False
    return _factor_corner(system)


@cold_kernel
def _factor_corner(system: Banded) -> bool:
    """The last rows have fewer below them."""
    for k in range(max(system.n - system.jacobian.lower, 0), system.n):
        below = system.n - 1 - k
        _pivot(system, k, below)
        if not _eliminate(system, k, below, system.jacobian.upper + system.jacobian.lower):
            return False
    return True


@entry_point
def factor_narrow(system: Banded) -> bool:
    lower, upper = system.jacobian.lower, system.jacobian.upper
    if lower == upper == 1:  # for the commonest bands, let the compiler unroll the rows
        return _factor(system, 1, 1)
    if lower == upper == 2:
        return _factor(system, 2, 2)
    if lower == upper == 3:
        return _factor(system, 3, 3)
    return _factor(system, lower, upper)


@kernel
def _forward_with_swaps(system: Banded, b: Doubles) -> None:
    work = system.work
    for i in range(system.n):
        work[i] = b[i]
    for k in range(system.n):
        chosen = system.pivots[k]
        value = work[chosen] * _row(system, k)[k]
        work[chosen] = work[k]
        work[k] = value
        for i in range(k + 1, min(k + system.jacobian.lower + 1, system.n)):
            work[i] -= _row(system, i)[k] * value


@kernel
def _forward(system: Banded, b: Doubles, lower: int) -> None:
    # Each row waits for the one before. That term comes last, and from a register.
    work, previous = system.work, 0.0
    for i in range(system.n):
        row, value = _row(system, i), b[i]
        for j in range(-lower, -1):
            value -= row[i + j] * work[i + j]
        nearest = row[i - 1] * row[i] if lower > 0 else 0.0
        work[i] = previous = value * row[i] - nearest * previous


@kernel
def _backward(system: Banded, x: Doubles, reach: int) -> None:
    work, previous = system.work, 0.0
    for i in range(system.n - 1, -1, -1):
        row, value = _row(system, i), work[i]
        for j in range(reach - 1):
            value -= row[i + reach - j] * work[i + reach - j]
        x[i] = work[i] = previous = value - row[i + 1] * previous if reach > 0 else value


@kernel
def _substitute(system: Banded, b: Packs, x: Packs, lower: int, upper: int) -> None:
    _forward(system, b.scalars, lower)
    _backward(system, x.scalars, upper)


@entry_point
def solve_narrow(system: Banded, b: Packs, x: Packs) -> bool:
    lower, upper = system.jacobian.lower, system.jacobian.upper
    if system.has_swaps:
        _forward_with_swaps(system, b.scalars)
        _backward(system, x.scalars, lower + upper)
    elif lower == upper == 1:
        _substitute(system, b, x, 1, 1)
    elif lower == upper == 2:
        _substitute(system, b, x, 2, 2)
    elif lower == upper == 3:
        _substitute(system, b, x, 3, 3)
    else:
        _substitute(system, b, x, lower, upper)
    return True


@entry_point
def factor_wide(system: Banded) -> bool:
    n, lower, upper = system.n, system.jacobian.lower, system.jacobian.upper
    for j in range(n):
        column = system.factors + (j * (2 * lower + upper + 1) + lower)
        for k in range(lower + upper + 1):
            p, is_entry = k * n + j, 0 <= j + k - upper < n
            column[k] = -system.gamma * system.jacobian.values[p] if is_entry else 0.0
            column[k] += mass_entry(system.jacobian, p, k == upper)
    return gbtrf(system.gbtrf_address, n, lower, upper, system.factors, system.pivots) == 0


@entry_point
def solve_wide(system: Banded, b: Packs, x: Packs) -> bool:
    copy(b, x, system.packs)
    lower, upper = system.jacobian.lower, system.jacobian.upper
    gbtrs(system.gbtrs_address, system.n, lower, upper, system.factors, system.pivots, x.scalars)
    return True
