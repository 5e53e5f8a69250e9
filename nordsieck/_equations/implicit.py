"""An implicit equation F(t, y, y') = 0: its f, and its M by differences in y'."""

import math

from .._native.calling.calls import call
from .._native.datatypes import Doubles, Packs
from .._native.fields import Block
from .._native.kernels import entry_point, kernel
from .._native.simd import ZERO, larger, magnitude, power_of_two_below, where_negative
from .._native.vectors import copy, irregular
from . import difference_jacobian
from .difference_jacobian import DifferenceJacobian
from .interface import Equations, Implicit, probe_with_slope, times_mass
from .matrix import Matrix, add_column, set_column

LEAST_CHANGE = 1e3  # of a component of y', in its usual increments
BESIDE_RESIDUAL = 0.01  # the least such change at a start, lest it be lost in rounding
CURVED = 1e-4  # a second difference, beside the first
SHRINKING, SHRINKINGS = 2.0**-10, 8  # of the increments, while F is curved over them
UNCHANGED = 1e-6  # a relative change in M that does not count
MISSING = 0.01  # a relative error of a new M, that only an entry outside its pattern explains
NOISE = 30.0  # roundings of the terms of a row


class DifferencePencil(DifferenceJacobian):
    noise: Block  # in each row of F
    scatter: Block  # the same, as far as a repeated call has shown any
    move: Block  # of y': the increments of a group, or irregular parts of them all
    kept: Block  # for each row, the change that the move makes; NaN until it is known


@kernel
def pair_with(implicit: Implicit, y: Doubles) -> Doubles:
    n = implicit.inputs
    for k in range(n):
        implicit.pair[k], implicit.pair[n + k] = y[k], implicit.slope.scalars[k]
    return implicit.pair


@entry_point
def invoke(implicit: Implicit, t: float, y: Doubles, f: Doubles) -> None:
    call(implicit.residual, t, pair_with(implicit, y), f)
    for k in range(implicit.outputs):
        f[k] = 0.0 - f[k]  # which leaves the bits of a NaN as they are


@kernel
def _measure_noise(source: DifferencePencil, equations: Equations, matrix: Matrix) -> None:
    """J shows how large the terms are that cancel in F."""
    point, noise = equations.point, source.noise
    for i in range(equations.packs):
        noise[i], source.scatter[i] = magnitude(point.f[i]), ZERO
    for j in range(equations.n):
        add_column(matrix, equations.n, j, point.y.scalars[j], source.far.scalars, noise.scalars)
    for i in range(equations.packs):
        noise[i] *= NOISE * equations.precision.roundoff


@kernel
def _choose_increments(source: DifferencePencil, equations: Equations) -> None:
    """Those of y over h, so that M is as accurate as γJ."""
    point, largest = equations.point, 0.0
    for k in range(equations.n if point.widening > 0.0 else 0):  # a guess may leave F huge
        largest = max(largest, abs(point.f.scalars[k]))
    for j in range(equations.n):
        size = max(abs(source.increments.scalars[j] / point.h), BESIDE_RESIDUAL * largest)
        slope = equations.implicit.slope_at_point.scalars[j]
        size = max(size, LEAST_CHANGE * source.relative * abs(slope))
        source.increments.scalars[j] = math.copysign(power_of_two_below(size), slope + 0.0)


@kernel
def _aim_at_all(source: DifferencePencil, n: int) -> None:
    for j in range(n):
        source.move.scalars[j] = source.increments.scalars[j] * (0.7 + 0.25 * irregular(j))


@kernel
def _aim_at_group(source: DifferencePencil, packs: int, group: int) -> None:
    for i in range(packs):
        source.move[i] = ZERO
    for k in range(source.groups.starts[group], source.groups.starts[group + 1]):
        j = source.groups.columns[k]
        source.move.scalars[j] = source.increments.scalars[j]


@kernel
def _set_change(
    source: DifferencePencil, equations: Equations, times: float, change: Packs
) -> None:
    """In F, when y' makes this multiple of the move."""
    point, implicit = equations.point, equations.implicit
    for i in range(equations.packs):
        implicit.other_slope[i] = implicit.slope_at_point[i] + times * source.move[i]
    copy(point.y, equations.argument, equations.packs)
    probe_with_slope(equations, point.t, implicit.other_slope, change)
    for i in range(equations.packs):
        change[i] = point.f[i] - change[i]


