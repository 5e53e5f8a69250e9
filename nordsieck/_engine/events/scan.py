"""Reporting the roots of all the event functions in order of time, and applying their actions."""

import math

from ..._native.datatypes import Doubles, Ints, Packs, Pointer
from ..._native.fields import reset_scalars
from ..._native.kernels import cold_kernel, entry_point, kernel
from ..._native.vectors import all_finite, copy
from ..core.codes import Status
from ..core.history import row
from ..core.interpolant import interpolate, value_at
from ..core.rhs import evaluate_slope
from ..core.state import NO_EVENT, EventsBase, State
from . import accumulation
from .event import Event, mark_root, value
from .jumps import replace_state, transform
from .queue import Queue, pop, push
from .roots import crosses
from .search import advance, only_constraints_jump, value_past_stop

ENDLESS_WINDOWS = 1e7  # in one step of an infinite span: a wave would never run out of times


class EventSet(EventsBase):
    members: Pointer[Event]
    count: int
    queue: Queue  # empty between steps; a checkpoint leaves it so, and it is filled again
    windows: int  # that have been taken from it in this step
    together: Ints  # the events that have a root at one time
    last_action: float = math.nan  # its time
    chain_end: float = math.nan  # an action up to this time continues a chain of them
    is_switch: bool = False  # the last actions changed only modes: components with no slope
    samples: Doubles
    log: Doubles  # a row for each root: the event, t and y; null to keep none
    logged: int
    capacity: int


@kernel
def _forget(event: Event, t: float) -> None:
    reset_scalars(event)
    event.last_root = t
    # An action that fired in either direction at the start would undo the bounce that led there.
    event.fresh_zero = event.g == 0.0 and not (bool(event.action) and event.direction == 0.0)


@kernel
def _is_past_stop(s: State) -> bool:
    """Whether the run has just crossed a stop."""
    last = s.stops.next - int(s.direction)
    is_declared = 0 <= last < s.stops.count and s.stops.times[last] == s.history.t
    return s.counts.steps > 0 and (is_declared or s.stops.last_breakpoint == s.history.t)


@kernel
def _has_just_acted(event: Event, s: State) -> bool:
    return event.is_leaving and event.t_action == s.history.t


@kernel
def _restart(event: Event, s: State, is_past_stop: bool, may_cross: bool) -> None:
    t, before = s.history.t, event.g
    event.g = value_past_stop(event, s) if is_past_stop else value(event, s, t)
    event.t, event.slope, event.is_root = t, math.nan, False
    if s.counts.steps == 0:
        _forget(event, t)
    elif may_cross and crosses(before, event.g) and before * event.direction <= 0.0:
        mark_root(event, t, event.g, before)
    event.is_leaving &= abs(event.g) <= accumulation.NOISE_MARGIN * event.noise
    if _has_just_acted(event, s):
        accumulation.set_out(event, s, row(s, 0))
    elif event.heading != 0.0 and event.g * event.side >= 0.0:
        event.is_leaving = False  # it is back, if only just
    if event.is_leaving:
        event.g = 0.0


@entry_point
def begin(events: EventSet, s: State) -> None:
    """The trial's f holds the slope."""
    if s.counts.steps == 0:
        reset_scalars(events)
    events.queue.length, events.chain_end = 0, accumulation.end_of_instant(s)
    is_past_stop, rest_after = _is_past_stop(s), 0.0
    may_cross = is_past_stop and events.last_action != s.history.t
    may_cross = may_cross and only_constraints_jump(s, s.stops.next - int(s.direction))
    for k in range(events.count):
        event = events.members[k]
        has_acted = s.counts.steps > 0 and _has_just_acted(event, s)
        _restart(event, s, is_past_stop, may_cross)
        if has_acted and (event.is_leaving or events.is_switch):  # it has stayed on the surface
            rest_after = max(rest_after, event.rest_after)
    if rest_after > 0.0:
        for k in range(events.count):
            event = events.members[k]
            if event.g == 0.0 and event.direction != 0.0 and not event.is_leaving:
                accumulation.share_surface(event, s.history.t, rest_after)


@kernel
def _search_on(events: EventSet, s: State, event: Event) -> None:
    if not event.is_root and event.t != s.history.t:
        advance(event, s, events.samples)


@kernel
def _queue_unless_finished(events: EventSet, s: State, k: int) -> None:
    if events.members[k].is_root or events.members[k].t != s.history.t:
        push(events.queue, k)


@kernel
def _fill_queue(events: EventSet, s: State) -> None:
    """An event function may raise, so the queue changes only after the calls, here and below."""
    events.queue.direction, events.windows = s.direction, 0
    for k in range(events.count):
        event = events.members[k]
        if event.is_leaving:
            t = accumulation.leave_surface(event, s)
            if (t - events.chain_end) * s.direction > 0.0:
                events.chain_end = t
        _search_on(events, s, event)
    for k in range(events.count):
        _queue_unless_finished(events, s, k)


