"""A worker's loop over members that ride in lanes. Like the driver, it can be resumed.

Each member that is under way has a seat, with a solver of its own. It *visits* that solver for all
but its plain steps: to start, at a stop, at a doubtful step, and to change its family. When it does
depends only on its own run, so its neighbours cannot affect its values.
"""

from ..._native.calling.timer import Timer, begin_slice, extend_slice
from ..._native.datatypes import Doubles, Isolated, Pointer
from ..._native.graphs.lane_code import lowest_bit, run_lanes
from ..._native.kernels import entry_point, kernel
from ..control import switching, time_scales
from ..core.codes import Family, Status
from ..core.state import State
from ..ensemble import NO_MEMBER, begin_next, finish
from .slots import Slot
from .transfer import Bank, Seat, alight, board, get, is_output_due, take_output

NO_SEAT = -1
SHORT_RIDE = 3  # steps; after such a ride, the engine keeps a member for twice as long as before
LONGEST_DWELL = 200  # calls
CLOSED_DWELL = 16  # calls, between looks at whether a member has come to a family that has lanes
FIRST_PATIENCE, MOST_PATIENCE = 4, 32  # hints; doubled whenever the engine does not take them


class Fleet(Isolated):
    seats: Pointer[Seat]
    banks: Pointer[Bank]  # for Adams and for BDF
    reads: Doubles  # where the tables are that f looks into
    visiting: int  # the first of a list of seats: those that are empty or with the engine
    finished: int  # members
    steps: int  # taken in lanes


@kernel
def _may_board(s: State) -> bool:
    is_settled = s.control.started and s.control.family == s.history.family
    return is_settled and s.history.t_fraction == 0.0 and not time_scales.needs_each_step(s)


@kernel
def _queue(bank: Bank, seat: Seat, index: int) -> None:
    if seat.switches != seat.state.counts.switches:
        seat.switches, seat.patience = seat.state.counts.switches, FIRST_PATIENCE
    seat.next, bank.waiting = bank.waiting, index
    bank.members += 1


@kernel
def _visit(fleet: Fleet) -> Status:
    """Have the engine do a little for the first seat of the list, and pass it on if it is done."""
    index = fleet.visiting
    seat = fleet.seats[index]
    s, sweep = seat.state, seat.sweep
    if sweep.member == NO_MEMBER:
        if not begin_next(sweep, s):
            fleet.visiting = seat.next
            return Status.OK
        seat.allowance, seat.dwell, seat.switches, seat.patience = 1, 1, 0, FIRST_PATIENCE
    status = s.engine(s, s.t_end, seat.allowance, sweep.out)
    seat.allowance = s.pause_at - s.equations.fun.count
    if status == Status.OK:
        finish(sweep, s, 0)
        fleet.finished += 1
    if status != Status.PAUSED:
        return status
    seat.allowance, bank = 1, fleet.banks[int(s.history.family != Family.ADAMS)]
    if not _may_board(s):
        return Status.OK
    # Lanes know neither MEBDF nor the steps that would amplify an oscillation.
    if bank.is_closed or s.history.family == Family.MEBDF or s.stability.modes > 0:
        seat.allowance = CLOSED_DWELL
    elif bank.code == 0:
        seat.allowance = 0
        return Status.NEEDS_LANES
    else:
        fleet.visiting = seat.next
        _queue(bank, seat, index)
    return Status.OK


@kernel
def _fill(fleet: Fleet, bank: Bank) -> None:
    while bank.waiting != NO_SEAT and bank.occupied + 1 < 1 << bank.width:
        lane, seat = lowest_bit(~bank.occupied), fleet.seats[bank.waiting]
        bank.riders[lane], bank.waiting = bank.waiting, seat.next
        bank.occupied |= 1 << lane
        board(bank, lane, seat)


@kernel
def _send_to_engine(fleet: Fleet, bank: Bank, lane: int) -> None:
    seat = fleet.seats[bank.riders[lane]]
    s, hints = seat.state, get(bank, lane, Slot.HINTS.value)
    steps = int(get(bank, lane, Slot.STEPS.value)) - s.counts.steps
    fleet.steps += steps
    alight(bank, lane, s)
    seat.allowance = seat.dwell = min(2 * seat.dwell, LONGEST_DWELL) if steps < SHORT_RIDE else 1
    if hints >= get(bank, lane, Slot.PATIENCE.value):
        switching.hasten_verdict(s, int(hints))
        seat.patience = min(2 * seat.patience, MOST_PATIENCE)
    seat.next, fleet.visiting = fleet.visiting, bank.riders[lane]
    bank.occupied ^= 1 << lane
    bank.members -= 1


@kernel
def _record(fleet: Fleet, bank: Bank, lanes: int) -> None:
    """Each round makes one output in each of these lanes that has any left in its last step."""
    while lanes:
        due, lanes = lanes & run_lanes(bank.output_code, bank.slots, fleet.reads), 0
        while due:
            lane, due = lowest_bit(due), due & (due - 1)
            seat = fleet.seats[bank.riders[lane]]
            take_output(bank, lane, seat)
            lanes |= int(is_output_due(bank, lane, seat.state)) << lane


@kernel
def _ride(fleet: Fleet, bank: Bank) -> None:
    """One attempt in each lane."""
    calling = run_lanes(bank.code, bank.slots, fleet.reads) & bank.occupied
    _record(fleet, bank, calling)
    while calling:
        lane, calling = lowest_bit(calling), calling & (calling - 1)
        if get(bank, lane, Slot.NEEDS_ENGINE.value) != 0.0:
            _send_to_engine(fleet, bank, lane)


@entry_point
def run_fleet(fleet: Fleet, timer: Timer, most_members: int) -> Status:
    """For a slice. OK when no member is left; otherwise the status of the first visiting seat."""
    begin_slice(timer)
    enough = fleet.finished + most_members
    while True:
        for _ in range(timer.allowance):
            adams, bdf = fleet.banks[Family.ADAMS.value], fleet.banks[Family.BDF.value]
            # With twice as many seats as lanes, one of the banks is always full.
            bank = adams if adams.members > bdf.members else bdf
            if fleet.visiting != NO_SEAT:
                status = _visit(fleet)
                if status != Status.OK or fleet.finished >= enough:
                    return Status.PAUSED if status == Status.OK else status
            elif bank.members == 0:
                return Status.OK
            else:
                _fill(fleet, bank)
                _ride(fleet, bank)
        if not extend_slice(timer):
            return Status.PAUSED
