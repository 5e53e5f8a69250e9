"""Restarted GMRES on differenced products J·v, in the inner product of the error norm.

The preconditioner is applied on the right, so the residual that is tested is the true one, and
a poor preconditioner costs time but never accuracy.
"""

import math

from .._native.calls import Callback, call
from .._native.compiler import cold_kernel, kernel
from .._native.datatypes import Doubles, Packs, Ref
from .._native.simd import ZERO
from .mass import times_mass
from .system import ROOT_ROUNDOFF, LinearSystem, ask_python
from .vectors import all_finite, copy, inner, irregular, norm_squared

DIMENSION = 20
CYCLES = 4
RESIDUAL = 0.003  # to be reached, both in tolerances and as a part of the right-hand side
FINEST_UNIT = 1e-12  # of the right-hand side
# A constraint that is a sum of rows shows in the residual only by a factor of γ. So the first cycle
# goes this far beyond the goal, if it can.
CONSTRAINED = 1e-5
PROBES = 2  # for the sizes of rows; one could happen to cancel
LEAST_SIZE = 1e3  # of y, in tolerances, as far as differences are concerned
VERY_STIFF = 1e4  # ‖γJv‖/‖v‖
CENTRAL_WIDENING = 400.0


class Krylov(LinearSystem):
    set_up: Ref[Callback]  # the preconditioner, for the present point and γ; null without one
    precondition: Ref[Callback]
    basis: Packs  # DIMENSION + 1 vectors
    direction: Packs
    behind: Packs
    is_central: bool  # for the rest of this solve
    right_side: Packs
    mass_sizes: Packs  # the largest entry in each row of M
    row_sizes: Packs  # the same; but where that is zero, the size of the row of γJ
    triangle: Doubles  # the Hessenberg matrix after the rotations, by columns of DIMENSION + 1
    cosines: Doubles
    sines: Doubles
    projected: Doubles  # the right-hand side in the rotated basis


def factor(system: Krylov) -> bool:
    return ask_python(system, system.set_up) if system.set_up else True


@kernel
def _vector(system: Krylov, k: int) -> Packs:
    return system.basis + k * system.packs


@kernel
def _norm(system: Krylov, v: Packs) -> float:
    return math.sqrt(norm_squared(v, system.weights, system.packs))


@cold_kernel
def _equations(system: Krylov, v: Packs, out: Packs) -> Packs:
    """Divide each row by its size, so that the units of an equation do not matter."""
    if not system.mass:
        return v
    for i in range(system.packs):
        out[i] = v[i] / system.row_sizes[i]
    return out


@cold_kernel
def _preconditioned(system: Krylov, v: Packs) -> Packs:
    if not system.set_up:
        return v
    for i in range(system.packs):
        system.argument[i] = v[i] * system.row_sizes[i] if system.mass else v[i]
    call(system.precondition, system.t, system.argument.scalars, system.direction.scalars)
    return system.direction


@cold_kernel
def _evaluate_along(system: Krylov, v: Packs, sigma: float, out: Packs) -> bool:
    for i in range(system.packs):
        system.argument[i] = system.y[i] + sigma * v[i]
    call(system.fun, system.t, system.argument.scalars, out.scalars)
    system.products += 1
    return all_finite(out, system.packs)


@kernel
def _difference(system: Krylov, v: Packs, sigma: float, out: Packs) -> None:
    """out = Jv. If f is not finite on one side of y, the other is used."""
    behind, wide = system.behind, CENTRAL_WIDENING * sigma
    if (
        system.is_central
        and _evaluate_along(system, v, wide, out)
        and _evaluate_along(system, v, -wide, behind)
    ):
        width = 2.0 * wide
    else:
        behind, width = system.f, sigma
        if not _evaluate_along(system, v, sigma, out):
            _evaluate_along(system, v, -sigma, out)
            width = -sigma
    for i in range(system.packs):
        out[i] = (out[i] - behind[i]) * (1.0 / width)


