"""The error weights, 1/(rtol·|y| + atol), with a safeguard for the signs of small components.

A component below its atol could be given either sign. In kinetics and population models the
wrong sign is unstable, and the run ends in nonsense that passed every error test. So until a
component has changed sign since the last start or restart at a stop, it is held to a significant
digit some way below its atol.
"""

from ..._native.datatypes import Pack, Table
from ..._native.kernels import kernel, shared_kernel
from ..._native.simd import (
    ZERO,
    larger,
    largest,
    magnitude,
    smaller,
    swap_pairs,
    total,
    where_negative,
)
from .state import State

GOOD_PART = 0.1  # of the slope; a smooth f may well be missed by less
ROUGH_CONSTANT = 0.25  # the error constant where the predictor misses the whole slope
SIGNIFICANCE = 0.2  # atol shrinks to this part of the component
DEPTH = 1e-3  # but no lower than this part of itself

# A mean lets one component among many be far outside its tolerance. So the square of the norm is
# at least this part of the largest square, for each family; BDF aims lower anyway.
PEAK_SHARE = Table([0.5, 0.03, 0.03])


@kernel
def allowing_for_kink(s: State, error_constant: float) -> float:
    """The constant falls as a step is cut, but the error of one across a jump in f does not."""
    return max(error_constant, s.scales.least_constant)


@kernel
def set_error(s: State, error_constant: float, squares: Pack, peaks: Pack) -> None:
    """From the lanes' sums and largest terms. The next step waits for it, so it has no division."""
    trial, mean = s.trial, total(squares)
    error_constant = allowing_for_kink(s, error_constant)
    if s.packs == 1:
        trial.error_squared, trial.peak_factor = error_constant**2 * mean, 1.0
    else:
        least = PEAK_SHARE[s.history.family] * s.n * largest(peaks)
        trial.error_squared = error_constant**2 * max(mean, least)
        trial.peak_factor = max(1.0, least / (mean + 1e-300))


@shared_kernel
def is_unresolved(s: State, miss_squared: float, slope_squared: float) -> bool:
    """Given ‖h·y'‖² as predicted, and the square of what that missed by. If so, set the error.

    The error constant of a high order is small only because f is taken to be smooth. Where the
    predictor misses by a good part of the slope, as at a jump or a pole, so does the corrector.
    """
    if not miss_squared > GOOD_PART**2 * slope_squared:
        return False
    scale_squared = slope_squared + miss_squared
    if not (ROUGH_CONSTANT * miss_squared) ** 2 > scale_squared:
        return False
    rough_squared = ROUGH_CONSTANT**2 * miss_squared * (miss_squared / scale_squared)
    s.trial.error_squared = max(s.trial.error_squared, rough_squared)
    return True


@kernel
def weight(s: State, i: int, y: Pack, y_next: Pack) -> Pack:
    """Taking the larger end of the step keeps a zero crossing from tightening the tolerance."""
    settings, atol = s.settings, s.settings.atol[i]
    size = larger(magnitude(y_next), magnitude(y))
    own = where_negative(y * y_next, magnitude(y), size)  # which keeps to the side of y
    if settings.is_complex:
        size = larger(size, swap_pairs(size))
    guarded = smaller(larger(SIGNIFICANCE * own, s.history.least_atol[i]), atol)
    atol = where_negative(0.0 - own, guarded, atol)  # a zero has no sign to keep
    return settings.root_mean / (settings.rtol[i] * size + atol)


@kernel
def plain_weight(s: State, i: int, y: Pack) -> Pack:
    """With no safeguard, and for a maximum norm."""
    size = magnitude(y)
    if s.settings.is_complex:
        size = larger(size, swap_pairs(size))
    return 1.0 / (s.settings.rtol[i] * size + s.settings.atol[i])


@kernel
def note_crossings(s: State, i: int, y: Pack, y_next: Pack) -> None:
    # Without the sum, LLVM makes this a masked store, which is very slow on some processors.
    least = s.history.least_atol
    least[i] = where_negative(y * y_next, s.settings.atol[i], least[i]) + ZERO


@kernel
def set_sign_safeguard(s: State) -> None:
    for i in range(s.block_packs):
        s.history.least_atol[i] = DEPTH * s.settings.atol[i]
        if s.equations.has_constraints:  # an algebraic variable near zero is rounding noise
            s.history.least_atol[i] *= 1.0 + (1.0 / DEPTH - 1.0) * s.history.algebraic[i]
