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
from ..._equations.precision import measure_precision
from ..._native.datatypes import Pack, Packs
from ..._native.fields import reset_arrays, reset_scalars
from ..._native.kernels import cold_kernel, entry_point, kernel
from ..._native.simd import ZERO, larger, largest, magnitude, power_of_two_below, square, total
from ..._native.vectors import ROUNDOFF, copy
from ..core.history import row
from ..core.state import LEAST_ATOL, State
from ..methods.jacobian import solve

LANES = Pack.lanes
NOISE = 100.0  # roundings, at worst, in a difference of f as it shows in a step
BDF_NOISE = 2.0  # times as much, since BDF aims lower and a stiff component takes it all in
USUAL = 0.25  # the part of that worst case to plan for
NOISY = 20.0  # roundings, that the estimate of the error may owe to rounding alone
VERY_NOISY = 1e4  # the same, in an f whose terms cancel
WORTH_LENGTHENING = 16.0  # a smaller factor does not pay for checking at every step
ALLOWED = 0.02  # the error that a difference may put into a step, in tolerances
NEGLIGIBLE = 1e-9  # the same, for a lengthened σ, at which g must be linear to within rounding
NEARLY_LINEAR = 1e-4  # the estimated error as a part of the derivative
PENALTY = 100.0  # a σ that has only that in its favour must be this much better than the others
CHECK_INTERVAL = 16  # attempted steps, while σ has its normal length
REDUCTION, MAX_REDUCTIONS = 8.0, 24  # the ratio of the values of σ that are tried, and their number
RECOVERY = 2.0  # of the bound on a scale, at each check that passes
ATOL_DECAY = 0.7  # the most that an atol falls in a step
LEAST_CHANGE = 1e-12  # relative; a smaller one has too few digits
DEFAULT_THRESHOLD = 1e-6  # for a component whose atol is zero
SINGLE_ORDER = 2  # the least for single precision, where the first order leaves three digits
FIRST_STEPS = 0.01  # at a start, the part of the time scale that they are taken to cover


@kernel
def _threshold(s: State, k: int) -> float:
    """The size below which the tolerances count a component as small."""
    atol = s.settings.atol.scalars[k]
    return atol / s.settings.rtol.scalars[k] if atol > LEAST_ATOL else DEFAULT_THRESHOLD


@entry_point
def begin(source: DifferenceTangents, s: State) -> None:
    reset_scalars(source)
    reset_arrays(source, s.blocks, s.block_packs * LANES)
    y0 = row(s, 0).scalars
    for k in range(s.n):
        source.typical_size = max(source.typical_size, abs(y0[k]))
    for k in range(s.n):  # an atol far above rtol says nothing about sizes
        highest = max(source.typical_size, s.settings.atol.scalars[k])
        source.thresholds.scalars[k] = min(_threshold(s, k), highest)
    for k in range(s.blocks - 1 - source.parameter_count):
        source.sizes[1 + source.parameter_count + k] = abs(y0[k]) + _threshold(s, k)


@kernel
def _likely_step(source: DifferenceTangents, s: State) -> float:
    if s.control.started:
        return s.trial.h
    rate = ZERO
    for i in range(s.block_packs):
        size = magnitude(source.y[i]) + source.thresholds[i]
        rate = larger(magnitude(source.f[i]) / size, rate)
    span = abs(s.stops.t - s.history.t)
    return FIRST_STEPS * min(1.0 / largest(rate), span if span < math.inf else 1.0)


@kernel
def _relative_rate(source: DifferenceTangents, s: State, block: int, least: float) -> float:
    """The largest relative change in y for a unit of σ, taking no size to be below ``least``."""
    direction, rate = source.y + block * s.block_packs, ZERO
    for i in range(s.block_packs):
        size = magnitude(source.y[i]) + larger(source.thresholds[i], ZERO + least)
        rate = larger(magnitude(direction[i]) / size, rate)
    return largest(rate)


@kernel
def _scale(source: DifferenceTangents, block: int, rate: float) -> float:
    """The size of the parameter; or, within its bound, the change that would matter to y."""
    if block > source.parameter_count:
        return source.sizes[block]
    return max(abs(parameter_of(source, block)), min(1.0 / rate, source.sizes[block]))


@kernel
def _tolerance(source: DifferenceTangents, s: State, block: int, i: int) -> Pack:
    k, settings = block * s.block_packs + i, s.settings
    return settings.rtol[k] * magnitude(source.y[k]) + settings.atol[i] / source.scale + LEAST_ATOL


