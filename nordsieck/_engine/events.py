"""Reporting the roots of all the event functions in order of time."""

import math

from .._native.compiler import kernel
from .._native.datatypes import Doubles, Pointer
from .interpolant import interpolate
from .roots import Event, find_root, value
from .state import NO_EVENT, Events, State, Status


class EventSet(Events):
    members: Pointer[Event]  # their addresses
    count: int
    samples: Doubles
    log: Doubles  # a row for each root: the event, t and y; null to keep none
    logged: int
    capacity: int


def begin(events: EventSet, s: State) -> None:
    is_first = s.counts.steps == 0
    for k in range(events.count):
        event = events.members[k]
        event.t, event.g = s.history.t, value(event, s, s.history.t)
        event.slope, event.is_root = math.nan, False
        if is_first:
            event.occurrences, event.fresh_zero = 0, event.g == 0.0


@kernel
def _earliest(events: EventSet, s: State) -> int:
    """The event whose unreported root comes first, or NO_EVENT."""
    earliest, t = NO_EVENT, 0.0
    for k in range(events.count):
        event = events.members[k]
        if not event.is_root and event.t != s.history.t:
            find_root(event, s, events.samples)
        if event.is_root and (earliest == NO_EVENT or (t - event.t) * s.direction > 0.0):
            earliest, t = k, event.t
    return earliest


@kernel
def _report(events: EventSet, s: State, k: int) -> None:
    event = events.members[k]
    event.is_root = False
    event.occurrences += 1
    if events.log:
        entry = events.log + events.logged * (s.n + 2)
        entry[0], entry[1] = k, event.t
        interpolate(s, event.t, entry + 2)
        events.logged += 1


def scan(events: EventSet, s: State) -> Status:
    """Report the roots in the rest of the last step, as far as the first terminal one."""
    k = _earliest(events, s)
    if k == NO_EVENT:
        s.reached, s.unrecorded = s.history.t, True
        return Status.OK
    # All the roots at that one time are reported together.
    if events.log and events.logged + events.count > events.capacity:
        return Status.ROOTS_FULL
    t = events.members[k].t
    for j in range(events.count):
        event = events.members[j]
        if event.is_root and event.t == t:
            _report(events, s, j)
            if s.halt == NO_EVENT and 0 < event.terminal <= event.occurrences:
                s.halt = j
    if s.halt != NO_EVENT:
        s.reached, s.unrecorded = t, True
    return Status.PAUSED if s.fun.count >= s.pause_at and s.halt == NO_EVENT else Status.OK
