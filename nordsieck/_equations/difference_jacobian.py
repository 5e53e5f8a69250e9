"""J by forward differences of f. Columns that share no row form a group, which takes one call."""

import math

from .._native.datatypes import Ints
from .._native.fields import Block
from .._native.kernels import cold_kernel, entry_point, kernel
from .._native.simd import gather, power_of_two_below
from .._native.vectors import all_finite, copy, irregular, norm_squared
from .interface import Equations, JacobianSource, call_for_difference
from .learned_pattern import Groups, clear_others, learn
from .matrix import Matrix, add_column, set_column

ROUNDING_MARGIN = 1000.0
LARGEST_ATOL = 1e100  # stands in for infinity
UNLIMITED = 1e-10 * LARGEST_ATOL  # such a tolerance only exempts its component from the error test
WIDE = 0.01  # an increment beside its component, from which a second order is worth its call
TINIEST = 1e-305
CHECKING_CALLS, WORTHWHILE = 2, 0.7  # a learned pattern must leave this part of the calls, or less
LEARNED_MISS = 0.02  # it is dropped when a new J fails, so a loose check will do
# Even a small entry that is missing does harm, since it is added to one of another column. So for
# the first J, and after one that has served for only so few steps, the check is stricter.
BRIEFLY, SUSPICION = 4, 0.01
HARMLESS = 0.02  # an entry of h·J, between components in units of their tolerances


class DifferenceJacobian(JacobianSource):
    groups: Groups
    learned: Groups  # null if nothing is to be learned
    checks_pattern: bool
    unchecked: Block  # nonzero for the rows that are known to lack entries
    # Scratch.
    relative: float  # the usual increment, over |y|
    least_in_tolerances: float  # of an increment
    least_for_constraints: float  # the same in units of y; zero if there are none
    increments: Block
    change: Block  # in f
    far: Block


@kernel
def _set_least_increments(source: DifferenceJacobian, equations: Equations) -> None:
    """Rounding puts an error of u·|f|/increment into J. Keep its effect on hJ near 1/1000."""
    point, roundoff = equations.point, equations.precision.roundoff
    source.relative = math.sqrt(roundoff)
    if equations.has_constraints:
        # A constraint such as Σy = 1 sums large terms to zero, and would swallow a small change.
        largest = 0.0
        for k in range(equations.n):
            largest = max(largest, abs(point.y.scalars[k]))
        source.least_for_constraints = source.relative * largest
    motion = abs(point.h) * math.sqrt(norm_squared(point.f, equations.weights, equations.packs))
    least = max(min(ROUNDING_MARGIN * roundoff * equations.n * motion, 1.0), point.widening)
    source.least_in_tolerances = least if least > 0.0 else source.relative


@kernel
def _increment(source: DifferenceJacobian, equations: Equations, j: int, sign: float) -> float:
    """The change in y_j, which adds exactly.

    With a positive sign it is away from zero, where domains end.
    """
    y, tolerance = equations.point.y.scalars[j], 1.0 / equations.weights.scalars[j]
    if tolerance > UNLIMITED * (1.0 + abs(y)):
        tolerance = 1.0
    size = max(source.relative * abs(y), source.least_in_tolerances * tolerance)
    if equations.has_constraints and abs(y) > tolerance:  # a residual, however large, is no motion
        widest = ROUNDING_MARGIN * source.relative * max(equations.point.widening, 1.0)
        size = min(size, widest * abs(y))
    size = max(size, min(source.least_for_constraints, tolerance))
    size = sign * power_of_two_below(max(size, TINIEST))  # which rounds least
    return (y + (size if y >= 0.0 else -size)) - y


@kernel
def _set_change(source: DifferenceJacobian, equations: Equations, is_second_order: bool) -> None:
    """How much f changes from the point to the argument.

    The increments that constraints need can be large beside a small component. A second call, at
    twice the distance, then takes the curvature of f out of the result.
    """
    point, near, far = equations.point, source.change, source.far
    if is_second_order:
        for i in range(equations.packs):
            far[i] = 2.0 * equations.argument[i] - point.y[i]
    call_for_difference(equations, point.t, near)
    if is_second_order:
        copy(far, equations.argument, equations.packs)
        call_for_difference(equations, point.t, far)
        for i in range(equations.packs):
            near[i] -= 0.5 * ((far[i] - near[i]) - (near[i] - point.f[i]))
    for i in range(equations.packs):
        near[i] = gather(near, i) - point.f[i]


