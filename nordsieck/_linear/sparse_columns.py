"""LU by columns, for factors that hardly fill in, as those of reaction networks.

Each column is spread out in a dense vector, updated by the earlier columns that its pattern names,
and gathered again (Gilbert and Peierls). The factors are L·D·U, with ones on both diagonals, so
that each substitution is one flat loop over its entries, with no branch and no division.
"""

from .._native.datatypes import Doubles, Ints, Packs, Struct
from .._native.kernels import entry_point, kernel
from .._native.vectors import copy
from .sparse_lu import Sparse, is_safe


class Triangle(Struct):
    """Without its diagonal, by columns, with ascending rows."""

    starts: Ints
    rows: Ints
    values: Doubles
    targets: Ints  # the row and the column of each entry again, as unknowns
    sources: Ints


class Columns(Sparse):
    unknowns: Ints  # in the order of elimination
    entry_rows: Ints  # those of J's entries, as positions in that order
    lower: Triangle
    upper: Triangle
    reciprocals: Doubles  # of D
    scales: Packs  # the same, by unknown


@kernel
def _spread(system: Columns, j: int) -> float:
    """Return the 1-norm of the column."""
    matrix, unknown, size = system.jacobian, system.unknowns[j], 0.0
    for p in range(matrix.starts[unknown], matrix.starts[unknown + 1]):
        entry = system.work[system.entry_rows[p]] = matrix.mass[p] - system.gamma * matrix.values[p]
        size += abs(entry)
    return size


@kernel
def _eliminate_above(system: Columns, j: int) -> None:
    lower, upper, column = system.lower, system.upper, system.work
    for p in range(upper.starts[j], upper.starts[j + 1]):
        k = upper.rows[p]
        entry, column[k] = column[k], 0.0
        upper.values[p] = entry * system.reciprocals[k]
        for q in range(lower.starts[k], lower.starts[k + 1]):
            column[lower.rows[q]] -= lower.values[q] * entry


@kernel
def _gather_below(system: Columns, j: int) -> float:
    """Return the sum of the |multipliers|."""
    lower, column = system.lower, system.work
    reciprocal = system.reciprocals[j] = 1.0 / column[j]
    system.scales.scalars[system.unknowns[j]] = reciprocal
    growth, column[j] = 0.0 * reciprocal, 0.0
    for p in range(lower.starts[j], lower.starts[j + 1]):
        i = lower.rows[p]
        multiplier = lower.values[p] = column[i] * reciprocal
        growth, column[i] = growth + abs(multiplier), 0.0
    return growth


@entry_point
def refactor(system: Columns, is_fresh: bool) -> bool:
    for i in range(system.n):
        system.work[i] = 0.0
    for j in range(system.n):
        size = _spread(system, j)
        _eliminate_above(system, j)
        growth = abs(system.work[j]) / size
        if not is_safe(growth + _gather_below(system, j), is_fresh):
            return False
    return True


@entry_point
def solve(system: Columns, b: Packs, x: Packs) -> bool:
    """In place, so that nothing is permuted while the pivots are on the diagonal."""
    n, lower, upper, values = system.n, system.lower, system.upper, x.scalars
    copy(b, x, system.packs)
    for i in range(n if system.has_own_order else 0):
        values[system.unknowns[system.row_position[i]]] = b.scalars[i]
    for p in range(lower.starts[n]):
        values[lower.targets[p]] -= lower.values[p] * values[lower.sources[p]]
    for i in range(system.packs):
        x[i] *= system.scales[i]
    for p in range(upper.starts[n] - 1, -1, -1):
        values[upper.targets[p]] -= upper.values[p] * values[upper.sources[p]]
    return True
