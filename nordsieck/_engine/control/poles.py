"""Ending a run at a pole of f, before rounding or the tolerance lets a step across it."""

from ..._native.datatypes import Packs
from ..._native.kernels import cold_kernel, kernel
from ..._native.vectors import ROUNDOFF, copy
from ..core.history import row
from ..core.rhs import evaluate_aside
from ..core.state import State

# A pole in t is looked for with samples this many doubles apart, once the steps are that short.
MOST_SPACINGS, FEWEST_SPACINGS = 512.0, 4.0
SAMPLE_SHARE = 1e-9  # between those, the samples are this part of the age of the run apart
RISING = 1.15  # |f| over that distance
CONVEX, STEEPEST = 1.02, 4  # the least growth of that ratio; and a power that only a jump gives
INTEGRABLE = 0.03  # the concavity of 1/f, beyond which y stays finite
VANISHING = 20.0  # samples: a y that reaches zero so soon may cancel the pole, as in y/(t − t*)

NEAR = 10.0  # tolerances: a failed step this short is searched for a pole in y
BISECTIONS = 24  # over which |f| must keep rising
SEARCH_INTERVAL = 4  # rejections


@kernel
def _sample_spacing(s: State) -> float:
    spacing, age = ROUNDOFF * abs(s.history.t), abs(s.history.t - s.t_start)
    return max(min(MOST_SPACINGS * spacing, SAMPLE_SHARE * age), FEWEST_SPACINGS * spacing)


@kernel
def _sample(s: State, t: float, out: Packs) -> None:
    copy(row(s, 0), s.trial.argument, s.block_packs)
    copy(evaluate_aside(s, t, False), out, s.block_packs)


@cold_kernel
def _rises_to_pole(s: State) -> bool:
    """Whether, at this y, f rises with t as 1/(t* − t)^p with p ≥ 1 does.

    Then log|f| is convex, which no ramp is, and 1/f is not concave. Only the past is sampled.
    """
    trial, t, spacing = s.trial, s.history.t, s.direction * _sample_spacing(s)
    if not abs(s.history.h) < abs(spacing):
        return False
    _sample(s, t - 2.0 * spacing, trial.residual)
    _sample(s, t - spacing, trial.last_residual)
    _sample(s, t - 0.5 * spacing, trial.projected)
    _sample(s, t, trial.update)
    for k in range(s.n):
        middle = trial.last_residual.scalars[k]
        before, after = middle / trial.residual.scalars[k], trial.update.scalars[k] / middle
        is_log_convex = RISING < before < after < before**STEEPEST and after > CONVEX * before
        # A ramp that has begun among the samples is concave in their last stretch.
        is_log_convex &= (trial.projected.scalars[k] / middle) ** 2 < after
        is_divergent = before + 1.0 / after - 2.0 > -INTEGRABLE * (before - 1.0)
        samples_to_zero = -row(s, 0).scalars[k] / (spacing * trial.update.scalars[k])
        if is_log_convex and is_divergent and not 0.0 < samples_to_zero < VANISHING:
            trial.culprit = k
            return True
    return False


@kernel
def is_near_pole_in_time(s: State) -> bool:
    """After an accepted step."""
    return abs(s.history.h) < MOST_SPACINGS * ROUNDOFF * abs(s.history.t) and _rises_to_pole(s)


@kernel
def _component_along(s: State, share: float, k: int) -> float:
    """f_k, this far from the last y to the prediction."""
    trial, y = s.trial, row(s, 0)
    for i in range(s.block_packs):
        trial.argument[i] = y[i] + share * (trial.predicted[i] - y[i])
    return evaluate_aside(s, trial.t, False).scalars[k]


@kernel
def _most_reversed(s: State) -> int:
    """The component whose f opposes its predicted slope the most; −1 if none does."""
    worst, opposition = -1, 0.0
    for k in range(s.n):
        weight = s.history.weights.scalars[k]
        product = (s.trial.slope.scalars[k] * weight) * (s.trial.h * s.trial.f.scalars[k] * weight)
        if product < opposition:
            worst, opposition = k, product
    return worst


@cold_kernel
def is_at_pole_in_state(s: State) -> bool:
    """After a failed step: whether f changes sign through infinity, within the tolerance of y."""
    if s.equations.mass or s.counts.rejected % SEARCH_INTERVAL != 0:
        return False
    trial, k = s.trial, _most_reversed(s)
    if k < 0 or not abs(trial.slope.scalars[k]) * s.history.weights.scalars[k] < NEAR:
        return False
    low, high, f_low, f_high = 0.0, 1.0, _component_along(s, 0.0, k), trial.f.scalars[k]
    for _ in range(BISECTIONS):
        middle = 0.5 * (low + high)
        f = _component_along(s, middle, k) if f_low * f_high < 0.0 else 0.0
        if f / f_low > RISING:
            low, f_low = middle, f
        elif f / f_high > RISING:
            high, f_high = middle, f
        else:
            return False
    trial.culprit = k
    return True
