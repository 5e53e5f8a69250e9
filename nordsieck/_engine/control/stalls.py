"""Recognising a run that will not finish.

If the solution is nearly linear over a step, something other than the solution keeps that step
short: a discontinuity, noise, or the stability of Adams. A run has stalled when most steps of a
long window are nearly linear and, at their pace, the end is very many steps away.
"""

import math

from ..._native.kernels import cold_kernel, kernel
from ..._native.vectors import ROUNDOFF, norm_squared
from ..core.codes import Family, Status
from ..core.history import row
from ..core.state import State
from .step_and_order import max_order

SAMPLE_INTERVAL = 61  # steps; a prime, so as not to keep time with a cycle
SAMPLES = 256  # in a window
TOO_MANY_STEPS = 1e7
BEYOND_REACH = 1e12  # steps; more than a day of them at the quickest
FAR_BEYOND = 100.0  # an infinite span counts as this many times the part that is done
NEARLY_LINEAR = 5.0  # ‖z_2‖, in tolerances
LOW_ORDER = 2  # a cap on the order this low makes every step nearly linear
STIFF_STEPS = 20
RUNAWAY = 1e12  # growth of a component within one spacing of t, at which the run is ended
CLOSING_IN = 1e-6  # if the step has fallen to this part of the time for which that has gone on


@kernel
def _is_nearly_linear(s: State) -> bool:
    if s.control.h >= s.settings.max_step or max_order(s, s.history.family) <= LOW_ORDER:
        return False
    return norm_squared(row(s, 2), s.history.weights, s.packs) < NEARLY_LINEAR * NEARLY_LINEAR


@cold_kernel
def is_blowing_up(s: State) -> bool:
    """For steps too short to move t. Following it further would only make fun overflow."""
    if abs(s.history.h) > CLOSING_IN * abs(s.history.t_fraction):
        return False
    now, before = row(s, 0).scalars, s.history.y_old.scalars
    for k in range(s.n):
        if before[k] != 0.0 and abs(now[k]) > RUNAWAY * (
            abs(before[k]) + s.settings.atol.scalars[k]
        ):
            return True
    return False


@kernel
def _is_out_of_reach(s: State, goal: float) -> bool:
    """By `max_step` alone. One too short to move t soon ends the run in any case."""
    distance, longest = abs(goal - s.history.t), s.settings.max_step
    is_far = BEYOND_REACH * longest < distance < math.inf and longest >= ROUNDOFF * abs(s.history.t)
    return is_far and not s.settings.may_end_early


@cold_kernel
def inspect(s: State, goal: float) -> Status:
    """Take a sample. A step limit stands in for the whole rule."""
    stalls, steps, t = s.stalls, s.counts.steps, s.history.t
    if stalls.step_limit > 0:
        stalls.next_sample = stalls.step_limit
        return Status.STEP_LIMIT if steps >= stalls.step_limit else Status.OK
    if _is_out_of_reach(s, goal):
        return Status.OUT_OF_REACH
    stalls.next_sample = steps + SAMPLE_INTERVAL
    if stalls.samples == 0:
        stalls.t, stalls.nearly_linear = t, 0
    stalls.samples += 1
    stalls.nearly_linear += steps > 0 and _is_nearly_linear(s)
    if stalls.samples < SAMPLES:
        return Status.OK
    stalls.samples = 0
    end = s.t_end if math.isnan(goal) else goal
    if math.isinf(goal) and steps > TOO_MANY_STEPS:  # an orbit would never run out of times
        return Status.ENDLESS
    distance = abs(end - t) if math.isfinite(end) else FAR_BEYOND * abs(t - s.t_start)
    too_slow = distance * (SAMPLES * SAMPLE_INTERVAL) > TOO_MANY_STEPS * abs(t - stalls.t)
    if too_slow and 2 * stalls.nearly_linear > SAMPLES:
        is_stiff = s.history.family == Family.ADAMS and (
            s.switch.limited_steps >= STIFF_STEPS or not s.settings.may_switch
        )
        return Status.TOO_STIFF if is_stiff else Status.STALLED
    return Status.OK
