"""Recording a run, in space that Python provides and enlarges on request."""

import math
from enum import IntEnum

from .._native.datatypes import Doubles, Ints, Packs
from .._native.kernels import entry_point, kernel
from .core.codes import Family, Status
from .core.history import degree, shown_order
from .core.interpolant import copy_step, differentiate, interpolate_blocks
from .core.state import RecorderBase, State


class Detail(IntEnum):
    """What `odeint` reports at each requested time."""

    H = 0
    T = 1
    T_SWITCH = 2
    ORDER = 3
    FAMILY = 4
    STEPS = 5
    CALLS = 6
    JACOBIANS = 7


DETAIL_COUNT = len(Detail)
FIRST = len(Family)


class Recorder(RecorderBase):
    # The solution at points: at every step, or at the times that are already there.
    times: Doubles
    values: Doubles  # a row for each time, of n for each block
    keeps_slope: bool  # as one more block
    count: int
    capacity: int
    requested: bool
    details: Doubles  # a row of `Detail` for each requested time; may be null
    renews_step_limit: bool  # at each requested time
    # The interpolants, as `evaluate_steps` reads them; ``rows`` is null if they are not wanted.
    breaks: Doubles
    ends: Doubles
    first_rows: Ints
    kinds: Ints  # for each step, its family; plus FIRST if it is the first since a restart
    steps: int
    step_capacity: int
    rows: Packs
    row_capacity: int


@entry_point
@kernel
def note_details(s: State, row: Doubles) -> None:
    history, counts = s.history, s.counts
    row[Detail.H], row[Detail.T] = history.t - history.t_old, history.t
    row[Detail.ORDER], row[Detail.FAMILY] = shown_order(s), history.family != Family.ADAMS
    row[Detail.T_SWITCH], row[Detail.STEPS] = s.switch.t, counts.steps
    row[Detail.CALLS], row[Detail.JACOBIANS] = s.equations.fun.count, counts.jacobians


@kernel
def _record_point(recorder: Recorder, s: State, t: float) -> None:
    row = recorder.values + recorder.count * (s.blocks + recorder.keeps_slope) * s.n
    interpolate_blocks(s, t, row)
    if recorder.keeps_slope:
        differentiate(s, t, 1, row + s.blocks * s.n)


@kernel
def _record_requested(recorder: Recorder, s: State) -> None:
    while recorder.count < recorder.capacity:
        k = recorder.count
        if (recorder.times[k] - s.reached) * s.direction > 0.0:
            return
        _record_point(recorder, s, recorder.times[k])
        if recorder.details:
            note_details(s, recorder.details + k * DETAIL_COUNT)
        if recorder.renews_step_limit:
            s.stalls.step_limit = s.counts.steps + s.settings.step_limit
        recorder.count += 1


@kernel
def _keep_step(recorder: Recorder, s: State) -> None:
    k = recorder.steps
    first = recorder.first_rows[k]
    copy_step(s, degree(s), recorder.rows + first * s.packs)
    recorder.first_rows[k + 1] = first + degree(s) + 1
    recorder.ends[k], recorder.breaks[k + 1] = s.history.t, s.reached
    is_first = s.history.ages.scalars[1] == s.history.ages.scalars[2]
    recorder.kinds[k] = s.history.family + FIRST * is_first
    recorder.steps += 1


@kernel
def _has_room_for_step(recorder: Recorder, s: State) -> bool:
    last_row = recorder.first_rows[recorder.steps] + degree(s)
    return recorder.steps < recorder.step_capacity and last_row < recorder.row_capacity


@entry_point
def record(recorder: Recorder, s: State) -> Status:
    keeps_step = bool(recorder.rows) and s.reached != recorder.breaks[recorder.steps]
    if keeps_step and not _has_room_for_step(recorder, s):
        return Status.OUTPUT_FULL
    if recorder.requested:
        _record_requested(recorder, s)
    elif recorder.count < recorder.capacity:
        recorder.times[recorder.count] = s.reached
        _record_point(recorder, s, s.reached)
        recorder.count += 1
    else:
        return Status.OUTPUT_FULL
    if keeps_step:
        _keep_step(recorder, s)
    next_time = recorder.times[recorder.count] if recorder.count < recorder.capacity else s.t_end
    recorder.next_time = next_time if recorder.requested and not recorder.rows else math.nan
    return Status.OK
