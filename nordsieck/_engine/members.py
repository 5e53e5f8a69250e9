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
    sensitive_params: int
    y: Pointer[Doubles]  # y, dy_dp and dy_dy0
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
def _store_values(sweep: Sweep, s: State) -> None:
    recorder, member = sweep.recorder, sweep.member
    times, width = recorder.capacity, 1 + s.settings.is_complex
    for block in range(s.blocks):
        # Each array is by member, state, its own blocks, and time.
        array = 0 if block == 0 else 1 if block <= sweep.sensitive_params else 2
        count = 1 if array == 0 else sweep.sensitive_params if array == 1 else s.n
        column = block - array if array < 2 else block - 1 - sweep.sensitive_params
        y = sweep.y[array] + (member * s.n * count + column) * times
        for k in range(times):
            values = recorder.values + (k * s.blocks + block) * s.n
            for i in range(s.n):
                part = i & (width - 1)
                value = values[i] if k < recorder.count else math.nan
                y[(i - part) * count * times + k * width + part] = value


@kernel
def finish(sweep: Sweep, s: State, status: int) -> None:
    member, counts = sweep.member, s.counts
    _store_values(sweep, s)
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
