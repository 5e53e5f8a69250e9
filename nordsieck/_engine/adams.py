"""Adams methods as PECE: a predictor of order q, and a corrector of order q + 1.

With r = h·f − z_1, the implicit formula of order k adds r·∫Q_{k−1} to the predicted y, the
integral being over the step, −1 ≤ x ≤ 0.
"""

import math

from .._native.compiler import kernel
from .._native.datatypes import Poly
from .._native.simd import ZERO, square, times_x, total
from .history import ONE, RECIPROCAL, evaluate, integral, nan_if_overflowing
from .state import State, Verdict


def _moment(power: int) -> Poly:
    """The dot product of a polynomial with this is the integral of (−x)^power times it."""
    return Poly((-1) ** j / (j + power + 1) for j in range(Poly.lanes))


# A step is unstable if correcting once more would move y by this many tolerances.
UNSETTLED = 4.0
AREA, MOMENT = _moment(0), _moment(1)


@kernel
def set_coefficients(s: State) -> tuple[float, float]:
    """Return the multiples of r that correct y, and that estimate the error of order q."""
    trial, q = s.trial, s.history.order
    xi, inverse_xi = trial.xi.scalars, trial.inverse_xi.scalars
    lower = poly = ONE  # become Q_{q−2} and Q_{q−1}
    lower_at_zero = at_zero = 1.0  # become P_{q−2}(0) and P_{q−1}(0)
    for i in range(q - 1):
        lower, poly = poly, poly + inverse_xi[i] * times_x(poly)
        lower_at_zero, at_zero = at_zero, at_zero * xi[i]
    higher, higher_at_zero = poly + inverse_xi[q - 1] * times_x(poly), at_zero * xi[q - 1]
    trial.l[0] = integral(poly)
    trial.to_derivative = RECIPROCAL[q + 1] / higher_at_zero
    # C_k = −(k + 1)·∫x·P_{k−1}
    trial.lower_constant = q * lower_at_zero * total(lower * MOMENT)
    trial.higher_constant = (q + 2) * higher_at_zero * total(higher * MOMENT)
    return total(higher * AREA), total(poly * MOMENT) * inverse_xi[q - 1]


@kernel
def attempt(s: State) -> Verdict:
    """Evaluate at the prediction, correct, test, and evaluate again."""
    trial, weights = s.trial, s.history.weights
    h = trial.h
    corrector, error_constant = set_coefficients(s)

    evaluate(s, trial.t, trial.f)
    squares = ZERO
    for i in range(s.packs):
        residual = h * trial.f[i] - trial.slope[i]
        y = trial.predicted[i] + corrector * residual
        trial.correction[i] = residual
        trial.y[i] = trial.argument[i] = y
        squares += square(residual * weights[i]) + nan_if_overflowing(y)
    residual_squared = total(squares)
    trial.error_squared = error_constant * error_constant * residual_squared
    if not trial.error_squared <= 1.0:
        return Verdict.NOT_FINITE if math.isnan(residual_squared) else Verdict.INACCURATE

    evaluate(s, trial.t, trial.f)
    squares = products = ZERO
    for i in range(s.packs):
        residual = h * trial.f[i] - trial.slope[i]
        change = (residual - trial.correction[i]) * weights[i]
        squares += square(change)
        products += change * (trial.correction[i] * weights[i])
        trial.correction[i] = residual
    # The two evaluations give a Lipschitz constant for free: ‖change in f‖/‖change in y‖.
    change_squared, scale = total(squares), 1.0 / (corrector * residual_squared)
    trial.stiffness_squared = change_squared * scale / corrector
    trial.damping = -total(products) * scale
    if corrector * corrector * change_squared <= UNSETTLED * UNSETTLED:
        return Verdict.PASSED
    return Verdict.UNSTABLE if change_squared < math.inf else Verdict.NOT_FINITE
