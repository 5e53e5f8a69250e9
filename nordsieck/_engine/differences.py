"""The derivative of f along a sensitivity, by differences, and the choice of their step.

For the block s = ∂y/∂p, let g(σ) = f(y + σ·s, p + σ). The differences are one-sided and move p
away from zero, where domains end. Normally σ changes p and each y by no more than a fixed part
of its size. But a size can mislead: a tiny p may act on a large scale, and a large one, such as
a date, on a small scale. So σ is lengthened where rounding would spoil the result, and is
shortened when the next higher difference shows that g bends too much.
"""

import math

from .._linear.vectors import ROUNDOFF, copy
from .._native.calls import call
from .._native.compiler import cold_kernel, kernel
from .._native.datatypes import Doubles, Pack, Packs, Table
from .._native.simd import ZERO, larger, largest, magnitude, power_of_two_below, square, total
from .jacobian import solve
from .rhs import inside
from .state import LEAST_ATOL, SensitivityBase, State

# The weights of g(σ), g(2σ), … in σ·g'(0), for each order; and in the leading term of its error.
# They apply to g − g(0).
WIDTH = 5
WEIGHTS = Table(
    (-1) ** (k + 1) * math.comb(order, k) / k for order in range(WIDTH) for k in range(1, WIDTH + 1)
)
ERROR_WEIGHTS = Table(
    (-1) ** k * math.comb(order + 1, k) / (order + 1)
    for order in range(WIDTH)
    for k in range(1, WIDTH + 1)
)

NOISE = 100.0 * ROUNDOFF  # relative, and at worst, in a difference of f as it shows in a step
USUAL_NOISE = 0.1 * NOISE
NOISY = 20.0  # roundings, that the estimate of the error may owe to rounding alone
VERY_NOISY = 1e4  # the same, in an f whose terms cancel
WORTH_LENGTHENING = 16.0
ALLOWED = 0.02  # the error that a difference may put into a step, in tolerances
CHECK_INTERVAL = 16  # attempted steps, while σ has its normal length
RUNG = 8.0  # between the values of σ that are tried
RUNGS = 24
LEAST_CHANGE = 1e-12  # relative


class Sensitivity(SensitivityBase):
    parameters: Doubles  # the array that fun is given
    parameter_count: int  # their blocks come first, then one for each initial value
    natural: Packs  # the size of each component below which it counts as small
    change: float  # relative, for a normal σ
    order: int  # of the differences
    # For each block.
    sizes: Doubles  # of its component of y0; or a bound on the scale of its parameter, at first 1
    steps: Doubles  # σ, for the present attempt
    longest: Doubles  # σ, as the checks have found it
    next_check: Doubles  # a count of attempted steps
    # Scratch.
    base: Packs  # f at the point
    shifted: Packs
    error: Packs


@kernel
def _parameter(own: Sensitivity, block: int) -> float:
    return own.parameters[block - 1] if block <= own.parameter_count else 0.0


@cold_kernel
def evaluate_shifted(
    own: Sensitivity, s: State, block: int, t: float, y: Packs, sigma: float, out: Packs
) -> None:
    direction, nominal = y + block * s.block_packs, _parameter(own, block)
    for i in range(s.block_packs):
        s.trial.argument[i] = y[i] + sigma * direction[i]
    is_parameter = block <= own.parameter_count
    if is_parameter:
        own.parameters[block - 1] = nominal + sigma
    call(s.fun, inside(s, t), s.trial.argument.scalars, out.scalars)
    if is_parameter:
        own.parameters[block - 1] = nominal
    s.counts.difference_calls += 1


@cold_kernel
def _combine(
    own: Sensitivity, s: State, block: int, t: float, y: Packs, sigma: float, weights: Doubles,
    out: Packs,
) -> None:  # fmt: skip
    """Σ weights[k − 1]·(g(k·σ) − g(0))/σ, for as long as the weights are not zero."""
    step = -sigma if _parameter(own, block) < 0.0 else sigma
    for i in range(s.block_packs):
        out[i] = ZERO
    for k in range(WIDTH):
        if weights[k] != 0.0:
            evaluate_shifted(own, s, block, t, y, (k + 1) * step, own.shifted)
            for i in range(s.block_packs):
                out[i] += (own.shifted[i] - own.base[i]) * (weights[k] / step)


@kernel
def _reach(own: Sensitivity, s: State, block: int, y: Packs, least: float) -> float:
    """The largest relative change in y for a unit of σ, taking no size to be below ``least``."""
    direction, reach = y + block * s.block_packs, ZERO
    for i in range(s.block_packs):
        size = magnitude(y[i]) + larger(own.natural[i], ZERO + least)
        reach = larger(magnitude(direction[i]) / size, reach)
    return largest(reach)


@kernel
def _scale(own: Sensitivity, block: int, reach: float) -> float:
    """The size of the parameter; or, within its bound, the change that would matter to y."""
    if block > own.parameter_count:
        return own.sizes[block]
    return max(abs(_parameter(own, block)), min(1.0 / reach, own.sizes[block]))


@kernel
def _tolerance(s: State, block: int, y: Packs, scale: float, i: int) -> Pack:
    k = block * s.block_packs + i
    return s.settings.rtol[k] * magnitude(y[k]) + s.settings.atol[i] / scale + LEAST_ATOL


@kernel
def _bulk(own: Sensitivity, y: Packs, gamma: float, i: int) -> Pack:
    """What rounding in a step is relative to. It does not vanish as y passes zero."""
    return magnitude(y[i]) + magnitude(gamma * own.base[i])


