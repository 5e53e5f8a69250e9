"""Finding where the sensitivities jump: at stops, at actions, and where f does.

If f jumps at a time τ that moves with p, then s = ∂y/∂p gains (y'⁻ − y'⁺)·∂τ/∂p. The steps across
such a switch are short, as y needs. One that has crossed it is cut off there. Python works out the
jump itself, which is rare and takes sparse algebra.
"""

import math
from enum import IntEnum

from ..._native.calling.calls import Callback, call, probe
from ..._native.calling.graph_calls import GraphCallback, run_graph
from ..._native.datatypes import Pack, Packs, Ref
from ..._native.fields import Block, filled
from ..._native.kernels import cold_kernel, entry_point, kernel
from ..._native.simd import ZERO, larger, largest, magnitude
from ..._native.vectors import ROUNDOFF, copy
from ..core.clock import next_double, next_stop
from ..core.history import row
from ..core.interpolant import end_step_at, value_at
from ..core.nonnegative import project
from ..core.rhs import inside
from ..core.state import DiscontinuitiesBase, State

LANES = Pack.lanes
NEGLIGIBLE = 1e-3  # a jump in f that would move y by this many tolerances over the whole run
CULPABLE = 0.05  # one that moves it by so many in a step may be what failed that step
SMOOTH = 1e-3  # of f's change over a step: if a bisection leaves less, there was no jump to find
HALVINGS = 60
# A change in f is a jump if it keeps this share of itself through so many halvings, and lies within
# a time in which it moves y by too few tolerances for the steps to resolve it.
KEPT_SHARE, PERSISTENT, UNRESOLVED = 0.75, 3, 0.01
MOST_KINKS = 50  # switches in one step at which f does not jump; any more are passed over
# A time is clearly on one side of a root if it is off by these parts of t, the run and the step.
TIME_SHARE, AGE_SHARE, STEP_SHARE = 16.0 * ROUNDOFF, 256.0 * ROUNDOFF, 1e-9


class Cause(IntEnum):
    JUMPS = 0
    ACTIONS = 1
    SWITCH = 2
    CROWD = 3  # of switches
    HIDDEN_SWITCH = 4  # a jump in the values of f, that no graph shows


class Discontinuities(DiscontinuitiesBase):
    fun: Ref[Callback]  # the user's own, without regard to bounds
    branches: Ref[GraphCallback]  # tells the side of each moving switch; null if f has none
    is_opaque: bool  # f has no graph, so its jumps show only in its values
    has_moving_jumps: bool  # the jumps at stops may depend on y or p
    hook: Ref[Callback]
    branch: float = math.nan  # as last seen; NaN if that has yet to be looked up
    t_seen: float = math.nan
    # What the hook is told.
    cause: Cause
    row: Packs  # y, and the sensitivities that it is to change
    t_before: float = 0.0
    t_after: float = 0.0
    y_before: Block = filled(0.0)
    y_after: Block = filled(0.0)
    f_before: Block
    f_after: Block
    y_middle: Block
    f_middle: Block


@kernel
def clearance(t: float, age: float) -> float:
    return max(TIME_SHARE * abs(t), AGE_SHARE * abs(age))


@kernel
def _ask_python(d: Discontinuities, s: State, cause: Cause, y: Packs) -> None:
    d.cause, d.row = cause, y
    call(d.hook, s.reached, s.trial.argument.scalars, s.trial.spare.scalars)


@cold_kernel
def _evaluate(d: Discontinuities, s: State, t: float, y: Packs, f: Packs) -> None:
    calls = s.equations.fun.count
    copy(y, s.trial.argument, s.block_packs)
    project(s, s.trial.argument)
    probe(d.fun, t, s.trial.argument.scalars, f.scalars)
    s.equations.difference_calls += s.equations.fun.count - calls


@kernel
def _gap(s: State, f: Packs, other: Packs) -> float:
    """In tolerances for a unit of time."""
    gap = ZERO
    for i in range(s.block_packs):
        gap = larger(magnitude(f[i] - other[i]) * s.history.weights[i], gap)
    return largest(gap)


