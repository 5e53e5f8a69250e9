"""Changes of the state between steps: jumps at given times, and the actions of events."""

from ..._native.calling.calls import Callback, call
from ..._native.datatypes import Doubles, Ints, Packs, Pointer
from ..._native.kernels import entry_point, kernel
from ..._native.vectors import all_finite, copy
from ..core.codes import Status
from ..core.history import row
from ..core.nonnegative import project
from ..core.state import JumpsBase, State


class Jumps(JumpsBase):
    first: Ints  # for each stop, the first of its jumps
    functions: Pointer[Callback]  # for each jump; null if it adds an amount
    amounts: Pointer[Doubles]  # for each jump; null if it has a function


@kernel
def transform(s: State, function: Callback, y: Packs) -> None:
    copy(y, s.trial.argument, s.packs)
    call(function, s.reached, s.trial.argument.scalars, y.scalars)


@kernel
def replace_state(s: State, y: Packs) -> Status:
    """Stand at y, at the time reached. The output gets a second point at that time."""
    if not all_finite(y, s.packs):
        return Status.BAD_CHANGE
    project(s, y)
    copy(y, row(s, 0), s.packs)
    s.history.t = s.history.t_old = s.reached
    s.control.started, s.unrecorded, s.is_incomplete = False, True, s.equations.has_constraints
    return Status.OK


@entry_point
def apply(jumps: Jumps, s: State) -> Status:
    """Make the jumps that belong to the stop at the present time, in their order."""
    y, stop = s.trial.y, s.stops.next
    if jumps.first[stop] == jumps.first[stop + 1]:
        return Status.OK
    copy(row(s, 0), y, s.packs)
    for k in range(jumps.first[stop], jumps.first[stop + 1]):
        if jumps.functions[k]:
            transform(s, jumps.functions[k], y)
        else:
            for i in range(s.n):
                y.scalars[i] += jumps.amounts[k][i]
    return replace_state(s, y)