@kernel
def _normal_step(own: Sensitivity, block: int, reach: float) -> float:
    if block <= own.parameter_count:
        size = abs(_parameter(own, block))
        reach = max(reach, 1.0 / size if size > 0.0 else 1.0)
    return min(own.change / reach, 1.0 / LEAST_ATOL)


@kernel
def _resolving_step(
    own: Sensitivity, s: State, block: int, y: Packs, scale: float, gamma: float
) -> float:
    """The σ at which rounding is within the tolerance; but normal for sizes of at least 1."""
    needed = ZERO
    for i in range(s.block_packs):
        needed = larger(_bulk(own, y, gamma, i) / _tolerance(s, block, y, scale, i), needed)
    reach = _reach(own, s, block, y, 1.0)
    if block <= own.parameter_count:
        reach = max(reach, 1.0 / max(abs(_parameter(own, block)), 1.0))
    return min(USUAL_NOISE * own.order * largest(needed), own.change / reach)


@kernel
def _effect(s: State, error: Packs, gamma: float, is_implicit: bool) -> Packs:
    """What an error in f does to a step."""
    for i in range(s.block_packs):
        error[i] *= gamma
    if is_implicit:
        solve(s, error, s.trial.update)
    elif s.inverse_mass:
        s.inverse_mass.solve(s.inverse_mass, error, s.trial.update)
    else:
        copy(error, s.trial.update, s.block_packs)
    return s.trial.update


@kernel
def _judge(
    own: Sensitivity, s: State, block: int, y: Packs, sigma: float, scale: float, gamma: float,
    effect: Packs,
) -> tuple[bool, float]:  # fmt: skip
    """Whether an estimated error is acceptable; and its size, if rounding might explain it.

    Otherwise the size is infinite. Far beyond the scale of f, g levels off, and the estimate
    shrinks as 1/σ while the true error does not.
    """
    size = excess = gross_excess = ZERO
    for i in range(s.block_packs):
        tolerance = _tolerance(s, block, y, scale, i)
        rounding = (ROUNDOFF / sigma) * _bulk(own, y, gamma, i)
        size += square((magnitude(effect[i]) + rounding) / tolerance)
        excess += square(effect[i] / (ALLOWED * tolerance + NOISY * rounding))
        gross_excess += square(effect[i] / (ALLOWED * tolerance + VERY_NOISY * rounding))
    return total(excess) <= 1.0, total(size) if total(gross_excess) <= 1.0 else math.inf


@cold_kernel
def _check(
    own: Sensitivity, s: State, block: int, t: float, y: Packs, sigma: float, gamma: float,
    is_implicit: bool,
) -> float:  # fmt: skip
    """The longest step, up to σ, at which g is straight enough; failing that, the best one."""
    reach = _reach(own, s, block, y, 0.0)
    scale, is_parameter = _scale(own, block, reach), block <= own.parameter_count
    shortest = LEAST_CHANGE * (abs(_parameter(own, block)) if is_parameter else 1.0 / reach)
    chosen, least = min(sigma, power_of_two_below(_normal_step(own, block, reach))), math.inf
    for _ in range(RUNGS):
        _combine(own, s, block, t, y, sigma, ERROR_WEIGHTS + WIDTH * own.order, own.error)
        effect = _effect(s, own.error, gamma, is_implicit)
        is_straight, size = _judge(own, s, block, y, sigma, scale, gamma, effect)
        if size < least or (is_straight and least == math.inf):
            chosen, least = sigma, size
        sigma /= RUNG
        if is_straight or sigma < shortest:
            break
    return chosen


@cold_kernel
def set_step(
    own: Sensitivity, s: State, block: int, t: float, y: Packs, gamma: float, is_implicit: bool
) -> None:
    """Choose the block's σ and atol, for a step that multiplies f by about γ.

    The atol is that of y over the size of the parameter, and no finer than σ can resolve.
    """
    reach = _reach(own, s, block, y, 0.0)
    scale, normal = _scale(own, block, reach), _normal_step(own, block, reach)
    resolving = _resolving_step(own, s, block, y, scale, gamma)
    wanted = resolving if resolving > WORTH_LENGTHENING * normal else normal
    sigma = power_of_two_below(min(wanted, RUNG * own.longest[block]))
    attempts = s.counts.steps + s.counts.rejected
    is_blind = reach == 0.0 and _parameter(own, block) == 0.0  # nothing shows the scale yet
    is_usual = not is_blind and wanted == normal and own.longest[block] == math.inf
    is_steady = s.control.started and s.control.failures == 0
    if not (is_usual and is_steady and attempts < own.next_check[block]):
        sigma = _check(own, s, block, t, y, sigma, gamma, is_implicit)
        own.longest[block] = sigma if sigma < power_of_two_below(wanted) else math.inf
        own.next_check[block] = attempts + CHECK_INTERVAL
        if wanted > normal and own.longest[block] < math.inf and block <= own.parameter_count:
            own.sizes[block] = min(own.sizes[block], sigma / own.change)  # g has shown its scale
    own.steps[block] = sigma
    atol, noise = s.settings.atol, NOISE * own.order / sigma
    for i in range(s.block_packs):
        least = noise * _bulk(own, y, gamma, i) + LEAST_ATOL
        k = block * s.block_packs + i
        atol[k] = s.history.least_atol[k] = atol[i] / scale + least  # its sign needs no guard


@kernel
def differentiate(own: Sensitivity, s: State, block: int, t: float, y: Packs, f: Packs) -> None:
    """The block's part of f, from y and its sensitivities, once `set_step` has been called."""
    weights = WEIGHTS + WIDTH * own.order
    _combine(own, s, block, t, y, own.steps[block], weights, f + block * s.block_packs)
