"""A full Jacobian: inverted by Gauss-Jordan when it is small, factored by LAPACK otherwise.

Matrices are stored by columns, each padded to whole packs.
"""

from .._native.calls import call
from .._native.compiler import cold_kernel, kernel
from .._native.datatypes import Doubles, Ints, Pack, Packs
from .._native.lapack import getrf, getrs
from .._native.simd import ZERO, with_lane
from .system import LinearSystem, call_at_point, increment, smallest_increment
from .vectors import all_finite, copy

LANES = Pack.lanes
# A diagonal pivot is kept while it is at least this fraction of the best one.
PIVOT_THRESHOLD = 0.1


class Dense(LinearSystem):
    jacobian: Packs
    matrix: Packs  # the inverse or the LU factors of I − γJ
    full_mass: Packs
    pivots: Ints
    multipliers: Packs
    keep: Packs
    getrf_address: int
    getrs_address: int


@cold_kernel
def _difference(system: Dense, j: int, change: float) -> bool:
    column = system.jacobian + j * system.packs
    copy(system.y, system.argument, system.packs)
    system.argument.scalars[j] += change
    call(system.fun, system.t, system.argument.scalars, column.scalars)
    for i in range(system.packs):
        column[i] = (column[i] - system.f[i]) * (1.0 / change)
    return all_finite(column, system.packs)


def form_by_differences(system: Dense) -> bool:
    smallest = smallest_increment(system)
    for j in range(system.n):
        if not (
            _difference(system, j, increment(system, j, smallest, 1.0))
            or _difference(system, j, increment(system, j, smallest, -1.0))
        ):
            return False
    return True


def form_from_jac(system: Dense) -> bool:
    # jac gives rows. The factors are renewed along with J, so their space is free.
    n, rows = system.n, system.matrix.scalars
    call_at_point(system, system.jac, rows)
    for j in range(n):
        column = (system.jacobian + j * system.packs).scalars
        for i in range(n):
            column[i] = rows[i * n + j]
    return all_finite(system.jacobian, n * system.packs)


@kernel
def _set_iteration_matrix(system: Dense) -> None:
    packs = system.packs
    for j in range(system.n):
        source, target = system.jacobian + j * packs, system.matrix + j * packs
        for i in range(packs):
            mass = (
                system.full_mass[j * packs + i]
                if system.mass
                else with_lane(ZERO, j - LANES * i, 1.0)
            )
            target[i] = mass - system.gamma * source[i]


@kernel
def _pivot_row(column: Doubles, k: int, n: int) -> int:
    row, best = k, abs(column[k]) / PIVOT_THRESHOLD
    for i in range(k + 1, n):
        size = abs(column[i])
        if size > best:
            row, best = i, size
    return row


@cold_kernel
def _swap_rows(system: Dense, k: int, other: int) -> None:
    for j in range(system.n):
        column = (system.matrix + j * system.packs).scalars
        column[k], column[other] = column[other], column[k]
    system.pivots[k], system.pivots[other] = system.pivots[other], system.pivots[k]


@kernel
def _eliminate(system: Dense, k: int) -> None:
    """Scale row k and clear column k from the others, leaving a column of the inverse there."""
    packs, multipliers, keep = system.packs, system.multipliers, system.keep
    pivot_column = system.matrix + k * packs
    reciprocal = 1.0 / pivot_column.scalars[k]
    for i in range(packs):
        lane = k - LANES * i
        multipliers[i] = with_lane(pivot_column[i], lane, -1.0) * reciprocal
        keep[i] = with_lane(ZERO + 1.0, lane, 0.0)
    for j in range(system.n):
        column = system.matrix + j * packs
        entry = column.scalars[k]
        if entry != 0.0:
            for i in range(packs):
                column[i] = keep[i] * column[i] - entry * multipliers[i]
    for i in range(packs):
        pivot_column[i] = ZERO - multipliers[i]


def invert(system: Dense) -> bool:
    """Keep the inverse, which makes each solve one short product with no divisions in it."""
    n = system.n
    _set_iteration_matrix(system)
    for k in range(n):
        system.pivots[k] = k
    for k in range(n):
        column = (system.matrix + k * system.packs).scalars
        row = _pivot_row(column, k, n)
        if row != k:
            _swap_rows(system, k, row)
        _eliminate(system, k)
    return all_finite(system.matrix, n * system.packs)


def multiply_by_inverse(system: Dense, b: Packs, x: Packs) -> bool:
    packs, entries = system.packs, b.scalars
    for i in range(packs):
        product = ZERO
        for j in range(system.n):
            product += system.matrix[j * packs + i] * entries[system.pivots[j]]
        x[i] = product
    return True


def factor(system: Dense) -> bool:
    _set_iteration_matrix(system)
    lu, stride = system.matrix.scalars, LANES * system.packs
    return getrf(system.getrf_address, system.n, lu, stride, system.pivots) == 0


def substitute(system: Dense, b: Packs, x: Packs) -> bool:
    copy(b, x, system.packs)
    lu, stride = system.matrix.scalars, LANES * system.packs
    getrs(system.getrs_address, system.n, lu, stride, system.pivots, x.scalars)
    return True
