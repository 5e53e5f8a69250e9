"""The loop that every front end runs.

It returns whenever it has something for Python, and carries on from there when called again.
That one mechanism serves Ctrl-C, time limits, growing output and allocation on first need.
"""

import math

from .._native.compiler import kernel
from .._native.datatypes import Doubles
from .clock import LATEST_TIME
from .interpolant import interpolate
from .start import start
from .state import NO_EVENT, Family, State, Status
from .step import step
from .watch import inspect


@kernel
def _prepare(s: State, goal: float) -> Status:
    """See to whatever must come before the next step."""
    if s.fun.count >= s.pause_at:
        return Status.PAUSED
    if not s.linear and s.control.family == Family.BDF:
        return Status.NEEDS_LINEAR_SOLVER
    if abs(s.history.t) > LATEST_TIME and math.isinf(s.t_end):
        return Status.OUT_OF_TIMES
    if not s.control.started or s.history.t == s.stops.t:
        status = start(s)
        if status != Status.OK:
            return status
    return inspect(s, goal) if s.counts.steps >= s.watch.next_sample else Status.OK


@kernel
def _progress(s: State, goal: float) -> Status:
    """Take a step, or look further through the last one for events."""
    history = s.history
    if s.reached == history.t:
        status = _prepare(s, goal)
        if status == Status.OK:
            status = step(s)
        if status != Status.OK or s.reached == history.t:
            return status
    if s.events:
        return s.events.scan(s.events, s)
    s.reached, s.unrecorded = history.t, True
    return Status.OK


def run(s: State, goal: float, allowance: int, out: Doubles) -> Status:
    """Step to ``goal`` or past it, and put y(goal) in ``out``; if it is NaN, take one step.

    A terminal event on the way puts its own y there. Pauses after about ``allowance`` calls.
    """
    s.pause_at = s.fun.count + allowance
    s.stopped_by = NO_EVENT
    t_first = s.reached
    while True:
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
            return status


def run_through(s: State, goal: float, allowance: int, out: Doubles) -> Status:
    """Another door to `run`, which does not compile it a second time."""
    return s.engine(s, goal, allowance, out)