@kernel
def _report(events: EventSet, s: State, k: int) -> None:
    event = events.members[k]
    event.is_root, event.noise = False, abs(event.g)
    event.occurrences += 1
    if events.log:
        entry = events.log + events.logged * (s.n + 2)
        entry[0], entry[1] = k, event.t
        interpolate(s, event.t, entry + 2)
        events.logged += 1
    if s.halt == NO_EVENT and 0 < event.terminal <= event.occurrences:
        s.halt = k
    if event.action:
        event.is_due = s.actions_due = True
    accumulation.note_gap(event)
    event.last_root = event.t


@kernel
def _report_first(events: EventSet, s: State) -> Status:
    """Report all the roots at the time of the first in the queue, or none."""
    queue, count = events.queue, 0
    t = events.members[queue.heap[0]].t
    while queue.length > 0 and events.members[queue.heap[0]].t == t:
        events.together[count] = pop(queue)
        count += 1
    is_full = bool(events.log) and events.logged + count > events.capacity
    for j in range(count):
        if not is_full:
            _report(events, s, events.together[j])
        push(queue, events.together[j])
    if s.halt != NO_EVENT or (s.actions_due and t != s.reached):
        s.reached, s.unrecorded = t, True
    return Status.ROOTS_FULL if is_full else Status.OK


@entry_point
def scan(events: EventSet, s: State) -> Status:
    """Report the next roots in the last step, or reach its end if it has no more.

    The event that is furthest behind goes first, so none is searched far beyond a terminal root.
    """
    queue = events.queue
    if queue.length == 0:
        _fill_queue(events, s)
    while queue.length > 0:
        if events.members[queue.heap[0]].is_root:
            return _report_first(events, s)
        events.windows += 1
        is_unbounded = math.isinf(s.t_end) and s.stalls.step_limit == 0
        if is_unbounded and events.windows > ENDLESS_WINDOWS:
            return Status.ENDLESS
        _search_on(events, s, events.members[queue.heap[0]])
        _queue_unless_finished(events, s, pop(queue))
        if queue.length > 0 and s.equations.fun.count >= s.pause_at:
            return Status.OK
    s.reached, s.unrecorded = s.history.t, True
    return Status.OK


@cold_kernel
def _find_slope(s: State, y: Packs) -> None:
    """At the time reached, into the trial's f."""
    t, f = s.reached, s.trial.f
    if s.equations.has_constraints:  # f does not give it, so the interpolant must do
        shift = accumulation.INCREMENT * (s.history.t - s.history.t_old)
        before = value_at(s, t - shift)
        for i in range(s.packs):
            f[i] = (y[i] - before[i]) / shift
    else:
        copy(y, s.trial.argument, s.packs)
        evaluate_slope(s, t, y, f, False)


@kernel
def _changes_only_modes(s: State, y: Packs) -> bool:
    before, moved = value_at(s, s.reached).scalars, 0
    for k in range(s.n):
        moved += y.scalars[k] != before[k] and s.trial.f.scalars[k] != 0.0
    return moved == 0


@kernel
def _has_just_fired(event: Event, s: State) -> bool:
    return event.occurrences > 0 and event.last_root == s.reached


@kernel
def _arrive(events: EventSet, s: State, y: Packs) -> int:
    """Before the actions that are due. Return the event that accumulates, or NO_EVENT."""
    _find_slope(s, y)
    is_chained = (events.chain_end - s.reached) * s.direction >= 0.0
    for k in range(events.count):
        event = events.members[k]
        if _has_just_fired(event, s):
            is_blurred = accumulation.arrive(event, s, y, abs(s.reached - events.last_action))
            is_chained |= is_blurred and event.is_due
    for k in range(events.count):
        event = events.members[k]
        event.repeats = event.repeats * is_chained + event.is_due
        if event.is_due and accumulation.accumulates(event):
            return k
    return NO_EVENT


@entry_point
def act(events: EventSet, s: State) -> Status:
    """Cut the last step short at the time reached, and apply the actions that are due there."""
    y, limit = s.trial.y, math.inf
    copy(value_at(s, s.reached), y, s.packs)
    events.culprit = _arrive(events, s, y)
    if events.culprit != NO_EVENT:
        return Status.ACCUMULATING
    if s.discontinuities:
        s.discontinuities.before_actions(s.discontinuities, s, y)
    for k in range(events.count):
        event = events.members[k]
        if event.is_due:
            transform(s, event.action, y)
            if event.gap > 0.0:  # what follows may be too small for the tolerance to resolve
                limit = min(limit, accumulation.FIRST_STEP_SHARE * event.gap)
    is_finite = all_finite(y, s.packs)
    for k in range(events.count):
        if is_finite and _has_just_fired(events.members[k], s):
            accumulation.check_mirrored(events.members[k], s, y)
    for k in range(events.count):
        events.members[k].is_due = events.members[k].fresh_zero = False
    events.is_switch, events.last_action = _changes_only_modes(s, y), s.reached
    s.actions_due, s.control.first_step_limit = False, limit
    return replace_state(s, y)
