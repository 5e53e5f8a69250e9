"""Forward sensitivities, as further blocks of the history array.

Each block s = ∂y/∂p obeys s' = J·s + ∂f/∂p. That is the derivative of f along (s, unit p),
which is taken by differences.
"""

import math

from .._linear.vectors import ROUNDOFF, copy
from .._native.calls import call
from .._native.compiler import cold_kernel, kernel
from .._native.datatypes import Doubles, Packs
from .._native.simd import ZERO, magnitude
from . import newton
from .history import row
from .jacobian import forget_jacobian
from .rhs import inside
from .state import LEAST_ATOL, SensitivityBase, State, Verdict

NOISE = 100.0 * ROUNDOFF  # relative, in a difference of f as it shows in a step
RESOLVED = 1e-3  # of the relative change in a parameter, the part that must show in f
SCALE_GROWTH = 1e3


class Sensitivity(SensitivityBase):
    parameters: Doubles  # the array that fun is given
    parameter_count: int  # their blocks come first, then one for each initial value
    scales: Doubles  # the size of each block's parameter
    natural: Doubles  # the size of each component below which it counts as small
    change: float  # relative, for a difference
    order: int  # of the differences: 1, 2 or 4
    base: Packs  # f at the point, for forward differences
    other: Packs


@cold_kernel
def _shifted(
    own: Sensitivity, s: State, block: int, t: float, y: Packs, step: float, f: Packs
) -> None:
    """f at y + step·s, with the block's parameter moved by step."""
    j, direction = block - 1, y + block * s.block_packs
    for i in range(s.block_packs):
        s.trial.argument[i] = y[i] + step * direction[i]
    is_parameter = j < own.parameter_count
    nominal = own.parameters[j] if is_parameter else 0.0
    if is_parameter:
        own.parameters[j] = nominal + step
    call(s.fun, inside(s, t), s.trial.argument.scalars, f.scalars)
    if is_parameter:
        own.parameters[j] = nominal
    s.counts.difference_calls += 1


@kernel
def _combine(s: State, out: Packs, own_factor: float, other: Packs, factor: float) -> None:
    for i in range(s.block_packs):
        out[i] = own_factor * out[i] + factor * other[i]


@kernel
def _set_atol(own: Sensitivity, s: State, block: int, y: Packs, noise: float) -> None:
    """That of y over the size of the parameter; and no finer than the differences can resolve."""
    atol, scale = s.settings.atol, own.scales[block - 1]
    for i in range(s.block_packs):
        least = noise * magnitude(y[i]) + LEAST_ATOL
        atol[block * s.block_packs + i] = atol[i] / scale + least


@kernel
def differentiate(own: Sensitivity, s: State, block: int, t: float, y: Packs, f: Packs) -> None:
    """The block's part of f, from y and its sensitivities."""
    direction, out = (y + block * s.block_packs).scalars, f + block * s.block_packs
    reach = 1.0 / own.scales[block - 1] if block <= own.parameter_count else 0.0
    for k in range(s.n):  # no component, and no parameter, changes by more than its share
        reach = max(reach, abs(direction[k]) / (abs(y.scalars[k]) + own.natural[k]))
    step = own.change / reach if reach > 1e-300 else 1.0
    _shifted(own, s, block, t, y, step, out)
    if own.order == 1:
        _combine(s, out, 1.0 / step, own.base, -1.0 / step)
    else:
        _shifted(own, s, block, t, y, -step, own.other)
        _combine(s, out, 0.5 / step, own.other, -0.5 / step)
    if own.order == 4:  # Richardson's extrapolation, with the difference over twice the step
        _shifted(own, s, block, t, y, 2.0 * step, own.other)
        _combine(s, out, 4.0 / 3.0, own.other, -1.0 / (12.0 * step))
        _shifted(own, s, block, t, y, -2.0 * step, own.other)
        _combine(s, out, 1.0, own.other, 1.0 / (12.0 * step))
    _set_atol(own, s, block, y, NOISE / step)


def differentiate_all(own: Sensitivity, s: State, t: float, y: Packs, f: Packs) -> None:
    """Complete an f whose first block is there."""
    copy(f, own.base, s.block_packs)
    for block in range(1, s.blocks):
        differentiate(own, s, block, t, y, f)


def correct(own: Sensitivity, s: State, beta: float, error_constant: float) -> Verdict:
    """Staggered: once y has converged, iterate on each block with the same factors."""
    trial = s.trial
    if own.order == 1:
        _shifted(own, s, 1, trial.t, trial.y, 0.0, own.base)
    error_squared = trial.error_squared
    for block in range(1, s.blocks):
        first = block * s.block_packs
        copy(trial.predicted + first, trial.y + first, s.block_packs)
        differentiate(own, s, block, trial.t, trial.y, trial.f)
        verdict = newton.iterate(s, block, beta, error_constant)
        if verdict != Verdict.PASSED:
            forget_jacobian(s)
            return verdict
        error_squared += trial.error_squared
    trial.error_squared = error_squared
    return Verdict.PASSED


@kernel
def _scale(own: Sensitivity, s: State, j: int) -> float:
    """|p|; or more for a tiny p, such as an offset, that f responds to only on a larger scale."""
    size = scale = abs(own.parameters[j])
    if not 0.0 < size < 1.0 / SCALE_GROWTH:
        return size if size > 0.0 else 1.0
    _shifted(own, s, j + 1, s.t_start, row(s, 0), 0.0, own.base)
    while scale < SCALE_GROWTH:
        scale = min(scale, 1.0)
        _shifted(own, s, j + 1, s.t_start, row(s, 0), own.change * scale, own.other)
        for k in range(s.n):
            before, after = own.base.scalars[k], own.other.scalars[k]
            if abs(after - before) > RESOLVED * own.change * abs(before):
                return scale if math.isfinite(after) else size
        scale *= SCALE_GROWTH
    return size


def begin(own: Sensitivity, s: State) -> None:
    """Set the blocks at the start of a run."""
    y, packs = row(s, 0), s.block_packs
    for i in range(packs, s.packs):
        y[i] = ZERO
    for block in range(1, s.blocks):
        k = block - 1 - own.parameter_count
        if k < 0:
            scale = _scale(own, s, block - 1)
        else:
            (y + block * packs).scalars[k] = 1.0
            scale = abs(y.scalars[k]) + own.natural[k]
        own.scales[block - 1] = scale
        _set_atol(own, s, block, y, 0.0)
    copy(y, s.history.y_old, s.packs)
