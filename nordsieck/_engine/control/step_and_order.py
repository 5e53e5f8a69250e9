"""Choosing the next step size and order.

The controller works with the logarithms to base 2 of errors and of step ratios. A few percent of
accuracy is plenty, so it calls no library function.
"""

import math

from ..._native.datatypes import Table
from ..._native.kernels import cold_kernel, kernel, shared_kernel
from ..._native.simd import bits_of
from ..core.codes import Family, Verdict
from ..core.higher_index import least_order
from ..core.polynomials import RECIPROCAL
from ..core.state import State
from .unstable_steps import stable_step

# The errors aimed at. BDF aims lower, since no local extrapolation makes its result better than its
# estimate; and lower still at loose tolerances, where long steps make that estimate least sure.
# MEBDF does extrapolate, so at tight tolerances it aims as Adams does.
ADAMS_TARGET = -2.9
TIGHT_TARGET, TIGHT_RTOL = -4.5, 1e-6
LOOSE_TARGET, LOOSE_RTOL = -6.2, 1e-3

# Tables with three entries are for the families. Their values minimised the work at equal
# error in a search over a wider set of problems than the benchmark has.
LOWER_BIAS = Table([0.15, 0.0, 0.0])  # added to the errors of the neighbouring orders
HIGHER_BIAS = Table([0.3, -0.5, -0.5])
RISE_GAIN = Table(
    [0.6, 0.5, 0.5]
)  # the part of a rise in the derivative that is expected to repeat
FALL_GAIN = Table([0.1, 0.3, 0.3])  # the part of a fall that is put down to luck
ADAMS_WAIT = 3  # steps between changes of order, which take time themselves
REVIEW_INTERVAL = 2  # steps between reviews of the other orders, which do too
STEADY = 1.3  # but there is no wait while the step grows faster than this
LARGEST_TREND = 3.0
DEEPEST_LOG_RATIO = -3.0
NEGLIGIBLE = -30.0  # an error that is only rounding

MAX_ADAMS_RATIO = 6.0
# BDF of order 2 to 5 is zero-stable only while h grows by less than these factors per step.
_SUSTAINED_GROWTH = 10.0, 2.4, 1.6, 1.28, 1.12
# Growing at that rate, h is this multiple of the time that the last q steps took.
BDF_LONGEST = Table(
    [0.0] + [g / sum(g**-k for k in range(q)) for q, g in enumerate(_SUSTAINED_GROWTH, 1)]
)

FAILURE_RATIO = 0.25  # when there is no error estimate to go by
SHORT_OF_ZERO = 0.9  # of the way to a crossing that was rejected
DEEPEST_CUT = 0.1
REPEATED_CUT = 0.3
FAILURE_EXPONENT = 2.2  # with the past steps fixed, the error falls more slowly than h^(q+1)

_MANTISSA_SCALE, _EXPONENT_BIAS = 2.0**-52, 1023 - 0.043


def bdf_target(rtol: float) -> float:
    """Called from Python, at set-up."""
    share = math.log(max(rtol, TIGHT_RTOL) / TIGHT_RTOL) / math.log(LOOSE_RTOL / TIGHT_RTOL)
    return TIGHT_TARGET + min(share, 1.0) * (LOOSE_TARGET - TIGHT_TARGET)


@kernel
def target(s: State) -> float:
    if s.history.family == Family.ADAMS:
        return ADAMS_TARGET
    return s.settings.bdf_target + (ADAMS_TARGET - TIGHT_TARGET) * (
        s.history.family == Family.MEBDF
    )


@kernel
def log_from_bits(bits: float, unit: float) -> float:
    """Half the logarithm, to within 0.022: the bits of a double are its logarithm, nearly."""
    return bits * (0.5 * unit * _MANTISSA_SCALE) - 0.5 * _EXPONENT_BIAS


@kernel
def log_of_root(squared: float) -> float:
    return log_from_bits(float(bits_of(squared)), 1.0)


@kernel
def ratio_of(log_ratio: float) -> float:
    """About 2^log_ratio, for log_ratio above −5; it falls short for large ratios."""
    x = log_ratio * (math.log(2.0) / 4.0)
    root = (1.0 + x) + (0.5 * x) * x
    root *= root
    return root * root


@kernel
def max_order(s: State, family: Family) -> int:
    if family == Family.ADAMS:
        return s.settings.max_adams_order
    return s.settings.max_bdf_order if family == Family.BDF else s.settings.max_mebdf_order


@kernel
def _longest_step(s: State, order: int) -> float:
    h = abs(s.trial.h)
    if s.history.family == Family.ADAMS:
        return min(MAX_ADAMS_RATIO * h, s.stability.longest_step)
    return h * max(BDF_LONGEST[order] / s.trial.inverse_xi.scalars[order - 1], 1.0)


