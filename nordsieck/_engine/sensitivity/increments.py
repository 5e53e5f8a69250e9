"""Choosing the increment σ of the differences for a sensitivity, and the atol that goes with it.

Normally σ changes p and each y by no more than a fixed part of its size. But a size can mislead:
a tiny p may act on a large scale, and a large one, such as a date, on a small scale. So σ is
lengthened where rounding error would spoil the result, and is shortened when the next higher
difference shows too much truncation error. Both are judged by their effect on the step, which is
why this part of the differencing is in the engine.
"""

import math

from ..._equations.difference_tangents import (
    DifferenceTangents,
    estimate_error,
    estimate_slope,
    parameter_of,
)
from ..._native.datatypes import Pack, Packs
from ..._native.kernels import cold_kernel, entry_point, kernel
from ..._native.simd import ZERO, larger, largest, magnitude, power_of_two_below, square, total
from ..core.state import LEAST_ATOL, State
from .noise import effect_on_step, estimate_noise, likely_step
from .tolerances import NOISE, normal_increment, relative_rate, scaled_atol, set_scales

USUAL = 0.25  # the part of the noise, which is a worst case, to plan for
NOISY = 20.0  # roundings, that the estimate of the error may owe to rounding alone
WORTH_LENGTHENING = 16.0  # a smaller factor does not pay for checking at every step
ALLOWED = 0.02  # the error that a difference may put into a step, in tolerances
NEGLIGIBLE = 1e-9  # the same, for a lengthened σ, at which g must be linear to within rounding
NEARLY_LINEAR = 1e-4  # the estimated error as a part of the derivative
PENALTY = 100.0  # a σ that has only that in its favour must be this much better than the others
CHECK_INTERVAL = 16  # attempted steps, while σ has its normal length
REDUCTION, MAX_REDUCTIONS = 8.0, 24  # the ratio of the values of σ that are tried, and their number
RECOVERY = 2.0  # of the bound on a scale, at each check that passes
LEAST_CHANGE = 1e-12  # relative; a smaller one has too few digits


@kernel
def _tolerance(source: DifferenceTangents, s: State, block: int, i: int) -> Pack:
    k, settings = block * s.block_packs + i, s.settings
    atol = scaled_atol(source, s, block, i, settings.atol[i])
    return settings.rtol[k] * magnitude(source.y[k]) + atol + LEAST_ATOL


@kernel
def _resolving_increment(source: DifferenceTangents, s: State, block: int, noise: float) -> float:
    """The σ at which rounding is tolerable; at most, what is normal for typical sizes."""
    needed = ZERO
    for i in range(s.block_packs):
        needed = larger(source.noise[i] / _tolerance(source, s, block, i), needed)
    rate = relative_rate(source, s, block, source.typical_size)
    if block <= source.parameter_count:
        rate = max(rate, 1.0 / max(abs(parameter_of(source, block)), source.sizes[block]))
    return min(USUAL * noise * largest(needed), source.relative_increment / rate)


@cold_kernel
def _measure(
    source: DifferenceTangents,
    s: State,
    block: int,
    effect: Packs,
    tolerances: float,
    rounding: float,
) -> float:
    """The norm of an effect, in units of so many tolerances plus so much relative rounding."""
    squares = ZERO
    for i in range(s.block_packs):
        unit = tolerances * _tolerance(source, s, block, i)
        squares += square(effect[i] / (unit + rounding * source.noise[i]))
    return math.sqrt(total(squares))


