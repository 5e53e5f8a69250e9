"""A worker's loop over the members of an ensemble. Like the driver, it can be resumed."""

import math

from .._native.compiler import kernel
from .._native.datatypes import Doubles, Ints, Isolated, Pointer, Ref
from .._native.memory import take_next
from .recorder import Recorder
from .state import State, Status

NO_MEMBER = -1
COUNT_COLUMNS = 6


class Sweep(Isolated):
    """The arrays that all the workers share, and this worker's place in them."""

    next_member: Ints  # one shared counter, so that a worker takes a member whenever it is free
    members: int
    y0: Doubles
    y0_stride: int  # zero if they all start alike
    params: Doubles
    param_count: int
    y: Doubles  # by member, state and time
    t_reached: Doubles
    status: Ints
    counts: Pointer[Ints]  # an array for each field of Stats

    member: int  # the one under way
    own_params: Doubles  # the array that this worker's callbacks are given
    recorder: Ref[Recorder]
    out: Doubles


@kernel
def _begin(sweep: Sweep, s: State, member: int) -> None:
    for k in range(sweep.param_count):
        sweep.own_params[k] = sweep.params[member * sweep.param_count + k]
    s.reset(s, s.t_start, sweep.y0 + member * sweep.y0_stride, s.t_end)
    sweep.member, sweep.recorder.count = member, 0


@kernel
def finish(sweep: Sweep, s: State, status: int) -> None:
    recorder, member, counts = sweep.recorder, sweep.member, s.counts
    times, width = recorder.capacity, 1 + s.settings.is_complex
    y = sweep.y + member * s.n * times
    for k in range(times):
        for i in range(s.n):
            value = recorder.values[k * s.n + i] if k < recorder.count else math.nan
            part = i & (width - 1)
            y[(i - part) * times + k * width + part] = value
    sweep.status[member], sweep.t_reached[member] = status, s.reached
    stats = sweep.counts
    stats[0][member], stats[1][member] = counts.steps, counts.rejected
    stats[2][member], stats[3][member] = s.fun.count, counts.jacobians
    stats[4][member], stats[5][member] = counts.factorizations, counts.switches
    sweep.member = NO_MEMBER


def run_members(sweep: Sweep, s: State, allowance: int, most_members: int) -> Status:
    """OK when no member is left. Otherwise the driver's status, for the member under way."""
    for _ in range(most_members):
        if sweep.member == NO_MEMBER:
            member = take_next(sweep.next_member)
            if member >= sweep.members:
                return Status.OK
            _begin(sweep, s, member)
        status = s.engine(s, s.t_end, allowance, sweep.out)
        if status != Status.OK and status != Status.EVENT:
            return status
        allowance = s.pause_at - s.fun.count
        finish(sweep, s, int(status == Status.EVENT))
        if allowance <= 0:
            break
    return Status.PAUSED
