"""Modified Newton iteration for Δ = γ·f(z_0 + Δ) − β·z_1, where β = 1/l_1 and γ = β·h.

With a mass matrix, M multiplies Δ + β·z_1, and takes the place of I in the iteration matrix. For an
implicit equation, f = −F has that term in it already.
"""

import math

from ..._equations.interface import times_mass
from ..._native.datatypes import Packs
from ..._native.kernels import cold_kernel, kernel
from ..._native.simd import ZERO, gather, larger, square, total
from ..._native.vectors import all_finite, norm, norm_squared
from ..core.codes import Verdict
from ..core.higher_index import keep_index_one
from ..core.rhs import evaluate, evaluate_implicit, nan_if_overflowing
from ..core.state import State
from ..core.weights import set_error
from .convergence import (
    ITERATION_TOLERANCE,
    MISSES_TRUSTED,
    TRUSTED_RATE,
    has_converged,
    is_slope_unsettled,
    is_stagnant,
    is_suspect,
    is_worth_refining,
    may_be_past_kink,
    note_nonlinearity,
    remember_rate,
    without_progress,
)
from .jacobian import is_outdated, set_point, set_up, shares_of_solves, solve, solve_again
from .retries import Retry, plan_retry
from .slow_rows import count_slow_iterations, note_first_residual

MAX_ITERATIONS = 4
DIVERGENT_RATE = 0.9
WILD = 1e4  # tolerances
LEAK = 1e-6  # in tolerances: an update that may be only rounding in the other components


@kernel
def _set_residual(s: State, first: int, f: Packs, beta: float) -> float:
    """Return its squared norm."""
    trial, gamma = s.trial, beta * s.trial.h
    slope, correction = trial.slope + first, trial.correction + first
    if s.equations.implicit:
        for i in range(s.block_packs):
            trial.residual[i] = gamma * f[i]
    elif s.equations.mass:
        for i in range(s.block_packs):
            trial.residual[i] = beta * slope[i] + correction[i]
        product = times_mass(s.equations, trial.residual)
        for i in range(s.block_packs):
            trial.residual[i] = gamma * f[i] - product[i]
    else:
        for i in range(s.block_packs):
            trial.residual[i] = gamma * gather(f, i) - (beta * slope[i] + correction[i])
    return norm_squared(trial.residual, s.history.weights + first, s.block_packs)


@cold_kernel
def _keep_resting(s: State, f: Packs) -> None:
    """Pivoting leaks rounding errors into components that should not move at all, such as modes."""
    trial, resting = s.trial, 0
    update, correction = trial.update.scalars, trial.correction.scalars
    for k in range(s.n):
        if trial.slope.scalars[k] == 0.0 and correction[k] == update[k]:
            resting += 1
            if abs(update[k]) * s.history.weights.scalars[k] < LEAK and f.scalars[k] == 0.0:
                update[k] = correction[k] = 0.0
                trial.y.scalars[k] = trial.argument.scalars[k] = trial.predicted.scalars[k]
    s.control.has_resting = resting > 0


@kernel
def _improve(
    s: State, first: int, f: Packs, shares: tuple[float, float], error_constant: float
) -> float:
    """Update the block that starts at this pack; return the update's squared norm, or infinity."""
    trial, weights = s.trial, s.history.weights + first
    if not solve(s, trial.residual, trial.update):
        return math.inf
    if shares[1] != 0.0:
        solve_again(s, trial.update, trial.residual)
    updates = squares = peaks = ZERO
    for i in range(s.block_packs):
        update = shares[0] * trial.update[i] + shares[1] * trial.residual[i]
        correction = trial.correction[first + i] + update
        y = trial.predicted[first + i] + correction
        trial.update[i], trial.correction[first + i] = update, correction
        trial.y[first + i] = trial.argument[i] = y
        updates += square(update * weights[i]) + nan_if_overflowing(y)
        term = square(correction * weights[i])
        squares, peaks = squares + term, larger(term, peaks)
    set_error(s, error_constant, squares, peaks)
    if s.control.has_resting and first == 0:
        _keep_resting(s, f)
    return total(updates)


@kernel
def _evaluate_again(s: State, block: int, beta: float) -> Packs:
    trial = s.trial
    if s.equations.implicit:
        evaluate_implicit(s, beta, trial.spare)
    elif block == 0:
        evaluate(s, trial.t, trial.spare)
    else:
        s.equations.tangents.evaluate(s.equations.tangents, s.equations, block, trial.spare)
    return trial.spare


@kernel
def begin_at_prediction(s: State, block: int) -> None:
    trial, bounds, first = s.trial, s.lower_bounds, block * s.block_packs
    for i in range(s.block_packs):
        shortfall = larger(bounds[first + i] - trial.predicted[first + i], ZERO) if bounds else ZERO
        trial.correction[first + i] = shortfall


@kernel
def _must_measure_rate(s: State, block: int) -> bool:
    # GMRES errs by a part of the residual, which for sensitivities is large with rounding noise.
    is_check = s.newton.checks_due > 0 or (block > 0 and s.is_matrix_free)
    # A constraint has no units in which a small residual would show that it holds.
    return is_check or s.equations.has_constraints or s.newton.misses > MISSES_TRUSTED


