"""A full M − γJ, factored by LAPACK. Matrices are stored by columns, each padded to whole packs."""

from .._native.calling.lapack import getrf, pivot_row
from .._native.datatypes import Ints, Pack, Packs
from .._native.kernels import entry_point, kernel
from .._native.simd import ZERO
from .._native.vectors import copy
from .system import LinearSystem

LANES = Pack.lanes


class Dense(LinearSystem):
    matrix: Packs  # the inverse or the LU factors of M − γJ
    pivots: Ints
    multipliers: Packs  # scratch, for inverting
    row_scales: Packs  # the reciprocals of the pivots
    getrf_address: int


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
    is_regular = getrf(system.getrf_address, system.n, lu, stride, system.pivots) == 0
    for k in range(system.n):
        system.row_scales.scalars[k] = 1.0 / lu[k * (stride + 1)]
    return is_regular


@kernel
def add_panel(
    panel: Packs,
    factors: tuple[float, float, float, float],
    x: Packs,
    packs: int,
    first: int,
    last: int,
) -> None:
    """Add a combination of four neighbouring columns to these packs of x."""
    a, b, c, d = factors
    for i in range(first, last):
        left = x[i] + a * panel[i] + b * panel[packs + i]
        x[i] = left + c * panel[2 * packs + i] + d * panel[3 * packs + i]


@kernel
def _forward(system: Dense, x: Packs, p: int) -> None:
    packs, stride, v = system.packs, LANES * system.packs, (x + p).scalars
    panel = system.matrix + p * stride
    corner, a = (panel + p).scalars, v[0]
    b = v[1] - corner[1] * a
    c = v[2] - corner[2] * a - corner[stride + 2] * b
    d = v[3] - corner[3] * a - corner[stride + 3] * b - corner[2 * stride + 3] * c
    v[1], v[2], v[3] = b, c, d
    add_panel(panel, (-a, -b, -c, -d), x, packs, p + 1, packs)


@kernel
def _backward(system: Dense, x: Packs, p: int) -> None:
    packs, stride, v = system.packs, LANES * system.packs, (x + p).scalars
    panel, scales = system.matrix + p * stride, (system.row_scales + p).scalars
    corner, d = (panel + p).scalars, v[3] * scales[3]
    c = (v[2] - corner[3 * stride + 2] * d) * scales[2]
    b = (v[1] - corner[3 * stride + 1] * d - corner[2 * stride + 1] * c) * scales[1]
    a = (v[0] - corner[3 * stride] * d - corner[2 * stride] * c - corner[stride] * b) * scales[0]
    v[0], v[1], v[2], v[3] = a, b, c, d
    add_panel(panel, (-a, -b, -c, -d), x, packs, 0, p)


@entry_point
def substitute(system: Dense, b: Packs, x: Packs) -> bool:
    """Four columns at a time. For one right-hand side, LAPACK's own takes several times as long."""
    copy(b, x, system.packs)
    for k in range(system.n):
        other = pivot_row(system.pivots, k)
        x.scalars[k], x.scalars[other] = x.scalars[other], x.scalars[k]
    for p in range(system.packs):
        _forward(system, x, p)
    for p in range(system.packs - 1, -1, -1):
        _backward(system, x, p)
    return True
