"""One step: predict, correct, test, accept, choose."""

from .._equations.interface import Review
from .._native.kernels import cold_kernel, kernel, shared_kernel
from . import algebraic_jumps
from .control import crossings, poles, stability_limit, switching, time_scales, watched_rows
from .control.stalls import is_blowing_up
from .control.step_and_order import choose_order, choose_step, hold_step, shorter_step
from .core import nonnegative
from .core.clock import place_step
from .core.codes import Attempted, Family, Status, Verdict
from .core.higher_index import least_order
from .core.history import accept, set_grid, set_order, shown_order
from .core.state import State
from .methods import adams, bdf, direct, jacobian, slow_rows
from .start import restart

LOWER_ORDER_AFTER = 2  # failures in a row
RESTART_AFTER = 3
MAX_FAILURES = 100  # without t moving
MAX_SUBSTEPS = 5000  # accepted steps without t moving
SHORTEST_STEP = 1e-305
TRACE_COLUMNS = len(Attempted)


@cold_kernel
def _recover(s: State, verdict: Verdict, failures: int) -> Status:
    """Prepare to try again, if there is anything left to try."""
    control = s.control
    control.verdict = verdict
    jacobian.note_rejected_step(s)
    time_scales.note_failure(s, verdict, failures)
    if s.discontinuities:
        s.discontinuities.after_failure(s.discontinuities, s)
    control.failures += 1
    if s.settings.min_step > 0.0 and min(abs(s.trial.h), control.h) <= s.settings.min_step:
        return Status.MIN_STEP
    if control.failures >= MAX_FAILURES or abs(s.trial.h) < SHORTEST_STEP:
        return Status.STEP_TOO_SMALL
    if verdict == Verdict.NEGATIVE and nonnegative.is_driven_below(s):
        return Status.STALLED
    if verdict != Verdict.NOT_FINITE and poles.is_at_pole_in_state(s):
        return Status.POLE
    control.h = shorter_step(s, verdict, failures)
    control.wait = max(control.wait, 1)
    if failures == RESTART_AFTER:
        return restart(s)
    if failures == LOWER_ORDER_AFTER and s.history.order > least_order(s):
        control.order = s.history.order - 1
        set_order(s, control.order)
    return Status.OK


@cold_kernel
def _note_attempt(s: State, verdict: Verdict) -> None:
    row = s.trace.rows + s.trace.count * TRACE_COLUMNS
    row[Attempted.T], row[Attempted.STEP_SIZE] = s.trial.t, abs(s.trial.h)
    row[Attempted.ORDER], row[Attempted.FAMILY] = shown_order(s), s.history.family
    row[Attempted.VERDICT] = verdict
    s.trace.count += 1


@kernel
def _attempt(s: State) -> Verdict:
    place_step(s)
    set_grid(s)
    if s.history.family != Family.ADAMS:
        verdict = bdf.attempt(s)
    else:
        verdict = direct.attempt(s) if s.is_direct else adams.attempt(s)
    if s.lower_bounds and verdict == Verdict.PASSED:
        verdict = nonnegative.enforce(s)
    if verdict == Verdict.PASSED:
        verdict = crossings.check(s)
    if s.trace:
        _note_attempt(s, verdict)
    return verdict


@kernel
def _accept_and_choose(s: State, failures: int) -> None:
    """Take the trial into the history, and plan the next step's size, order and family."""
    margin = choose_step(s)
    top_squared, beyond_squared = accept(s)
    s.counts.steps += 1
    if s.history.family != Family.ADAMS:
        jacobian.note_accepted_step(s)
        if s.equations.has_constraints:
            slow_rows.note_solved_step(s)
    elif s.is_direct:
        watched_rows.fill_if_watched(s)
    choose_order(s, margin, top_squared, beyond_squared)
    if s.counts.steps >= s.stability.next_check:
        stability_limit.check(s)
    if failures > 0:
        hold_step(s)
    if s.lower_bounds:
        s.control.h = min(s.control.h, s.trial.longest_next)
    time_scales.limit_step(s)
    switching.review(s)


@shared_kernel
def _check_progress(s: State) -> Status:
    """Steps that are about as short as the spacing of t must not go on for ever."""
    control = s.control
    if s.history.t_fraction == 0.0:
        control.failures = control.substeps = 0
        return Status.POLE if poles.is_near_pole_in_time(s) else Status.OK
    control.substeps += 1
    has_failed = control.substeps >= MAX_SUBSTEPS or is_blowing_up(s)
    return Status.STEP_TOO_SMALL if has_failed else Status.OK


@cold_kernel
def _cross_jump(s: State) -> Status:
    status = algebraic_jumps.cross(s)
    if s.trace:
        _note_attempt(s, Verdict.PASSED)
    return _check_progress(s) if status == Status.OK else status


@kernel
def step(s: State) -> Status:
    """Take one step, trying as often as it takes; or return without one, to change the method."""
    history, control = s.history, s.control
    # Changes were only planned so far, because the last step's interpolant was still in use.
    if control.family != history.family:
        switching.change_family(s)
    elif control.order != history.order:
        set_order(s, control.order)

    failures = 0
    while True:
        verdict = _attempt(s)
        if verdict == Verdict.PASSED:
            break
        s.counts.rejected += 1
        if s.equations.review == Review.PATTERN_IS_SHORT:
            return Status.NEEDS_LINEAR_SOLVER
        if switching.failed_by_stiffness(s, verdict):
            control.family = Family.BDF
            return Status.OK
        if s.equations.has_constraints and algebraic_jumps.is_at_jump(s):
            return _cross_jump(s)
        failures += 1
        status = _recover(s, verdict, failures)
        if status != Status.OK:
            return status

    _accept_and_choose(s, failures)
    return _check_progress(s)
