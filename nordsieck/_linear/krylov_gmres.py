"""Restarted GMRES, in the inner product of the error norm.

The preconditioner is applied on the right, so the residual that is tested is the true one, and
a poor preconditioner costs time but never accuracy.
"""

import math

from .._equations.interface import Review, ask_python
from .._native.calling.calls import Callback, call
from .._native.datatypes import Doubles, Packs, Ref
from .._native.kernels import cold_kernel, entry_point, kernel
from .._native.simd import ZERO
from .._native.vectors import copy, inner, norm_squared
from .krylov_operator import MatrixFree, measure_constraints, multiply, scale_rows, size_of
from .system import LinearSystem

DIMENSION = 20
CYCLES = 4
RESIDUAL = 0.003  # to be reached, both in tolerances and as a part of the right-hand side
FINEST_SCALE = 1e-12  # of the tolerance, as a part of the right-hand side
# A constraint that is a sum of rows shows in the residual only by a factor of γ. So the first cycle
# goes this far beyond the goal, if it can.
CONSTRAINED = 1e-5
# Long vectors come from main memory. Classical Gram-Schmidt reads each the least often, a tile at
# a time. It needs a second pass only where the residual is to fall below this part of itself.
ONE_PASS = 1e-5
TILE = 16  # packs
FAILURES = 3  # that use up its credit


class Krylov(MatrixFree):
    set_up: Ref[Callback]  # the preconditioner, for the present point and γ; null without one
    precondition: Ref[Callback]
    inner: Ref[LinearSystem]  # or a direct solver for most of J, which shares the matrix
    # While it is on trial against a direct solver, in iterations.
    most_credit: float
    income: float  # for each solve
    basis: Packs  # DIMENSION + 1 vectors
    direction: Packs
    right_side: Packs
    triangle: Doubles  # the Hessenberg matrix after the rotations, by columns of DIMENSION + 1
    parts: Doubles  # of a vector, along the basis
    cosines: Doubles
    sines: Doubles
    projected: Doubles  # the right-hand side in the rotated basis


@entry_point
def factor(system: Krylov) -> bool:
    inner = system.inner
    if inner:
        inner.gamma, inner.is_new_run, system.is_new_run = system.gamma, system.is_new_run, False
        return inner.factor(inner)
    return ask_python(system.equations, system.set_up) if system.set_up else True


@kernel
def _has_preconditioner(system: Krylov) -> bool:
    return bool(system.set_up) or bool(system.inner)


@kernel
def _vector(system: Krylov, k: int) -> Packs:
    return system.basis + k * system.packs


@cold_kernel
def _preconditioned(system: Krylov, v: Packs) -> Packs:
    if not _has_preconditioner(system):
        return v
    equations, argument = system.equations, system.equations.argument
    for i in range(system.packs):
        argument[i] = v[i] * system.row_sizes[i] if equations.mass else v[i]
    if system.inner:
        system.inner.solve(system.inner, argument, system.direction)
    else:
        call(system.precondition, equations.point.t, argument.scalars, system.direction.scalars)
    return system.direction


@kernel
def _divide(system: Krylov, v: Packs, size: float) -> None:
    if size > 0.0:
        for i in range(system.packs):
            v[i] *= 1.0 / size


@cold_kernel
def _subtract_basis(system: Krylov, count: int, parts: Doubles, v: Packs) -> float:
    """v −= Σ parts[j]·(basis vector j). Return the norm of what is left."""
    squares = 0.0
    for first in range(0, system.packs, TILE):
        tile, packs = v + first, min(TILE, system.packs - first)
        for j in range(count):
            old, part = _vector(system, j) + first, parts[j]
            for i in range(packs):
                tile[i] -= part * old[i]
        squares += norm_squared(tile, system.equations.weights + first, packs)
    return math.sqrt(squares)


@cold_kernel
def _orthogonalise(system: Krylov, count: int, column: Doubles) -> float:
    """One pass of classical Gram-Schmidt on the next vector. Add its parts to the column."""
    new, parts = _vector(system, count), system.parts
    for j in range(count):
        parts[j] = 0.0
    for first in range(0, system.packs, TILE):
        weights, packs = system.equations.weights + first, min(TILE, system.packs - first)
        for j in range(count):
            parts[j] += inner(new + first, _vector(system, j) + first, weights, packs)
    for j in range(count):
        column[j] += parts[j]
    return _subtract_basis(system, count, parts, new)


