"""Finding the next *breakpoint*: a time at which a condition in f on t alone changes.

A captured f comes with a test, by interval arithmetic, of whether any such condition may change
between two times. Bisection with that test ends at two neighbouring doubles, and cannot miss a
pulse however short. It counts in doubles, so any span takes at most 64 halvings.
"""

import math

from ..._native.kernels import cold_kernel, entry_point, kernel
from ..._native.simd import bits_of, from_bits
from ..core.state import State
from .finder import SLIGHT_CHANGE, Breakpoints, Finding, Sample, sample_at, test_between
from .tables import lands_on_every_knot, read_ahead

NEAR = 4  # doubles; a breakpoint this near to a stop or an end is taken to be at it
CLEARANCE = 1e-30  # of the span; nearer than this to a breakpoint at zero, 1/t² may overflow
WIDEST = 2**61  # doubles
GALLOP = 4
LEEWAY = 16  # doubles, to either side of where a breakpoint is expected
STEPS_PER_BUMP = 12.0
SCALES, SCALE_RATIO = 14, 4.0  # of the interval, at which a response to a switch is looked for

# After so many needless breakpoints in a row, ever longer stretches are searched only for plain
# ones. They are needless if very close; or if near, and the forcing hardly changes between them.
CROWD = 64
CLOSE, NEARBY, LONGEST_SKIP = 5e-7, 1e-4, 0.02  # of the span
PLAIN_CROWD = 200_000  # very close ones, after which plain ones are passed over too

# Where t occurs twice, as in sin t + cos t, the test can be in doubt over all but short stretches.
# Each test adds to the doubt, and as that grows, ever wider stretches are judged by their ends.
PATIENCE, TESTS_PER_DOUBLING = 1000, 500
HOPELESS, PLAIN_HOPELESS = 21_000, 2_000_000  # tests, after which they all pass
FINEST, CONVINCING = 1e-9, 1e-3  # of the span: the first of those, and one that ends the doubt


@kernel
def _ordinal(t: float) -> int:
    """Neighbouring doubles have neighbouring ordinals."""
    return bits_of(t) if t > 0.0 else -bits_of(abs(t))


@kernel
def _time(ordinal: int) -> float:
    return math.copysign(from_bits(abs(ordinal)), float(ordinal))


@kernel
def _span(s: State) -> float:
    """The age of the run stands in for an infinite one."""
    span, age = abs(s.t_end - s.t_start), abs(s.history.t - s.t_start)
    return span if span < math.inf else age if age > 0.0 else 1.0


@kernel
def _ends_agree(finder: Breakpoints, a: float, b: float) -> bool:
    return not abs(sample_at(finder, a, Sample.BRANCH) - sample_at(finder, b, Sample.BRANCH)) > 0.0


@kernel
def _is_clear(finder: Breakpoints, s: State, a: float, b: float, last_kind: int) -> bool:
    """Of the kinds of `Finding` up to this one."""
    findings, doubts = test_between(finder, a, b), 0
    for kind in range(last_kind + 1):
        doubts += findings[kind] != 0.0
    s.stops.doubt += 1
    if doubts == 0:
        s.stops.doubt *= abs(b - a) <= CONVINCING * _span(s)
        return True
    doublings = (s.stops.doubt - PATIENCE) / TESTS_PER_DOUBLING
    is_short = doublings > 0.0 and abs(b - a) <= FINEST * _span(s) * 2.0**doublings
    is_plain = findings[Finding.PLAIN] != 0.0
    if s.stops.doubt > (PLAIN_HOPELESS if is_plain else HOPELESS):
        return True
    is_judged = (is_short and not is_plain) or abs(_ordinal(b) - _ordinal(a)) == 1
    return is_judged and _ends_agree(finder, a, b)


