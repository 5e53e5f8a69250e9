"""Moving a member from its own solver into a lane, and back."""

import math

from ..._native.calling.graph_calls import GraphCallback, Reads, run_graph
from ..._native.datatypes import Doubles, Isolated, Packs, Pointer, Ref
from ..._native.kernels import kernel
from ..control import stability_limit, time_scales
from ..control.step_and_order import max_order, target
from ..core.codes import Family
from ..core.history import row, set_order
from ..core.state import State
from ..core.weights import weight
from ..ensemble import Sweep
from ..methods.jacobian import forget_jacobian
from .slots import FIRST_AGE, Row, Slot, first_slot

VISIT_INTERVAL = 250  # steps, after which the engine takes one and makes its periodic checks
WATCHFUL_INTERVAL = 50  # the same, while it is following an oscillation or pulses
CALLS_PER_ATTEMPT = 2


class Seat(Isolated):
    """The solver of a member that is under way."""

    state: Ref[State]
    sweep: Ref[Sweep]
    reads: Ref[Reads]
    next: int  # in the list that it is on
    allowance: int  # calls that the engine is still to make, before the member may have a lane
    dwell: int  # the same, at the start of a visit
    patience: int  # hints, before the engine is asked about the other family
    switches: int  # of family, when that was set


class Bank(Isolated):
    """The lanes of one family."""

    code: int  # of its step; zero until that is needed
    output_code: int  # of its interpolation
    is_closed: bool  # the family is left to the engine
    is_forced: bool
    margin: float  # log2 of the factor by which it aims below the engine
    width: int
    highest: int  # order
    slots: Doubles
    constants: Ref[GraphCallback]
    constant_count: int
    scratch: Doubles
    riders: Pointer[int]  # for each lane, its seat
    occupied: int  # the lanes, as bits
    waiting: int  # the first of a list of seats
    members: int  # riding or waiting


@kernel
def _put(bank: Bank, lane: int, slot: int, value: float) -> None:
    bank.slots[slot * bank.width + lane] = value


@kernel
def get(bank: Bank, lane: int, slot: int) -> float:
    return bank.slots[slot * bank.width + lane]


@kernel
def _put_row(bank: Bank, lane: int, which: int, values: Packs, n: int) -> None:
    for k in range(n):
        _put(bank, lane, first_slot(which, n) + k, values.scalars[k])


@kernel
def _get_row(bank: Bank, lane: int, which: int, values: Packs, n: int) -> None:
    for k in range(n):
        values.scalars[k] = get(bank, lane, first_slot(which, n) + k)


@kernel
def _put_rows(bank: Bank, lane: int, s: State) -> None:
    n, history, signs = s.n, s.history, s.signs
    for k in range(n):
        if signs.low.scalars[k] == signs.high.scalars[k]:  # it has been zero all along
            noise = history.least_atol.scalars[k]
            signs.low.scalars[k], signs.high.scalars[k] = -noise, noise
    _put_row(bank, lane, Row.RTOL.value, s.settings.rtol, n)
    _put_row(bank, lane, Row.ATOL.value, s.settings.atol, n)
    _put_row(bank, lane, Row.LEAST_ATOL.value, history.least_atol, n)
    _put_row(bank, lane, Row.LOW.value, signs.low, n)
    _put_row(bank, lane, Row.HIGH.value, signs.high, n)
    _put_row(bank, lane, Row.Y_OLD.value, history.y_old, n)
    _put_row(bank, lane, Row.ABOVE.value, row(s, history.order + 1), n)
    for j in range(history.order + 1):
        _put_row(bank, lane, Row.Z.value + j, row(s, j), n)
    first_unused = first_slot(Row.Z.value + history.order + 1, n)
    for slot in range(first_unused, first_slot(Row.Z.value + bank.highest + 1, n)):
        _put(bank, lane, slot, 0.0)


@kernel
def _put_constants(bank: Bank, lane: int, seat: Seat) -> None:
    bank.constants.reads = seat.reads
    run_graph(bank.constants, 0.0, bank.scratch, bank.scratch)
    first = first_slot(Row.Z.value + bank.highest + 1, seat.state.n)
    for k in range(bank.constant_count):
        _put(bank, lane, first + k, bank.scratch[k])


@kernel
def _put_limits(bank: Bank, lane: int, s: State) -> None:
    origin, share, most_by_mean, least, most = time_scales.rule_ahead(s, bank.is_forced)
    highest = max_order(s, s.history.family)
    for slot, value in (
        (Slot.STOP, s.stops.t), (Slot.EARLIEST, s.stops.low), (Slot.LATEST, s.stops.high),
        (Slot.MIN_STEP, s.settings.min_step), (Slot.MAX_STEP, s.settings.max_step),
        (Slot.TARGET, target(s) - bank.margin), (Slot.HIGHEST_ORDER, float(highest)),
        (Slot.ORIGIN, origin), (Slot.SHARE, share), (Slot.MOST_BY_MEAN, most_by_mean),
        (Slot.LEAST, least), (Slot.MOST, min(most, s.stability.longest_step)),
        (Slot.WATCHED_UNTIL, time_scales.watched_until(s)),
    ):  # fmt: skip
        _put(bank, lane, slot.value, value)


