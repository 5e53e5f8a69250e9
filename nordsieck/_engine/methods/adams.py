"""Adams methods as PECE: a predictor of order q, and a corrector of order q + 1.

With r = h·f − z_1, the implicit formula of order k adds r·∫Q_{k−1} to the predicted y, the
integral being over the step, −1 ≤ x ≤ 0.
"""

import math
from itertools import pairwise

from ..._native.datatypes import Doubles, Pack
from ..._native.kernels import kernel, shared_kernel
from ..._native.simd import ZERO, gather, larger, square, total
from ..._native.unrolling import lanes_of, unrolled
from ..core import halves
from ..core.codes import Verdict
from ..core.history import predict
from ..core.polynomials import RECIPROCAL, expand, times_factor
from ..core.rhs import evaluate_slope, nan_if_overflowing
from ..core.state import MAX_ADAMS_ORDER, State
from ..core.weights import is_unresolved, set_error

# Moment k of a polynomial is the integral over the step of (−x)^k times it. Entry j has the first
# four moments of x^j.
MOMENTS = [Pack((-1) ** j / (j + k + 1) for k in range(Pack.lanes)) for j in range(MAX_ADAMS_ORDER)]

# A step is unstable if correcting once more would move y by this many tolerances.
MAX_SECOND_CORRECTION = 4.0
TINY = 1e-290  # below this, squares have lost their digits


def _moments_with_factor(moments: list[float], a: float) -> list[float]:
    """Those of the product with 1 + a·x, which are one fewer."""
    return [moment - a * following for moment, following in pairwise(moments)]


def step_moments(
    below: list[float], last: float, newest: float
) -> tuple[float, float, float, float]:
    """From the moments of Q_{q−2}, 1/ξ_{q−1} and 1/ξ_q: ∫Q_q, and the first of Q_{q−2} to Q_q."""
    own = _moments_with_factor(below, last)
    above = _moments_with_factor(own, newest)
    return above[0], below[1], own[1], above[1]


@unrolled(MAX_ADAMS_ORDER)
def _expand(inverse_xi: Doubles, l: Doubles, q: int) -> tuple[float, float, float, float, float]:
    """Put ∫Q_{q−1} into l. Return the `step_moments`, and 1/P_{q−2}(0)."""
    lower = expand(inverse_xi[i] for i in range(q - 2))
    last = inverse_xi[q - 2] if q > 1 else 0.0
    for j, coefficient in enumerate(times_factor(lower, last)[:q], 1):
        l[j] = coefficient * (1.0 / j)
    below = lanes_of(sum((lower[j] * MOMENTS[j] for j in range(1, len(lower))), MOMENTS[0]))
    return *step_moments(below, last, inverse_xi[q - 1]), lower[-1]


@shared_kernel
def set_coefficients(s: State) -> tuple[float, float, float, float]:
    """Return the multiples of r that correct y, and that estimate the error of order q.

    Then those of h·r that do the same for the integral of y.
    """
    trial, q = s.trial, s.history.order
    inverse_xi = trial.inverse_xi.scalars
    corrector, below, own, above, lower_leading = _expand(inverse_xi, trial.l, q)
    higher_leading = lower_leading * inverse_xi[max(q - 2, 0)] * inverse_xi[q - 1]  # ξ_1 is 1
    trial.to_derivative = RECIPROCAL[q + 1] * higher_leading
    # C_k = −(k + 1)·∫x·P_{k−1}
    trial.lower_constant = q * below / lower_leading
    trial.higher_constant = (q + 2) * above / higher_leading
    return corrector, own * inverse_xi[q - 1], above, own - above


@kernel
def attempt(s: State) -> Verdict:
    """Evaluate at the prediction, correct, test, and evaluate again."""
    trial, weights = s.trial, s.history.weights
    h = trial.h
    corrector, error_constant, _, _ = set_coefficients(s)

    predict(s)
    evaluate_slope(s, trial.t, trial.predicted, trial.f, False)
    squares = peaks = slopes = ZERO
    for i in range(s.packs):
        residual = h * gather(trial.f, i) - trial.slope[i]
        y = trial.predicted[i] + corrector * residual
        trial.correction[i] = residual
        trial.y[i] = trial.argument[i] = y
        term = square(residual * weights[i])
        squares, peaks = squares + term, larger(term, peaks)
        slopes += square(trial.slope[i] * weights[i]) + nan_if_overflowing(y)
    residual_squared, slope_squared = total(squares), total(slopes)
    set_error(s, error_constant, squares, peaks)
    if math.isnan(slope_squared):
        return Verdict.NOT_FINITE
    if is_unresolved(s, residual_squared, slope_squared) or not trial.error_squared <= 1.0:
        return Verdict.INACCURATE
    return evaluate_again(s, corrector, residual_squared)


@kernel
def evaluate_again(s: State, corrector: float, residual_squared: float) -> Verdict:
    """At the corrected y. That gives the residual for the array, and shows how stiff f is."""
    trial, weights, h = s.trial, s.history.weights, s.trial.h
    evaluate_slope(s, trial.t, trial.y, trial.f, True)
    squares = products = ZERO
    for i in range(halves.first_stepped_pack(s), s.packs):
        residual = halves.stepped(s, i, h * gather(trial.f, i) - trial.slope[i])
        change = (residual - trial.correction[i]) * weights[i]
        squares += square(change)
        products += change * (trial.correction[i] * weights[i])
        trial.correction[i] = residual
    # The two evaluations give a Lipschitz constant for free: ‖change in f‖/‖change in y‖.
    change_squared, scale = total(squares), 1.0 / (corrector * corrector * residual_squared + TINY)
    trial.stiffness_squared = change_squared * scale
    trial.damping = -total(products) * corrector * scale
    if corrector * corrector * change_squared <= MAX_SECOND_CORRECTION * MAX_SECOND_CORRECTION:
        return Verdict.PASSED
    return Verdict.UNSTABLE if change_squared < math.inf else Verdict.NOT_FINITE
