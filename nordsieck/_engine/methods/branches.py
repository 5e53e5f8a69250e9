"""Telling whether a solution of the algebraic equations is on the branch that the run was on.

Where two branches pass close by each other, the predictor goes straight from one to the other.
Between them lies a fold, at which the iteration matrix is singular. So if A is that matrix before
the step and B after it, A⁻¹B has a negative eigenvalue, and Newton's iteration with A is repelled
from the new point without alternating. A power iteration shows that, with any direct solver.
"""

from ..._equations.interface import call_for_difference, set_slope, times_mass
from ..._native.datatypes import Packs
from ..._native.kernels import cold_kernel, kernel
from ..._native.vectors import copy, inner, irregular, norm
from ..core.codes import Verdict
from ..core.higher_index import keep_index_one
from ..core.history import row
from ..core.rhs import inside
from ..core.state import State
from .jacobian import forget_jacobian, set_up_at, solve

POWER_ITERATIONS = 3
PERTURBATION = 0.01  # in tolerances
REPELLING = 1.02  # an eigenvalue of I − A⁻¹B; at 1, B may only be far smaller than A
SLUGGISH = 0.7  # the same, at which J is renewed
INTERVAL = 8  # steps
CALM, CALM_INTERVAL = 0.2, 32  # after a check that finds a smaller eigenvalue


@cold_kernel
def _contraction(s: State, y: Packs) -> float:
    """The dominant eigenvalue of I − A⁻¹B, by which an iteration multiplies its error near y."""
    trial, weights, packs, t = s.trial, s.history.weights, s.block_packs, inside(s, s.trial.t)
    f, error, image, factor = trial.spare, trial.projected, trial.update, 0.0
    copy(y, trial.argument, packs)
    call_for_difference(s.equations, t, f)
    for k in range(s.n):
        image.scalars[k] = irregular(k) / weights.scalars[k]
    for _ in range(POWER_ITERATIONS):
        keep_index_one(s, image)
        size = norm(image, weights, packs)
        if not size > 0.0:
            return 0.0
        for i in range(packs):
            error[i] = image[i] * (PERTURBATION / size)
            trial.argument[i] = y[i] + error[i]
        call_for_difference(s.equations, t, trial.residual)
        product = times_mass(s.equations, error)
        for i in range(packs):
            trial.residual[i] = s.linear.gamma * (trial.residual[i] - f[i]) - product[i]
        solve(s, trial.residual, image)
        for i in range(packs):
            image[i] += error[i]
        factor = inner(image, error, weights, packs) / PERTURBATION**2
    return factor


@cold_kernel
def has_changed_branch(s: State, y: Packs) -> bool:
    """For y at the end of the trial step. If an old J says so, one from the last point confirms."""
    if s.is_matrix_free or s.equations.is_jacobian_constant:
        return False
    if s.newton.age > 0:
        factor = _contraction(s, y)
        s.newton.next_check = s.counts.steps + (CALM_INTERVAL if abs(factor) < CALM else INTERVAL)
        if not factor > REPELLING:
            if factor > SLUGGISH:  # in some mode that Newton's own tests have not seen
                forget_jacobian(s)
            return False
    history, f = s.history, s.trial.spare
    copy(history.z, s.trial.argument, s.block_packs)
    if s.equations.implicit:
        set_slope(s.equations, row(s, 1), history.h)
    call_for_difference(s.equations, inside(s, history.t), f)
    verdict = set_up_at(s, history.t, history.z, f)
    s.newton.age = 1
    if verdict != Verdict.PASSED or not _contraction(s, y) > REPELLING:
        return False
    s.newton.fold_at = s.trial.t
    return True


@kernel
def is_check_due(s: State) -> bool:
    """Now and then; and at every step until the run has passed where an attempt went astray."""
    is_before_fold = (s.newton.fold_at - s.history.t) * s.direction > 0.0
    is_time = s.newton.age >= INTERVAL - 1 and s.counts.steps >= s.newton.next_check
    return is_before_fold or is_time