@cold_kernel
def _assess(
    source: DifferenceTangents, s: State, block: int, gamma: float, is_implicit: bool,
    sigma: float, is_long: bool,
) -> tuple[bool, float]:  # fmt: skip
    """Whether the error at this σ is acceptable, and its size; infinite if that is unknown.

    Far beyond the scale of f, g levels off, and the estimate shrinks as 1/σ while the true error
    does not. So it counts only if rounding might explain it, or if it is small beside g'.
    """
    error, rounding = source.error, s.equations.precision.roundoff / sigma
    estimate_error(source, s.equations, block, sigma, error)
    effect = effect_on_step(s, error, gamma, is_implicit)
    size = _measure(source, s, block, effect, 1.0, 0.0)
    allowed = NEGLIGIBLE if is_long else ALLOWED
    is_acceptable = _measure(source, s, block, effect, allowed, NOISY * rounding) <= 1.0
    for i in range(s.block_packs):
        error[i] = rounding * source.noise[i]
    whole = size + _measure(source, s, block, error, 1.0, 0.0)
    if is_acceptable:
        return True, whole
    estimate_slope(source, s.equations, block, sigma, error)
    slope = _measure(source, s, block, effect_on_step(s, error, gamma, is_implicit), 1.0, 0.0)
    return False, PENALTY * whole if size <= NEARLY_LINEAR * slope else math.inf


@cold_kernel
def _check(
    source: DifferenceTangents, s: State, block: int, gamma: float, is_implicit: bool,
    sigma: float, normal: float, rate: float,
) -> float:  # fmt: skip
    """The longest increment, up to σ, at which g is linear enough; failing that, the best one."""
    is_parameter = block <= source.parameter_count
    shortest = LEAST_CHANGE * (abs(parameter_of(source, block)) if is_parameter else 1.0 / rate)
    chosen, least = min(sigma, power_of_two_below(normal)), math.inf
    for _ in range(MAX_REDUCTIONS):
        is_acceptable, size = _assess(source, s, block, gamma, is_implicit, sigma, sigma > normal)
        if size < least:
            chosen, least = sigma, size
        sigma /= REDUCTION
        if is_acceptable or least < size < math.inf or sigma < shortest:
            break
    return chosen


@kernel
def _set_atol(source: DifferenceTangents, s: State, block: int, noise: float) -> None:
    """That of y over the size of the parameter, and no finer than σ can resolve."""
    atol = s.settings.atol
    for i in range(s.block_packs):
        k, scaled = block * s.block_packs + i, scaled_atol(source, s, block, i, atol[i])
        least = (noise / source.increments[block]) * source.noise[i] + LEAST_ATOL
        atol[k] = s.history.least_atol[k] = scaled + least  # its sign needs no safeguard


@entry_point
def calibrate(source: DifferenceTangents, s: State, block: int, gamma: float) -> None:
    """Choose the block's σ and atol, for a step that multiplies f by about γ."""
    is_implicit = gamma != 0.0
    if not is_implicit:
        gamma = likely_step(source, s)
    if block == 1:
        estimate_noise(source, s, gamma, is_implicit)
    rate = relative_rate(source, s, block, 0.0)
    set_scales(source, s, block, rate)
    normal = normal_increment(source, block, rate, source.relative_increment)
    noise = NOISE * s.equations.precision.roundoff * source.order
    resolving = _resolving_increment(source, s, block, noise)
    wanted = resolving if resolving > WORTH_LENGTHENING * normal else normal
    sigma = power_of_two_below(min(wanted, REDUCTION * source.longest[block]))
    attempts = s.counts.steps + s.counts.rejected
    has_scale = rate != 0.0 or parameter_of(source, block) != 0.0
    is_usual = has_scale and wanted == normal and source.longest[block] == math.inf
    is_steady = s.control.started and s.control.failures == 0
    if not (is_usual and is_steady and attempts < source.next_check[block]):
        sigma = _check(source, s, block, gamma, is_implicit, sigma, normal, rate)
        source.longest[block] = sigma if sigma < power_of_two_below(wanted) else math.inf
        source.next_check[block] = attempts + CHECK_INTERVAL
        if block <= source.parameter_count:  # g has shown its scale, which may grow again
            is_cut = wanted > normal and source.longest[block] < math.inf
            bound = sigma / source.relative_increment if is_cut else RECOVERY * source.sizes[block]
            source.sizes[block] = min(bound, 1.0)
    source.increments[block] = sigma
    _set_atol(source, s, block, noise)
