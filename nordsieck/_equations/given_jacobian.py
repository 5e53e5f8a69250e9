"""J from the user's ``jac``."""

import math

from .._native.calling.calls import Callback
from .._native.datatypes import Ref
from .._native.kernels import entry_point
from .._native.vectors import all_finite
from .interface import Equations, JacobianSource, ask_python, call_at_point
from .matrix import Matrix, place


class GivenJacobian(JacobianSource):
    jac: Ref[Callback]


@entry_point
def form_full(source: GivenJacobian, equations: Equations, matrix: Matrix) -> bool:
    """jac gives rows of n. Spread them out to the padded length of a column, and transpose."""
    n, width, values = equations.n, matrix.column_stride, matrix.values
    call_at_point(equations, source.jac, values)
    for i in range(n - 1, -1, -1):
        for j in range(width - 1, -1, -1):
            values[i * width + j] = values[i * n + j] if j < n else 0.0
    for i in range(n):
        for j in range(i):
            below, above = i * width + j, j * width + i
            values[below], values[above] = values[above], values[below]
    return all_finite(values.packs, n * equations.packs)


@entry_point
def form_packed(source: GivenJacobian, equations: Equations, matrix: Matrix) -> bool:
    """jac gives the band just as it is stored. The corners of that array hold no entries."""
    call_at_point(equations, source.jac, matrix.values)
    for offset in range(-matrix.upper, matrix.lower + 1):
        for j in range(max(-offset, 0), min(equations.n - offset, equations.n)):
            if not math.isfinite(matrix.values[place(matrix, j + offset, j)]):
                return False
    return True


@entry_point
def form_in_python(source: GivenJacobian, equations: Equations, matrix: Matrix) -> bool:
    """For a J that Python must unpack. It may replace the linear solver, and so this matrix."""
    return ask_python(equations, source.jac)
