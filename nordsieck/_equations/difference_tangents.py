"""The derivative of f along a sensitivity, by differences.

For the block s = ∂y/∂p, let g(σ) = f(y + σ·s, p + σ). The differences are one-sided, and move p
away from zero, where domains end.
"""

import math

from .._native.datatypes import Doubles, Packs, Table
from .._native.fields import Block, PerBlock, Row, filled
from .._native.kernels import cold_kernel, entry_point, kernel
from .._native.simd import ZERO, larger, total
from .._native.vectors import copy
from .interface import Equations, TangentSource, call_for_difference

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


class DifferenceTangents(TangentSource):
    """The increments σ are chosen in the engine's `sensitivity.increments`."""

    parameters: Doubles  # the array that fun is given
    lower_bounds: Packs  # null unless f sees only what is above them
    usual_order: int  # of the differences, in double precision
    usual_increment: float  # relative, of p and y, for a normal σ at that order
    thresholds: Block = filled(1.0)  # the size of each component below which it counts as small
    typical_size: float = 1.0  # the largest component of y0, or 1 if that is more
    sizes: PerBlock = filled(1.0)  # of the block's y0; or a bound on the scale of its parameter
    longest: PerBlock = filled(math.inf)  # σ, as the checks have found it
    next_check: PerBlock = filled(0.0)  # a count of attempted steps
    terms: Block = filled(0.0)  # the size of those that make up f, to which its noise is relative
    peaks: Row = filled(0.0)  # the largest magnitude that each sensitivity has had
    floors: Row = filled(0.0)  # the least atol that rounding lets it have, with an exact J
    # Scratch.
    noise: Block  # what that does to the present step, for each unit of roundoff/σ
    order: int  # these two as they suit the precision of f
    relative_increment: float
    t: float
    y: Packs  # with its sensitivities
    f: Block
    increments: PerBlock  # σ, for the present attempt
    scale: float  # of the parameter of the block in hand
    largest_scale: float  # that it can have
    rounding: float  # what its strongest effect may leave in an entry that should be zero
    base: Block  # y, or a point beside it from which the differences stay within the bounds
    base_f: Block
    shifted: Block
    error: Block


@kernel
def parameter_of(source: DifferenceTangents, block: int) -> float:
    return source.parameters[block - 1] if block <= source.parameter_count else 0.0


@entry_point
def linearise(
    source: DifferenceTangents, equations: Equations, t: float, y: Packs, f: Packs, has_f: bool
) -> None:
    source.t, source.y = t, y
    if has_f:
        copy(f, source.f, equations.packs)
    else:
        copy(y, equations.argument, equations.packs)
        call_for_difference(equations, t, source.f)


@kernel
def _set_shifted(
    source: DifferenceTangents, equations: Equations, block: int, sigma: float
) -> None:
    """Evaluate g(σ)."""
    direction, nominal = source.y + block * equations.packs, parameter_of(source, block)
    for i in range(equations.packs):
        equations.argument[i] = source.base[i] + sigma * direction[i]
    is_parameter = block <= source.parameter_count
    if is_parameter:
        source.parameters[block - 1] = nominal + sigma
    call_for_difference(equations, source.t, source.shifted)
    if is_parameter:
        source.parameters[block - 1] = nominal


@kernel
def _set_base(source: DifferenceTangents, equations: Equations, block: int, reach: float) -> None:
    """f has a kink at a bound, which a difference must not straddle."""
    copy(source.y, source.base, equations.packs)
    copy(source.f, source.base_f, equations.packs)
    direction, lifts = source.y + block * equations.packs, ZERO
    for i in range(equations.packs if source.lower_bounds else 0):
        least = source.lower_bounds[i] + larger(0.0 - reach * direction[i], ZERO)
        source.base[i] = larger(least, source.y[i])
        lifts += source.base[i] - source.y[i]
    if total(lifts) > 0.0:
        copy(source.base, equations.argument, equations.packs)
        call_for_difference(equations, source.t, source.base_f)


@cold_kernel
def _combine(
    source: DifferenceTangents, equations: Equations, block: int, sigma: float, weights: Doubles,
    out: Packs,
) -> None:  # fmt: skip
    """Σ weights[k − 1]·(g(k·σ) − g(0))/σ, for as long as the weights are not zero."""
    step = -sigma if parameter_of(source, block) < 0.0 else sigma
    _set_base(source, equations, block, WIDTH * step)
    for i in range(equations.packs):
        out[i] = ZERO
    for k in range(WIDTH):
        if weights[k] != 0.0:
            _set_shifted(source, equations, block, (k + 1) * step)
            for i in range(equations.packs):
                out[i] += (source.shifted[i] - source.base_f[i]) * (weights[k] / step)


@kernel
def estimate_slope(
    source: DifferenceTangents, equations: Equations, block: int, sigma: float, out: Packs
) -> None:
    _combine(source, equations, block, sigma, WEIGHTS + WIDTH * source.order, out)


@kernel
def estimate_error(
    source: DifferenceTangents, equations: Equations, block: int, sigma: float, out: Packs
) -> None:
    """The truncation error of `estimate_slope`."""
    _combine(source, equations, block, sigma, ERROR_WEIGHTS + WIDTH * source.order, out)


@entry_point
def evaluate(source: DifferenceTangents, equations: Equations, block: int, out: Packs) -> None:
    sigma = source.increments[block]
    estimate_slope(source, equations, block, sigma, out + block * equations.packs)
