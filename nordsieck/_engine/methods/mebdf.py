"""Cash's modified extended BDF, as an improvement on a step of BDF that has passed its test.

With k past values, that step has given ȳ. A second one goes on from there to x = 1, and corrects
its own prediction by Δ₂. Cash's formula, of order k + 1, uses the slopes at both ends and has BDF's
leading coefficient. Written for the history array, it is the first step's equation with κ·Δ₂ added
to z_1, where

    κ = S·S₂/(S·(Q + Q') − Q'),

Q and Q' are Q_k and its slope at x = 1, and S and S₂ are the S_k of the two steps. That changes y
by less than the error of BDF, so one Newton update from ȳ solves it, and takes no call of f.
"""

import math

from ..._native.fields import Block
from ..._native.kernels import entry_point, kernel
from ..._native.simd import ZERO, magnitude, where_negative
from ..._native.vectors import norm_squared
from ..core.codes import Verdict
from ..core.polynomials import extrapolate
from ..core.rhs import evaluate, evaluate_implicit
from ..core.state import ExtensionBase, State
from .jacobian import shares_of_solves, solve_again
from .newton import begin_at_prediction, iterate

LARGEST_UPDATE = 2.0  # in tolerances; BDF has erred by less, so f must have a kink ahead


class Extension(ExtensionBase):
    """The second step's counterparts of the trial's rows."""

    predicted: Block
    slope: Block
    correction: Block
    y: Block


@kernel
def coefficients(s: State) -> tuple[float, float, float, float]:
    """Q, Q', S₂ and κ/S."""
    own = ahead = last = 0.0
    value = 1.0
    for i in range(s.history.order):
        inverse_xi = s.trial.inverse_xi.scalars[i]
        last = inverse_xi / (1.0 + inverse_xi)
        own, ahead, value = own + inverse_xi, ahead + last, value * (1.0 + inverse_xi)
    slope, second = value * ahead, 1.0 + ahead - last
    return value, slope, second, second / (own * (value + slope) - slope)


@kernel
def _exchange_rows(extension: Extension, s: State) -> None:
    trial = s.trial
    extension.predicted, trial.predicted = trial.predicted, extension.predicted
    extension.slope, trial.slope = trial.slope, extension.slope
    extension.correction, trial.correction = trial.correction, extension.correction
    extension.y, trial.y = trial.y, extension.y


@kernel
def _predict_ahead(extension: Extension, s: State, value: float, slope: float) -> None:
    trial, history = s.trial, s.history
    extrapolate(
        history.z, s.packs, 2.0 * trial.ratio, extension.predicted, extension.slope, history.order
    )
    for i in range(s.packs):
        extension.predicted[i] += value * trial.correction[i]
        extension.slope[i] = 0.5 * extension.slope[i] + slope * trial.correction[i]
        trial.argument[i] = extension.predicted[i]


@kernel
def _correct_ahead(extension: Extension, s: State, beta: float) -> Verdict:
    """By the first step's factors, and leaving the trial as it was."""
    trial, linear = s.trial, s.linear
    kept = trial.t, trial.gamma_ratio, linear.gamma, trial.error_squared, trial.peak_factor
    _exchange_rows(extension, s)
    trial.t, trial.gamma_ratio = trial.t + trial.h, beta * trial.h / s.newton.gamma
    if s.is_matrix_free:
        linear.gamma = beta * trial.h
    begin_at_prediction(s, 0)
    if s.equations.implicit:
        evaluate_implicit(s, beta, trial.spare)
    else:
        evaluate(s, trial.t, trial.spare)
    verdict = iterate(s, 0, trial.spare, beta, 0.0)
    _exchange_rows(extension, s)
    trial.t, trial.gamma_ratio, linear.gamma, trial.error_squared, trial.peak_factor = kept
    return verdict


@kernel
def _improve(extension: Extension, s: State, factor: float) -> None:
    """Subtract factor·(M − γJ)⁻¹M·Δ₂ from y."""
    trial, (first_share, second_share, _) = s.trial, shares_of_solves(s)
    solve_again(s, extension.correction, trial.update)
    if second_share != 0.0:
        solve_again(s, trial.update, trial.residual)
    for i in range(s.packs):
        update = first_share * trial.update[i] + second_share * trial.residual[i]
        # Rounding must not leak into a component that is at rest.
        trial.update[i] = where_negative(ZERO - magnitude(extension.correction[i]), update, ZERO)
    if factor**2 * norm_squared(trial.update, s.history.weights, s.packs) < LARGEST_UPDATE**2:
        for i in range(s.packs):
            trial.correction[i] -= factor * trial.update[i]
            trial.y[i] -= factor * trial.update[i]


@entry_point
def extend(extension: Extension, s: State) -> None:
    """Where f cannot be asked a step ahead, or is not smooth that far, BDF's result stands."""
    trial = s.trial
    if (s.stops.t - (trial.t + trial.h)) * s.direction < 0.0 or trial.t + trial.h == trial.t:
        return
    value, slope, second, factor = coefficients(s)
    _predict_ahead(extension, s, value, slope)
    verdict = _correct_ahead(extension, s, 1.0 / second)
    if verdict == Verdict.PASSED:
        _improve(extension, s, factor)
    elif verdict == Verdict.DIVERGED:
        s.newton.extra_iterations = math.inf
