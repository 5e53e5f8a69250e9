"""The Nordsieck array: predicting from it, accepting a step into it, changing its order."""

from ..._native.datatypes import Pack, Packs, Poly
from ..._native.kernels import cold_kernel, kernel, shared_kernel
from ..._native.simd import ZERO, move_up, square, total
from . import halves
from .codes import Family
from .polynomials import (
    RECIPROCAL,
    add_top_row,
    extrapolate,
    set_adams_order_change,
    set_bdf_order_change,
    shift,
)
from .state import MAX_ADAMS_ORDER, State
from .weights import note_crossings, weight

LANES = Pack.lanes
TERM_PACKS = Poly.lanes // LANES
NO_AGES = Poly()


@kernel
def row(s: State, j: int) -> Packs:
    return s.history.z + j * s.packs


@kernel
def shown_order(s: State) -> int:
    return s.history.order + (s.history.family == Family.MEBDF)


@kernel
def degree(s: State) -> int:
    """Of the interpolant. A position is the integral of its velocity, and so has one more."""
    order = s.history.order
    is_integral = s.positions > 0 and s.history.family == Family.ADAMS
    return order + (is_integral and order < MAX_ADAMS_ORDER)


@kernel
def last_evaluated(s: State) -> Packs:
    """The point at which the last accepted step evaluated the trial's f."""
    is_corrected = s.history.family == Family.ADAMS and s.control.single_evaluations == 0
    return s.history.z if is_corrected else s.history.last_prediction


@shared_kernel
def set_grid(s: State) -> None:
    """Find the ξ_i of the trial step, up to ξ_{q+2}."""
    h, ages, inverse_xi = s.trial.h, s.history.ages.packs, s.trial.inverse_xi.packs
    for i in range(TERM_PACKS):
        if LANES * i <= s.history.order + 1:
            inverse_xi[i] = h / (ages[i] + h)


@shared_kernel
def _advance_ages(s: State) -> None:
    """Loading from one place lower moves the lanes for less than a shuffle across packs costs."""
    h, ages = s.trial.h, s.history.ages
    for i in range(TERM_PACKS - 1, 0, -1):
        ages.packs[i] = (ages.scalars + (LANES * i - 1)).packs[0] + h
    ages.packs[0] = move_up(ages.packs[0] + h)


@kernel
def predict(s: State) -> None:
    """Extrapolate y and h·y' to the end of the trial step, which is x = η, and set the weights.

    The array itself is left alone, so a rejected step has nothing to undo.
    """
    trial, z, packs, q = s.trial, s.history.z, s.packs, s.history.order
    extrapolate(z, packs, trial.ratio, trial.predicted, trial.slope, q)
    for i in range(packs):
        trial.argument[i] = value = trial.predicted[i]
        s.history.weights[i] = weight(s, i, z[i], value)


@kernel
def accept(s: State) -> tuple[float, float]:
    """Rescale, shift and correct the array in one pass; return ‖z_q‖² and ‖D_{q+2}‖².

    The two rows above z_q get Milne's estimate of D_{q+1} and its divided difference, which
    estimates D_{q+2}. So the order can be raised after any step.
    """
    history, trial, packs, q = s.history, s.trial, s.packs, s.history.order
    z, top, above, beyond = history.z, row(s, q), row(s, q + 1), row(s, q + 2)
    # Steps that do not move t count as one with the step that does.
    y_old = history.y_old if history.t_fraction == 0.0 else trial.spare
    if history.family == Family.ADAMS:  # whose differences are of y', one order lower
        per_step = trial.inverse_xi.scalars[q] * (q + 1) * RECIPROCAL[q + 2]
    else:
        per_step = trial.inverse_xi.scalars[q + 1]
    first = halves.first_stepped_pack(s)
    count, corrections = packs - first, trial.correction + first
    rescale = shift(z + first, packs, count, trial.ratio, trial.l, corrections, q)
    lower = higher = ZERO
    for i in range(packs):
        correction, y = trial.correction[i], trial.y[i]
        note_crossings(s, i, z[i], y)
        y_old[i], z[i] = z[i], y
        if i < first:
            continue
        derivative = correction * trial.to_derivative
        next_derivative = (derivative - above[i] * rescale) * per_step
        above[i], beyond[i] = derivative, next_derivative
        lower += square(halves.stepped(s, i, top[i]) * history.weights[i])
        higher += square(halves.stepped(s, i, next_derivative) * history.weights[i])
    history.last_prediction, trial.predicted = trial.predicted, history.last_prediction
    _advance_ages(s)
    history.t_old, history.t, history.t_fraction = history.t, trial.t, trial.t_fraction
    history.h = trial.h
    return trial.peak_factor * total(lower), trial.peak_factor * total(higher)


@kernel
def _add_order_change(s: State, degree: int, sign: float) -> None:
    """Add sign·z_degree times the monic polynomial that leaves the interpolated data alone."""
    history, xi, change = s.history, s.trial.xi.scalars, s.trial.order_change
    for i in range(TERM_PACKS):
        if LANES * i < degree:
            xi.packs[i] = history.ages.packs[i] / history.h
    if history.family == Family.ADAMS:
        set_adams_order_change(xi, change, degree)
    else:
        set_bdf_order_change(xi, change, degree)
    add_top_row(history.z, s.packs, sign, change, degree)


@cold_kernel
def set_order(s: State, order: int) -> None:
    """Raise the order by one, or lower it by any number."""
    history = s.history
    while history.order != order:
        raising = history.order < order
        _add_order_change(s, history.order + raising, 1.0 if raising else -1.0)
        history.order += 1 if raising else -1


@cold_kernel
def begin_with_slope(s: State, f: Packs, h: float) -> None:
    """Forget all but y: order 1, with every past point taken to coincide with the present one."""
    history = s.history
    history.order = s.control.order = 1
    history.h = h
    history.ages[0] = NO_AGES
    for i in range(s.packs):
        row(s, 1)[i] = f[i] * h
        row(s, 2)[i] = ZERO
    s.control.has_resting = True  # until Newton's iteration has looked