@kernel
def _note_next_output(bank: Bank, lane: int, seat: Seat) -> None:
    recorder, never = seat.sweep.recorder, seat.state.direction * math.inf
    t = recorder.times[recorder.count] if recorder.count < recorder.capacity else never
    _put(bank, lane, Slot.NEXT_OUTPUT.value, t)


@kernel
def is_output_due(bank: Bank, lane: int, s: State) -> bool:
    beyond = get(bank, lane, Slot.T.value) - get(bank, lane, Slot.NEXT_OUTPUT.value)
    return beyond * s.direction >= 0.0


@kernel
def take_output(bank: Bank, lane: int, seat: Seat) -> None:
    recorder, n = seat.sweep.recorder, seat.state.n
    _get_row(bank, lane, Row.OUTPUT.value, (recorder.values + recorder.count * n).packs, n)
    recorder.count += 1
    _note_next_output(bank, lane, seat)


@kernel
def board(bank: Bank, lane: int, seat: Seat) -> None:
    s = seat.state
    history, control, steps = s.history, s.control, s.counts.steps
    if control.order != history.order:
        set_order(s, control.order)
    is_watchful = stability_limit.is_holding_adams(s) or time_scales.is_held_by_pulses(s)
    next_visit = steps + (WATCHFUL_INTERVAL if is_watchful else VISIT_INTERVAL)
    if s.stalls.step_limit > 0:
        next_visit = min(next_visit, s.stalls.step_limit)
    patience = max(
        seat.patience, s.switch.next_review - steps if history.family == Family.BDF else 0
    )
    for slot, value in (
        (Slot.T, history.t), (Slot.T_OLD, history.t_old), (Slot.H, history.h),
        (Slot.PLANNED, control.h), (Slot.ORDER, float(history.order)),
        (Slot.WAIT, float(control.wait)), (Slot.LOG_ERROR, control.log_error),
        (Slot.STEPS, float(steps)), (Slot.REJECTED, 0.0), (Slot.FAILED, 0.0), (Slot.HINTS, 0.0),
        (Slot.NEXT_VISIT, float(next_visit)),
        (Slot.PATIENCE, float(patience) if s.settings.may_switch else math.inf),
    ):  # fmt: skip
        _put(bank, lane, slot.value, value)
    for i in range(bank.highest + 2):
        _put(bank, lane, FIRST_AGE + i, history.ages.scalars[i])
    _put_rows(bank, lane, s)
    _put_limits(bank, lane, s)
    _put_constants(bank, lane, seat)
    _note_next_output(bank, lane, seat)


@kernel
def _get_last_step(bank: Bank, lane: int, s: State) -> None:
    history = s.history
    s.reached = history.t = get(bank, lane, Slot.T.value)
    history.t_old = get(bank, lane, Slot.T_OLD.value)
    history.order = int(get(bank, lane, Slot.ORDER.value))
    _get_row(bank, lane, Row.Y_OLD.value, history.y_old, s.n)
    for j in range(history.order + 1):
        _get_row(bank, lane, Row.Z.value + j, row(s, j), s.n)


@kernel
def _count_work(bank: Bank, lane: int, s: State) -> None:
    counts, steps = s.counts, int(get(bank, lane, Slot.STEPS.value))
    rejected = int(get(bank, lane, Slot.REJECTED.value))
    attempts = steps - counts.steps + rejected
    counts.steps, counts.rejected = steps, counts.rejected + rejected
    s.equations.fun.count += CALLS_PER_ATTEMPT * attempts
    if s.history.family == Family.BDF:
        counts.jacobians += attempts
        counts.factorizations += attempts


@kernel
def alight(bank: Bank, lane: int, s: State) -> None:
    """After a failure, the engine begins with the attempt that failed, and so sees them all."""
    history, control, n = s.history, s.control, s.n
    _get_last_step(bank, lane, s)
    _get_row(bank, lane, Row.ABOVE.value, row(s, history.order + 1), n)
    _get_row(bank, lane, Row.LEAST_ATOL.value, history.least_atol, n)
    _get_row(bank, lane, Row.LOW.value, s.signs.low, n)
    _get_row(bank, lane, Row.HIGH.value, s.signs.high, n)
    for i in range(s.packs):
        history.last_prediction[i] = y = history.z[i]
        history.weights[i] = weight(s, i, y, y)
    for i in range(bank.highest + 2):
        history.ages.scalars[i] = get(bank, lane, FIRST_AGE + i)
    failed = get(bank, lane, Slot.FAILED.value)
    history.h = get(bank, lane, Slot.H.value)
    control.h = failed if failed > 0.0 else get(bank, lane, Slot.PLANNED.value)
    control.order, control.wait = history.order, int(get(bank, lane, Slot.WAIT.value))
    control.log_error = get(bank, lane, Slot.LOG_ERROR.value)
    s.unrecorded = True
    _count_work(bank, lane, s)
    forget_jacobian(s)
