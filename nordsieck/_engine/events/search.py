"""Searching the last step for the roots of an event function g, one window at a time.

A window is the whole step unless g has a shorter time scale of its own, so the steps never depend
on the events. One call is enough if g is far from zero for the way in which it is moving.
Otherwise the window is sampled in quarters, and halved until those resolve it. Halving alone would
never end on noise, so it has a floor, which is lowered only to where g has proved to be smooth.
"""

import math

from ..._native.datatypes import Doubles, Table
from ..._native.kernels import cold_kernel, kernel
from ..._native.memory import view_as
from ..._native.vectors import ROUNDOFF
from ..core.clock import is_next_stop, next_double
from ..core.history import row
from ..core.interpolant import value_at
from ..core.state import State
from .event import Event, evaluate, value
from .jumps import Jumps
from .roots import cross_part, move, quartic_at

PARTS = 4
SAMPLES = 2 * (PARTS + 1)  # of a window, and of a trial of a shorter one
CLEARANCE = 2.0  # g is far from zero if it is this many times further than it moves
SWING_DECAY = 0.75  # per window
SURPRISE = 32.0  # a change this many times the expected one is taken to be as much larger again
UNRESOLVED = 0.25  # third differences as a part of the range of the samples
# Evenly spaced samples can alias a quick oscillation, so the quartic is checked between them.
CHECKS = 3
CHECK_POINTS = Table([math.sqrt(12.0), math.sqrt(2.0), math.sqrt(7.0)])
MISFIT, EXACT_FIT = 0.03, 1e-5  # by the same measure: a check fails, or needs no second one
GROWTH_MARGIN, LARGEST_GROWTH = 0.7, 16.0  # of a window that was sampled
SHORTEST_WINDOW = 1.0 / 16.0  # as a part of the step, or of the event's own scale
SCALE_TRIALS = 10  # each a quarter of the last
ISOLATED = 1.0 / 256.0  # a trial with this part of the window's range has left its feature behind
NOISE = 1e-6  # as a part of the largest |g|; single precision stays below it
MOST_ROUGH = 8  # g counts as noise once this many more windows were unresolved than resolved
GAP_SHARE = 0.117  # the longest window of a piecewise g, as a part of the gaps between roots
STRETCH = 1.01  # a window may be this much longer, to leave no sliver

_as_jumps = view_as(Jumps)


@kernel
def _bounds(g: Doubles) -> tuple[float, float]:
    low = high = g[0]
    for k in range(1, PARTS + 1):
        low, high = min(low, g[k]), max(high, g[k])
    return low, high


@kernel
def _size(g: Doubles) -> float:
    """What the samples must be resolved against: their range, or their distance from zero."""
    low, high = _bounds(g)
    return max(high - low, low, -high)


@cold_kernel
def _roughness(g: Doubles, size: float) -> float:
    """Above 1 if the samples do not resolve g. It grows as the square of the window."""
    finite = 0
    for k in range(PARTS + 1):
        finite += math.isfinite(g[k])
    if finite <= PARTS:
        return math.inf if finite else 0.0
    third = max(abs(g[3] - g[0] - 3.0 * (g[2] - g[1])), abs(g[4] - g[1] - 3.0 * (g[3] - g[2])))
    return third / (UNRESOLVED * size) if third > 0.0 else 0.0


@cold_kernel
def _sample(event: Event, s: State, g: Doubles, a: float, b: float) -> None:
    """Fill in the samples between the two ends."""
    for k in range(1, PARTS):
        g[k] = value(event, s, a + k * ((b - a) / PARTS))


@cold_kernel
def _is_aliased(event: Event, s: State, g: Doubles, a: float, b: float, checks: int) -> bool:
    size = _size(g)
    for k in range(checks):
        x = CHECK_POINTS[k]
        misfit = abs(value(event, s, a + x * ((b - a) / PARTS)) - quartic_at(g, x)[0])
        if misfit > MISFIT * size:
            return True
        if not misfit > EXACT_FIT * size:
            break
    return False


@cold_kernel
def _find_scale(event: Event, s: State, g: Doubles, b: float) -> bool:
    """Look within this window for a much shorter one in which g is smooth and still swings widely.

    Noise is smooth in none, and beside a discontinuity g hardly moves.
    """
    low, high = _bounds(g)
    spread, width, trial = high - low, b - event.t, g + (PARTS + 1)
    a = event.t + CHECK_POINTS[1] * (width / PARTS)  # unlikely to lie on a discontinuity
    if event.rough_windows >= MOST_ROUGH or not math.isfinite(spread):
        return False
    trial[0] = value(event, s, a)
    for _ in range(SCALE_TRIALS):
        width /= PARTS
        if abs(width) < PARTS**3 * ROUNDOFF * abs(b):
            return False
        trial[PARTS] = value(event, s, a + width)
        _sample(event, s, trial, a, a + width)
        low, high = _bounds(trial)
        size = high - low
        if not size > max(ISOLATED * spread, NOISE * event.size):
            return False
        if _roughness(trial, size) < 1.0 and not _is_aliased(event, s, trial, a, a + width, CHECKS):
            event.scale = event.window = abs(width)
            return True
    event.rough_windows = 2 * MOST_ROUGH
    return False


@cold_kernel
def _is_above_noise(event: Event, s: State) -> bool:
    size, y = event.size, row(s, 0).scalars
    for k in range(s.n):
        size = max(size, abs(y[k]))
    return max(abs(event.g), event.swing) > NOISE * size


