"""Which knots of a table are worth a restart.

All those of a short table are. A long one is mostly a fine sample of a curve, which the error test
can follow. But a step may leap over a shower in a record of rain. So the table is read ahead, once
between each two knots, for a change that stands out from those before it and is later undone.
"""

import math

from ..._native.kernels import cold_kernel, kernel
from ..core.state import State
from .finder import SLIGHT_CHANGE, Breakpoints, Finding, Sample, sample_at, test_between

COARSE = 400  # knots in the span, of a short table
TOO_FINE = 20_000  # likewise, of one that is too costly to read
MOST_READ = 100_000  # in a run, which may go round a periodic table many times
SUDDEN = 8.0  # a change that stands out, over the earlier ones
SPIKE = 64.0  # or over the sum of itself and the one before
VAST = 1.0  # or one by a factor of e, as where a spline rings
OPENING = 4  # the first changes have none before them, and are compared with the least of so many
# A search reads this many knots, and this many more for each that the run has passed since the last
# search. So one that is repeated at every action costs little.
FIRST_READING, READING_GROWTH = 256.0, 8.0
MOST_TRIES = 64  # to part two knots, which may coincide


@kernel
def _knots(finder: Breakpoints, a: float, b: float) -> float:
    return test_between(finder, a, b)[Finding.KNOTS]


@kernel
def _past_one_knot(finder: Breakpoints, t: float, end: float, guess: float) -> float:
    """A time between the next knot and the one after, or else the end. The guess is of the gap."""
    sign, left = math.copysign(1.0, end - t), abs(end - t)
    short, long, width = 0.0, math.inf, guess
    for _ in range(MOST_TRIES):
        ahead = t + sign * width if width < left else end
        count = _knots(finder, t, ahead)
        if count == 1.0 or (count == 0.0 and ahead == end):
            return ahead
        short, long = (width, long) if count == 0.0 else (short, min(width, left))
        width = min(2.0 * width, 0.5 * (short + long))
    return t + sign * long if long < left else end


@kernel
def _least_opening_change(finder: Breakpoints, t: float, end: float, gap: float) -> float:
    least, value = math.inf, sample_at(finder, t, Sample.FORCING)
    for _ in range(OPENING):
        t = _past_one_knot(finder, t, end, gap)
        change = sample_at(finder, t, Sample.FORCING) - value
        least, value = change if abs(change) < abs(least) else least, value + change
    return least


@kernel
def _stands_out(change: float, last: float, before_last: float, mean: float) -> bool:
    """Beside the mean too, since the flank of a wide bump steepens only by degrees."""
    usual = min(max(abs(last), abs(before_last)), mean)
    return abs(change) > max(SLIGHT_CHANGE, min(SUDDEN * usual, SPIKE * abs(change + last), VAST))


@cold_kernel
def _read(
    finder: Breakpoints, s: State, start: float, end: float, gap: float, most: float
) -> float:
    """Mark the edge of the first pulse as lively. Return the time from which to land."""
    stops, earlier, t = s.stops, start, start
    value = sample_at(finder, start, Sample.FORCING)
    last = before_last = _least_opening_change(finder, start, end, gap)
    variation, count = abs(last), 1.0
    edge_from, edge_until, foot, rise = end, end, value, 0.0  # the latest that is yet to be undone
    while t != end and count <= most:
        ahead = _past_one_knot(finder, t, end, gap)
        change = sample_at(finder, ahead, Sample.FORCING) - value
        stops.knots_read += 1
        is_edge = _stands_out(change, last, before_last, variation / count)
        if (is_edge and change * rise < 0.0) or (value + change - foot) * rise < 0.5 * rise * rise:
            stops.lively_from, stops.lively_until = edge_from, edge_until
            return edge_from
        if is_edge:
            goes_on = (edge_until == t) | (edge_until == earlier)  # with a pause of a knot at most
            edge_from = edge_from if goes_on else earlier
            edge_until, foot, rise = ahead, value, change
        earlier, t, gap, value = t, ahead, abs(ahead - start) / count, value + change
        before_last, last, variation, count = last, change, variation + abs(change), count + 1.0
    return t


@kernel
def lands_on_every_knot(finder: Breakpoints, s: State, t: float) -> bool:
    stops, sign = s.stops, s.direction
    is_lively = sign * stops.lively_from <= sign * t < sign * stops.lively_until
    return is_lively or _knots(finder, s.t_start, s.t_end) <= COARSE


@kernel
def read_ahead(finder: Breakpoints, s: State, t: float, end: float, span: float) -> float:
    """Return the time between t and the end, from which the next knot is to be landed on."""
    stops, knots = s.stops, _knots(finder, s.t_start, s.t_start + s.direction * span)
    if not (knots <= TOO_FINE and stops.knots_read < MOST_READ and _knots(finder, t, end) > 0.0):
        return end
    passed = 0.0 if math.isnan(stops.read_from) else _knots(finder, stops.read_from, t)
    most, stops.read_from = FIRST_READING + READING_GROWTH * passed, t
    return _read(finder, s, t, end, span / max(knots, 1.0), most)
