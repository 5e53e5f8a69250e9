"""The rounding noise in a difference of f, as it shows in a step."""

import math

from ..._equations.difference_tangents import DifferenceTangents
from ..._equations.interface import probe_fun
from ..._equations.precision import measure_precision
from ..._native.datatypes import Packs
from ..._native.kernels import cold_kernel, kernel
from ..._native.simd import ZERO, larger, largest, magnitude
from ..._native.vectors import ROUNDOFF, copy, irregular
from ..core.state import State
from ..methods.jacobian import solve

FADING = 0.8  # of the terms that were seen before, in each attempt
SINGLE_ORDER = 2  # the least for single precision, where the first order leaves three digits
FIRST_STEPS = 0.01  # at a start, the part of the time scale that they are taken to cover


@kernel
def likely_step(source: DifferenceTangents, s: State) -> float:
    if s.control.started:
        return s.trial.h
    rate = ZERO
    for i in range(s.block_packs):
        size = magnitude(source.y[i]) + source.thresholds[i]
        rate = larger(magnitude(source.f[i]) / size, rate)
    span = abs(s.stops.t - s.history.t)
    return FIRST_STEPS * min(1.0 / largest(rate), span if span < math.inf else 1.0)


@kernel
def _allow_for_precision(source: DifferenceTangents, s: State) -> None:
    """A difference of order k balances its two errors at an increment of u^(1/(k + 1))."""
    measure_precision(s.equations, s.counts.steps, source.t, source.y, source.f)
    roundoff = s.equations.precision.roundoff
    source.order, source.relative_increment = source.usual_order, source.usual_increment
    if roundoff > ROUNDOFF:
        source.order = max(source.order, SINGLE_ORDER)
        source.relative_increment = roundoff ** (1.0 / (source.order + 1))


@kernel
def effect_on_step(s: State, error: Packs, gamma: float, is_implicit: bool) -> Packs:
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
def estimate_noise(source: DifferenceTangents, s: State, gamma: float, is_implicit: bool) -> None:
    """The terms of f show in |J|·|y|, which a difference in an irregular direction samples."""
    _allow_for_precision(source, s)
    equations, turn = s.equations, s.counts.steps + s.counts.rejected
    share = math.sqrt(equations.precision.roundoff)
    for k in range(s.n):
        equations.argument.scalars[k] = source.y.scalars[k] * (1.0 + share * irregular(k + turn))
    calls = equations.fun.count
    probe_fun(equations, source.t, source.shifted)  # a NaN is passed over
    equations.difference_calls += equations.fun.count - calls
    for i in range(s.block_packs):
        sampled = magnitude(source.shifted[i] - source.f[i]) / share + magnitude(source.f[i])
        source.terms[i], source.noise[i] = larger(sampled, FADING * source.terms[i]), ZERO
    for pattern in range(2):  # with one choice of signs alone, the effects might cancel
        for k in range(s.n):
            sign = math.copysign(1.0, irregular(k) if pattern else 1.0)
            source.error.scalars[k] = sign * source.terms.scalars[k]
        effect = effect_on_step(s, source.error, gamma, is_implicit)
        for i in range(s.block_packs):
            source.noise[i] = larger(magnitude(effect[i]), source.noise[i])