@cold_kernel
def _multiply(system: Krylov, v: Packs, perturbation: float, out: Packs) -> None:
    """out = (I − γJ)v."""
    size = _norm(system, v)
    while True:
        _difference(system, v, perturbation / size if size > 0.0 else 1.0, out)
        # γJ magnifies the error of a difference, until a one-sided one has no digit left.
        if system.is_central or not abs(system.gamma) * _norm(system, out) > VERY_STIFF * size:
            break
        system.is_central = True
    product = times_mass(system.mass, v) if system.mass else v
    for i in range(system.packs):
        out[i] = product[i] - system.gamma * out[i]
    _equations(system, out, out)


@cold_kernel
def _measure_constraints(system: Krylov, perturbation: float) -> None:
    """See how far each row without mass moves when every y moves by about its tolerance."""
    weights, sizes, mass = (
        system.weights.scalars,
        system.row_sizes.scalars,
        system.mass_sizes.scalars,
    )
    v, response = _vector(system, 0), _vector(system, 1)
    copy(system.mass_sizes, system.row_sizes, system.packs)
    for probe in range(PROBES):
        for k in range(system.n):
            v.scalars[k] = irregular(k + probe * system.n) / weights[k]
        _difference(system, v, perturbation / _norm(system, v), response)
        for k in range(system.n):
            if mass[k] == 0.0:
                sizes[k] = max(sizes[k], abs(system.gamma * response.scalars[k]) * weights[k])
    for k in range(system.n):
        if not 0.0 < sizes[k] < math.inf:
            sizes[k] = abs(system.gamma)


@kernel
def _normalise(system: Krylov, v: Packs) -> float:
    size = _norm(system, v)
    if size > 0.0:
        for i in range(system.packs):
            v[i] *= 1.0 / size
    return size


@kernel
def _extend(system: Krylov, k: int, perturbation: float) -> float:
    """Add a vector to the basis by modified Gram-Schmidt, and return the least residual."""
    new, column = _vector(system, k + 1), system.triangle + k * (DIMENSION + 1)
    _multiply(system, _preconditioned(system, _vector(system, k)), perturbation, new)
    for j in range(k + 1):
        old = _vector(system, j)
        column[j] = part = inner(new, old, system.weights, system.packs)
        for i in range(system.packs):
            new[i] -= part * old[i]
    below = _normalise(system, new)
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
    weights, combination = system.projected, _vector(system, count)
    for i in range(system.packs):
        combination[i] = ZERO
    for k in range(count - 1, -1, -1):
        column, vector = system.triangle + k * (DIMENSION + 1), _vector(system, k)
        weight = weights[k] / column[k]
        for j in range(k):
            weights[j] -= weight * column[j]
        for i in range(system.packs):
            combination[i] += weight * vector[i]
    change = _preconditioned(system, combination)
    for i in range(system.packs):
        x[i] += change[i]


def solve(system: Krylov, b: Packs, x: Packs) -> bool:
    first = _vector(system, 0)
    perturbation = ROOT_ROUNDOFF * max(_norm(system, system.y), LEAST_SIZE)
    system.products, system.is_central = 0, False
    has_constraints = bool(system.mass) and system.mass.is_singular
    if has_constraints:
        _measure_constraints(system, perturbation)
    b = _equations(system, b, system.right_side)
    copy(b, first, system.packs)
    for i in range(system.packs):
        x[i] = ZERO
    residual = _normalise(system, first)
    goal = RESIDUAL * min(residual, max(system.unit, FINEST_UNIT * residual))
    for cycle in range(CYCLES):
        if cycle > 0:
            _multiply(system, x, perturbation, first)
            for i in range(system.packs):
                first[i] = b[i] - first[i]
            residual = _normalise(system, first)
        system.projected[0], count = residual, 0
        aim = CONSTRAINED * goal if has_constraints and cycle == 0 else goal
        while count < min(DIMENSION, system.n) and residual > aim:
            residual = _extend(system, count, perturbation)
            count += 1
        _add_solution(system, count, x)
        if not residual > goal:
            break
    return residual <= goal