@kernel
def _log_ratio(s: State, order: int, log_error: float) -> float:
    """Of the step at which an error of this order would be on target, to the present one."""
    return max((target(s) - log_error) * RECIPROCAL[order + 1], DEEPEST_LOG_RATIO)


@kernel
def _step_for(s: State, order: int, log_ratio: float) -> float:
    h = abs(s.trial.h) * ratio_of(log_ratio)
    if s.stability.modes > 0:
        h = stable_step(s, order, h)
    return min(h, _longest_step(s, order))


@kernel
def trend_of(s: State, log_error: float) -> float:
    """How far the trial's error is above that which the last step's D_{q+1} would give."""
    ratio = s.trial.ratio
    return log_error - (s.control.log_error + (s.history.order + 1) * log_of_root(ratio * ratio))


@kernel
def _trend_margin(s: State, log_error: float) -> float:
    """The predictive term: what to add to the errors for the way in which D_{q+1} is changing."""
    trend = min(max(trend_of(s, log_error), -LARGEST_TREND), LARGEST_TREND)
    family = s.history.family
    return max(RISE_GAIN[family] * trend, -FALL_GAIN[family] * trend)


@cold_kernel
def _change_order(s: State, order: int, h: float, log_error: float) -> None:
    # Being a call, this stays a branch. The processor can then start on the next step without
    # waiting for the estimates of the other orders.
    control = s.control
    control.h, control.order, control.log_error = h, order, log_error
    if s.history.family != Family.ADAMS:
        control.wait = order  # until the past values all come from the new formula
    else:
        control.wait = ADAMS_WAIT if h < STEADY * abs(s.history.h) else 0


@shared_kernel
def choose_step(s: State) -> float:
    """Plan the step after one that has passed, at the same order. Return the margin used."""
    log_error = max(log_of_root(s.trial.error_squared), NEGLIGIBLE)
    q, margin = s.history.order, _trend_margin(s, log_error)
    s.control.h = _step_for(s, q, _log_ratio(s, q, log_error + margin))
    s.control.log_error = log_error
    return margin


@shared_kernel
def choose_order(s: State, margin: float, top_squared: float, beyond_squared: float) -> None:
    """Plan another order if, given ‖z_q‖² and ‖D_{q+2}‖², it allows a longer step.

    Between equal steps, the smaller error wins.
    """
    control, trial, q, family = s.control, s.trial, s.history.order, s.history.family
    h, log_error = control.h, control.log_error
    control.wait -= 1
    if control.wait > 0:
        return
    if h < STEADY * abs(trial.h):
        control.wait = REVIEW_INTERVAL
    # Unless a limit has cut h, only an order with a larger ratio needs its step worked out.
    is_free = h < _longest_step(s, q) and not s.stability.is_holding
    to_beat = _log_ratio(s, q, log_error + margin) if is_free else -math.inf
    if q > least_order(s):
        lower = max(log_of_root(trial.lower_constant**2 * top_squared), NEGLIGIBLE)
        log_ratio = _log_ratio(s, q - 1, lower + margin + LOWER_BIAS[family])
        if log_ratio >= to_beat:
            lower_h = _step_for(s, q - 1, log_ratio)
            if lower_h > h or (lower_h == h and lower <= log_error):
                _change_order(s, q - 1, lower_h, lower)
                return
    if q < max_order(s, family):
        higher = max(log_of_root(trial.higher_constant**2 * beyond_squared), NEGLIGIBLE)
        log_ratio = _log_ratio(s, q + 1, higher + margin + HIGHER_BIAS[family])
        if log_ratio >= to_beat:
            higher_h = _step_for(s, q + 1, log_ratio)
            if higher_h > h or (higher_h == h and higher < log_error):
                _change_order(s, q + 1, higher_h, higher)


@cold_kernel
def shorter_step(s: State, verdict: Verdict, failures: int) -> float:
    """The step with which to try again after this many failures in a row."""
    if verdict == Verdict.UNSTABLE:
        return abs(s.trial.h) * 0.5 / max(s.trial.damping, 1.0)
    if verdict == Verdict.CROSSED:
        return abs(s.trial.h) * max(SHORT_OF_ZERO * s.trial.crossing, DEEPEST_CUT)
    if verdict != Verdict.INACCURATE:
        return FAILURE_RATIO * abs(s.trial.h)
    q = s.history.order
    excess = log_of_root(s.trial.error_squared) - target(s)
    if q == 1:  # the error is proportional to h², whatever the past steps were
        return abs(s.trial.h) * max(2.0 ** (-0.5 * excess), DEEPEST_CUT**3)
    ratio = max(2.0 ** (-excess * FAILURE_EXPONENT / (q + 1)), DEEPEST_CUT)
    return abs(s.trial.h) * (ratio if failures == 1 else min(ratio, REPEATED_CUT))


@cold_kernel
def hold_step(s: State) -> None:
    """Do not grow straight after a failure."""
    s.control.h = min(s.control.h, abs(s.history.h))
