"""The loop that every front end runs.

It returns whenever it has something for Python, and carries on from there when called again.
That one mechanism serves Ctrl-C, time limits, growing output and allocation on first need.
"""

import math

from .._equations.interface import Review
from .._native.calling.timer import Timer, begin_slice, extend_slice
from .._native.datatypes import Doubles
from .._native.kernels import cold_kernel, entry_point, kernel
from .control import switching
from .control.stalls import inspect
from .core.clock import LATEST_TIME, is_next_stop, next_stop, open_interval, reopen_interval
from .core.codes import Family, Status
from .core.interpolant import interpolate
from .core.state import NO_EVENT, State
from .start import complete_state, start
from .step import MAX_FAILURES


@kernel
def _prepare(s: State, goal: float) -> Status:
    """See to whatever must come before the next step."""
    if s.equations.fun.count >= s.pause_at:
        return Status.PAUSED
    if s.control.family != Family.ADAMS:
        if not s.linear or s.equations.review != Review.NONE:
            return Status.NEEDS_LINEAR_SOLVER
        if not s.switch.knows_costs:
            switching.learn_costs(s)
    if s.control.family == Family.MEBDF and not s.extension:
        return Status.NEEDS_MEBDF
    if abs(s.history.t) > LATEST_TIME and math.isinf(s.t_end):
        return Status.OUT_OF_TIMES
    if s.trace and s.trace.count + MAX_FAILURES >= s.trace.capacity:
        return Status.TRACE_FULL
    if s.stops.may_have_moved:
        reopen_interval(s)
    if not s.control.started:
        status = start(s)
        if status != Status.OK:
            return status
    return inspect(s, goal) if s.counts.steps >= s.stalls.next_sample else Status.OK


@cold_kernel
def _cross_stop(s: State) -> Status:
    """Output at the time of a stop has been made by now, so it shows the state before a jump."""
    if s.discontinuities:
        s.discontinuities.reach_stop(s.discontinuities, s)
    if s.jumps and next_stop(s) == s.reached:
        status = s.jumps.apply(s.jumps, s)
        if status != Status.OK:
            return status
    # The constraints may jump at a stop.
    s.is_incomplete = s.equations.has_constraints and is_next_stop(s, s.reached)
    open_interval(s)
    if s.discontinuities:
        s.discontinuities.leave_stop(s.discontinuities, s)
    s.control.started = False
    return Status.OK


@kernel
def _progress(s: State, goal: float) -> Status:
    """Take a step, or look further through the last one for events."""
    history = s.history
    if s.actions_due:
        s.stops.may_have_moved |= bool(s.breakpoints)  # an action may write into the args
        return s.events.act(s.events, s)
    if s.reached == history.t:
        if s.discontinuities and s.discontinuities.is_due:
            s.discontinuities.cross_switch(s.discontinuities, s)
            return Status.OK
        if history.t == s.stops.t:
            return _cross_stop(s)
        status = _prepare(s, goal)
        if status == Status.OK:
            status = s.take_steps(s, goal)
        if status != Status.OK or s.reached == history.t:  # a step need not have moved t
            return status
        if s.discontinuities:
            s.discontinuities.after_step(s.discontinuities, s)
    elif s.equations.fun.count >= s.pause_at:
        return Status.PAUSED
    if s.events:
        return s.events.scan(s.events, s)
    s.reached, s.unrecorded = history.t, True
    return Status.OK


@kernel
def _noting_failure(s: State, status: Status) -> Status:
    s.failed = status if status >= Status.NOT_FINITE else Status.OK
    return status


@entry_point
def run(s: State, goal: float, allowance: int, out: Doubles) -> Status:
    """Step to ``goal`` or past it, and put y(goal) in ``out``; if it is NaN, take one step.

    A terminal event on the way puts its own y there. Pauses after about ``allowance`` calls.
    """
    s.pause_at = s.equations.fun.count + allowance
    s.stopped_by = NO_EVENT
    t_first = s.reached
    while True:
        if s.is_incomplete:
            status = complete_state(s)
            if status != Status.OK:
                return _noting_failure(s, status)
        if s.output and s.unrecorded:
            status = s.output.record(s.output, s)
            if status != Status.OK:
                return status
            s.unrecorded = False
        beyond = (s.reached - goal) * s.direction
        if s.halt != NO_EVENT and not beyond > 0.0:
            s.stopped_by, s.halt = s.halt, NO_EVENT
            interpolate(s, s.reached, out)
            return Status.EVENT
        if beyond >= 0.0 or (math.isnan(goal) and s.reached != t_first):
            interpolate(s, s.reached if math.isnan(goal) else goal, out)
            return Status.OK
        status = _progress(s, goal)
        if status != Status.OK:
            return _noting_failure(s, status)


@entry_point
def run_slice(s: State, goal: float, timer: Timer, out: Doubles) -> Status:
    """`run`, pausing only when the clock says so. Its address saves compiling it a second time."""
    begin_slice(timer)
    while True:
        status = s.engine(s, goal, timer.allowance, out)
        if status != Status.PAUSED or not extend_slice(timer):
            return status
