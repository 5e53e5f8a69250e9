"""Products with J, by directional differences of f."""

import math

from .._native.datatypes import Packs
from .._native.fields import Block
from .._native.kernels import cold_kernel, entry_point, kernel
from .._native.simd import ZERO, square, total
from .._native.vectors import ROUNDOFF, norm
from .interface import Equations, ProductSource, call_for_difference

LEAST_SIZE = 1e3  # of y, in tolerances, as far as differences are concerned
VERY_STIFF = 1e4  # ‖γJv‖/‖v‖
CENTRAL_WIDENING = 400.0  # about u^(1/3)/u^(1/2)


class DifferenceProducts(ProductSource):
    perturbation: float  # the norm of the change in y
    widening: float  # of that, for a central difference
    is_central: bool  # for the rest of this solve
    behind: Block


@entry_point
def linearise(source: DifferenceProducts, equations: Equations) -> None:
    size = norm(equations.point.y, equations.weights, equations.packs)
    roundoff = equations.precision.roundoff
    source.perturbation, source.is_central = math.sqrt(roundoff) * max(size, LEAST_SIZE), False
    source.widening = CENTRAL_WIDENING if roundoff == ROUNDOFF else roundoff ** (-1.0 / 6.0)


@kernel
def _evaluate_along(equations: Equations, v: Packs, sigma: float, out: Packs) -> None:
    for i in range(equations.packs):
        equations.argument[i] = equations.point.y[i] + sigma * v[i]
    call_for_difference(equations, equations.point.t, out)


@cold_kernel
def _difference(
    source: DifferenceProducts, equations: Equations, gamma: float, v: Packs, sigma: float,
    is_central: bool, w: Packs, out: Packs,
) -> float:  # fmt: skip
    """out = w − γJv. Return ‖γJv‖, which is not finite if f was not."""
    _evaluate_along(equations, v, sigma, out)
    behind, scale = equations.point.f, gamma / sigma
    if is_central:
        _evaluate_along(equations, v, -sigma, source.behind)
        behind, scale = source.behind, 0.5 * scale
    squares = ZERO
    for i in range(equations.packs):
        change = (out[i] - behind[i]) * scale
        squares += square(change * equations.weights[i])
        out[i] = w[i] - change
    return math.sqrt(total(squares))


@kernel
def _one_sided(
    source: DifferenceProducts, equations: Equations, gamma: float, v: Packs, sigma: float,
    w: Packs, out: Packs,
) -> float:  # fmt: skip
    """If f is not finite on one side of y, the other is used."""
    change = _difference(source, equations, gamma, v, sigma, False, w, out)
    if change < math.inf:
        return change
    return _difference(source, equations, gamma, v, -sigma, False, w, out)


@entry_point
def subtract(
    source: DifferenceProducts, equations: Equations, gamma: float, v: Packs, size: float,
    w: Packs, out: Packs,
) -> None:  # fmt: skip
    sigma = source.perturbation / size if size > 0.0 else 1.0
    if not source.is_central:
        change = _one_sided(source, equations, gamma, v, sigma, w, out)
        # γJ magnifies the error of a difference, until a one-sided one has no digit left.
        source.is_central = change > VERY_STIFF * size
    if source.is_central:
        wide = source.widening * sigma
        if not _difference(source, equations, gamma, v, wide, True, w, out) < math.inf:
            _one_sided(source, equations, gamma, v, sigma, w, out)
