"""Carrying the sensitivities along with y.

Each block s = ∂y/∂p obeys s' = J·s + ∂f/∂p, which the equations' source of tangents evaluates.
"""

from ..._native.datatypes import Packs
from ..._native.kernels import entry_point, kernel
from ..._native.simd import ZERO
from ..._native.vectors import copy
from ..core.codes import Verdict
from ..core.history import row
from ..core.rhs import inside
from ..core.state import State
from ..methods import newton
from ..methods.jacobian import forget_jacobian


@entry_point
def begin(s: State) -> None:
    """At the start of a run, ∂y/∂p is zero or as given, and ∂y/∂y0 = I."""
    tangents, y = s.equations.tangents, row(s, 0)
    for i in range(s.block_packs, s.packs):
        y[i] = ZERO
    for block in range(tangents.parameter_count if s.sensitivity.seeds else 0):
        for k in range(s.n):
            (y + (1 + block) * s.block_packs).scalars[k] = s.sensitivity.seeds[block * s.n + k]
    for k in range(s.blocks - 1 - tangents.parameter_count):
        (y + (1 + tangents.parameter_count + k) * s.block_packs).scalars[k] = 1.0
    copy(y, s.history.y_old, s.packs)
    tangents.begin(tangents, s)


@entry_point
def complete_slope(s: State, t: float, y: Packs, f: Packs, is_again: bool) -> None:
    """Complete an f whose first block is there."""
    tangents = s.equations.tangents
    tangents.linearise(tangents, s.equations, inside(s, t), y, f, True)
    for block in range(1, s.blocks):
        if not is_again:
            tangents.calibrate(tangents, s, block, 0.0)
        tangents.evaluate(tangents, s.equations, block, f)


@kernel
def _tolerance_scale(s: State, block: int) -> float:
    """The finest of the block's tolerances, as a part of that of y."""
    weights, ratio = s.history.weights, 1.0
    for k in range(s.n):
        ratio = max(ratio, (weights + block * s.block_packs).scalars[k] / weights.scalars[k])
    return 1.0 / ratio


@entry_point
def correct(s: State, beta: float, error_constant: float) -> Verdict:
    """The staggered corrector: once y has converged, iterate on each block with its factors."""
    trial, tangents = s.trial, s.equations.tangents
    error_squared = trial.error_squared
    for i in range(s.block_packs, s.packs):
        trial.y[i] = trial.predicted[i]
    tangents.linearise(tangents, s.equations, inside(s, trial.t), trial.y, trial.f, False)
    for block in range(1, s.blocks):
        tangents.calibrate(tangents, s, block, beta * trial.h)
        tangents.evaluate(tangents, s.equations, block, trial.f)
        s.linear.tolerance_scale = _tolerance_scale(s, block) if s.is_matrix_free else 1.0
        newton.begin_at_prediction(s, block)
        verdict = newton.iterate(s, block, trial.f, beta, error_constant)
        s.linear.tolerance_scale = 1.0
        if verdict != Verdict.PASSED:
            forget_jacobian(s)
            return verdict
        error_squared += trial.error_squared
    trial.error_squared = error_squared
    return Verdict.PASSED
