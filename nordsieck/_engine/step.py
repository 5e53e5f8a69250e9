"""One step: predict, correct, test, accept, choose."""

from .._native.compiler import cold_kernel, kernel
from . import adams, bdf, bounds, matrix, ringing, switching
from .clock import place_step
from .control import choose_order, choose_step, hold_step, shorter_step
from .history import accept, predict, set_grid, set_order
from .start import restart
from .state import Family, State, Status, Verdict
from .watch import is_blowing_up

LOWER_ORDER_AFTER = 2  # failures in a row
RESTART_AFTER = 3
MAX_FAILURES = 100  # without t moving
MAX_CREEPING = 5000  # accepted steps without t moving
SHORTEST_STEP = 1e-305
TRACE_COLUMNS = 5


@cold_kernel
def _recover(s: State, verdict: Verdict, failures: int) -> Status:
    """Prepare to try again, if there is anything left to try."""
    control = s.control
    s.counts.rejected += 1
    control.verdict = verdict
    matrix.note_rejected_step(s)
    control.failures += 1
    if s.settings.min_step > 0.0 and min(abs(s.trial.h), control.h) <= s.settings.min_step:
        return Status.MIN_STEP
    if control.failures >= MAX_FAILURES or abs(s.trial.h) < SHORTEST_STEP:
        return Status.STEP_TOO_SMALL
    control.h = shorter_step(s, verdict, failures)
    control.wait = max(control.wait, 1)
    if failures == RESTART_AFTER:
        return restart(s)
    if failures == LOWER_ORDER_AFTER and s.history.order > 1:
        control.order = s.history.order - 1
        set_order(s, control.order)
    return Status.OK


@cold_kernel
def _note_attempt(s: State, verdict: Verdict) -> None:
    row = s.trace.rows + s.trace.count * TRACE_COLUMNS
    row[0], row[1], row[2], row[3] = s.trial.t, abs(s.trial.h), s.history.order, s.history.family
    row[4] = verdict
    s.trace.count += 1


@kernel
def _attempt(s: State) -> Verdict:
    place_step(s)
    set_grid(s)
    predict(s)
    verdict = adams.attempt(s) if s.history.family == Family.ADAMS else bdf.attempt(s)
    if s.floor and verdict == Verdict.PASSED:
        verdict = bounds.enforce(s)
    if s.trace:
        _note_attempt(s, verdict)
    return verdict


@kernel
def step(s: State) -> Status:
    """Take one step, trying as often as it takes."""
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
        if verdict == Verdict.UNSTABLE and switching.is_plainly_stiff(s):
            s.counts.rejected += 1
            control.family = Family.BDF
            return Status.OK
        failures += 1
        status = _recover(s, verdict, failures)
        if status != Status.OK:
            return status

    caution = choose_step(s)
    top_squared, beyond_squared = accept(s)
    s.counts.steps += 1
    if history.family == Family.BDF:
        matrix.note_accepted_step(s)
    else:
        s.ringing.missed += s.trial.damping
    if s.counts.steps >= s.ringing.next_look:
        ringing.look(s)
    choose_order(s, caution, top_squared, beyond_squared)
    if failures > 0:
        hold_step(s)
    if s.floor:
        control.h = min(control.h, s.trial.longest_next)
    switching.review(s)

    if history.t_fraction == 0.0:
        control.failures = control.creeping = 0
        return Status.OK
    control.creeping += 1
    return (
        Status.STEP_TOO_SMALL if control.creeping >= MAX_CREEPING or is_blowing_up(s) else Status.OK
    )
