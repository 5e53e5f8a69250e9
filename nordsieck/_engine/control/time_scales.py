"""Not leaping over what f does between the ends of a step.

The error test sees f only there. Where the solution is flat it lets the step grow until that spans
whole pulses of a forcing. So the step is also limited by the time scales that the run has shown:
its span, its age, and the gaps between *kinks*, where f or a derivative of it has jumped.
"""

import math

from ..._native.datatypes import Packs, Table
from ..._native.kernels import cold_kernel, kernel, shared_kernel
from ..._native.vectors import copy, norm
from ..core.codes import Family, Verdict
from ..core.history import last_evaluated, row
from ..core.rhs import evaluate_aside
from ..core.state import State
from ..core.weights import ROUGH_CONSTANT
from .step_and_order import log_of_root, trend_of

SPAN_SHARE = 0.1  # no step is longer than this part of the span,
BRIEF = 0.5  # unless y and y' would change by less than this part of themselves over all of it
BRIEF_STEPS = 12  # a run that has taken more has shown a shorter time scale
# Until there is a kink, a step may be this part of the age of the run, or this many times the mean
# step, within these parts of the span. The second entries are for an f known to depend on t.
AGE_SHARE, MEAN_STEPS = Table([0.25, 0.125]), Table([12.0, 4.0])
LEAST_SHARE, MOST_SHARE = 7.1e-4, Table([0.0207, 0.05])  # not round, as periods tend to be
FLAT = 1e-20  # the squared error of a step on which f was constant, whose length means nothing
RETEST = 16.0  # times the age at which f did not seem to depend on t

FIRST_STEPS = 2  # after a restart, whose failures are no surprise
SURPRISE = 6.0  # log2 of a failed step's error over the expected one, that marks a kink
DEEP_CUT = 30.0  # of the step, that marks the edge of a pulse even if f does not depend on t
EXTENT = 3.0  # of a kink, in the steps that failed at it
GAP_SHARE = 0.125  # of the longest gap: what lies between two kinks may not have shown itself
PULSE_SHARE = 0.6  # of the shortest: a step must end within each pulse
MOST_PULSES = 100.0  # one that would fit more often into the longest gap is too costly to look for
FADING = 1.15  # of the memory of a gap, at each kink
# As y grows so does its tolerance, and kinks go unnoticed. So after this many, the memory of their
# gaps is kept, unless one comes that is this many times as long.
PATTERN, NEW_PATTERN = 6, 20.0
FAINT = 1e-8  # the squared error of a step, below which it is no sign of such a kink
FULL = 1.0  # and about that of one after which the controller shortened the step
ERROR_FADING = 64.0  # at each step, of the memory of a squared error
OVERDUE = 2.0  # longest gaps without a sign, after which the pattern is no longer looked for


@cold_kernel
def _depends_on_time(s: State, t: float, y: Packs) -> bool:
    """Whether f at this t differs from the trial's f, which was evaluated at this y."""
    copy(y, s.trial.argument, s.block_packs)
    other, differences = evaluate_aside(s, t, s.history.family == Family.ADAMS).scalars, 0
    for k in range(s.n):
        differences += other[k] != s.trial.f.scalars[k]
    return differences > 0


@kernel
def _is_surprise(s: State, verdict: Verdict, failures: int) -> bool:
    ages = s.history.ages.scalars
    if ages[FIRST_STEPS] == ages[FIRST_STEPS + 1]:
        return False
    if s.scales.is_forced and s.scales.kinks > 0:  # one left out would double the gap
        return True
    if verdict != Verdict.INACCURATE:
        return False
    return failures > 1 or trend_of(s, log_of_root(s.trial.error_squared)) > SURPRISE


@kernel
def _last_gap(s: State) -> float:
    return abs(s.scales.last_kink - s.scales.kink_before)


@kernel
def _is_pattern(s: State) -> bool:
    return s.scales.kinks >= PATTERN and _last_gap(s) < NEW_PATTERN * s.scales.longest_gap


@kernel
def _last_pulse(s: State) -> float:
    return _last_gap(s) if s.scales.is_sharp else math.inf


