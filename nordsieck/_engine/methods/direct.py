"""Adams for q'' = f(t, q, v), with the polynomial through f integrated twice.

v takes an ordinary step of Adams, with the residual r = h·f − z_1. q is predicted by the integral
of v's polynomial, and is corrected by h·r·∫(−x)·Q_q. So q is one order better than v, and an error
in q reaches f only through h². Unless f depends on v, the second evaluation then changes so little
that most steps can go without it.
"""

import math

from ..._native.datatypes import Pack
from ..._native.kernels import kernel
from ..._native.simd import ZERO, gather, larger, square, total
from ..core.codes import Verdict
from ..core.halves import by_half, first_stepped_pack, has_positions, velocities
from ..core.polynomials import extrapolate_with_mean
from ..core.rhs import evaluate_slope, nan_if_overflowing
from ..core.state import State
from ..core.weights import allowing_for_kink, is_unresolved, set_error, weight
from .adams import TINY, evaluate_again, set_coefficients

# A step has a single evaluation only within all of these.
MAX_CONTRACTION = 0.01
MAX_MAGNIFIED = 8.0  # up to here, a lower order avoids the instability for less than a call costs
MAX_SINGLES = 16  # in a row, before the contraction is measured again
LEAST_SINGLE_ORDER = 3  # so the first steps after a restart measure it too

QUICK_TURN = 0.32  # hω, below which a spring is being followed, and does not count as stiff


@kernel
def _predict(s: State) -> None:
    trial, z, first = s.trial, s.history.z, first_stepped_pack(s)
    predicted, slope, mean = trial.predicted + first, trial.slope + first, trial.update + first
    count, q = s.packs - first, s.history.order
    extrapolate_with_mean(z + first, s.packs, count, trial.ratio, predicted, slope, mean, q)
    for i in range(s.packs):
        value = trial.predicted[i]
        if has_positions(s, i):
            value = by_half(s, i, z[i] + trial.h * velocities(s, trial.update, i), value)
            motion = trial.h * velocities(s, trial.predicted, i)
            trial.slope[i] = by_half(s, i, motion, trial.slope[i])
        trial.argument[i] = trial.predicted[i] = value
        s.history.weights[i] = weight(s, i, z[i], value)


@kernel
def _residuals(s: State, i: int) -> tuple[Pack, Pack]:
    """r in the lanes of v, and h·r in those of q; zeros in the others."""
    trial, h = s.trial, s.trial.h
    # It must round as in `evaluate_again`, or the difference could be taken for stiffness.
    residual = h * gather(trial.f, i) - trial.slope[i]
    if not has_positions(s, i):
        return residual, ZERO
    lifted = h * (h * velocities(s, trial.f, i) - velocities(s, trial.slope, i))
    return by_half(s, i, ZERO, residual), by_half(s, i, lifted, ZERO)


@kernel
def _can_skip_evaluation(s: State) -> bool:
    """Without it, the array keeps an f that is wrong by the contraction times r.

    The next residuals are differences of order q, and so magnify that by up to 2^q.
    """
    control, q = s.control, s.history.order
    control.contraction *= max(s.trial.ratio * s.trial.ratio, s.trial.ratio)
    is_known = control.single_evaluations < MAX_SINGLES and control.failures == 0
    is_harmless = (
        control.contraction < MAX_CONTRACTION and control.contraction * (1 << q) < MAX_MAGNIFIED
    )
    return is_known and is_harmless and q >= LEAST_SINGLE_ORDER


@kernel
def _note_contraction(s: State, corrector: float, position_corrector: float) -> None:
    """It is corrector·h·‖∂f/∂v‖ for a damper, and position_corrector·(hω)² for a spring.

    One evaluation cannot tell them apart, so the stiffness is taken to be the larger.
    """
    trial, control = s.trial, s.control
    control.contraction = corrector * math.sqrt(trial.stiffness_squared)
    control.single_evaluations = 0
    turn_squared = control.contraction / position_corrector
    if turn_squared > QUICK_TURN**2:
        trial.stiffness_squared = max(trial.stiffness_squared, turn_squared)


@kernel
def attempt(s: State) -> Verdict:
    """Evaluate at the prediction, correct, test, and evaluate again if that may matter."""
    trial, weights = s.trial, s.history.weights
    _predict(s)
    evaluate_slope(s, trial.t, trial.predicted, trial.f, False)
    # Only now, so that the processor works these out while it waits for f.
    corrector, constant, position_corrector, position_constant = set_coefficients(s)
    constant = allowing_for_kink(s, constant)
    squares = peaks = residuals = slopes = ZERO
    for i in range(s.packs):
        residual, lifted = _residuals(s, i)
        y = trial.predicted[i] + (corrector * residual + position_corrector * lifted)
        trial.correction[i] = residual
        trial.y[i] = trial.argument[i] = y
        term = square((constant * residual + position_constant * lifted) * weights[i])
        squares, peaks = squares + term, larger(term, peaks)
        residuals += square(residual * weights[i])
        slopes += square(trial.slope[i] * weights[i]) + nan_if_overflowing(y)
    residual_squared, slope_squared = total(residuals), total(slopes)
    set_error(s, 1.0, squares, peaks)
    # The other orders are judged by v alone, so they must be given the same share for q.
    trial.peak_factor = max(trial.error_squared / (constant**2 * residual_squared + TINY), 1.0)
    if math.isnan(slope_squared):
        return Verdict.NOT_FINITE
    if is_unresolved(s, residual_squared, slope_squared) or not trial.error_squared <= 1.0:
        return Verdict.INACCURATE

    if _can_skip_evaluation(s):
        s.control.single_evaluations += 1
        return Verdict.PASSED
    verdict = evaluate_again(s, corrector, residual_squared)
    _note_contraction(s, corrector, position_corrector)
    return verdict
