"""Where in time a step ends, and the stops that it must land on.

Steps end on doubles, so that y belongs to exactly the t that is reported with it. A step
shorter than the spacing of doubles is still taken: it adds to a fraction that is kept beside t.
"""

import math

from ..._native.kernels import cold_kernel, kernel, shared_kernel
from ..._native.simd import bits_of, from_bits
from ..._native.vectors import ROUNDOFF
from .rhs import inside
from .state import State

STRETCH = 1.05  # a step may be this much longer than planned, in order to land
LATEST_TIME = 1e300


@kernel
def next_double(t: float, direction: float) -> float:
    if t == 0.0:
        return direction * from_bits(1)
    return from_bits(bits_of(t) + (1 if t * direction > 0.0 else -1))


@kernel
def _set(s: State, t: float, fraction: float, h: float) -> None:
    s.equations.between.share = 0.0
    s.trial.t, s.trial.t_fraction, s.trial.h = t, fraction, h


@cold_kernel
def evaluate_at_fraction(s: State, fraction: float) -> None:
    """Have f evaluated this far beyond the history's t, until the next step is placed."""
    between, t = s.equations.between, s.history.t
    following = next_double(t, s.direction)
    between.share, between.next_t = fraction / (following - t), inside(s, following)


@cold_kernel
def _place_substep(s: State, h: float) -> None:
    history = s.history
    following = next_double(history.t, s.direction)
    remaining = (following - history.t) - history.t_fraction
    if h >= abs(remaining):
        _set(s, following, 0.0, remaining)
    else:
        signed = math.copysign(min(h, 0.5 * abs(remaining)), s.direction)
        _set(s, history.t, history.t_fraction + signed, signed)
        evaluate_at_fraction(s, s.trial.t_fraction)


@cold_kernel
def _place_near_stop(s: State, h: float) -> None:
    t, settings = s.history.t, s.settings
    remaining = abs(s.stops.t - t)
    if remaining > min(STRETCH * h, settings.max_step):
        # Two equal steps, not a full one and a sliver.
        h = max(0.5 * remaining, settings.min_step, ROUNDOFF * abs(t))
        if h < remaining:
            end = t + s.direction * h
            _set(s, end, 0.0, end - t)
            return
    _set(s, s.stops.t, 0.0, s.stops.t - t)


@shared_kernel
def place_step(s: State) -> None:
    """Turn the planned step size into the trial's t and h, never passing a stop or the end."""
    history, settings = s.history, s.settings
    t = history.t
    h = min(max(s.control.h, settings.min_step), settings.max_step)
    if h < ROUNDOFF * abs(t) or history.t_fraction != 0.0:
        _place_substep(s, h)
    elif abs(s.stops.t - t) <= 2.0 * h:
        _place_near_stop(s, h)
    else:
        end = t + s.direction * h
        _set(s, end, 0.0, end - t)
    s.trial.ratio = s.trial.h / history.h


@kernel
def rewind_stops(s: State) -> None:
    stops = s.stops
    low, high = 0, stops.count
    while low < high:  # count the stops below the start; going backward, those at it too
        middle = (low + high) >> 1
        t = stops.times[middle]
        if t < s.t_start or (t == s.t_start and s.direction < 0.0):
            low = middle + 1
        else:
            high = middle
    stops.next = low if s.direction > 0.0 else low - 1
    stops.t = stops.low = stops.high = s.t_start


@kernel
def next_stop(s: State) -> float:
    """NaN if there is none."""
    stops = s.stops
    return stops.times[stops.next] if 0 <= stops.next < stops.count else math.nan


@kernel
def is_next_stop(s: State, t: float) -> bool:
    """Whether declared or found."""
    return t == next_stop(s) or t == s.stops.next_breakpoint


@kernel
def open_interval(s: State) -> None:
    """Pass the stop at the present time, if there is one, and look ahead to the next."""
    stops, t = s.stops, s.history.t
    first = next_double(t, s.direction) if is_next_stop(s, t) else t
    if next_stop(s) == t:
        stops.next += int(s.direction)
    stops.last_breakpoint, stops.next_breakpoint = stops.next_breakpoint, math.nan
    stops.t = last = s.t_end
    if (s.t_end - next_stop(s)) * s.direction >= 0.0:
        stops.t = next_stop(s)
        last = next_double(stops.t, -s.direction)
    if (last - first) * s.direction < 0.0:  # no double lies between; the interval is [t, t + ulp)
        first = last = min(t, stops.t)
    stops.low, stops.high = min(first, last), max(first, last)
    stops.may_have_moved = False
    if s.breakpoints:
        s.breakpoints.find(s.breakpoints, s)


@cold_kernel
def reopen_interval(s: State) -> None:
    """Look ahead again from within it, since what f reads may have changed."""
    s.stops.next_breakpoint = s.stops.last_breakpoint
    open_interval(s)
