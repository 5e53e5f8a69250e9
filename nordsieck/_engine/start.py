"""Starting from nothing but y, at the beginning or when the history has become useless."""

import math

from .._equations.interface import Review
from .._native.datatypes import Doubles, Pack, Packs
from .._native.fields import reset_arrays, reset_scalars
from .._native.kernels import cold_kernel, entry_point, kernel
from .._native.simd import ZERO
from .._native.vectors import ROUNDOFF, all_finite, copy, largest_term
from .control.time_scales import LEAST_SHARE
from .core.clock import evaluate_at_fraction, rewind_stops
from .core.codes import Family, Status
from .core.higher_index import least_order
from .core.history import begin_with_slope, row
from .core.nonnegative import stop_at_bounds
from .core.rhs import evaluate_slope
from .core.state import State
from .core.weights import set_sign_safeguard, weight
from .methods.jacobian import distrust_jacobian

LANES = Pack.lanes
PROBE_MOTION = 0.01  # the probe changes y by this part of itself
FIRST_ERROR = 0.1  # aimed at by the first step
MOST_PROBES = 100.0  # the first step is at most this many probes long
SPAN_SHARE = 0.1  # and this part of the span, lest it leap over all that happens
DEFAULT_PROBE = 1e-4  # as a part of the span, when f gives no time scale
ALGEBRAIC_SHARE = 0.01  # of the probe, that the first step of a DAE takes
BACKTRACKS = 8


@entry_point
@kernel
def reset(s: State, t0: float, y0: Doubles, t_end: float) -> bool:
    """Forget the past and stand at (t0, y0). False, with nothing changed, if y0 is not allowed."""
    for k in range(s.n):
        if not math.isfinite(y0[k]) or (s.lower_bounds and y0[k] < s.lower_bounds.scalars[k]):
            return False
    reset_scalars(s)
    reset_arrays(s, s.blocks, s.block_packs * LANES)
    reset_scalars(s.equations.fun)
    if s.discontinuities:
        reset_scalars(s.discontinuities)
    if s.linear:
        reset_scalars(s.linear)
    s.equations.review = Review.FIRST if s.reviews_each_run and not s.is_detached else Review.NONE
    history = s.history
    for k in range(s.n):
        history.z.scalars[k] = history.y_old.scalars[k] = y0[k]
    s.t_start = s.reached = s.switch.t = history.t = history.t_old = t0
    s.t_end, s.direction = t_end, 1.0 if t_end >= t0 else -1.0
    s.is_incomplete = s.equations.has_constraints or bool(s.sensitivity)
    history.family = s.control.family = s.settings.first_family
    s.stalls.step_limit = s.settings.step_limit
    rewind_stops(s)
    return True


@cold_kernel
def _largest(s: State, vector: Packs) -> float:
    """Squares could overflow while atol is tiny and y is zero."""
    return largest_term(vector, s.history.weights, s.packs * LANES)


@cold_kernel
def _has_finite_slope(s: State) -> bool:
    """Evaluate at the present point, into the trial's f."""
    copy(row(s, 0), s.trial.argument, s.packs)
    evaluate_at_fraction(s, s.history.t_fraction)
    evaluate_slope(s, s.history.t, row(s, 0), s.trial.f, False)
    return all_finite(s.trial.f, s.packs)


@kernel
def _first_step(s: State) -> float:
    """Estimate y'' along a short Euler step, and make h²·‖y''‖/2 a part of the tolerance."""
    trial, y, t = s.trial, row(s, 0), s.history.t
    span = abs(s.stops.t - t)
    scale = span if span < math.inf else max(abs(t), 1.0)
    if s.counts.steps > 0:  # the step before the restart shows what is not too long
        scale = max(scale, min(s.control.h, span) / SPAN_SHARE)
    motion = max(PROBE_MOTION * _largest(s, y), 1.0)
    speed = _largest(s, trial.f)
    probe = min(motion / speed, PROBE_MOTION * scale)
    if not speed > 0.0:
        probe = DEFAULT_PROBE * scale
    shortest = min(1e-300, scale)
    probe = max(probe, shortest)
    for i in range(s.packs):
        trial.y[i] = trial.argument[i] = y[i] + (s.direction * probe) * trial.f[i]
    if s.equations.has_constraints:  # f off the constraints says nothing about y''
        return max(probe * ALGEBRAIC_SHARE, min(s.control.least_first_step, DEFAULT_PROBE * scale))
    evaluate_slope(s, t + s.direction * probe, trial.y, trial.spare, False)
    if not all_finite(trial.spare, s.packs):
        return probe
    for i in range(s.packs):
        trial.spare[i] -= trial.f[i]
    h = math.sqrt(probe) / math.sqrt(_largest(s, trial.spare) / (2.0 * FIRST_ERROR))
    longest = max(min(MOST_PROBES * probe, SPAN_SHARE * scale), probe)
    if h == math.inf and s.counts.steps == 0:  # f is constant so far, and shows no time scale
        longest = min(longest, max(LEAST_SHARE * scale, shortest))
    if span <= 16.0 * ROUNDOFF * abs(t):
        longest = span
    return min(max(h, probe * ROUNDOFF), longest)


