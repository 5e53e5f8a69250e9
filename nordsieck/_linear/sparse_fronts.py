"""Eliminating the leading unknowns of a small dense matrix, stored by columns, without pivoting."""

from .._native.calling.lapack import subtract_product
from .._native.datatypes import Doubles, Pack
from .._native.kernels import kernel

LANES = Pack.lanes
PANEL = 16  # columns that are eliminated before the rest is brought up to date
BLAS_FROM = 4000  # multiply-adds at which a call of BLAS pays


@kernel
def subtract_multiple(target: Doubles, source: Doubles, factor: float, count: int) -> None:
    whole = count // LANES
    for i in range(whole):
        target.packs[i] -= factor * source.packs[i]
    for i in range(whole * LANES, count):
        target[i] -= factor * source[i]


@kernel
def _apply_columns(front: Doubles, size: int, first: int, last: int, end: int, j: int) -> None:
    """Update column j, down to row ``end``, with the finished columns from first to last."""
    column = front + j * size
    for k in range(first, last):
        subtract_multiple(column + (k + 1), front + (k * size + k + 1), column[k], end - k - 1)


@kernel
def _factor_panel(front: Doubles, size: int, first: int, last: int) -> float:
    """Leave the reciprocals of the pivots on the diagonal; return the sum of the |multipliers|."""
    growth = 0.0
    for j in range(first, last):
        _apply_columns(front, size, first, j, size, j)
        column = front + j * size
        reciprocal = column[j] = 1.0 / column[j]
        growth += 0.0 * reciprocal
        for i in range(j + 1, size):
            column[i] *= reciprocal
            growth += abs(column[i])
    return growth


@kernel
def eliminate(front: Doubles, size: int, pivots: int, gemm_address: int) -> float:
    """Return the largest sum of |multipliers| in a panel, or NaN after a pivot of zero."""
    worst = 0.0
    for first in range(0, pivots, PANEL):
        last = min(first + PANEL, pivots)
        growth = _factor_panel(front, size, first, last)
        if growth != growth:
            return growth
        worst, rest = max(worst, growth), size - last
        uses_blas = rest * rest * (last - first) >= BLAS_FROM
        for j in range(last, size):
            _apply_columns(front, size, first, last, last if uses_blas else size, j)
        if uses_blas:
            lower, upper = front + (first * size + last), front + (last * size + first)
            corner = front + (last * size + last)
            subtract_product(gemm_address, rest, last - first, lower, upper, corner, size)
    return worst
