"""The Nordsieck array: predicting from it, accepting a step into it, changing its order."""

from .._linear.vectors import copy
from .._native.calls import call
from .._native.compiler import cold_kernel, kernel
from .._native.datatypes import Doubles, Pack, Packs, Poly, Table
from .._native.pascal import shift_column
from .._native.simd import ZERO, square, times_x, total
from .state import Family, State
from .weights import note_crossings, weight

ONE, X = Poly([1.0]), Poly([0.0, 1.0])
NO_AGES = Poly()
RECIPROCALS = Poly([0.0] + [1.0 / j for j in range(1, Poly.lanes)])
RECIPROCAL = Table(RECIPROCALS.values)
HEADROOM = 1e8  # a state within this factor of overflow counts as not finite


@kernel
def row(s: State, j: int) -> Packs:
    return s.history.z + j * s.packs


@kernel
def inside(s: State, t: float) -> float:
    """The time to give to fun, which keeps to the near side of a stop."""
    return min(max(t, s.stops.low), s.stops.high)


@kernel
def evaluate(s: State, t: float, f: Packs) -> None:
    """Call fun on the trial's argument, which is spent afterwards."""
    call(s.fun, inside(s, t), s.trial.argument.scalars, f.scalars)


@cold_kernel
def _complete_slope(s: State, t: float, y: Packs, f: Packs) -> None:
    if s.sensitivity:
        s.sensitivity.differentiate_all(s.sensitivity, s, t, y, f)
    if s.inverse_mass:
        for block in range(s.blocks):
            part = f + block * s.block_packs
            copy(part, s.mass.product, s.block_packs)
            s.inverse_mass.solve(s.inverse_mass, s.mass.product, part)


@kernel
def evaluate_slope(s: State, t: float, y: Packs, f: Packs) -> None:
    """The derivative of all the blocks. The trial's argument must hold a copy of y."""
    evaluate(s, t, f)
    if s.sensitivity or s.inverse_mass:
        _complete_slope(s, t, y, f)


@kernel
def nan_if_overflowing(y: Pack) -> Pack:
    """Zero otherwise, so it can be added to an error norm."""
    return y * HEADROOM * 0.0


@kernel
def integral(poly: Poly) -> Poly:
    """The antiderivative that vanishes at zero."""
    return times_x(poly) * RECIPROCALS


@kernel
def product(a: Doubles, count: int) -> Poly:
    """(1 + a_0·x)(1 + a_1·x)…, two factors at a time, since each pass must wait for the last."""
    poly = ONE + a[0] * X if count & 1 else ONE
    for pair in range(count >> 1):
        first, second = a[count - 2 * pair - 1], a[count - 2 * pair - 2]
        poly += (first + second) * times_x(poly) + (first * second) * times_x(times_x(poly))
    return poly


@kernel
def set_grid(s: State) -> None:
    """Find the ξ_i of the trial step."""
    trial = s.trial
    trial.inverse_xi[0] = trial.h / (s.history.ages[0] + trial.h)


@kernel
def predict(s: State) -> None:
    """Extrapolate y and h·y' to the end of the trial step, by Horner's rule at x = η.

    The array itself is left alone, so a rejected step has nothing to undo.
    """
    trial, z, packs, q = s.trial, s.history.z, s.packs, s.history.order
    eta = trial.ratio
    for i in range(packs):
        value, derivative = z[q * packs + i], ZERO
        for j in range(q - 1, -1, -1):
            derivative = derivative * eta + value
            value = value * eta + z[j * packs + i]
        trial.predicted[i] = trial.argument[i] = value
        trial.slope[i] = derivative * eta
        s.history.weights[i] = weight(s, i, z[i], value)
    power = 1.0
    for j in range(q + 2):
        trial.powers[j] = power
        power *= eta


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
    rescale = trial.powers[q + 1]
    if history.family == Family.ADAMS:  # whose differences are of y', one order lower
        per_step = trial.inverse_xi.scalars[q] * (q + 1) * RECIPROCAL[q + 2]
    else:
        per_step = trial.inverse_xi.scalars[q + 1]
    lower = higher = ZERO
    for i in range(packs):
        correction, y = trial.correction[i], trial.y[i]
        shift_column(z + i, packs, q, trial.powers, trial.l.scalars, correction)
        note_crossings(s, i, z[i], y)
        y_old[i], z[i] = z[i], y
        derivative = correction * trial.to_derivative
        next_derivative = (derivative - above[i] * rescale) * per_step
        above[i], beyond[i] = derivative, next_derivative
        lower += square(top[i] * history.weights[i])
        higher += square(next_derivative * history.weights[i])
    history.last_prediction, trial.predicted = trial.predicted, history.last_prediction
    history.ages[0] = times_x(history.ages[0] + trial.h)
    history.t_old, history.t, history.t_fraction = history.t, trial.t, trial.t_fraction
    history.h = trial.h
    return trial.concentration * total(lower), trial.concentration * total(higher)


@kernel
def _add_invisible(s: State, degree: int, sign: float) -> None:
    """Add sign·z_degree times the monic polynomial that leaves the interpolated data alone.

    For BDF that is x·P_{degree−1}; for Adams, a multiple of the integral of x·P_{degree−2}.
    """
    history, is_adams = s.history, s.history.family == Family.ADAMS
    poly = times_x(ONE)
    for i in range(1, degree - is_adams):
        poly = times_x(poly) + (history.ages.scalars[i] / history.h) * poly
    s.trial.l[0] = integral(poly) * (sign * degree) if is_adams else poly * sign
    leading = row(s, degree)
    for j in range(1, degree):
        target, factor = row(s, j), s.trial.l.scalars[j]
        for i in range(s.packs):
            target[i] += factor * leading[i]


@cold_kernel
def set_order(s: State, order: int) -> None:
    """Raise the order by one, or lower it by any number."""
    history = s.history
    while history.order != order:
        raising = history.order < order
        _add_invisible(s, history.order + raising, 1.0 if raising else -1.0)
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
