"""Recognising a run that will not finish.

A step is laboured if it has order 1 or 2 although nothing holds it there, as on a discontinuity,
or if it is an Adams step that stability holds back. A run has stalled when most steps of a long
window are laboured and, at their pace, the end is very many steps away.
"""

import math

from .._native.compiler import cold_kernel, kernel
from .control import max_order
from .state import Family, State, Status

SAMPLE_INTERVAL = 61  # steps; a prime, so as not to keep time with a cycle
SAMPLES = 256  # in a window
HOPELESS = 1e7  # steps
LOW_ORDER = 2
STIFF_STEPS = 20


@kernel
def _is_held_back(s: State) -> bool:
    return s.history.family == Family.ADAMS and s.switch.bound_steps >= STIFF_STEPS


@kernel
def _is_laboured(s: State) -> bool:
    history = s.history
    if s.control.h >= s.settings.max_step:
        return False
    low = history.order <= LOW_ORDER < max_order(s, history.family)
    return low or _is_held_back(s)


@cold_kernel
def inspect(s: State, goal: float) -> Status:
    """Take a sample. A step limit stands in for the whole rule."""
    watch, steps, t = s.watch, s.counts.steps, s.history.t
    if watch.step_limit > 0:
        watch.next_sample = watch.step_limit
        return Status.STEP_LIMIT if steps >= watch.step_limit else Status.OK
    watch.next_sample = steps + SAMPLE_INTERVAL
    if watch.samples == 0:
        watch.t, watch.laboured = t, 0
    watch.samples += 1
    watch.laboured += steps > 0 and _is_laboured(s)
    if watch.samples < SAMPLES:
        return Status.OK
    watch.samples = 0
    # With no end in sight, the measure is how long it would take to get as far again.
    end = s.t_end if math.isfinite(s.t_end) else goal
    distance = abs(end - t) if math.isfinite(end) else abs(t - s.t_start)
    too_slow = distance * (SAMPLES * SAMPLE_INTERVAL) > HOPELESS * abs(t - watch.t)
    if too_slow and 2 * watch.laboured > SAMPLES:
        return Status.TOO_STIFF if _is_held_back(s) else Status.STALLED
    return Status.OK
