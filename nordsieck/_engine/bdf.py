"""Backward differentiation formulas with fully variable coefficients.

π interpolates the q + 1 latest values of y. A step adds Δ·Q_q, with Δ chosen so that
π'(0) = h·f(y_n). Write S_k = Q_k'(0) = 1/ξ_1 + … + 1/ξ_k; the error constants are P_k(0)/S_k.
"""

from .._native.compiler import kernel
from .._native.simd import times_x
from . import newton
from .history import ONE, evaluate
from .state import State, Verdict


@kernel
def set_coefficients(s: State) -> tuple[float, float]:
    """Return 1/l_1, and the multiple of Δ that estimates the error of order q."""
    trial, q = s.trial, s.history.order
    inverse_xi = trial.inverse_xi.scalars
    poly = ONE
    lower_leading = leading = 1.0  # become 1/P_{q−1}(0) and 1/P_q(0)
    lower_slope = slope = 0.0  # become S_{q−1} and S_q
    for i in range(q):
        poly += inverse_xi[i] * times_x(poly)
        lower_leading, leading = leading, leading * inverse_xi[i]
        lower_slope, slope = slope, slope + inverse_xi[i]
    higher_leading, higher_slope = leading * inverse_xi[q], slope + inverse_xi[q]
    trial.l[0] = poly
    trial.to_derivative = higher_leading
    trial.lower_constant = 1.0 / (lower_leading * lower_slope)
    trial.higher_constant = 1.0 / (higher_leading * higher_slope)
    beta = 1.0 / slope
    return beta, beta * inverse_xi[q]


@kernel
def attempt(s: State) -> Verdict:
    """Evaluate at the prediction, solve the implicit equation, and test."""
    beta, error_constant = set_coefficients(s)
    evaluate(s, s.trial.t, s.trial.f)
    verdict = newton.correct(s, beta, error_constant)
    if s.sensitivity and verdict == Verdict.PASSED and s.trial.error_squared <= 1.0:
        verdict = s.sensitivity.correct(s.sensitivity, s, beta, error_constant)
    if verdict == Verdict.PASSED and not s.trial.error_squared <= 1.0:
        return Verdict.INACCURATE
    return verdict
