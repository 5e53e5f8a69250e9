"""Judging Newton's iteration: whether it has converged, and whether J can be believed."""

import math

from ..._equations.interface import probe_with_slope
from ..._native.kernels import cold_kernel, kernel, shared_kernel
from ..._native.simd import ZERO
from ..._native.vectors import copy, norm_squared
from ..core.codes import Verdict
from ..core.rhs import inside
from ..core.state import State
from .jacobian import FRESH_RATE, solve

ITERATION_TOLERANCE = 0.04  # the error that the iteration may leave
MISSES_ALLOWED = 10.0  # by a given J, beyond which that tolerance falls in proportion
MISSES_TRUSTED = 1.0  # beyond these, every step measures its rate of convergence
RATE_MEMORY = 0.1  # a measurement lowers the expected rate by no more than this factor
TRUSTED_RATE = 0.6  # beyond this, it is measured however small the first update is
DAMPED = 8.0  # ‖residual‖/‖update‖ beyond which the update depends mostly on J
UNVERIFIED = 1.0  # the largest residual, in tolerances, at which such an update is not verified
DEFECT = 0.1  # the part of h·y' that a residual may be, where f has kinks
STAGNATION = 0.8  # of a residual: what an iteration that is not working leaves
FADING = (
    0.005  # of the first update: if more is left, the predictor can magnify it from step to step
)
NONLINEAR_RATE = 0.2
SETTLED = 0.003  # the error left in y', beside y'
BENT = 0.01  # a second difference of F, beside the first
STRAIGHT, LINEAR_FOR = 1e-6, 100  # after one this small, none is taken for so many steps
NOISE = 100.0  # roundings: an update this small beside y says nothing about convergence


@cold_kernel
def _strict_tolerance(s: State) -> float:
    """With a wrong J the steps are many, and what each iteration leaves must not add up."""
    return ITERATION_TOLERANCE * MISSES_ALLOWED / s.newton.misses


@kernel
def iteration_tolerance(s: State) -> float:
    return _strict_tolerance(s) if s.newton.misses > MISSES_ALLOWED else ITERATION_TOLERANCE


@shared_kernel
def has_converged(s: State, update_squared: float, rate: float) -> bool:
    """The updates still to come add up to ‖update‖·rate/(1 − rate)."""
    return update_squared * rate * rate <= (iteration_tolerance(s) * (1.0 - rate)) ** 2


@cold_kernel
def is_worth_refining(s: State, first_squared: float, update_squared: float, rate: float) -> bool:
    """At a higher index, what an iteration leaves is divided by h, and spoils the prediction."""
    if not has_converged(s, update_squared / s.higher_index.iteration_share**2, rate):
        return True
    is_sustained = update_squared * rate**2 > FADING**2 * first_squared
    return is_sustained and not is_noise(s, update_squared)


@shared_kernel
def remember_rate(s: State, measured: float, expected: float, elapsed: float) -> float:
    """One lucky iteration is not to be believed outright. Return the rate that is."""
    memory = 1.0 if s.newton.checks_due else RATE_MEMORY
    rate = max(measured, memory * min(expected, TRUSTED_RATE))
    s.newton.rate_growth = rate / elapsed
    return rate


@cold_kernel
def is_noise(s: State, update_squared: float) -> bool:
    noise = NOISE * s.equations.precision.roundoff
    return update_squared <= noise**2 * norm_squared(s.trial.y, s.history.weights, s.block_packs)


@kernel
def _is_trusted(s: State) -> bool:
    """Whether J must be right: it is new, and by differences of an f that has shown no kink."""
    may_be_wrong = s.equations.is_jacobian_given or s.equations.is_pattern_short
    return s.newton.age == 0 and not (may_be_wrong or s.scales.is_rough)


@shared_kernel
def is_suspect(s: State, residual_squared: float, update_squared: float) -> bool:
    """Whether a first update may be small only because J is far too large.

    That happens when stiffness ends abruptly, and would freeze the solution unnoticed. The step
    would then be wrong by as much as its residual. No comparison with earlier steps tells that
    case from a stiff one reliably; only a second call of f does.
    """
    may_mislead = s.scales.is_forced or not _is_trusted(s)  # a forcing can lead y over a kink
    return may_mislead and residual_squared > max(DAMPED**2 * update_squared, UNVERIFIED**2)