@kernel
def _begin(s: State) -> None:
    """With the slope in the trial's f. At order 2, with z_2 = 0, BDF is the trapezoidal rule."""
    begin_with_slope(s, s.trial.f, s.direction * s.control.h)
    if least_order(s) == 2:
        s.history.order = s.control.order = 2
        for i in range(s.packs):
            row(s, 3)[i] = ZERO


@cold_kernel
def start(s: State) -> Status:
    """Set out from the start of the span, or from a stop."""
    control = s.control
    control.started = False
    for i in range(s.packs):
        s.history.clipped[i] = ZERO
        if s.equations.has_constraints:  # f does not give the slope, so the array's must do
            s.trial.f[i] = row(s, 1)[i] / s.history.h
        row(s, 1)[i] = ZERO
    if s.equations.has_constraints and s.lower_bounds:
        stop_at_bounds(s, s.trial.f)
    # This also sets the sensitivities' atol, so it must come before the weights.
    is_finite = s.equations.has_constraints or _has_finite_slope(s)
    copy(s.trial.clipped, s.history.clipped, s.packs)
    set_sign_safeguard(s)
    for i in range(s.packs):
        s.history.weights[i] = weight(s, i, row(s, 0)[i], row(s, 0)[i])
    if not is_finite:
        return Status.NOT_FINITE
    copy(row(s, 0), s.history.last_prediction, s.packs)
    is_given = s.settings.first_step > 0.0 and s.counts.steps == 0
    if is_given or not s.higher_index:  # whose consistent start has found a step
        control.h = s.settings.first_step if is_given else _first_step(s)
    control.h, control.first_step_limit = min(control.h, control.first_step_limit), math.inf
    distrust_jacobian(s)
    _begin(s)
    if s.events:
        s.events.begin(s.events, s)
    control.started, control.wait, control.log_error = True, 0, 0.0
    return Status.OK


@kernel
def _may_be_outside(s: State) -> bool:
    """Whether y was accepted without a call there, so that it may lie just outside f's domain."""
    return s.history.family != Family.ADAMS or s.control.single_evaluations > 0


@kernel
def _backtrack(s: State) -> bool:
    """Move y towards its prediction until f is finite there.

    The prediction was inside, and differs from y by no more than a few tolerances.
    """
    y, inside, outside = row(s, 0), s.history.last_prediction, s.trial.y
    copy(y, outside, s.packs)
    for k in range(BACKTRACKS + 1):
        for i in range(s.packs):
            y[i] = inside[i] + (1.0 - 2.0 ** (k - BACKTRACKS)) * (outside[i] - inside[i])
        if _has_finite_slope(s):
            return True
    copy(outside, y, s.packs)
    return False


@cold_kernel
def restart(s: State) -> Status:
    """Go back to order 1, with a slope that is fresh from f."""
    if s.equations.has_constraints:  # f does not give it, so the array's must do
        for i in range(s.packs):
            s.trial.f[i] = row(s, 1)[i] / s.history.h
    elif not (_has_finite_slope(s) or (_may_be_outside(s) and _backtrack(s))):
        return Status.NOT_FINITE
    _begin(s)
    return Status.OK


@cold_kernel
def complete_state(s: State) -> Status:
    """Complete a given y: with its sensitivities, and with consistent algebraic variables."""
    equations = s.equations
    if equations.has_constraints and (not s.linear or equations.review != Review.NONE):
        return Status.NEEDS_LINEAR_SOLVER
    if s.sensitivity and not s.has_begun:
        s.sensitivity.begin(s)
    if equations.has_constraints:
        if not s.start_finder.find(s.start_finder, s):
            is_final = equations.review == Review.NONE
            return Status.INCONSISTENT if is_final else Status.NEEDS_LINEAR_SOLVER
        s.history.t_old, s.unrecorded = s.reached, True
    s.has_begun, s.is_incomplete = True, False
    return Status.OK