@kernel
def _next_window(event: Event, s: State) -> float:
    """The pieces of a square wave say nothing of its period, so its roots must."""
    window = event.window
    if event.is_piecewise and event.occurrences > 0 and event.rough_windows < MOST_ROUGH:
        longest = GAP_SHARE * max(event.first_gap, abs(event.t - event.last_root))
        if 0.0 < longest < window and _is_above_noise(event, s):
            window = longest
    return max(window, 16.0 * ROUNDOFF * abs(event.t))


@kernel
def _plan_window(event: Event, s: State, width: float, growth: float) -> None:
    """A window that the end of a step has cut short does not shorten the next."""
    kept = min(event.window, abs(s.history.t - s.history.t_old))
    event.window = max(growth * width, kept)


@cold_kernel
def _search(event: Event, s: State, g: Doubles, b: float, checks: int) -> None:
    """Move through the window up to b, or through its first part. g has its last sample."""
    a, step = event.t, abs(s.history.t - s.history.t_old)
    shortest = max(SHORTEST_WINDOW * min(step, event.scale), 16.0 * ROUNDOFF * abs(b))
    g[0] = event.g
    while True:
        _sample(event, s, g, a, b)
        width, roughness = abs(b - a), _roughness(g, _size(g))
        if roughness <= 1.0 and _is_aliased(event, s, g, a, b, checks):
            roughness = math.inf
        if roughness <= 1.0 or width <= 1.5 * shortest:  # the margin is for rounding
            break
        low, high = _bounds(g)
        if high - low < math.inf:  # what was seen in the second half is still to come
            event.swing = max(event.swing, high - low)
        b, g[PARTS], checks = a + 2.0 * ((b - a) / PARTS), g[2], CHECKS
        event.window = abs(b - a)
    if roughness <= 1.0:
        low, high = _bounds(g)
        growth = min(max(GROWTH_MARGIN / math.sqrt(roughness), 1.0), LARGEST_GROWTH)
        _plan_window(event, s, width, growth if high > low else math.inf)
        event.scale = max(event.scale, width)
        if high > low or _is_above_noise(event, s):
            event.rough_windows = max(event.rough_windows - 1, 0)
    elif _find_scale(event, s, g, b):
        event.slope = math.nan
        return
    else:
        event.rough_windows, event.is_piecewise = min(event.rough_windows + 1, 2 * MOST_ROUGH), True
        if event.rough_windows >= MOST_ROUGH:
            event.scale = math.inf
        event.window = max(2.0 * width, shortest)
    event.slope = (g[PARTS] - g[0]) / (b - a)
    for k in range(PARTS):
        t = b if k == PARTS - 1 else a + (k + 1) * ((b - a) / PARTS)
        if t != event.t and cross_part(event, s, g, k, t):
            return


@kernel
def _cross_window(event: Event, s: State, samples: Doubles, end: float) -> None:
    remaining, window, b = abs(end - event.t), _next_window(event, s), end
    if remaining > STRETCH * window:
        b = event.t + s.direction * min(window, 0.5 * remaining)
    g, width = value(event, s, b), b - event.t
    if not (math.isfinite(g) or math.isfinite(event.g) or g * event.g < 0.0):
        event.t, event.g, event.window = b, g, math.inf
        return
    change, expected = abs(g - event.g), abs(event.slope * width)
    is_foreseen = change < SURPRISE * (expected + event.swing)
    motion = (change if is_foreseen else SURPRISE * change) + expected
    motion, distance = max(motion, event.swing), min(abs(g), abs(event.g))
    event.is_piecewise |= change == 0.0
    if change < math.inf:
        event.swing, event.size = max(change, SWING_DECAY * event.swing), max(event.size, abs(g))
    if distance > CLEARANCE * motion and math.isfinite(change + expected):
        # At an extreme, the motion grows as the square of the window.
        _plan_window(event, s, abs(width), math.sqrt(distance / motion))
        if event.rough_windows > 0 and _is_above_noise(event, s):
            event.rough_windows -= 1
        event.t, event.g, event.slope = b, g, (g - event.g) / width
    else:
        samples[PARTS] = g
        # A window that has grown from resolved ones needs less checking, and a whole step none.
        checks = int(b != end) if is_foreseen and window < math.inf else CHECKS
        _search(event, s, samples, b, checks)


@kernel
def only_constraints_jump(s: State, stop: int) -> bool:
    """At such a stop, g has no value on the far side until the restart has made y consistent."""
    if s.jumps and 0 <= stop < s.stops.count and s.stops.times[stop] == s.history.t:
        first = _as_jumps(s.jumps).first
        return s.equations.has_constraints and first[stop] == first[stop + 1]
    return s.equations.has_constraints


@cold_kernel
def value_past_stop(event: Event, s: State) -> float:
    """At the end of the step, but with the time that fun is given on the far side of a stop."""
    t = s.history.t
    return evaluate(event, s, next_double(t, s.direction), value_at(s, t))


@cold_kernel
def _cross_stop(event: Event, s: State) -> None:
    """Like fun, g may be discontinuous at a stop. A change of sign there is a root on the stop."""
    t = s.history.t
    g = value(event, s, t)
    if g != 0.0 and t != s.t_end:
        g = event.g if only_constraints_jump(s, s.stops.next) else value_past_stop(event, s)
    move(event, s, t, g)


@cold_kernel
def advance(event: Event, s: State, samples: Doubles) -> None:
    """Move the event towards the end of the step, as far as a root. ``samples`` is scratch."""
    end = s.history.t
    if is_next_stop(s, end):
        end = next_double(end, -s.direction)
    if event.t == end:
        _cross_stop(event, s)
    else:
        _cross_window(event, s, samples, end)