@kernel
def _rounding_scale(source: DifferenceTangents, gamma: float, i: int) -> Pack:
    """What rounding in a step is relative to. It does not vanish as y passes zero."""
    return magnitude(source.y[i]) + magnitude(gamma * source.f[i])


@kernel
def _normal_increment(source: DifferenceTangents, block: int, rate: float) -> float:
    if block <= source.parameter_count:
        size = abs(parameter_of(source, block))
        rate = max(rate, 1.0 / size if size > 0.0 else 1.0)
    return min(source.relative_increment / rate, 1.0 / LEAST_ATOL)


@kernel
def _resolving_increment(
    source: DifferenceTangents, s: State, block: int, gamma: float, noise: float
) -> float:
    """The σ at which rounding is tolerable; at most, what is normal for typical sizes."""
    needed = ZERO
    for i in range(s.block_packs):
        needed = larger(_rounding_scale(source, gamma, i) / _tolerance(source, s, block, i), needed)
    rate = _relative_rate(source, s, block, source.typical_size)
    if block <= source.parameter_count:
        rate = max(rate, 1.0 / max(abs(parameter_of(source, block)), source.sizes[block]))
    return min(USUAL * noise * largest(needed), source.relative_increment / rate)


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


@cold_kernel
def _measure(
    source: DifferenceTangents, s: State, block: int, gamma: float, effect: Packs,
    tolerances: float, rounding: float,
) -> float:  # fmt: skip
    """The norm of an effect, in units of so many tolerances plus so much relative rounding."""
    squares = ZERO
    for i in range(s.block_packs):
        unit = tolerances * _tolerance(source, s, block, i)
        squares += square(effect[i] / (unit + rounding * _rounding_scale(source, gamma, i)))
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
    effect = _effect(s, error, gamma, is_implicit)
    size = _measure(source, s, block, gamma, effect, 1.0, 0.0)
    is_acceptable = _measure(source, s, block, gamma, effect, ALLOWED, NOISY * rounding) <= 1.0
    tolerances, roundings = (NEGLIGIBLE, NOISY) if is_long else (ALLOWED, VERY_NOISY)
    is_rounding = _measure(source, s, block, gamma, effect, tolerances, roundings * rounding) <= 1.0
    for i in range(s.block_packs):
        error[i] = rounding * _rounding_scale(source, gamma, i)
    whole = size + _measure(source, s, block, gamma, error, 1.0, 0.0)
    if is_rounding:
        return is_acceptable, whole
    estimate_slope(source, s.equations, block, sigma, error)
    slope = _measure(source, s, block, gamma, _effect(s, error, gamma, is_implicit), 1.0, 0.0)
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
def _set_atol(source: DifferenceTangents, s: State, block: int, gamma: float, noise: float) -> None:
    """That of y over the size of the parameter, and no finer than σ can resolve."""
    atol = s.settings.atol
    for i in range(s.block_packs):
        k, scaled = block * s.block_packs + i, atol[i] / source.scale
        least = (noise / source.increments[block]) * _rounding_scale(source, gamma, i) + LEAST_ATOL
        if s.control.started:  # the history still holds the noise of the last few steps
            least = larger(ATOL_DECAY * atol[k] - scaled, least)
        atol[k] = s.history.least_atol[k] = scaled + least  # its sign needs no safeguard


@kernel
def _allow_for_precision(source: DifferenceTangents, s: State) -> None:
    """A difference of order k balances its two errors at an increment of u^(1/(k + 1))."""
    measure_precision(s.equations, s.counts.steps, source.t, source.y, source.f)
    roundoff = s.equations.precision.roundoff
    source.order, source.relative_increment = source.usual_order, source.usual_increment
    if roundoff > ROUNDOFF:
        source.order = max(source.order, SINGLE_ORDER)
        source.relative_increment = roundoff ** (1.0 / (source.order + 1))


@entry_point
def calibrate(source: DifferenceTangents, s: State, block: int, gamma: float) -> None:
    """Choose the block's σ and atol, for a step that multiplies f by about γ."""
    if block == 1:
        _allow_for_precision(source, s)
    is_implicit = gamma != 0.0
    if not is_implicit:
        gamma = _likely_step(source, s)
    rate = _relative_rate(source, s, block, 0.0)
    source.scale, normal = _scale(source, block, rate), _normal_increment(source, block, rate)
    noise = (
        NOISE * s.equations.precision.roundoff * source.order * (BDF_NOISE if is_implicit else 1.0)
    )
    resolving = _resolving_increment(source, s, block, gamma, noise)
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
    _set_atol(source, s, block, gamma, noise)
