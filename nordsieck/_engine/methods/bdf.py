"""Backward differentiation formulas with fully variable coefficients.

π interpolates the q + 1 latest values of y. A step adds Δ·Q_q, with Δ chosen so that
π'(0) = h·f(y_n). Write S_k = Q_k'(0) = 1/ξ_1 + … + 1/ξ_k; the error constants are P_k(0)/S_k.
"""

from ..._equations.interface import set_slope
from ..._native.datatypes import Doubles
from ..._native.kernels import kernel, shared_kernel
from ..._native.unrolling import unrolled
from ..core.codes import Family, Verdict
from ..core.higher_index import scale_weights
from ..core.history import predict
from ..core.polynomials import expand
from ..core.rhs import evaluate
from ..core.state import MAX_BDF_ORDER, State
from . import newton


@unrolled(MAX_BDF_ORDER)
def _expand(inverse_xi: Doubles, l: Doubles, q: int) -> tuple[float, float, float, float]:
    """Put Q_q into l. Return S_{q−1} and S_q, and the leading coefficients 1/P_k(0) likewise."""
    factors = [inverse_xi[i] for i in range(q)]
    lower, poly = expand(factors[:-1]), expand(factors)
    for j in range(1, q + 1):
        l[j] = poly[j]
    return lower[1] if q > 1 else 0.0, poly[1], lower[-1], poly[-1]


@shared_kernel
def set_coefficients(s: State) -> tuple[float, float]:
    """Return 1/l_1, and the multiple of Δ that estimates the error of order q."""
    trial, q = s.trial, s.history.order
    inverse_xi = trial.inverse_xi.scalars
    lower_slope, slope, lower_leading, leading = _expand(inverse_xi, trial.l, q)
    beta = 1.0 / slope
    trial.gamma_ratio = beta * trial.h / s.newton.gamma
    higher_leading, higher_slope = leading * inverse_xi[q], slope + inverse_xi[q]
    trial.to_derivative = higher_leading
    trial.lower_constant = 1.0 / (lower_leading * lower_slope)
    trial.higher_constant = 1.0 / (higher_leading * higher_slope)
    return beta, beta * inverse_xi[q]


@kernel
def attempt(s: State) -> Verdict:
    """Evaluate at the prediction, solve the implicit equation, and test."""
    beta, error_constant = set_coefficients(s)
    predict(s)
    if s.higher_index:
        scale_weights(s, s.trial.h)
    if s.equations.implicit:
        set_slope(s.equations, s.trial.slope, s.trial.h)
    evaluate(s, s.trial.t, s.trial.f)
    verdict = newton.correct(s, beta, error_constant)
    if s.sensitivity and verdict == Verdict.PASSED and s.trial.error_squared <= 1.0:
        verdict = s.sensitivity.correct(s, beta, error_constant)
    if verdict == Verdict.PASSED and not s.trial.error_squared <= 1.0:
        return Verdict.INACCURATE
    if s.history.family == Family.MEBDF and verdict == Verdict.PASSED:
        s.extension.extend(s.extension, s)
    return verdict
