"""Stability-limit detection, for weakly damped oscillations.

BDF from order 3, MEBDF from order 5, and Adams too, amplify such a mode once |hλ| nears 1. It then
stays near the level of the tolerance and holds the step there, and the error estimates take it for
part of the solution. The eigenvalue of what fills those estimates shows that. The implicit methods
then avoid the steps that amplify the mode, and Adams shortens its step until it has died away.
"""

import math

from ..._native.fields import reset_scalars
from ..._native.kernels import cold_kernel, kernel
from ..._native.vectors import norm
from ..core.codes import Family
from ..core.history import row
from ..core.state import State
from .modes import has_mode_near_step, mode_by_calls, mode_by_solves
from .step_and_order import target
from .unstable_steps import SAFE_DAMPING, amplifies, damping_order, entry, note_mode, stable_step

LEAST_TURN = 0.25  # radians per step; a slower oscillation is followed faithfully
# In steps.
INTERVAL, SEARCH_INTERVAL, ADAMS_INTERVAL = 10, 50, 50
FIRST_DOUBT = 300  # of being held, after which the modes are measured afresh; it doubles
# Decay rates over frequencies.
GROWING = -0.05  # a mode below this is meant to grow, however poor the fit
LEAST_RATE = 1e-5  # that a J by differences can show
WEAK = 0.3  # one above this may be J passing through, so two checks in a row must find it
SLOWLY = 0.05  # from one above this, stiffness detection will find the way to BDF by itself
ALIKE = 1.5  # in frequency, by this ratio
LONGEST_LEAP = 2.0  # of the step, at a change to a damping order

# For Adams. Decay is counted in e-foldings.
SMALL_AMPLITUDE = 300.0  # ‖z_2‖, in tolerances
LEAST_GROWTH = 1.2  # of the step, that counts as any
MISSED_DECAY = 3.0  # after which the step is held; doubled each time, in case the mode is driven
HELD_STEP, HELD_DECAY = 0.6, 4.0  # the part of the step that is kept, and for how long
DIED_DOWN = 5.0  # the fall of ‖y''‖ by the end of that, from its peak since the step last grew
RARER = 0.125  # the checks are this part of the steps apart for which the step has not grown


@kernel
def _size(s: State, j: int) -> float:
    return norm(row(s, j), s.history.weights, s.packs)


@kernel
def _turn(s: State) -> float:
    """In an oscillation, each scaled derivative is the last one times the turn per step."""
    q = s.history.order
    return (q + 2) * _size(s, q + 2) / _size(s, q + 1)


@kernel
def _look_for_growth(s: State) -> None:
    limit, q, h = s.stability, s.history.order, abs(s.history.h)
    k, suspect, limit.suspect = entry(s.history.family, q), limit.suspect, 0.0
    turn = _turn(s)
    if not (SAFE_DAMPING[k] > 0.0 and turn > 0.5 * LEAST_TURN):
        return
    decay, frequency, doubt = mode_by_solves(s, row(s, q + 1))
    if -decay > max(doubt, 1.0 / abs(s.t_end - s.history.t), LEAST_RATE * frequency):
        return  # an instability of the equations themselves must not be damped
    damping, limit.suspect = decay / frequency, frequency
    is_sure = GROWING < damping < WEAK or (
        damping > 0.0 and 1 / ALIKE < suspect / frequency < ALIKE
    )
    if is_sure and turn > 0.5 * min(frequency * h, 1.0) and amplifies(k, frequency * h, damping):
        note_mode(s, frequency, max(damping, 0.0))
        limit.next_search, limit.is_holding = s.counts.steps + SEARCH_INTERVAL, True
        s.control.h = stable_step(s, s.control.order, s.control.h)


@kernel
def _try_damping_order(s: State) -> None:
    """The orders between are held to shorter steps still, so the controller would not find it."""
    control, order, factorial, slope = s.control, damping_order(s), 1.0, 0.0
    for j in range(1, order + 1):
        factorial, slope = factorial * j, slope + 1.0 / j
    error = factorial / slope * _size(s, order + 1)
    h = abs(s.history.h) * min((2.0 ** target(s) / error) ** (1.0 / (order + 1)), LONGEST_LEAP)
    if order < s.history.order and h > control.h:
        control.order, control.h, control.wait = order, h, INTERVAL


@kernel
def _check_implicit(s: State) -> None:
    limit, steps = s.stability, s.counts.steps
    limit.next_check = steps + INTERVAL
    _look_for_growth(s)
    limit.held_steps = limit.held_steps + INTERVAL if limit.is_holding else 0
    if limit.is_holding:
        _try_damping_order(s)
    limit.is_holding = False
    if limit.held_steps > FIRST_DOUBT << limit.holds and s.history.family == Family.BDF:
        limit.modes, limit.holds = 0, limit.holds + 1  # a fit to several is of none of them
    if limit.modes > 0 and steps >= limit.next_search:
        limit.next_search = steps + SEARCH_INTERVAL
        if not has_mode_near_step(s):
            forget(s)


@kernel
def _end_hold(s: State, bend: float) -> None:
    """If the oscillation has died down, it was Adams's own, and an implicit method should go on."""
    limit = s.stability
    if limit.is_weak and bend * DIED_DOWN < limit.bend and s.settings.may_switch:
        s.control.family = Family.BDF
    limit.longest_step, limit.grown_to = math.inf, 0.0


@kernel
def _hold_if_undying(s: State, mean_step: float, elapsed: float) -> None:
    limit = s.stability
    decay, frequency = mode_by_calls(s, row(s, s.history.order + 1))
    if max(frequency, decay) * mean_step > LEAST_TURN:
        limit.expected_decay += decay * elapsed
    if limit.expected_decay > MISSED_DECAY * 2.0**limit.holds:
        limit.longest_step, limit.holds = HELD_STEP * mean_step, limit.holds + 1
        limit.held_for = HELD_DECAY / decay
        limit.is_weak = decay < SLOWLY * frequency


@kernel
def _check_adams(s: State) -> None:
    limit, history, steps = s.stability, s.history, s.counts.steps
    elapsed, size = abs(history.t - limit.t), _size(s, 2)
    mean_step, bend = elapsed / (steps - limit.steps), size / history.h**2
    limit.t, limit.steps, limit.bend = history.t, steps, max(bend, limit.bend)
    if limit.longest_step < math.inf:
        limit.held_for -= elapsed
        if limit.held_for < 0.0:
            _end_hold(s, bend)
    elif not mean_step < LEAST_GROWTH * limit.grown_to:
        limit.grown_to, limit.grown_at, limit.expected_decay = mean_step, steps, 0.0
        limit.bend = bend
    elif size < SMALL_AMPLITUDE and _turn(s) > LEAST_TURN:
        _hold_if_undying(s, mean_step, elapsed)
    limit.next_check = steps + max(ADAMS_INTERVAL, int(RARER * (steps - limit.grown_at)))


@cold_kernel
def check(s: State) -> None:
    if s.history.family == Family.ADAMS:
        _check_adams(s)
    else:
        _check_implicit(s)


@kernel
def is_holding_adams(s: State) -> bool:
    return s.stability.longest_step < math.inf


@kernel
def forget(s: State) -> None:
    """All but the time of the next check."""
    next_check = s.stability.next_check
    reset_scalars(s.stability)
    s.stability.next_check = next_check