@kernel
def _add_kink(s: State) -> None:
    scales, gap = s.scales, _last_gap(s)
    if MOST_PULSES * gap > scales.longest_gap:  # else the last two were the same kink after all
        if _is_pattern(s):
            scales.shortest_gap = min(scales.shortest_gap, _last_pulse(s))
        else:
            scales.shortest_gap = min(FADING * scales.shortest_gap, _last_pulse(s))
            scales.longest_gap = max(scales.longest_gap / FADING, gap)
    scales.kink_before = scales.last_kink if scales.kinks > 0 else s.t_start
    scales.kinks, scales.is_confirmed = scales.kinks + 1, True


@cold_kernel
def note_failure(s: State, verdict: Verdict, failures: int) -> None:
    """Each failure at a kink makes it surer, and places it better."""
    scales, t = s.scales, s.trial.t
    if scales.failures == 0 or (t - scales.failed_at) * s.direction > scales.extent:
        if not _is_surprise(s, verdict, failures):
            return
        scales.failures, scales.first_step, scales.is_confirmed = 0, abs(s.trial.h), False
        scales.is_forced = scales.is_forced or _depends_on_time(s, s.history.t, s.trial.predicted)
    scales.failures += 1
    scales.failed_at, scales.extent, scales.longest_step = t, EXTENT * abs(s.trial.h), 0.0
    is_repeated = scales.failures > 1
    scales.is_rough = scales.is_rough or is_repeated
    scales.least_constant = ROUGH_CONSTANT if is_repeated else 0.0
    if not scales.is_confirmed and (scales.is_forced or is_repeated):
        _add_kink(s)
    if scales.is_confirmed:
        is_deep = DEEP_CUT * abs(s.trial.h) < scales.first_step
        scales.last_kink, scales.is_sharp = t, is_deep or (scales.is_forced and is_repeated)
        scales.last_sign = t


@kernel
def _quiet_time(s: State) -> float:
    return (s.history.t - s.scales.last_sign) * s.direction


@kernel
def _follow_pattern(s: State) -> None:
    """A kink that no longer fails a step still raises its error, or has the next one shortened."""
    scales, counts = s.scales, s.counts
    if scales.jacobians != counts.jacobians:  # a new one raises the error, and that is no surprise
        scales.jacobians, scales.recent_error = counts.jacobians, FULL
    was_shortened = counts.steps > scales.held_at + 1
    error = FULL if was_shortened else s.trial.error_squared
    is_surprise = error > FAINT and log_of_root(error / scales.recent_error) > SURPRISE
    if is_surprise and 0.0 < _quiet_time(s) < OVERDUE * scales.longest_gap:
        scales.last_sign = s.history.t
    scales.held_at = counts.steps
    scales.recent_error = max(error, scales.recent_error / ERROR_FADING, FLAT)


@kernel
def _limit_by_pulses(s: State, scale: float) -> float:
    longest = math.inf
    for pulse in _last_pulse(s), s.scales.shortest_gap:
        if scale < MOST_PULSES * pulse:
            longest = min(longest, PULSE_SHARE * pulse)
    return longest


@kernel
def _limit_by_age(s: State, age: float, span: float, is_forced: bool) -> float:
    k = int(is_forced)
    by_mean = min(MEAN_STEPS[k] * age / s.counts.steps, MOST_SHARE[k] * span)
    if s.trial.error_squared < FLAT and span < math.inf:
        by_mean = 0.0
    least = LEAST_SHARE * span if span < math.inf else 0.0
    return min(max(AGE_SHARE[k] * age, by_mean, least), SPAN_SHARE * span)


@kernel
def _is_brief(s: State, span: float) -> bool:
    """As the spans of a splitting or a control loop are, which should not be subdivided."""
    weights, steps = s.history.weights, span / abs(s.history.h)
    size, slope = norm(row(s, 0), weights, s.block_packs), norm(row(s, 1), weights, s.block_packs)
    bend = 2.0 * norm(row(s, 2), weights, s.block_packs)
    return steps * slope < BRIEF * size and steps * bend < BRIEF * slope


