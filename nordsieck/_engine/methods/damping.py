"""A damped Newton iteration, for an implicit equation that is curved in y'.

A shorter step brings the prediction nearer to y, but does not straighten F in y'. Where F levels
off, as friction does, the plain iteration would jump from side to side at any step.
"""

from ..._equations.interface import set_slope
from ..._native.datatypes import Packs
from ..._native.kernels import cold_kernel
from ..._native.vectors import norm_squared
from ..core.codes import Verdict
from ..core.history import row
from ..core.nonnegative import project
from ..core.rhs import evaluate_implicit
from ..core.state import State
from .convergence import is_noise
from .jacobian import set_up_at, solve

ITERATIONS = HALVINGS = 20
NEAR = 0.1  # the part of a full update that may be left, if the plain iteration is to take over


@cold_kernel
def _evaluate(s: State, beta: float) -> None:
    """At the trial's correction, whose y and f are left in its scratch."""
    trial = s.trial
    for i in range(s.block_packs):
        trial.projected[i] = trial.argument[i] = trial.predicted[i] + trial.correction[i]
    evaluate_implicit(s, beta, trial.spare)


@cold_kernel
def _renew_factors(s: State) -> bool:
    """With a J from where f was last evaluated."""
    trial = s.trial
    set_slope(s.equations, s.equations.implicit.other_slope, 1.0)
    project(s, trial.projected)
    return set_up_at(s, trial.t, trial.projected, trial.spare) == Verdict.PASSED


@cold_kernel
def _find_update(s: State, beta: float, update: Packs) -> float:
    """For the last f. Return its squared norm."""
    trial = s.trial
    for i in range(s.block_packs):
        trial.residual[i] = beta * trial.h * trial.spare[i]
    solve(s, trial.residual, update)
    return norm_squared(update, s.history.weights, s.block_packs)


@cold_kernel
def _line_search(s: State, beta: float, size_squared: float) -> tuple[float, float]:
    """Take as much of the update as makes the next one smaller. Return that part, and the next."""
    trial, length, change, left_squared = s.trial, 1.0, 1.0, size_squared
    for _ in range(HALVINGS):
        for i in range(s.block_packs):
            trial.correction[i] += change * trial.update[i]
        _evaluate(s, beta)
        left_squared = _find_update(s, beta, trial.last_residual)
        if left_squared < size_squared:
            return length, left_squared
        length *= 0.5
        change = -length
    return 0.0, left_squared


@cold_kernel
def approach_root(s: State, beta: float) -> bool:
    """Leave a correction, with its f and J, from which the plain iteration can go on.

    This sets out from the last step's y', since the predicted one may be nearer to another root.
    """
    trial, is_near = s.trial, False
    for i in range(s.block_packs):
        trial.correction[i] = beta * (row(s, 1)[i] * (trial.h / s.history.h) - trial.slope[i])
    _evaluate(s, beta)
    for _ in range(ITERATIONS):
        if not _renew_factors(s):
            return False
        size_squared = _find_update(s, beta, trial.update)
        if is_near or is_noise(s, size_squared):
            return True
        length, left_squared = _line_search(s, beta, size_squared)
        if length == 0.0:
            return False
        is_near = length == 1.0 and left_squared < NEAR**2 * size_squared
    return False