@cold_kernel
def _without_update(s: State, f: Packs, update_squared: float) -> Verdict:
    is_finite = update_squared == math.inf and all_finite(f, s.block_packs)
    return Verdict.DIVERGED if is_finite else Verdict.NOT_FINITE


@kernel
def iterate(s: State, block: int, first_f: Packs, beta: float, error_constant: float) -> Verdict:
    """Improve one block's correction, given f there.

    The first iteration is judged by other rules, and is quicker outside the loop.
    """
    newton, first = s.newton, block * s.block_packs
    first_share, second_share, gamma_error = shares_of_solves(s)
    shares, f = (first_share, second_share), first_f + first
    residual_squared = _set_residual(s, first, f, beta)
    if s.equations.has_constraints:
        note_first_residual(s)
    update_squared = _improve(s, first, f, shares, error_constant)
    if not update_squared < math.inf:
        return _without_update(s, f, update_squared)
    elapsed = newton.elapsed + (abs(s.trial.h) if newton.age > 0 else 0.0)
    expected = newton.rate_growth * elapsed
    is_check = _must_measure_rate(s, block) or (
        block == 0 and not s.is_matrix_free and is_suspect(s, residual_squared, update_squared)
    )
    rate = expected + gamma_error
    if not is_check and rate < TRUSTED_RATE and has_converged(s, update_squared, rate):
        return Verdict.PASSED

    is_enough, first_squared = False, update_squared
    for iteration in range(1, MAX_ITERATIONS):
        last_residual_squared, last_update_squared = residual_squared, update_squared
        f = _evaluate_again(s, block, beta) + first
        residual_squared = _set_residual(s, first, f, beta)
        # Among many rows, one may be slow by chance; but not twice.
        slowness = count_slow_iterations(s, update_squared) if s.equations.has_constraints else 0.0
        is_doubtful = slowness > 0.0
        if slowness > 1.0:
            break
        update_squared = _improve(s, first, f, shares, error_constant)
        if not update_squared < math.inf:
            return _without_update(s, f, update_squared)
        newton.extra_iterations += (iteration > 1 or not is_check) / s.blocks
        rate = math.sqrt(update_squared / last_update_squared)
        is_stuck = block == 0 and is_stagnant(s, residual_squared, last_residual_squared)
        if s.equations.has_constraints:
            note_nonlinearity(s, rate, update_squared)
        if s.equations.implicit and is_slope_unsettled(s, beta, update_squared, rate):
            is_enough = False
            continue
        if is_stuck or not rate <= DIVERGENT_RATE:
            is_enough &= update_squared <= ITERATION_TOLERANCE**2
            if is_doubtful or is_enough:
                break
            return without_progress(s, block, residual_squared, update_squared)
        rate, is_enough = remember_rate(s, rate, expected, elapsed), False
        if has_converged(s, update_squared, rate):
            may_have_kinks = s.scales.is_rough or s.scales.is_forced
            may_go_on = may_have_kinks and block == 0 and iteration < MAX_ITERATIONS - 1
            is_doubtful |= may_go_on and may_be_past_kink(s, residual_squared, update_squared)
            is_enough = not is_doubtful
            if is_enough and not (
                s.higher_index and is_worth_refining(s, first_squared, update_squared, rate)
            ):
                return Verdict.PASSED
    return Verdict.PASSED if is_enough else Verdict.DIVERGED


@cold_kernel
def _is_far_by_old_factors(s: State, beta: float) -> bool:
    """Whether the prediction is far from meeting the equations, as an earlier J measures that.

    A J from there could be so steep that nothing else would show beside it.
    """
    trial = s.trial
    if s.newton.gamma == 0.0 or s.newton.age == 0 or s.is_matrix_free:
        return False
    begin_at_prediction(s, 0)
    _set_residual(s, 0, trial.f, beta)
    solve(s, trial.residual, trial.update)
    keep_index_one(s, trial.update)
    size = norm(trial.update, s.history.weights, s.block_packs)
    return size > WILD * max(trial.gamma_ratio, 1.0)


@kernel
def correct(s: State, beta: float, error_constant: float) -> Verdict:
    """Solve for the trial's correction, given f at the prediction."""
    trial, gamma, is_resumed = s.trial, beta * s.trial.h, False
    while True:
        if not is_resumed:
            if is_outdated(s):
                if s.equations.has_constraints and _is_far_by_old_factors(s, beta):
                    return Verdict.DIVERGED
                verdict = set_up(s, gamma)
                if verdict != Verdict.PASSED:
                    return verdict
                trial.gamma_ratio = gamma / s.newton.gamma
            if s.is_matrix_free:
                set_point(s, gamma)
            begin_at_prediction(s, 0)
        verdict = iterate(s, 0, trial.spare if is_resumed else trial.f, beta, error_constant)
        if verdict != Verdict.DIVERGED:
            return verdict
        if s.equations.has_constraints and not is_resumed and _is_far_by_old_factors(s, beta):
            return verdict
        retry = plan_retry(s, beta, is_resumed)
        if retry == Retry.NONE:
            return verdict
        is_resumed, trial.gamma_ratio = retry == Retry.FROM_ITERATE, gamma / s.newton.gamma
