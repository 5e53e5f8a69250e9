"""J as a linear solver has laid it out, so that any source can fill it for any solver."""

import math

from .._native.datatypes import Doubles, Ints, Pack, Packs, Struct
from .._native.kernels import kernel
from .._native.simd import ZERO

LANES = Pack.lanes


class Matrix(Struct):
    values: Doubles
    mass: Doubles  # M, laid out alike; null for the identity
    # Either a band, of which a full matrix is the widest: see `place`.
    lower: int
    upper: int
    origin: int
    row_stride: int
    column_stride: int
    # Or compressed columns, with the whole diagonal present; null for a band.
    starts: Ints
    rows: Ints
    has_new_pattern: bool  # until the solver has analysed it


@kernel
def place(matrix: Matrix, i: int, j: int) -> int:
    """Where a band has its entry (i, j)."""
    return matrix.origin + i * matrix.row_stride + j * matrix.column_stride


@kernel
def set_column(
    matrix: Matrix, values: Doubles, n: int, j: int, column: Doubles, factor: float
) -> bool:
    """Keep the entries of factor·column that have a place, in the values of J or of M.

    False if one of them is not finite.
    """
    is_finite = True
    if matrix.starts:
        for p in range(matrix.starts[j], matrix.starts[j + 1]):
            values[p] = entry = column[matrix.rows[p]] * factor
            is_finite &= abs(entry) < math.inf
    else:
        for i in range(max(j - matrix.upper, 0), min(j + matrix.lower + 1, n)):
            values[place(matrix, i, j)] = entry = column[i] * factor
            is_finite &= abs(entry) < math.inf
    return is_finite


@kernel
def clear_rows(matrix: Matrix, n: int, chosen: Doubles) -> None:
    """Those of J for which ``chosen`` is not zero."""
    for j in range(n):
        if matrix.starts:
            for p in range(matrix.starts[j], matrix.starts[j + 1]):
                matrix.values[p] *= chosen[matrix.rows[p]] == 0.0
        else:
            for i in range(max(j - matrix.upper, 0), min(j + matrix.lower + 1, n)):
                matrix.values[place(matrix, i, j)] *= chosen[i] == 0.0


@kernel
def add_column(
    matrix: Matrix, n: int, j: int, factor: float, sums: Doubles, sizes: Doubles
) -> None:
    """Add factor·(column j) to the sums, and its magnitudes to the sizes."""
    if matrix.starts:
        for p in range(matrix.starts[j], matrix.starts[j + 1]):
            sums[matrix.rows[p]] += factor * matrix.values[p]
            sizes[matrix.rows[p]] += abs(factor * matrix.values[p])
    else:
        for i in range(max(j - matrix.upper, 0), min(j + matrix.lower + 1, n)):
            sums[i] += factor * matrix.values[place(matrix, i, j)]
            sizes[i] += abs(factor * matrix.values[place(matrix, i, j)])


@kernel
def multiply_mass(matrix: Matrix, n: int, packs: int, vector: Doubles, out: Packs) -> None:
    is_full = matrix.row_stride == 1 and matrix.column_stride == LANES * packs
    for i in range(packs):
        sums = ZERO
        for j in range(n if is_full else 0):
            sums += vector[j] * matrix.mass.packs[j * packs + i]
        out[i] = sums
    for j in range(0 if is_full else n):
        if matrix.starts:
            for p in range(matrix.starts[j], matrix.starts[j + 1]):
                if matrix.mass[p] != 0.0:  # most places are J's
                    out.scalars[matrix.rows[p]] += vector[j] * matrix.mass[p]
        else:
            for i in range(max(j - matrix.upper, 0), min(j + matrix.lower + 1, n)):
                out.scalars[i] += vector[j] * matrix.mass[place(matrix, i, j)]


@kernel
def read_diagonal_mass(matrix: Matrix, n: int, diagonal: Doubles) -> bool:
    """False if M has other entries."""
    others = 0
    for j in range(n):
        if matrix.starts:
            for p in range(matrix.starts[j], matrix.starts[j + 1]):
                others += matrix.mass[p] != 0.0
                diagonal[j] = matrix.mass[p] if matrix.rows[p] == j else diagonal[j]
        else:
            for i in range(max(j - matrix.upper, 0), min(j + matrix.lower + 1, n)):
                others += matrix.mass[place(matrix, i, j)] != 0.0
            diagonal[j] = matrix.mass[place(matrix, j, j)]
        others -= diagonal[j] != 0.0
    return others == 0


@kernel
def mass_entry(matrix: Matrix, p: int, is_diagonal: bool) -> float:
    return matrix.mass[p] if matrix.mass else 1.0 if is_diagonal else 0.0


@kernel
def iteration_entry(matrix: Matrix, gamma: float, p: int, is_diagonal: bool) -> float:
    """The entry of M − γJ at this place."""
    return mass_entry(matrix, p, is_diagonal) - gamma * matrix.values[p]
