"""The atol of a sensitivity: that of y, over the size of the parameter."""

from ..._equations.difference_tangents import DifferenceTangents, parameter_of
from ..._equations.graph_tangents import GraphTangents
from ..._native.datatypes import Pack
from ..._native.fields import reset_arrays, reset_scalars
from ..._native.kernels import entry_point, kernel
from ..._native.simd import ZERO, larger, largest, magnitude
from ..._native.vectors import ROUNDOFF
from ..core.history import row
from ..core.state import LEAST_ATOL, State

LANES = Pack.lanes
NOISE = 100.0  # roundings, at worst, in a derivative of f as it shows in a step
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
def scale_of(source: DifferenceTangents, block: int, rate: float) -> float:
    """The size of the parameter; or, within its bound, the change that would matter to y."""
    if block > source.parameter_count:
        return source.sizes[block]
    return max(abs(parameter_of(source, block)), min(1.0 / rate, source.sizes[block]))


@kernel
def normal_increment(source: DifferenceTangents, block: int, rate: float, share: float) -> float:
    """One that changes neither p nor any y by more than this share of its size."""
    if block <= source.parameter_count:
        size = abs(parameter_of(source, block))
        rate = max(rate, 1.0 / size if size > 0.0 else 1.0)
    return min(share / rate, 1.0 / LEAST_ATOL)


@entry_point
def calibrate_exact(source: GraphTangents, s: State, block: int, gamma: float) -> None:
    if not source.is_exact:
        source.calibrate_differences(source, s, block, gamma)
        return
    rate, atol = relative_rate(source, s, block, 0.0), s.settings.atol
    per_unit = source.slack / scale_of(source, block, rate)
    for i in range(s.block_packs):
        k, noise = block * s.block_packs + i, NOISE * ROUNDOFF * magnitude(source.y[i])
        atol[k] = s.history.least_atol[k] = (atol[i] + noise) * per_unit + LEAST_ATOL
    # The graph may yet fail within this attempt.
    source.order = source.usual_order
    source.increments[block] = normal_increment(source, block, rate, source.usual_increment)
