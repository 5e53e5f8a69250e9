"""Modified Newton iteration for Δ = γ·f(z_0 + Δ) − β·z_1, where β = 1/l_1 and γ = β·h.

J and the factors of I − γJ are kept for as long as they serve. With a mass matrix, M multiplies
Δ + β·z_1 and takes the place of I.
"""

import math

from .._linear.mass import times_mass
from .._linear.vectors import ROUNDOFF, all_finite, copy, norm_squared
from .._native.compiler import cold_kernel, kernel
from .._native.datatypes import Packs
from .._native.simd import ZERO, gather, larger, square, total
from .bounds import project
from .history import evaluate, inside, nan_if_overflowing
from .state import State, Verdict
from .weights import concentration

MAX_ITERATIONS = 4
ITERATION_TOLERANCE = 0.04  # the error that the iteration may leave
DIVERGENT_RATE = 0.9
# J goes stale with time, so the rate of convergence is taken to grow in proportion to its age.
FRESH_RATE = 0.02  # until it has been measured, by this much per step as long as the first
RATE_MEMORY = 0.1  # a measurement lowers it by no more than this factor
TRUSTED_RATE = 0.6  # beyond this, it is measured however small the first update is
CHECKS_AFTER_RESTART = 2  # steps in which it is measured in any case
DAMPED = 8.0  # ‖residual‖/‖update‖ beyond which a step leans on J
JUMP = 5.0  # a change in residual/h from one step to the next
GROWN = 3.0  # a rise in the residual since the iteration was last seen to remove one
SLIGHT_UPDATE = 0.01
STUCK, REMOVED = 0.8**2, 0.3**2  # of a residual, squared: what one iteration leaves
NOISE = 100.0 * ROUNDOFF  # an update this small beside y says nothing about convergence

JACOBIAN_LIFE = 60.0  # steps
JACOBIAN_REACH = 30.0  # the growth in γ after which J is no longer trusted
FAR = 0.5  # a relative change in a component
WASTE_ALLOWANCE = 1.0  # wasted iterations, as a multiple of the cost of a new J


@kernel
def _has_moved(s: State) -> bool:
    """Whether any component is far from where J was formed."""
    now, then = s.trial.predicted.scalars, s.newton.y_at_jacobian.scalars
    for k in range(s.n):
        size = max(abs(now[k]), abs(then[k])) + s.settings.atol.scalars[k]
        if abs(now[k] - then[k]) > FAR * size:
            return True
    return False


@kernel
def _jacobian_is_due(s: State, gamma: float) -> bool:
    newton = s.newton
    if not newton.has_jacobian:
        return True
    return not newton.constant_jacobian and (
        newton.age >= JACOBIAN_LIFE + newton.form_cost
        or newton.wasted > WASTE_ALLOWANCE * newton.form_cost
        # A J from a fast transient can be far too large, which makes every update look small.
        or (gamma / newton.gamma_at_jacobian > JACOBIAN_REACH and _has_moved(s))
    )


@kernel
def _set_point(s: State, gamma: float) -> None:
    linear, trial = s.linear, s.trial
    linear.t, linear.y, linear.f = inside(s, trial.t), trial.predicted, trial.f
    linear.h, linear.gamma = trial.h, gamma
    if s.settings.floor:  # f was evaluated there
        copy(trial.predicted, trial.allowed, s.block_packs)
        project(s, trial.allowed)
        linear.y = trial.allowed


@kernel
def _note_new_jacobian(s: State, gamma: float) -> None:
    newton = s.newton
    newton.has_jacobian, newton.gamma_at_jacobian = True, gamma
    newton.pull = newton.vouched = 0.0
    newton.age, newton.wasted, newton.elapsed = 0, 0.0, abs(s.trial.h)
    newton.staleness, newton.checks_due = FRESH_RATE / newton.elapsed, 0


@cold_kernel
def _renew(s: State, gamma: float) -> Verdict:
    """Factor I − γJ, with a new J if one is due."""
    newton = s.newton
    newton.gamma = 0.0
    if not all_finite(s.trial.f, s.block_packs):
        return Verdict.NOT_FINITE
    _set_point(s, gamma)
    if _jacobian_is_due(s, gamma):
        newton.has_jacobian = False
        calls = s.fun.count
        formed = s.linear.form(s.linear)
        s.counts.difference_calls += s.fun.count - calls
        s.counts.jacobians += not (newton.constant_jacobian or s.linear.is_matrix_free)
        if not formed:
            return Verdict.JACOBIAN_NOT_FINITE
        _set_point(s, gamma)  # forming J may have brought in another solver
        _note_new_jacobian(s, gamma)
        copy(s.trial.predicted, newton.y_at_jacobian, s.block_packs)
    s.counts.factorizations += 1
    s.pause_at -= int(newton.factor_cost)
    if not s.linear.factor(s.linear):
        newton.has_jacobian = newton.constant_jacobian  # it may be from a wild prediction
        return Verdict.SINGULAR
    newton.gamma = gamma
    return Verdict.PASSED


