"""A worker's loop over the members of an ensemble. Like the driver, it can be resumed."""

import math

from .._native.calling.calls import Callback, call
from .._native.calling.timer import Timer, begin_slice, extend_slice, set_deadline
from .._native.datatypes import Doubles, Ints, Isolated, Ref
from .._native.kernels import cold_kernel, entry_point, kernel
from .._native.memory import take_next
from .core.codes import Status
from .core.interpolant import interpolate
from .core.state import State
from .events.jumps import Jumps
from .recorder import Recorder

NO_MEMBER = -1


class Sweep(Isolated):
    """The arrays that all the workers share, and this worker's place in them."""

    next_member: Ints  # one shared counter, so that a worker takes a member whenever it is free
    members: int
    y0: Doubles
    y0_stride: int  # zero if they all start alike
    params: Doubles
    param_count: int
    sensitive_params: int
    times: Doubles  # for the output
    times_stride: int  # zero if they are the same for all
    # If each member has its own stops, they are as in a `Timetable`; or else a hook sets them.
    stop_starts: Ints
    stop_times: Doubles
    first_jumps: Ints
    jumps: Ref[Jumps]
    set_schedule: Ref[Callback]
    # The results, each by member first.
    y: Doubles
    dy_dp: Doubles
    dy_dy0: Doubles
    t_reached: Doubles
    y_reached: Doubles
    status: Ints
    event: Ints
    steps: Ints
    rejected: Ints
    calls: Ints
    jacobians: Ints
    factorizations: Ints
    switches: Ints

    member: int  # the one under way
    own_params: Doubles  # the array that this worker's callbacks are given
    recorder: Ref[Recorder]
    out: Doubles


@kernel
def _set_stops(sweep: Sweep, s: State, member: int) -> None:
    if sweep.set_schedule:
        call(sweep.set_schedule, s.t_start, sweep.out, sweep.out)
    elif sweep.stop_starts:
        first = sweep.stop_starts[member]
        s.stops.times, sweep.jumps.first = sweep.stop_times + first, sweep.first_jumps + first
        s.stops.count = sweep.stop_starts[member + 1] - first


@kernel
def begin_next(sweep: Sweep, s: State) -> bool:
    """False if no member is left."""
    member, recorder = take_next(sweep.next_member), sweep.recorder
    if member >= sweep.members:
        return False
    sweep.member, recorder.count = member, 0
    for k in range(sweep.param_count):
        sweep.own_params[k] = sweep.params[member * sweep.param_count + k]
    for k in range(sweep.times_stride):
        recorder.times[k] = sweep.times[member * sweep.times_stride + k]
    _set_stops(sweep, s, member)
    s.reset(s, s.t_start, sweep.y0 + member * sweep.y0_stride, s.t_end)
    return True


@cold_kernel
def _store_blocks(sweep: Sweep, s: State, first: int, count: int, array: Doubles) -> None:
    """Into an array by member, state, these blocks, and time."""
    recorder = sweep.recorder
    times, width = recorder.capacity, 1 + s.settings.is_complex
    for column in range(count):
        y = array + (sweep.member * s.n * count + column) * times
        for k in range(times):
            values = recorder.values + (k * s.blocks + first + column) * s.n
            for i in range(s.n):
                part = i & (width - 1)
                value = values[i] if k < recorder.count else math.nan
                y[(i - part) * count * times + k * width + part] = value


@entry_point
@kernel
def finish(sweep: Sweep, s: State, status: int) -> None:
    k, counts, by_p = sweep.member, s.counts, sweep.sensitive_params
    _store_blocks(sweep, s, 0, 1, sweep.y)
    _store_blocks(sweep, s, 1, by_p, sweep.dy_dp)
    _store_blocks(sweep, s, 1 + by_p, s.blocks - 1 - by_p, sweep.dy_dy0)
    interpolate(s, s.reached, sweep.y_reached + k * s.n)
    sweep.t_reached[k], sweep.status[k], sweep.event[k] = s.reached, status, s.stopped_by
    sweep.steps[k], sweep.rejected[k] = counts.steps, counts.rejected
    sweep.jacobians[k], sweep.factorizations[k] = counts.jacobians, counts.factorizations
    sweep.switches[k], sweep.calls[k] = counts.switches, s.equations.fun.count
    sweep.member = NO_MEMBER


@entry_point
def run_members(sweep: Sweep, s: State, timer: Timer, most_members: int) -> Status:
    """For a slice. OK when no member is left; otherwise the driver's status."""
    begin_slice(timer)
    allowance = timer.allowance
    while most_members > 0:
        if sweep.member == NO_MEMBER:
            if not begin_next(sweep, s):
                return Status.OK
            if timer.timeout < math.inf:
                set_deadline(timer, 0.0)
        status = s.engine(s, s.t_end, allowance, sweep.out)
        if status == Status.OK or status == Status.EVENT:
            finish(sweep, s, int(status == Status.EVENT))
            most_members -= 1
        elif status != Status.PAUSED:
            return status
        allowance = s.pause_at - s.equations.fun.count
        if allowance <= 0:
            if not extend_slice(timer):
                break
            allowance = timer.allowance
    return Status.PAUSED