@cold_kernel
def _does_f_jump(d: Discontinuities, s: State) -> bool:
    _evaluate(d, s, d.t_before, d.y_before, d.f_before)
    _evaluate(d, s, d.t_after, d.y_after, d.f_after)
    span = abs((s.t_end if math.isfinite(s.t_end) else s.history.t) - s.t_start)
    gap = _gap(s, d.f_before, d.f_after)
    return gap * span > NEGLIGIBLE or s.counts.steps == 0  # when there are no weights yet


@cold_kernel
def _branch(d: Discontinuities, s: State, t: float, y: Packs) -> float:
    run_graph(d.branches, t, y.scalars, d.f_middle.scalars)
    return d.f_middle.scalars[0]


@cold_kernel
def _branch_at(d: Discontinuities, s: State, t: float) -> float:
    return _branch(d, s, inside(s, t), row(s, 0) if t == s.history.t else value_at(s, t))


@kernel
def _differ(a: float, b: float) -> bool:
    return abs(a - b) > 0.0


@cold_kernel
def _take_sides(d: Discontinuities, s: State, before: float, after: float) -> None:
    copy(value_at(s, before), d.y_before, s.block_packs)
    copy(value_at(s, after), d.y_after, s.block_packs)
    d.t_before, d.t_after = inside(s, before), inside(s, after)


@kernel
def _next_switch(d: Discontinuities, s: State) -> float:
    """Move ``t_seen`` just past a change of branch in the last step. Return the time before."""
    before, after = d.t_seen, s.history.t
    finest = 4.0 * ROUNDOFF * max(abs(s.history.t_old), abs(after))
    while abs(after - before) > finest and s.history.t != s.control.last_jump:
        middle = 0.5 * (before + after)
        if _differ(_branch_at(d, s, middle), d.branch):
            after = middle
        else:
            before = middle
    d.t_seen, d.branch = after, _branch_at(d, s, after)
    return before


@kernel
def _look_for_switch(d: Discontinuities, s: State) -> None:
    history = s.history
    if not (d.t_seen - history.t_old) * s.direction >= 0.0:
        d.t_seen = history.t_old
    if (history.t - d.t_seen) * s.direction <= 0.0:
        return
    if math.isnan(d.branch):
        d.branch = _branch_at(d, s, d.t_seen)
    last = _branch_at(d, s, history.t)
    for _ in range(MOST_KINKS):
        if not _differ(d.branch, last):
            return
        _take_sides(d, s, _next_switch(d, s), d.t_seen)
        if abs(s.t_end - d.t_seen) <= clearance(d.t_seen, 0.0):
            return  # like a jump, a switch at the end belongs to the run that starts there
        if _does_f_jump(d, s):
            end_step_at(s, d.t_seen)
            d.is_due = True
            return
    d.branch = last
    _ask_python(d, s, Cause.CROWD, row(s, 0))


@kernel
def _hold(s: State, place: int) -> None:
    """If it was zero before the step, Newton's method has only leaked into it, and has no jump."""
    was_held = s.history.y_old.scalars[place] == 0.0
    s.control.started &= was_held
    for power in range(s.history.order + 1 if was_held else 1):
        row(s, power).scalars[place] = 0.0


@kernel
def _hold_at_bounds(s: State) -> None:
    """A component that f presses against its bound stays there, whatever p is."""
    y, history = row(s, 0).scalars, s.history
    for k in range(s.n):
        has_arrived = history.y_old.scalars[k] > y[k] and not s.control.started
        if y[k] <= s.lower_bounds.scalars[k] and (has_arrived or history.clipped.scalars[k] != 0.0):
            for block in range(1, s.blocks):
                _hold(s, block * s.block_packs * LANES + k)


@entry_point
def after_step(d: Discontinuities, s: State) -> None:
    if s.lower_bounds:
        _hold_at_bounds(s)
    if d.branches and not d.has_warned:
        _look_for_switch(d, s)


@entry_point
def cross_switch(d: Discontinuities, s: State) -> None:
    """The one at which the last step was cut off."""
    if s.history.t == s.control.last_jump:  # their algebraic part has jumped already
        first = s.block_packs
        copy(s.history.y_old + first, row(s, 0) + first, s.packs - first)
    _ask_python(d, s, Cause.SWITCH, row(s, 0))
    d.is_due = s.control.started = False
    s.is_incomplete = s.equations.has_constraints


