"""Keeping J, and the factors of the iteration matrix M − γJ, for as long as they serve."""

from ..._equations.interface import Review, set_slope, times_mass
from ..._equations.matrix import clear_rows
from ..._linear.dense_inverse import multiply
from ..._linear.dense_lu import Dense
from ..._linear.krylov_operator import PROBES
from ..._native.datatypes import Packs
from ..._native.kernels import cold_kernel, kernel, shared_kernel
from ..._native.memory import view_as
from ..._native.vectors import all_finite, copy, irregular
from ..core.codes import Verdict
from ..core.nonnegative import project
from ..core.rhs import inside
from ..core.state import State

# J goes stale with time, so the rate of convergence is taken to grow in proportion to its age.
FRESH_RATE = 0.02  # until it has been measured, by this much per step as long as the first
CHECKS_AFTER_RESTART = 2  # steps in which it is measured in any case
FORGIVEN = 0.02  # failures of a given J, for each step
LEAD = 0.6  # as a part of the change in γ that factors can bear

_as_dense = view_as(Dense)


@shared_kernel
def is_outdated(s: State) -> bool:
    newton, ratio = s.newton, s.trial.gamma_ratio
    if not (ratio < newton.max_gamma_ratio and ratio * newton.max_gamma_ratio > 1.0):
        return True
    allowance = newton.jacobian_cost + newton.factor_cost
    return newton.extra_iterations > allowance and not s.equations.is_jacobian_constant


@kernel
def _jacobian_is_due(s: State) -> bool:
    newton = s.newton
    if not newton.has_jacobian:
        return True
    return not s.equations.is_jacobian_constant and (
        newton.age >= newton.jacobian_life or newton.extra_iterations > newton.jacobian_cost
    )


@kernel
def _set_point(s: State, t: float, y: Packs, f: Packs) -> None:
    point = s.equations.point
    point.t, point.y, point.f, point.h, point.widening = inside(s, t), y, f, s.trial.h, 0.0


@kernel
def set_point(s: State, gamma: float) -> None:
    trial = s.trial
    _set_point(s, trial.t, trial.predicted, trial.f)
    s.linear.gamma = gamma
    if s.equations.implicit:
        set_slope(s.equations, trial.slope, trial.h)
    if s.lower_bounds:  # f was evaluated there
        copy(trial.predicted, trial.projected, s.block_packs)
        project(s, trial.projected)
        s.equations.point.y = trial.projected


@kernel
def _form_jacobian(s: State) -> bool:
    """This may put another linear solver in the place of the present one."""
    source = s.equations.jacobian
    if not source:  # J is constant, or the solver needs only products with it
        return True
    is_finite = source.form(source, s.equations, s.linear.jacobian)
    if s.lower_bounds and s.equations.is_jacobian_given:
        clear_rows(s.linear.jacobian, s.n, s.trial.clipped.scalars)
    s.counts.jacobians += 1
    if s.equations.implicit:
        s.equations.mass.has_changed = True
    may_search = s.counts.jacobians >= s.newton.next_search and not s.is_detached
    if is_finite and s.equations.is_pattern_short and may_search:
        s.equations.review = Review.PATTERN_IS_SHORT
        return False
    return is_finite


@kernel
def _note_new_jacobian(s: State) -> None:
    newton = s.newton
    newton.has_jacobian = True
    newton.age, newton.extra_iterations, newton.elapsed = 0, 0.0, abs(s.trial.h)
    newton.rate_growth, newton.checks_due = FRESH_RATE / newton.elapsed, 0


@kernel
def _lead(s: State, gamma: float) -> float:
    """The γ to factor for. While the step grows, factors that are made ahead of it last longer."""
    newton = s.newton
    has_grown = gamma / newton.gamma >= newton.max_gamma_ratio and newton.gamma != 0.0
    if has_grown and not s.is_matrix_free:
        return gamma * (1.0 + LEAD * (newton.max_gamma_ratio - 1.0))
    return gamma


@cold_kernel
def set_up(s: State, gamma: float) -> Verdict:
    """Factor M − γJ at the prediction, with a new J if one is due."""
    set_point(s, gamma)
    return _factor(s, _lead(s, gamma))


@cold_kernel
def set_up_at(s: State, t: float, y: Packs, f: Packs) -> Verdict:
    """Factor for the same γ, with a new J from another point than the prediction."""
    gamma = s.newton.gamma
    _set_point(s, t, y, f)
    forget_jacobian(s)
    return _factor(s, gamma)