@cold_kernel
def may_be_past_kink(s: State, residual_squared: float, update_squared: float) -> bool:
    """Whether J is still being trusted for a residual that is large beside the step's motion.

    Where f is stiff on one side of a kink, the equations of that side have a solution just beyond
    it. The iterates converge there, and only the residual shows that it is not a solution of f.
    """
    motion_squared = norm_squared(s.trial.slope, s.history.weights, s.block_packs)
    least = max(DAMPED**2 * update_squared, UNVERIFIED**2, DEFECT**2 * motion_squared)
    return residual_squared > least and not s.equations.mass


@shared_kernel
def is_stagnant(s: State, residual_squared: float, last_squared: float) -> bool:
    """One stagnant component can hide among the updates of the others, but not its residual."""
    least = max(iteration_tolerance(s) ** 2, STAGNATION**2 * last_squared)
    return not _is_trusted(s) and residual_squared > least


@cold_kernel
def note_nonlinearity(s: State, rate: float, update_squared: float) -> None:
    """A new J that converges slowly changes much within the tolerance, as that of a diode does.

    A step later it could be so much too large that every update would pass for noise.
    """
    if s.newton.age == 0 and rate > NONLINEAR_RATE and not is_noise(s, update_squared):
        s.newton.extra_iterations = math.inf


@cold_kernel
def without_progress(
    s: State, block: int, residual_squared: float, update_squared: float
) -> Verdict:
    """Judge an iteration that has stopped converging."""
    newton = s.newton
    is_satisfied = residual_squared <= iteration_tolerance(s) ** 2
    is_own_and_new = newton.age == 0 and not s.equations.is_jacobian_given
    if is_noise(s, update_squared) and (is_satisfied or is_own_and_new or block > 0):
        newton.rate_growth = FRESH_RATE / newton.elapsed
        return Verdict.PASSED
    # If J is not to blame, small updates are noise in f, and can stand.
    newton.rate_growth = 1.0 / newton.elapsed
    is_noisy = _is_trusted(s) or block > 0 or (newton.age == 0 and is_satisfied)
    return (
        Verdict.PASSED
        if is_noisy and update_squared <= iteration_tolerance(s) ** 2
        else Verdict.DIVERGED
    )


@cold_kernel
def is_curved_in_slope(s: State, beta: float) -> bool:
    """For an implicit equation: whether F is so over the last update of y'."""
    trial, implicit, packs = s.trial, s.equations.implicit, s.block_packs
    for i in range(packs):
        trial.residual[i] = ZERO
    for side in range(-1, 2):
        for i in range(packs):
            correction = trial.correction[i] + side * trial.update[i]
            implicit.other_slope[i] = (trial.slope[i] + correction * (1.0 / beta)) / trial.h
        copy(trial.y, trial.argument, packs)
        probe_with_slope(s.equations, inside(s, trial.t), implicit.other_slope, trial.projected)
        for i in range(packs):
            trial.residual[i] += (1.0 if side else -2.0) * beta * trial.h * trial.projected[i]
    solve(s, trial.residual, trial.projected)
    bend_squared = norm_squared(trial.projected, s.history.weights, packs)
    update_squared = norm_squared(trial.update, s.history.weights, packs)
    if bend_squared < STRAIGHT**2 * update_squared:
        s.newton.linear_until = s.counts.steps + LINEAR_FOR
    return bend_squared > BENT**2 * update_squared and not is_noise(s, bend_squared)


@cold_kernel
def is_slope_unsettled(s: State, beta: float, update_squared: float, rate: float) -> bool:
    """For an implicit equation: whether y' is still moving, and F is curved in it.

    A short step makes the update small in y, even where F has no root at all.
    """
    left_squared = update_squared * min(rate, 1.0) ** 2
    motion_squared = norm_squared(s.trial.slope, s.history.weights, s.block_packs)
    is_small = left_squared <= SETTLED**2 * motion_squared or is_noise(s, update_squared)
    if is_small or s.counts.steps < s.newton.linear_until:
        return False
    return is_curved_in_slope(s, beta)