@entry_point
def reach_stop(d: Discontinuities, s: State) -> None:
    """Before any jumps there."""
    d.t_before = inside(s, s.reached)
    if d.branches and s.reached == s.t_start:  # a switch at the very start counts
        d.t_before = next_double(s.reached, -s.direction)
    if d.has_moving_jumps and next_stop(s) == s.reached:
        _ask_python(d, s, Cause.JUMPS, row(s, 0))


@entry_point
def leave_stop(d: Discontinuities, s: State) -> None:
    """After them, once the next interval is open."""
    y, may_jump = row(s, 0), d.is_opaque
    d.t_after, d.t_seen = inside(s, s.reached), s.reached
    if d.branches:
        d.branch = _branch(d, s, d.t_after, y)
        may_jump = _differ(_branch(d, s, d.t_before, y), d.branch)
    if may_jump and d.t_after != d.t_before:
        copy(y, d.y_before, s.block_packs)
        copy(y, d.y_after, s.block_packs)
        if _does_f_jump(d, s):
            _ask_python(d, s, Cause.HIDDEN_SWITCH if d.is_opaque else Cause.SWITCH, y)
            s.is_incomplete |= s.equations.has_constraints


@entry_point
def before_actions(d: Discontinuities, s: State, y: Packs) -> None:
    """f may switch on the event's own surface, so its two sides are taken a little way off."""
    t, t_old = s.reached, s.history.t_old
    margin = max(clearance(t, t - s.t_start), STEP_SHARE * abs(s.history.t - t_old))
    _take_sides(d, s, t - s.direction * min(margin, abs(t - t_old)), t)
    d.t_seen, d.branch, d.is_due = t + s.direction * margin, math.nan, False
    d.t_after = inside(s, d.t_seen)
    # A new search would pass over a breakpoint this near, whose switch has yet to be crossed.
    s.stops.may_have_moved &= d.t_after == d.t_seen
    _ask_python(d, s, Cause.ACTIONS, y)


@kernel
def _halve(d: Discontinuities, s: State) -> None:
    """Keep the half over which f changes more."""
    t = 0.5 * (d.t_before + d.t_after)
    for i in range(s.block_packs):
        d.y_middle[i] = 0.5 * (d.y_before[i] + d.y_after[i])
    _evaluate(d, s, t, d.y_middle, d.f_middle)
    if _gap(s, d.f_before, d.f_middle) > _gap(s, d.f_middle, d.f_after):
        d.t_after = t
        d.y_after, d.y_middle, d.f_after, d.f_middle = d.y_middle, d.y_after, d.f_middle, d.f_after
    else:
        d.t_before = t
        d.y_before, d.y_middle = d.y_middle, d.y_before
        d.f_before, d.f_middle = d.f_middle, d.f_before


@kernel
def _has_other_branches(d: Discontinuities, s: State) -> bool:
    """Whether the graph shows a switch between the two sides."""
    if not d.branches:
        return False
    return _differ(_branch(d, s, d.t_before, d.y_before), _branch(d, s, d.t_after, d.y_after))


@entry_point
def after_failure(d: Discontinuities, s: State) -> None:
    """Look for a jump in the values of f, on the way to the prediction."""
    d.t_before, d.t_after = inside(s, s.history.t), inside(s, s.trial.t)
    if d.has_warned or (d.t_fixed - d.t_before) * (d.t_after - d.t_fixed) >= 0.0:
        return
    copy(row(s, 0), d.y_before, s.block_packs)
    copy(s.trial.predicted, d.y_after, s.block_packs)
    if _has_other_branches(d, s):
        return
    _does_f_jump(d, s)
    gap, width, persisted = _gap(s, d.f_before, d.f_after), abs(s.trial.h), 0
    least = max(SMOOTH * gap, CULPABLE / width)
    for _ in range(HALVINGS):
        if not gap > least:
            return
        if persisted >= PERSISTENT and gap * width < UNRESOLVED:
            d.t_fixed = d.t_after
            _ask_python(d, s, Cause.HIDDEN_SWITCH, row(s, 0))
            return
        _halve(d, s)
        gap, before, width = _gap(s, d.f_before, d.f_after), gap, 0.5 * width
        persisted = persisted + 1 if gap > KEPT_SHARE * before else 0
