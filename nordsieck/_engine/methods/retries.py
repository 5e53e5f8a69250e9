"""What to try when Newton's iteration has failed, before the step is shortened."""

from enum import IntEnum

from ..._equations.interface import set_slope
from ..._equations.precision import measure_precision
from ..._native.kernels import cold_kernel
from ..._native.vectors import norm
from ..core.codes import Verdict
from ..core.nonnegative import project
from ..core.rhs import evaluate, evaluate_implicit
from ..core.state import State
from .branches import has_changed_branch
from .convergence import ITERATION_TOLERANCE, is_curved_in_slope
from .damping import approach_root
from .jacobian import forget_jacobian, set_up_at

NEAR_ENOUGH = 300.0  # tolerances from the prediction; a step is shortened rather than go further


class Retry(IntEnum):
    NONE = 0
    FROM_PREDICTION = 1
    FROM_ITERATE = 2


@cold_kernel
def _move_jacobian_to_iterate(s: State, beta: float) -> bool:
    """After a failure with a new J, which may be from the wrong side of a kink in f.

    An iteration that diverged goes back to where f was last evaluated. One that stagnated goes on
    far enough for the differences to be clear of the kink.
    """
    trial, weights = s.trial, s.history.weights
    size = norm(trial.update, weights, s.block_packs)
    has_stagnated = 0.0 < size < ITERATION_TOLERANCE
    factor = ITERATION_TOLERANCE / size if has_stagnated else -1.0
    for i in range(s.block_packs):
        trial.correction[i] += factor * trial.update[i]
        trial.projected[i] = trial.argument[i] = trial.predicted[i] + trial.correction[i]
    if not norm(trial.correction, weights, s.block_packs) < NEAR_ENOUGH:
        return False
    # Afresh, since taking back a huge update leaves other digits.
    if s.equations.implicit:
        evaluate_implicit(s, beta, trial.spare)
        set_slope(s.equations, s.equations.implicit.other_slope, 1.0)
    else:
        evaluate(s, trial.t, trial.spare)
    project(s, trial.projected)
    return set_up_at(s, trial.t, trial.projected, trial.spare) == Verdict.PASSED


@cold_kernel
def plan_retry(s: State, beta: float, was_resumed: bool) -> Retry:
    """After a failure, try a new J from the prediction, and then one from the latest iterate."""
    equations, trial, retry = s.equations, s.trial, Retry.NONE
    if equations.is_jacobian_constant or (equations.is_jacobian_given and s.newton.age == 0):
        s.newton.misses += 1.0
    if equations.is_jacobian_constant:
        return Retry.NONE
    if s.newton.age > 0:
        if equations.has_constraints and has_changed_branch(s, trial.predicted):
            return Retry.NONE  # and the J from before the fold is kept
        retry = Retry.FROM_PREDICTION
    elif not was_resumed:
        if measure_precision(
            equations, s.counts.steps, equations.point.t, equations.point.y, trial.f
        ):
            retry = Retry.FROM_PREDICTION
        elif equations.implicit and not s.is_matrix_free and is_curved_in_slope(s, beta):
            if approach_root(s, beta):
                return Retry.FROM_ITERATE
        elif not s.is_matrix_free and _move_jacobian_to_iterate(s, beta):
            return Retry.FROM_ITERATE
    forget_jacobian(s)
    return retry