@kernel
def _difference(
    source: DifferenceJacobian, equations: Equations, matrix: Matrix,
    columns: Ints, count: int, sign: float,
) -> bool:  # fmt: skip
    increments, change = source.increments.scalars, source.change
    is_wide = equations.point.widening > 0.0
    copy(equations.point.y, equations.argument, equations.packs)
    for k in range(count):
        j = columns[k]
        increments[j] = _increment(source, equations, j, sign)
        is_wide |= abs(increments[j]) > WIDE * abs(equations.argument.scalars[j])
        equations.argument.scalars[j] += increments[j]
    _set_change(source, equations, is_wide and equations.has_constraints)
    is_finite = all_finite(change, equations.packs)
    for k in range(count):
        j = columns[k]
        factor = 1.0 / increments[j]
        is_finite &= set_column(matrix, matrix.values, equations.n, j, change.scalars, factor)
    return is_finite


@cold_kernel
def _is_pattern_short(
    source: DifferenceJacobian, equations: Equations, matrix: Matrix, part: float
) -> bool:
    """Whether J fails to predict one more difference, in all the variables at once.

    A row may miss by this part of its terms.
    """
    n, point, weights = equations.n, equations.point, equations.weights.scalars
    increments, change, sizes = source.increments.scalars, source.change.scalars, source.far.scalars
    copy(point.y, equations.argument, equations.packs)
    least = math.inf  # of the increments, in tolerances
    for j in range(n):
        y = point.y.scalars[j]
        equations.argument.scalars[j] = moved = y + increments[j] * (0.7 + 0.25 * irregular(j))
        increments[j], least = moved - y, min(least, abs(moved - y) * weights[j])
    _set_change(source, equations, equations.has_constraints)
    for i in range(n):
        sizes[i] = 0.0
    for j in range(n):
        add_column(matrix, n, j, -increments[j], change, sizes)
    count = 0
    for i in range(n):
        noise = part * (sizes[i] + source.relative * abs(point.f.scalars[i]))
        harmless = 0.0 if equations.mass else HARMLESS * least / abs(point.h * weights[i])
        count += abs(change[i]) > max(noise, harmless) and source.unchecked.scalars[i] == 0.0
    return count > 0


@kernel
def _difference_groups(
    source: DifferenceJacobian, equations: Equations, matrix: Matrix, groups: Groups
) -> bool:
    """If f is not finite on one side of y, the other is used."""
    for group in range(groups.count):
        first, sign = groups.starts[group], 1.0
        count = groups.starts[group + 1] - first
        while not _difference(source, equations, matrix, groups.columns + first, count, sign):
            if sign < 0.0:
                return False
            sign = -1.0
    return True


@cold_kernel
def _form_as_learned(source: DifferenceJacobian, equations: Equations, matrix: Matrix) -> bool:
    """False if that would save little, or J has entries that it has not had before."""
    groups, seen = source.learned, equations.seen_entries.scalars
    learn(groups, seen, matrix, equations.n)
    if groups.count + CHECKING_CALLS > WORTHWHILE * equations.n:
        return False
    if not _difference_groups(source, equations, matrix, groups):
        return False
    clear_others(seen, matrix, equations.n)
    return not _is_pattern_short(source, equations, matrix, LEARNED_MISS)


@entry_point
@kernel
def form(source: DifferenceJacobian, equations: Equations, matrix: Matrix) -> bool:
    may_learn = equations.has_differences and equations.served > 0 and bool(source.learned.starts)
    equations.has_differences = False
    _set_least_increments(source, equations)
    is_formed = may_learn and _form_as_learned(source, equations, matrix)
    if not (is_formed or _difference_groups(source, equations, matrix, source.groups)):
        return False
    equations.has_differences = equations.has_constraints
    part = math.sqrt(source.relative) * (SUSPICION if equations.served < BRIEFLY else 1.0)
    equations.is_pattern_short = source.checks_pattern and _is_pattern_short(
        source, equations, matrix, part
    )
    return True
