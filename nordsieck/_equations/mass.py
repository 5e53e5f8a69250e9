"""A constant mass matrix, in compressed rows."""

from .._native.datatypes import Doubles, Ints, Packs, Struct
from .._native.kernels import cold_kernel, kernel


class MassMatrix(Struct):
    n: int
    starts: Ints
    columns: Ints
    values: Doubles
    algebraic: Packs  # one for each component that the constraints move, and else zero
    product: Packs  # the last one


@cold_kernel
def times_mass(mass: MassMatrix, vector: Packs) -> Packs:
    for i in range(mass.n):
        value = 0.0
        for p in range(mass.starts[i], mass.starts[i + 1]):
            value += mass.values[p] * vector.scalars[mass.columns[p]]
        mass.product.scalars[i] = value
    return mass.product


@kernel
def lone_diagonal(mass: MassMatrix, k: int) -> float:
    """M_kk if row k has no other entry, so that y_k' = f_k/M_kk; else zero."""
    first = mass.starts[k]
    is_lone = mass.starts[k + 1] == first + 1 and mass.columns[first] == k
    return mass.values[first] if is_lone else 0.0
