"""Crossing a jump in the constraints that no stop has declared.

An algebraic variable jumps with its equation, so a step across that fails however short it is. The
failures close in on the jump until the step is negligible. It is then taken as a restart would be.
"""

from .._native.kernels import cold_kernel, kernel
from .._native.simd import ZERO
from .._native.vectors import ROUNDOFF, norm
from .core.codes import Status
from .core.history import accept, predict, set_grid
from .core.state import State
from .start import restart

# A step is negligible if it is this many doubles long, or this part of the age of the run,
SPACINGS, INSTANT, LEAST_STEP = 4.0, 1e-11, 1e-40
MOTION = 0.1  # and the solution was expected to move by no more than this, in tolerances
CROWDED = 1e3  # such steps between two jumps, which then count as a run of them
LONGEST_RUN = 10  # beyond which the cause is not a jump, or the solution slides along it


@kernel
def _negligible_step(s: State) -> float:
    t = s.history.t
    return max(SPACINGS * ROUNDOFF * abs(t), INSTANT * abs(t - s.t_start), LEAST_STEP)


@cold_kernel
def is_at_jump(s: State) -> bool:
    """For an attempt that has failed."""
    control, negligible = s.control, _negligible_step(s)
    if not abs(s.history.t - control.last_jump) < CROWDED * negligible:
        control.jumps_in_a_run = 0
    is_still = norm(s.trial.slope, s.history.weights, s.packs) <= MOTION
    return abs(s.trial.h) <= negligible and is_still and control.jumps_in_a_run < LONGEST_RUN


@cold_kernel
def cross(s: State) -> Status:
    """Take that step by Euler's method, and solve the constraints afresh at its end."""
    trial, control = s.trial, s.control
    restart(s)
    trial.ratio = trial.h / s.history.h
    set_grid(s)
    predict(s)
    for i in range(s.packs):
        trial.y[i], trial.correction[i] = trial.predicted[i], ZERO
    accept(s)
    s.counts.steps += 1
    control.last_jump, control.jumps_in_a_run = trial.t, control.jumps_in_a_run + 1
    control.started = False
    return Status.OK if s.start_finder.find(s.start_finder, s) else Status.INCONSISTENT
