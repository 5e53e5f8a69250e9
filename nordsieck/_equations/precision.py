"""Finding out that f computes in single precision, so that differences can allow for it."""

import numpy as np

from .._native.datatypes import Packs
from .._native.kernels import cold_kernel, kernel
from .._native.vectors import ROOT_ROUNDOFF, ROUNDOFF, irregular
from .interface import Equations, probe_fun

SINGLE_ROUNDOFF = float(np.finfo(np.float32).eps)
WIDE = SINGLE_ROUNDOFF**0.5  # a relative change in y that single precision resolves
RESOLVED = 10.0  # roundings, by which that must change f
AGREEMENT = 0.1  # between the slopes to the two sides; a kink or a curve would fail this
DISAGREEMENT = 0.5  # between those and the slope over the usual increment
BACK_OFF = 3  # the growth of the wait between tries


@kernel
def _slope(equations: Equations, t: float, y: Packs, f: Packs, change: float, out: Packs) -> None:
    for k in range(equations.n):
        share = 1.0 + 0.25 * irregular(k)
        equations.argument.scalars[k] = y.scalars[k] * (1.0 + change * share)
    probe_fun(equations, t, out)
    equations.difference_calls += 1
    for i in range(equations.packs):
        out[i] = (out[i] - f[i]) / change


@cold_kernel
def measure_precision(equations: Equations, steps: int, t: float, y: Packs, f: Packs) -> bool:
    """True if f turns out to be smooth on a wide scale and not on a narrow one. Seldom tried."""
    precision = equations.precision
    if precision.roundoff > ROUNDOFF or steps < precision.next_test:
        return False
    precision.next_test, precision.wait = steps + precision.wait, BACK_OFF * precision.wait
    _slope(equations, t, y, f, WIDE, precision.ahead)
    _slope(equations, t, y, f, -WIDE, precision.behind)
    _slope(equations, t, y, f, 0.25 * ROOT_ROUNDOFF, precision.narrow)
    for k in range(equations.n):
        slope = precision.ahead.scalars[k]
        is_resolved = WIDE * abs(slope) > RESOLVED * SINGLE_ROUNDOFF * abs(f.scalars[k])
        is_smooth = abs(precision.behind.scalars[k] - slope) < AGREEMENT * abs(slope)
        is_noisy = abs(precision.narrow.scalars[k] - slope) > DISAGREEMENT * abs(slope)
        if is_resolved and is_smooth and is_noisy:
            precision.roundoff = SINGLE_ROUNDOFF
    return precision.roundoff > ROUNDOFF
