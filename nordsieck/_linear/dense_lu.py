"""A full M − γJ, factored by LAPACK. Matrices are stored by columns, each padded to whole packs."""

from .._native.datatypes import Ints, Pack, Packs
from .._native.kernels import entry_point, kernel
from .._native.lapack import getrf, getrs
from .._native.simd import ZERO
from .._native.vectors import copy
from .system import LinearSystem

LANES = Pack.lanes


class Dense(LinearSystem):
    matrix: Packs  # the inverse or the LU factors of M − γJ
    pivots: Ints
    multipliers: Packs  # scratch, for inverting
    row_scales: Packs
    getrf_address: int
    getrs_address: int


@kernel
def set_iteration_matrix(system: Dense) -> None:
    """As `iteration_entry`, but a pack at a time."""
    jacobian, mass = system.jacobian.values.packs, system.jacobian.mass.packs
    matrix, packs = system.matrix, system.packs
    for p in range(system.n * packs):
        matrix[p] = (mass[p] if mass else ZERO) - system.gamma * jacobian[p]
    for j in range(0 if mass else system.n):
        matrix.scalars[j * (LANES * packs + 1)] += 1.0


@entry_point
def factor(system: Dense) -> bool:
    set_iteration_matrix(system)
    lu, stride = system.matrix.scalars, LANES * system.packs
    return getrf(system.getrf_address, system.n, lu, stride, system.pivots) == 0


@entry_point
def substitute(system: Dense, b: Packs, x: Packs) -> bool:
    copy(b, x, system.packs)
    lu, stride = system.matrix.scalars, LANES * system.packs
    getrs(system.getrs_address, system.n, lu, stride, system.pivots, x.scalars)
    return True