@kernel
def _extend(system: Krylov, k: int, passes: int) -> float:
    """Add a vector to the basis, and return the least residual."""
    new, column = _vector(system, k + 1), system.triangle + k * (DIMENSION + 1)
    v = _preconditioned(system, _vector(system, k))
    multiply(system, v, size_of(system, v) if _has_preconditioner(system) else 1.0, new)
    scale_rows(system, new, new)
    for j in range(k + 1):
        column[j] = 0.0
    below = 0.0
    for _ in range(passes):
        below = _orthogonalise(system, k + 1, column)
    _divide(system, new, below)
    for j in range(k):
        c, s = system.cosines[j], system.sines[j]
        column[j], column[j + 1] = (
            c * column[j] + s * column[j + 1],
            c * column[j + 1] - s * column[j],
        )
    length = math.sqrt(column[k] * column[k] + below * below)
    system.cosines[k], system.sines[k], column[k] = column[k] / length, below / length, length
    system.projected[k + 1] = -system.sines[k] * system.projected[k]
    system.projected[k] *= system.cosines[k]
    return abs(system.projected[k + 1])


@kernel
def _add_solution(system: Krylov, count: int, x: Packs) -> None:
    parts, combination = system.projected, _vector(system, count)
    for k in range(count - 1, -1, -1):
        column = system.triangle + k * (DIMENSION + 1)
        parts[k] /= -column[k]
        for j in range(k):
            parts[j] += parts[k] * column[j]
    if not _has_preconditioner(system):
        _subtract_basis(system, count, parts, x)
        return
    for i in range(system.packs):
        combination[i] = ZERO
    _subtract_basis(system, count, parts, combination)
    change = _preconditioned(system, combination)
    for i in range(system.packs):
        x[i] += change[i]


@kernel
def _run_cycle(system: Krylov, residual: float, aim: float, x: Packs) -> float:
    """Improve x, whose residual is the first vector and has this norm. Return the new norm."""
    passes = 1 if aim > ONE_PASS * residual else 2
    _divide(system, _vector(system, 0), residual)
    system.projected[0], count = residual, 0
    while count < min(DIMENSION, system.n) and residual > aim:
        residual = _extend(system, count, passes)
        count += 1
    _add_solution(system, count, x)
    return residual


@kernel
def _charge(system: Krylov, has_converged: bool) -> None:
    """A failure costs more than its iterations, since it keeps the step short."""
    equations = system.equations
    spent = system.calls if has_converged else max(system.calls, system.most_credit / FAILURES)
    if system.most_credit < math.inf:
        credit = min(equations.gmres_credit + system.income - spent, system.most_credit)
        equations.gmres_credit = credit
        equations.review = Review.GMRES_IS_COSTLY if credit < 0.0 else equations.review


@entry_point
def solve(system: Krylov, b: Packs, x: Packs) -> bool:
    equations, first = system.equations, _vector(system, 0)
    calls = equations.fun.count
    equations.products.linearise(equations.products, equations)
    if equations.has_constraints:
        copy(b, system.right_side, system.packs)  # it may be a product with M, which does not last
        b = system.right_side
        measure_constraints(system, first, _vector(system, 1))
    b = scale_rows(system, b, system.right_side)
    for i in range(system.packs):
        first[i], x[i] = b[i], ZERO
    residual = size_of(system, first)
    goal = RESIDUAL * min(residual, max(system.tolerance_scale, FINEST_SCALE * residual))
    for cycle in range(CYCLES):
        if cycle > 0:
            multiply(system, x, size_of(system, x), first)
            scale_rows(system, first, first)
            for i in range(system.packs):
                first[i] = b[i] - first[i]
            residual = size_of(system, first)
        aim = CONSTRAINED * goal if equations.has_constraints and cycle == 0 else goal
        residual = _run_cycle(system, residual, aim, x)
        if not residual > goal:
            break
    system.calls = equations.fun.count - calls
    _charge(system, residual <= goal)
    return residual <= goal