@cold_kernel
def _last_before_change(finder: Breakpoints, s: State, first: int, last: int, kind: int) -> int:
    """Ordinals here run in the direction of the solve."""
    width, is_closing_in = WIDEST, False
    while first < last:
        ahead = last if first >= last - width else first + width
        width = ahead - first
        if _is_clear(finder, s, s.direction * _time(first), s.direction * _time(ahead), kind):
            first = ahead
            width = max(width >> 1, 1) if is_closing_in else GALLOP * min(width, WIDEST // GALLOP)
            is_closing_in = False
        elif width == 1:
            break
        else:
            width, is_closing_in = (width + 1) >> 1, True
    return first


@kernel
def _where_expected(
    finder: Breakpoints, s: State, first: int, last: int, kind: int
) -> tuple[int, int]:
    """Narrower bounds for the search, if the gaps between breakpoints repeat or alternate."""
    sign = s.direction
    expected = _ordinal(sign * s.history.t + s.stops.gap_before)
    early, late = expected - LEEWAY, expected + LEEWAY
    if not first < early < late < last:
        return first, last
    t_first, t_early, t_late = sign * _time(first), sign * _time(early), sign * _time(late)
    if not _is_clear(finder, s, t_first, t_early, kind):
        return first, last
    return early, last if _ends_agree(finder, t_early, t_late) else late


@cold_kernel
def _before_next(finder: Breakpoints, s: State, first: int, last: int, kind: int) -> int:
    early, late = _where_expected(finder, s, first, last, kind)
    before = _last_before_change(finder, s, early, late, kind)
    return _last_before_change(finder, s, late, last, kind) if before == late < last else before


@kernel
def _before_condition_or_knot(finder: Breakpoints, s: State, first: int, last: int) -> int:
    sign = s.direction
    if lands_on_every_knot(finder, s, sign * _time(first)):
        return _before_next(finder, s, first, last, Finding.KNOT.value)
    last = _before_next(finder, s, first, last, Finding.OTHER.value)
    wanted = read_ahead(finder, s, sign * _time(first), sign * _time(last), _span(s))
    return _last_before_change(finder, s, _ordinal(sign * wanted), last, Finding.KNOT.value)


@kernel
def _after_changes(finder: Breakpoints, s: State, first: int, last: int) -> int:
    while True:
        before = _last_before_change(finder, s, first, last, Finding.KNOT.value)
        if before == last:
            return first
        first = before + 1


@kernel
def _past_crowd(s: State, first: int, last: int, excess: int) -> int:
    """Where the stretch ends that is left out, once a crowd is larger by this than is borne."""
    share = min(CLOSE * 2.0**excess, LONGEST_SKIP) if excess >= 0 else 0.0
    return min(_ordinal(_time(first) + share * _span(s)), last)


@kernel
def _is_needless(finder: Breakpoints, s: State, a: float, b: float) -> bool:
    """Whether a breakpoint is, that is the first after a, and lies just before b."""
    gap = abs(b - a) / _span(s)
    if not CLOSE < gap <= NEARBY:
        return gap <= CLOSE
    between = sample_at(finder, 0.5 * (a + b), Sample.FORCING)
    before, after = sample_at(finder, a, Sample.FORCING), sample_at(finder, b, Sample.FORCING)
    return abs(between - before) + abs(after - between) < SLIGHT_CHANGE


@kernel
def _search(finder: Breakpoints, s: State, first: int, last: int) -> int:
    """The last double before the next breakpoint that is worth landing on; or ``last``."""
    stops, sign = s.stops, s.direction
    plain_from = _past_crowd(s, first, last, stops.plain_crowd - PLAIN_CROWD)
    all_from = max(_past_crowd(s, first, last, stops.crowd - CROWD), plain_from)
    before = _last_before_change(finder, s, plain_from, all_from, Finding.PLAIN.value)
    if before == all_from:
        before = _before_condition_or_knot(finder, s, all_from, last)
    stops.doubt = max(stops.doubt - TESTS_PER_DOUBLING, 0)
    after = sign * _time(min(before + 1, last))
    is_close = abs(after - sign * _time(plain_from)) <= CLOSE * _span(s)
    if test_between(finder, sign * _time(before), after)[Finding.PLAIN] != 0.0 or before == last:
        stops.plain_crowd = stops.plain_crowd + (before < last) if is_close else 0
    if all_from <= before and all_from < last:
        is_needless = _is_needless(finder, s, sign * _time(all_from), after)
        stops.crowd = stops.crowd + (before < last) if is_needless else 0
    return before


@kernel
def _confine(s: State, first: float, last: float) -> None:
    """Give f only the times between these, which are counted in the direction of the solve."""
    clearance = CLEARANCE * min(last - first, _span(s))
    first = clearance if 0.0 < first < clearance and s.history.t != s.t_start else first
    last = -clearance if -clearance < last < 0.0 else last
    ends = s.direction * first, s.direction * last
    s.stops.low, s.stops.high = min(ends), max(ends)


@kernel
def _time_to_turn(finder: Breakpoints, s: State, t: float, length: float) -> float:
    """Roughly how long after t the forcing first turns back; infinity if it does not."""
    offset = length * SCALE_RATIO**-SCALES
    latest, trend = sample_at(finder, t, Sample.FORCING), 0.0
    for _ in range(SCALES):
        offset *= SCALE_RATIO
        change = sample_at(finder, t + s.direction * offset, Sample.FORCING) - latest
        if abs(change) > SLIGHT_CHANGE:
            if change * trend < 0.0:
                return offset / SCALE_RATIO
            latest, trend = latest + change, change
    return math.inf


@kernel
def _resolve_bump(finder: Breakpoints, s: State) -> None:
    """f is the same at both ends of an arch of |sin t|, and of a response that starts at a switch.

    So the error test would pass one step across either.
    """
    stops, low, high = s.stops, s.stops.low, s.stops.high
    stops.longest_step, length = math.inf, min(high - low, _span(s))
    if stops.crowd > 0:
        return
    turn = _time_to_turn(finder, s, low if s.direction > 0.0 else high, length)
    if turn < math.inf:
        s.control.first_step_limit = min(s.control.first_step_limit, turn / SCALE_RATIO)
    if SCALE_RATIO * turn == length and stops.t == stops.next_breakpoint:
        stops.longest_step, s.scales.longest_step = length / STEPS_PER_BUMP, 0.0


@entry_point
def find(finder: Breakpoints, s: State) -> None:
    """End the interval that has just been opened at its first breakpoint, if it has one.

    One at the very start is left alone: `t > 0` there guards a singularity, which f must not near.
    """
    stops, sign = s.stops, s.direction
    s.stalls.nearly_linear = 0  # as the steps after a restart are
    if finder.renews_step_limit:
        s.stalls.step_limit = s.counts.steps + s.settings.step_limit
    first = _ordinal(min(sign * stops.low, sign * stops.high))
    last = _ordinal(max(sign * stops.low, sign * stops.high))
    near = min(first + NEAR, last)
    if s.history.t == s.t_start:
        near = min(max(near, _ordinal(_time(first) + CLEARANCE * _span(s))), last)
    else:
        first = _after_changes(finder, s, first, near)
    before = _search(finder, s, near, last)
    if before < last - NEAR:
        landing = before + (before & 1)  # of the two doubles, the one that a person would write
        stops.t = stops.next_breakpoint = sign * _time(landing)
        stops.gap_before, stops.last_gap = stops.last_gap, abs(stops.t - s.history.t)
        before = landing - 1
    _confine(s, _time(first), _time(before))
    _resolve_bump(finder, s)
