"""The atol of a sensitivity: that of y, over the size of the parameter.

A small parameter may act on a larger scale, which its strongest effect on y shows. That scale alone
would let a far weaker effect pass for zero. So a component that has hardly felt the parameter has a
scale of its own: the change in p that would have moved it by its threshold.
"""

from ..._equations.difference_tangents import DifferenceTangents, parameter_of
from ..._equations.graph_tangents import GraphTangents
from ..._native.datatypes import Pack
from ..._native.fields import reset_arrays, reset_scalars
from ..._native.kernels import cold_kernel, entry_point, kernel
from ..._native.simd import ZERO, larger, largest, magnitude, smaller
from ..._native.vectors import ROUNDOFF
from ..core.history import row
from ..core.state import LEAST_ATOL, State
from .noise import effect_on_step

LANES = Pack.lanes
NOISE = 100.0  # roundings, at worst, in a derivative of f as it shows in a step
LEEWAY = 10.0  # an own scale counts only beyond this factor, so ordinary fits hardly pay for it
CANCELLATION = 4.0  # roundings of the largest y, in a component whose terms cancel
ROUNDING_INTERVAL = 8  # steps between measurements of it, which cost a solve
DEFAULT_THRESHOLD = 1e-6  # for a component whose atol is zero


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
def relative_rate(source: DifferenceTangents, s: State, block: int, least: float) -> float:
    """The largest relative change in y for a unit of p, taking no size to be below ``least``."""
    direction, rate = source.y + block * s.block_packs, ZERO
    for i in range(s.block_packs):
        size = magnitude(source.y[i]) + larger(source.thresholds[i], ZERO + least)
        rate = larger(magnitude(direction[i]) / size, rate)
    return largest(rate)


@kernel
def set_scales(source: DifferenceTangents, s: State, block: int, rate: float) -> None:
    """The size of the parameter; or, within its bound, the change that would matter to y."""
    size, bound = abs(parameter_of(source, block)), source.sizes[block]
    source.scale = source.largest_scale = max(size, bound)
    if block <= source.parameter_count:
        source.scale = max(size, min(1.0 / rate, bound))
    accepted, highest = row(s, 0), ZERO
    for i in range(s.block_packs):
        k = block * s.block_packs + i
        source.peaks[k] = larger(magnitude(accepted[k]), source.peaks[k])
        highest = larger(magnitude(accepted[i]), highest)
    source.rounding = CANCELLATION * ROUNDOFF * largest(highest) / source.scale


@kernel
def scaled_atol(source: DifferenceTangents, s: State, block: int, i: int, of_y: Pack) -> Pack:
    """For one pack of the block whose scales have been set."""
    own_rate = source.peaks[block * s.block_packs + i] / source.thresholds[i]
    own = LEEWAY * of_y * larger(own_rate, ZERO + 1.0 / source.largest_scale)
    return smaller(own + source.rounding, of_y / source.scale)


@kernel
def normal_increment(source: DifferenceTangents, block: int, rate: float, share: float) -> float:
    """One that changes neither p nor any y by more than this share of its size."""
    if block <= source.parameter_count:
        size = abs(parameter_of(source, block))
        rate = max(rate, 1.0 / size if size > 0.0 else 1.0)
    return min(share / rate, 1.0 / LEAST_ATOL)


@cold_kernel
def _measure_rounding(source: GraphTangents, s: State, block: int, gamma: float) -> None:
    """That of J·s, whose terms may cancel, as it shows in a step. No own scale may ask for less."""
    partials, terms = source.partials, source.error
    direction = (source.y + block * s.block_packs).scalars
    for i in range(s.block_packs):
        terms[i] = ZERO
    for j in range(s.n):
        for p in range(partials.starts[j], partials.starts[j + 1]):
            terms.scalars[partials.rows[p]] += abs(partials.entries[p] * direction[j])
    effect = effect_on_step(s, terms, gamma if gamma != 0.0 else s.trial.h, gamma != 0.0)
    for i in range(s.block_packs):
        usual = source.slack * s.settings.atol[i] / source.scale
        source.floors[block * s.block_packs + i] = smaller(
            NOISE * ROUNDOFF * magnitude(effect[i]), usual
        )


@entry_point
def calibrate_exact(source: GraphTangents, s: State, block: int, gamma: float) -> None:
    if not source.is_exact:
        source.calibrate_differences(source, s, block, gamma)
        return
    rate, atol = relative_rate(source, s, block, 0.0), s.settings.atol
    set_scales(source, s, block, rate)
    is_due = s.counts.steps % ROUNDING_INTERVAL == 0 or s.control.failures > 0
    if is_due and LEEWAY * source.scale < source.largest_scale:
        _measure_rounding(source, s, block, gamma)
    for i in range(s.block_packs):
        k, noise = block * s.block_packs + i, NOISE * ROUNDOFF * magnitude(source.y[i])
        scaled = scaled_atol(source, s, block, i, source.slack * (atol[i] + noise))
        atol[k] = s.history.least_atol[k] = larger(source.floors[k], scaled) + LEAST_ATOL
    # The graph may yet fail within this attempt.
    source.order = source.usual_order
    source.increments[block] = normal_increment(source, block, rate, source.usual_increment)
