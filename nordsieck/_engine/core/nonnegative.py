"""Components that must not be negative.

fun sees only feasible states, and cannot drive down a component whose bound is active. A step that
still ends below zero is projected back if that is within the tolerance, or else rejected.
"""

import math

from ..._native.calling.calls import Callback, call
from ..._native.datatypes import Doubles, Packs, Ref
from ..._native.kernels import cold_kernel, entry_point, kernel
from ..._native.simd import ZERO, larger, magnitude, smaller, square, total, where_negative
from .codes import Family, Verdict
from .history import row
from .state import State

CLIPPED_CHANGE = 0.3  # the relative change in a step, beyond which the step stops growing
MOST_PUSHES = 30
NEGLIGIBLE = 1e-3  # a clipped f, in tolerances per step
RESIDUE = 1e-6  # likewise, the slope that rounding may leave to a component at rest


class Bounded(Callback):
    inner: Ref[Callback]
    state: Ref[State]
    active_at: Doubles  # the bound, for the components whose y' is a positive multiple of their f


@entry_point
def invoke_bounded(bounded: Bounded, t: float, y: Doubles, dy: Doubles) -> None:
    s = bounded.state
    bounds, last, slope = s.lower_bounds.scalars, row(s, 0).scalars, row(s, 1).scalars
    clipped, weights = s.trial.clipped.scalars, s.history.weights.scalars
    for k in range(s.n):
        # A bound becomes active only if f pushes at zero itself, which in kinetics it never does.
        # From then on, going by the last step keeps f smooth, as Newton's method needs.
        was_at_bound = last[k] <= bounded.active_at[k] and slope[k] * weights[k] <= RESIDUE
        clipped[k] = was_at_bound and (y[k] <= 0.0 or s.history.clipped.scalars[k] != 0.0)
        if y[k] < bounds[k]:
            y[k] = 0.0
    call(bounded.inner, t, y, dy)
    for k in range(s.n):
        if clipped[k] != 0.0 and dy[k] * s.direction < 0.0:
            clipped[k], dy[k] = dy[k], 0.0
        else:
            clipped[k] = 0.0


@kernel
def _follow_clipped(s: State) -> None:
    """The error test cannot see an f that has been cut off, yet steps must not skip its turning."""
    now, before, h = s.trial.clipped.scalars, s.history.clipped.scalars, abs(s.trial.h)
    s.trial.longest_next = math.inf
    for k in range(s.n):
        if now[k] != 0.0 and before[k] != 0.0 and now[k] != before[k]:
            size = max(abs(now[k]), abs(before[k])) * h * s.history.weights.scalars[k]
            ratio = max(CLIPPED_CHANGE * abs(now[k] / (now[k] - before[k])), 1.0)
            if size > NEGLIGIBLE:
                s.trial.longest_next = min(s.trial.longest_next, ratio * h)
        before[k] = now[k]


@kernel
def project(s: State, y: Packs) -> None:
    if s.lower_bounds:
        for i in range(s.packs):
            y[i] = larger(s.lower_bounds[i], y[i])


@kernel
def stop_at_bounds(s: State, slope: Packs) -> None:
    """For a slope that has not come from f: zero where it would take y below its bound."""
    y, lower = row(s, 0).scalars, s.lower_bounds.scalars
    for k in range(s.n):
        if y[k] <= lower[k] and slope.scalars[k] * s.direction < 0.0:
            slope.scalars[k] = 0.0


@kernel
def _keep_resting(s: State) -> None:
    """J need not show that f is cut off, so Newton's method can lift a component off its bound."""
    trial = s.trial
    for i in range(s.block_packs):
        above = larger(trial.y[i], ZERO)
        leak = where_negative(0.0 - magnitude(trial.clipped[i]), above, ZERO)
        trial.y[i] -= leak
        trial.correction[i] -= leak


@cold_kernel
def enforce(s: State) -> Verdict:
    """For a trial step that has passed its other tests."""
    trial, squares, pushing = s.trial, ZERO, ZERO
    if s.history.family != Family.ADAMS:
        _keep_resting(s)
    for i in range(s.packs):
        lift = larger(s.lower_bounds[i], trial.y[i]) - trial.y[i]
        squares += square(lift * s.history.weights[i])
        evaluated = trial.predicted[i] if s.history.family != Family.ADAMS else trial.y[i]
        pushing += where_negative(evaluated, smaller(lift * trial.f[i] * s.direction, ZERO), ZERO)
        trial.y[i] += lift
        if s.history.family != Family.ADAMS:
            trial.correction[i] += lift
    if total(squares) * s.n > 1.0:
        s.control.pushes += 1
        return Verdict.NEGATIVE
    s.control.pushes *= total(squares) * s.n > NEGLIGIBLE**2
    _follow_clipped(s)
    # The solution has a corner here, which the history cannot follow.
    if total(pushing) < 0.0 and not s.equations.implicit:
        s.control.started = False
    return Verdict.PASSED


@kernel
def is_driven_below(s: State) -> bool:
    """An implicit equation has no f to cut off, so a component cannot rest on its bound."""
    return bool(s.equations.implicit) and s.control.pushes > MOST_PUSHES