@kernel
def solve(s: State, b: Packs, x: Packs) -> bool:
    linear = s.linear
    solved = linear.solve(linear, b, x)
    s.counts.difference_calls += linear.products
    return solved


@kernel
def solve_again(s: State, v: Packs, x: Packs) -> None:
    """Apply A = (M − γJ)⁻¹M, whose eigenvalues are 1/(1 − γλ)."""
    solve(s, times_mass(s.mass, v) if s.mass else v, x)


@kernel
def _solve_with_drift(s: State, drift: float) -> bool:
    """Turn the residual into the update, with factors made for γ/drift.

    Let A be their inverse. The nonstiff modes need A, and the very stiff ones A/drift. A slight
    drift is met halfway. Otherwise A·(1/drift + (1 − 1/drift)·A) is right for both kinds, and
    wrong by at most (drift − 1)²/(4·drift) for the modes between.
    """
    trial = s.trial
    solved = solve(s, trial.residual, trial.update)
    if abs(drift - 1.0) > s.newton.slight_drift:
        solve_again(s, trial.update, trial.residual)
        share = 1.0 / drift
        for i in range(s.block_packs):
            trial.update[i] = share * trial.update[i] + (1.0 - share) * trial.residual[i]
    else:
        for i in range(s.block_packs):
            trial.update[i] *= 2.0 / (1.0 + drift)
    return solved


@kernel
def _drift_error(s: State, drift: float) -> float:
    distance = abs(drift - 1.0)
    if distance > s.newton.slight_drift:
        return distance * distance / (4.0 * drift)
    return 0.5 * distance


@kernel
def _set_residual(s: State, first: int, f: Packs, beta: float) -> None:
    trial, gamma = s.trial, beta * s.trial.h
    slope, correction = trial.slope + first, trial.correction + first
    if s.mass:
        for i in range(s.block_packs):
            trial.residual[i] = beta * slope[i] + correction[i]
        product = times_mass(s.mass, trial.residual)
        for i in range(s.block_packs):
            trial.residual[i] = gamma * f[i] - product[i]
    else:
        for i in range(s.block_packs):
            trial.residual[i] = gamma * gather(f, i) - (beta * slope[i] + correction[i])


@kernel
def _improve(s: State, first: int, drift: float, error_constant: float) -> float:
    """Update the block that starts at this pack; return the update's squared norm, or infinity."""
    trial, weights = s.trial, s.history.weights + first
    if not _solve_with_drift(s, drift):
        return math.inf
    updates = squares = peaks = ZERO
    for i in range(s.block_packs):
        correction = trial.correction[first + i] + trial.update[i]
        y = trial.predicted[first + i] + correction
        trial.correction[first + i] = correction
        trial.y[first + i] = trial.argument[i] = y
        updates += square(trial.update[i] * weights[i]) + nan_if_overflowing(y)
        term = square(correction * weights[i])
        squares, peaks = squares + term, larger(term, peaks)
    trial.concentration = concentration(s, squares, peaks)
    trial.error_squared = error_constant**2 * trial.concentration * total(squares)
    return total(updates)


@cold_kernel
def _is_noise(s: State, update_squared: float) -> bool:
    return update_squared <= NOISE * NOISE * norm_squared(
        s.trial.y, s.history.weights, s.block_packs
    )


@kernel
def _is_suspect(s: State, residual_squared: float, update_squared: float) -> bool:
    """Whether a first update may be small only because J is far too large.

    That happens when stiffness ends abruptly, and would freeze the solution unnoticed. It shows
    as a residual that J cuts down hard, and that has jumped, has grown since J was last seen to
    work, or is cut to next to nothing.
    """
    newton = s.newton
    pull = residual_squared / (s.trial.h * s.trial.h)
    is_steady = newton.pull < JUMP * JUMP * pull and pull < JUMP * JUMP * newton.pull
    newton.pull = pull
    leans_on_j = residual_squared > max(DAMPED * DAMPED * update_squared, ITERATION_TOLERANCE**2)
    if newton.age == 0:
        return leans_on_j and newton.is_given
    if not leans_on_j:
        return False
    has_grown = residual_squared > GROWN * GROWN * newton.vouched
    return has_grown or not is_steady or update_squared < SLIGHT_UPDATE * SLIGHT_UPDATE


@cold_kernel
def _without_progress(
    s: State, block: int, residual_squared: float, update_squared: float
) -> Verdict:
    """Judge an iteration that has stopped converging."""
    newton = s.newton
    is_balanced = residual_squared <= ITERATION_TOLERANCE**2
    is_own_and_new = newton.age == 0 and not newton.is_given
    if _is_noise(s, update_squared) and (is_balanced or is_own_and_new or block > 0):
        newton.staleness = FRESH_RATE / newton.elapsed
        return Verdict.PASSED
    # If J is not to blame, small updates are roughness in f, and can stand.
    newton.staleness = 1.0 / newton.elapsed
    is_rough = is_own_and_new or block > 0 or (newton.age == 0 and is_balanced)
    return (
        Verdict.PASSED
        if is_rough and update_squared <= ITERATION_TOLERANCE**2
        else Verdict.DIVERGED
    )