@kernel
def _set_two_changes(source: DifferencePencil, equations: Equations, times: float) -> None:
    """Over this multiple of the move, and over twice that."""
    _set_change(source, equations, 2.0 * times, source.far)
    _set_change(source, equations, times, source.change)


@kernel
def _is_change_near(source: DifferencePencil, k: int, expected: float, part: float) -> bool:
    change = source.change.scalars[k]
    return abs(change - expected) <= part * abs(change) + source.noise.scalars[k] < math.inf


@kernel
def _is_row_linear(source: DifferencePencil, k: int) -> bool:
    return _is_change_near(source, k, 0.5 * source.far.scalars[k], CURVED)


@kernel
def _are_rows_linear(source: DifferencePencil, n: int) -> bool:
    curved = 0
    for k in range(n):
        curved += not _is_row_linear(source, k)
    return curved == 0


@kernel
def _is_linear(source: DifferencePencil, equations: Equations) -> bool:
    """Whether F is so over a move in all of y'. This leaves the two changes for that move."""
    _aim_at_all(source, equations.n)
    _set_two_changes(source, equations, 1.0)
    if _are_rows_linear(source, equations.n):
        return True
    _set_change(source, equations, 0.0, source.scatter)  # F may only be noisy
    for i in range(equations.packs):
        source.scatter[i] = NOISE * magnitude(source.scatter[i])
        source.noise[i] = larger(source.scatter[i], source.noise[i])
    return _are_rows_linear(source, equations.n)


@kernel
def _does_mass_predict(source: DifferencePencil, equations: Equations, part: float) -> bool:
    """The change over the move, to within this part, in the rows that are linear."""
    predicted, misses = times_mass(equations, source.move).scalars, 0
    for k in range(equations.n):
        misses += _is_row_linear(source, k) and not _is_change_near(source, k, predicted[k], part)
    return misses == 0


@kernel
def _set_linear_change(source: DifferencePencil, equations: Equations) -> None:
    """Each row's is scaled up from the widest move over which that row is linear.

    A narrower one, as another row may need, could be lost in its rounding.
    """
    near, kept = source.change.scalars, source.kept.scalars
    for k in range(equations.n):
        kept[k] = math.nan
    times = 1.0
    for attempt in range(SHRINKINGS):
        _set_two_changes(source, equations, times)
        curved, is_last = 0, attempt == SHRINKINGS - 1
        for k in range(equations.n):
            if math.isnan(kept[k]) and (is_last or _is_row_linear(source, k)):
                is_scatter = abs(near[k]) < source.scatter.scalars[k]  # which must not be scaled up
                kept[k] = 0.0 if is_scatter else near[k] / times
            curved += math.isnan(kept[k])
        if curved == 0:
            break
        times *= SHRINKING
    copy(source.kept, source.change, equations.packs)


@kernel
def _difference(
    source: DifferencePencil, equations: Equations, matrix: Matrix, group: int, is_linear: bool
) -> bool:
    first, last = source.groups.starts[group], source.groups.starts[group + 1]
    _aim_at_group(source, equations.packs, group)
    if is_linear:
        _set_change(source, equations, 1.0, source.change)
    else:
        _set_linear_change(source, equations)
    for i in range(equations.packs):  # random noise must not give a constraint a mass
        change = source.change[i]
        source.change[i] = where_negative(magnitude(change) - source.scatter[i], ZERO, change)
    is_finite = True
    for k in range(first, last):
        j = source.groups.columns[k]
        factor = 1.0 / source.increments.scalars[j]
        is_finite &= set_column(matrix, matrix.mass, equations.n, j, source.change.scalars, factor)
    return is_finite


@entry_point
def form(source: DifferencePencil, equations: Equations, matrix: Matrix) -> bool:
    """J, and then M; but that is often constant, which one difference shows."""
    has_mass = equations.has_differences
    if not difference_jacobian.form(source, equations, matrix):
        return False
    equations.has_differences = False  # until M is whole too
    _measure_noise(source, equations, matrix)
    _choose_increments(source, equations)
    is_linear = _is_linear(source, equations)
    if not (has_mass and is_linear and _does_mass_predict(source, equations, UNCHANGED)):
        for group in range(source.groups.count):
            if not _difference(source, equations, matrix, group, is_linear):
                return False
        equations.mass.has_changed = True
        if source.checks_pattern:
            _aim_at_all(source, equations.n)
            _set_two_changes(source, equations, 1.0)
            equations.is_pattern_short |= not _does_mass_predict(source, equations, MISSING)
    equations.has_differences = True
    return True