@kernel
def _limit_before_kinks(s: State, span: float) -> float:
    scales, age = s.scales, abs((s.history.t - s.t_start) + s.history.t_fraction)
    if_forced, otherwise = _limit_by_age(s, age, span, True), _limit_by_age(s, age, span, False)
    if s.control.h <= min(if_forced, otherwise):
        return min(if_forced, otherwise)
    if s.counts.steps < BRIEF_STEPS and _is_brief(s, span):
        return s.control.h
    if if_forced != otherwise and not scales.is_forced and age >= scales.next_test:
        y = last_evaluated(s)
        scales.is_forced, scales.next_test = _depends_on_time(s, s.t_start, y), RETEST * age
    return if_forced if scales.is_forced else min(s.control.h, otherwise)


@kernel
def _scale_of_kinks(s: State) -> float:
    """Their longest gap, or the time since the last. Zero if there are none, or none of late."""
    scales, quiet = s.scales, _quiet_time(s)
    longest_gap = max(0.0 if _is_pattern(s) else _last_gap(s), scales.longest_gap)
    is_recent = scales.kinks > 0 and quiet < MOST_PULSES * longest_gap
    return max(quiet, longest_gap) if is_recent else 0.0


@kernel
def _is_closing_in(s: State) -> bool:
    return s.scales.failures > 0 and (s.scales.failed_at - s.history.t) * s.direction > 0.0


@cold_kernel
def _set_longest_step(s: State) -> None:
    if s.scales.is_forced and _is_pattern(s):
        _follow_pattern(s)
    scales, span, scale = s.scales, abs(s.t_end - s.t_start), _scale_of_kinks(s)
    if scale > 0.0:
        longest = min(GAP_SHARE * scale, _limit_by_pulses(s, scale), SPAN_SHARE * span)
    else:
        longest = _limit_before_kinks(s, span)
    longest = min(longest, s.stops.longest_step)
    s.control.h, scales.longest_step = min(s.control.h, longest), longest
    if _is_closing_in(s):  # bisect, so as not to leap over what failed
        remaining = abs(scales.failed_at - s.history.t)
        s.control.h = min(s.control.h, max(0.5 * remaining, abs(s.history.h)))
        scales.longest_step = 0.0
    else:  # this is reached, since the limit was zero while closing in
        scales.least_constant = 0.0


@kernel
def rule_ahead(s: State, is_forced: bool) -> tuple[float, float, float, float, float]:
    """The limit on the coming steps, for as long as none fails at a kink.

    It is a share of the time since an origin, or some mean steps up to a bound, within two more.
    """
    span, scale, k = abs(s.t_end - s.t_start), _scale_of_kinks(s), int(is_forced)
    most = min(SPAN_SHARE * span, s.stops.longest_step)
    if scale > 0.0:
        most = min(most, _limit_by_pulses(s, scale))
        return s.scales.last_sign, GAP_SHARE, 0.0, GAP_SHARE * scale, most
    least = max(LEAST_SHARE * span, s.scales.longest_step)
    return s.t_start, AGE_SHARE[k], MOST_SHARE[k] * span, least, most


@kernel
def is_held_by_pulses(s: State) -> bool:
    scale = _scale_of_kinks(s)
    return scale > 0.0 and _limit_by_pulses(s, scale) <= s.control.h


@kernel
def needs_each_step(s: State) -> bool:
    """Whether that rule does not hold yet."""
    span = abs(s.t_end - s.t_start)
    return _is_closing_in(s) or (s.counts.steps < BRIEF_STEPS and _is_brief(s, span))


@kernel
def watched_until(s: State) -> float:
    """Up to this time, a failure may be at a kink although it is no surprise."""
    scales = s.scales
    if scales.is_forced and scales.kinks > 0:
        return s.t_end
    return scales.failed_at + s.direction * scales.extent if scales.failures > 0 else s.t_start


@shared_kernel
def limit_step(s: State) -> None:
    if s.control.h > s.scales.longest_step:
        _set_longest_step(s)
