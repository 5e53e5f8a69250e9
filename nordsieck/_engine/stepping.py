"""Steps in a row, in four versions. A problem needs the machine code of only one."""

import math
from collections.abc import Callable

from .._equations.interface import Review
from .._native.kernels import entry_point, kernel, shared_kernel
from .core import halves
from .core.clock import LATEST_TIME
from .core.codes import Status
from .core.state import SPARE_ROWS, SecondOrderState, SmallSecondOrderState, SmallState, State
from .step import step


@shared_kernel
def _can_go_straight_on(s: State, limit: float) -> bool:
    """Whether the driver would have nothing to do but take another step."""
    control = s.control
    return (
        (limit - s.history.t) * s.direction > 0.0
        and s.equations.fun.count < s.pause_at
        and s.counts.steps < s.stalls.next_sample
        and control.started
        and s.equations.review == Review.NONE
        and control.family == s.history.family
    )


@entry_point
@kernel
def take_steps(s: State, goal: float) -> Status:
    """One; or as many as need no attention, since the driver's tests slow a short step."""
    sign, output = s.direction, s.output.next_time if s.output else goal
    limit = sign * min(sign * goal, sign * output, sign * s.stops.t, LATEST_TIME)
    is_watched = bool(s.events) or bool(s.trace) or bool(s.discontinuities)
    if is_watched or math.isnan(goal) or math.isnan(output):
        limit = math.nan
    while True:
        status = step(s)
        if status != Status.OK or not _can_go_straight_on(s, limit):
            return status
        s.reached = s.history.t


@entry_point
def take_small_steps(s: SmallState, goal: float) -> Status:
    return take_steps(s, goal)


@entry_point
@kernel
def take_direct_steps(s: SecondOrderState, goal: float) -> Status:
    """For q'' = f. Outside this, the array is that of the first-order form."""
    status = take_steps(s, goal)
    if halves.is_halved(s):
        halves.fill_positions(s, s.history.order + SPARE_ROWS)
    return status


@entry_point
def take_small_direct_steps(s: SmallSecondOrderState, goal: float) -> Status:
    return take_direct_steps(s, goal)


def stepper_for(s: State) -> Callable[..., Status]:
    """Called from Python, at set-up."""
    if s.positions:
        return take_small_direct_steps if s.is_small else take_direct_steps
    return take_small_steps if s.is_small else take_steps