@cold_kernel
def renew_jacobian(s: State) -> bool:
    """At the point."""
    s.newton.has_jacobian, s.equations.served = False, s.newton.age
    if not _form_jacobian(s):
        return False
    _note_new_jacobian(s)
    return True


@cold_kernel
def factor_for(s: State, gamma: float) -> bool:
    s.linear.gamma, s.newton.gamma = gamma, 0.0
    s.counts.factorizations += 1
    s.pause_at -= int(s.newton.factor_cost)
    if not s.linear.factor(s.linear):
        s.equations.has_differences = False
        return False
    s.newton.gamma = gamma
    return True


@cold_kernel
def _factor(s: State, gamma: float) -> Verdict:
    s.newton.gamma = 0.0
    if not all_finite(s.equations.point.f, s.block_packs):
        return Verdict.NOT_FINITE
    if _jacobian_is_due(s) and not renew_jacobian(s):
        return Verdict.JACOBIAN_NOT_FINITE
    if not factor_for(s, gamma):
        s.newton.has_jacobian = s.equations.is_jacobian_constant  # it may be from a wild prediction
        return Verdict.SINGULAR
    if s.higher_index:
        measure_spread(s, s.equations.point.y)
    return Verdict.PASSED


@cold_kernel
def measure_spread(s: State, y: Packs) -> None:
    """How the variables of each higher index answer an error of a tolerance in those of index 1.

    The answers turn with the constraints, so the largest of an index stands for all.
    """
    index, error, answer = s.higher_index.index.scalars, s.trial.update, s.trial.residual
    second = third = 0.0
    for probe in range(PROBES):
        for k in range(s.n):
            size = abs(y.scalars[k])
            tolerance = min(
                s.settings.rtol.scalars[k] * size + s.settings.atol.scalars[k], 1 + size
            )
            error.scalars[k] = (index[k] == 1.0) * tolerance * irregular(k + probe * s.n)
        solve_again(s, error, answer)
        for k in range(s.n if all_finite(answer, s.block_packs) else 0):
            second = max(second, (index[k] == 2.0) * abs(answer.scalars[k]))
            third = max(third, (index[k] == 3.0) * abs(answer.scalars[k]))
    gamma = abs(s.linear.gamma)
    s.newton.spread_to_second, s.newton.spread_to_third = second * gamma, third * gamma * gamma


@kernel
def solve(s: State, b: Packs, x: Packs) -> bool:
    linear = s.linear
    if s.is_small:
        multiply(_as_dense(linear).matrix, b.scalars, x, 1)
        return True
    return linear.solve(linear, b, x)


@kernel
def solve_again(s: State, v: Packs, x: Packs) -> None:
    """Apply A = (M − γJ)⁻¹M, whose eigenvalues are 1/(1 − γλ)."""
    solve(s, times_mass(s.equations, v) if s.equations.mass else v, x)


@kernel
def shares_of_solves(s: State) -> tuple[float, float, float]:
    """The parts of a first and a second solve in an update, and what that adds to the rate.

    The factors were made for γ/ρ. Let A be their inverse. The nonstiff modes need A, and the very
    stiff ones A/ρ. A ρ near 1 is met halfway. Otherwise A·(1/ρ + (1 − 1/ρ)·A) is right for both
    kinds, and wrong by at most (ρ − 1)²/(4ρ) for the modes between.
    """
    # Without a matrix, only the preconditioner is old.
    ratio = 1.0 if s.is_matrix_free else s.trial.gamma_ratio
    if abs(ratio - 1.0) > s.newton.small_gamma_change:
        share = 1.0 / ratio
        return share, 1.0 - share, 0.25 * (ratio - 1.0) * (1.0 - share)
    return 2.0 / (1.0 + ratio), 0.0, 0.5 * abs(ratio - 1.0)


@kernel
def forget_jacobian(s: State) -> None:
    s.newton.has_jacobian, s.newton.gamma = False, 0.0


@shared_kernel
def note_accepted_step(s: State) -> None:
    if s.newton.age > 0:
        s.newton.elapsed += abs(s.trial.h)
    s.newton.age += 1
    s.newton.misses = max(s.newton.misses - FORGIVEN, 0.0)
    s.newton.checks_due = max(s.newton.checks_due - 1, 0)


@kernel
def note_rejected_step(s: State) -> None:
    """A J from the end of that attempt is not new at the end of the next, and may be the cause."""
    s.newton.age, s.newton.checks_due = max(s.newton.age, 1), max(s.newton.checks_due, 1)


@kernel
def distrust_jacobian(s: State) -> None:
    """Keep J, but have the next steps measure how well it still serves."""
    s.newton.checks_due = CHECKS_AFTER_RESTART if s.newton.has_jacobian else 0