@kernel
def _evaluate_again(s: State, block: int) -> Packs:
    trial = s.trial
    if block == 0:
        evaluate(s, trial.t, trial.spare)
    else:
        s.sensitivity.differentiate(s.sensitivity, s, block, trial.t, trial.y, trial.spare)
    return trial.spare


@kernel
def iterate(s: State, block: int, beta: float, error_constant: float) -> Verdict:
    """Correct one block, given its f at the prediction."""
    newton, trial, floor = s.newton, s.trial, s.settings.floor
    first = block * s.block_packs
    # Without a matrix, only the preconditioner is old.
    drift = 1.0 if s.linear.is_matrix_free else beta * trial.h / newton.gamma
    elapsed = newton.elapsed + (abs(trial.h) if newton.age > 0 else 0.0)
    expected = newton.staleness * elapsed
    for i in range(s.block_packs):
        trial.correction[first + i] = larger(floor[i] - trial.predicted[i], ZERO) if floor else ZERO
    is_check, last_residual, last_update = newton.checks_due > 0, 0.0, 0.0
    for iteration in range(MAX_ITERATIONS):
        f = (trial.f if iteration == 0 else _evaluate_again(s, block)) + first
        _set_residual(s, first, f, beta)
        residual = norm_squared(trial.residual, s.history.weights + first, s.block_packs)
        update = _improve(s, first, drift, error_constant)
        if not update < math.inf:
            is_finite = update == math.inf and all_finite(f, s.block_packs)
            return Verdict.DIVERGED if is_finite else Verdict.NOT_FINITE
        if iteration == 0:
            rate = expected + _drift_error(s, drift)
            if block == 0 and not s.linear.is_matrix_free:
                is_check = _is_suspect(s, residual, update) or is_check
            is_trusted = rate < TRUSTED_RATE and not is_check
        else:
            newton.wasted += (iteration > 1 or not is_check) / s.blocks
            rate, is_trusted = math.sqrt(update / last_update), True
            # One stuck component can hide among the updates of the others, but not its residual.
            is_felt = block == 0 and newton.age > 0 and residual > ITERATION_TOLERANCE**2
            is_stuck = is_felt and residual > STUCK * last_residual
            if block == 0 and iteration == 1 and newton.age > 0:  # a new J vouches for nothing
                newton.vouched = last_residual if residual < REMOVED * last_residual else 0.0
            if is_stuck or not rate <= DIVERGENT_RATE:
                return _without_progress(s, block, residual, update)
            rate = max(
                rate, (1.0 if newton.checks_due else RATE_MEMORY) * min(expected, TRUSTED_RATE)
            )
            newton.staleness = rate / elapsed
        # The updates still to come add up to ‖update‖·rate/(1 − rate).
        if is_trusted and update * rate * rate <= (ITERATION_TOLERANCE * (1.0 - rate)) ** 2:
            return Verdict.PASSED
        last_residual, last_update = residual, update
    return Verdict.DIVERGED


@kernel
def correct(s: State, beta: float, error_constant: float) -> Verdict:
    """Solve for the trial's correction, given f at the prediction."""
    newton = s.newton
    gamma = beta * s.trial.h
    while True:
        drift = gamma / newton.gamma
        wasteful = newton.wasted > WASTE_ALLOWANCE * (newton.form_cost + newton.factor_cost)
        if not 1.0 / newton.most_drift < drift < newton.most_drift or (
            wasteful and not newton.constant_jacobian
        ):
            verdict = _renew(s, gamma)
            if verdict != Verdict.PASSED:
                return verdict
        if s.linear.is_matrix_free:
            _set_point(s, gamma)
        verdict = iterate(s, 0, beta, error_constant)
        if verdict != Verdict.DIVERGED or newton.constant_jacobian:
            return verdict
        # Try again with a new J: at once if this one is old, else with the shorter step.
        was_fresh = newton.age == 0
        forget_jacobian(s)
        if was_fresh:
            return verdict


@kernel
def forget_jacobian(s: State) -> None:
    s.newton.has_jacobian, s.newton.gamma = False, 0.0


@kernel
def note_accepted_step(s: State) -> None:
    if s.newton.age > 0:
        s.newton.elapsed += abs(s.trial.h)
    s.newton.age += 1
    s.newton.checks_due = max(s.newton.checks_due - 1, 0)


@kernel
def note_rejected_step(s: State) -> None:
    """A J from the end of that attempt is not new at the end of the next, and may be the cause."""
    s.newton.age, s.newton.checks_due = max(s.newton.age, 1), max(s.newton.checks_due, 1)


@kernel
def distrust_jacobian(s: State) -> None:
    """Keep J, but have the next steps measure how well it still serves."""
    s.newton.checks_due = CHECKS_AFTER_RESTART if s.newton.has_jacobian else 0
