"""The adjoint of a run: its steps, transposed and in reverse.

Applied to the variational equation s' = g = J·s + ∂f/∂p, with the step's own times and order,

    BDF:    Σ α_j·s_{n−j} = g_n,
    Adams:  s* = s_{n−1} + Σ b_j·g_{n−j},   s_n = s_{n−1} + β_0·g(s*) + Σ β_j·g_{n−j}.

Each s_n and g_n has an adjoint, the derivative of the loss with respect to it. Only those of the
last few points are open at a time, and they are kept in a ring. A datum needs no restart: it adds
to the adjoints of what its interpolant is made of.
"""

from ..._equations.graph_tangents import Partials, take_partials
from ..._linear.system import LinearSystem
from ..._native.datatypes import Doubles, Ints, Isolated, Packs, Poly, Ref
from ..._native.kernels import cold_kernel, entry_point, kernel
from ..._native.simd import ZERO
from ..core.codes import Family
from ..core.interpolant import evaluate_step
from .lagrange import integral_weights, slope_weights, value_weights

RING = Poly.lanes


class Reversal(Isolated):
    n: int
    packs: int  # in a vector
    columns: int  # of the partials: n, and then the parameters
    partials: Partials
    linear: Ref[LinearSystem]  # for I − γJᵀ; null if no step is of BDF
    places: Ints  # of the entries of J, among that matrix's values
    # The kept steps, as `evaluate_steps` reads them. Step k ends at point k + 1.
    breaks: Doubles
    ends: Doubles
    first_rows: Ints
    families: Ints
    rows: Packs
    row_packs: int
    # The stretch in hand, which has no restart within it.
    first: int  # its first step
    low: float  # f is taken at no time outside these two
    high: float
    # The data that are still to come, of which the latest is the last.
    times: Doubles
    weights: Packs  # a vector for each
    data: int
    # The adjoints.
    of_states: Packs  # a ring of vectors
    of_slopes: Packs
    of_parameters: Doubles
    # Scratch.
    nodes: Doubles  # of the step, from its end back, in units of its length
    coefficients: Doubles
    y: Packs
    vector: Packs


@kernel
def _of_state(r: Reversal, point: int) -> Packs:
    return r.of_states + (point & (RING - 1)) * r.packs


@kernel
def _of_slope(r: Reversal, point: int) -> Packs:
    return r.of_slopes + (point & (RING - 1)) * r.packs


@kernel
def _add(r: Reversal, factor: float, source: Packs, target: Packs) -> None:
    for i in range(r.packs):
        target[i] += factor * source[i]


@kernel
def _clear(r: Reversal, vector: Packs) -> None:
    for i in range(r.packs):
        vector[i] = ZERO


@cold_kernel
def _linearise(r: Reversal, k: int, t: float) -> bool:
    """At a time in step k."""
    t, first = min(max(t, r.low), r.high), r.first_rows[k]
    z, x = r.rows + first * r.row_packs, (t - r.ends[k]) / (r.ends[k] - r.breaks[k])
    evaluate_step(z, z + r.row_packs, r.row_packs, r.first_rows[k + 1] - first - 1, x, r.y)
    return take_partials(r.partials, t, r.y.scalars)


@kernel
def _add_products(r: Reversal, start: int, end: int, factor: float, v: Packs, out: Doubles) -> None:
    """Of these columns of the partials with v."""
    partials = r.partials
    for j in range(start, end):
        product = 0.0
        for k in range(partials.starts[j], partials.starts[j + 1]):
            product += partials.entries[k] * v.scalars[partials.rows[k]]
        out[j - start] += factor * product


@kernel
def _through_slope(r: Reversal, factor: float, of_slope: Packs, of_state: Packs) -> None:
    """The transpose of g = J·s + ∂f/∂p."""
    _add_products(r, 0, r.n, factor, of_slope, of_state.scalars)
    _add_products(r, r.n, r.columns, factor, of_slope, r.of_parameters)


@kernel
def _set_nodes(r: Reversal, k: int) -> int:
    """Return the order of the step."""
    order = min(r.first_rows[k + 1] - r.first_rows[k] - 1, k + 1 - r.first)
    r.nodes[0] = 0.0
    for j in range(1, order + 1):
        r.nodes[j] = (r.breaks[k + 1 - j] - r.ends[k]) / (r.ends[k] - r.breaks[k])
    return order


@cold_kernel
def _add_datum(r: Reversal, k: int, order: int, t: float, weights: Packs) -> None:
    h = r.ends[k] - r.breaks[k]
    if r.families[k] == Family.BDF:
        value_weights(r.nodes, order + 1, (t - r.ends[k]) / h, r.coefficients)
        for j in range(order + 1):
            _add(r, r.coefficients[j], weights, _of_state(r, k + 1 - j))
        return
    integral_weights(r.nodes, order + 1, 0.0, (t - r.ends[k]) / h, r.coefficients)
    _add(r, 1.0, weights, _of_state(r, k + 1))
    for j in range(order + 1):
        _add(r, h * r.coefficients[j], weights, _of_slope(r, k + 1 - j))


@kernel
def _reverse_adams(r: Reversal, k: int, order: int) -> None:
    h, own, predicted = r.ends[k] - r.breaks[k], _of_state(r, k + 1), r.vector
    integral_weights(r.nodes, order + 1, -1.0, 0.0, r.coefficients)
    _clear(r, predicted)
    _through_slope(r, h * r.coefficients[0], own, predicted)
    for j in range(1, order + 1):
        _add(r, h * r.coefficients[j], own, _of_slope(r, k + 1 - j))
    integral_weights(r.nodes + 1, order, -1.0, 0.0, r.coefficients)
    for j in range(order):
        _add(r, h * r.coefficients[j], predicted, _of_slope(r, k - j))
    _add(r, 1.0, own, _of_state(r, k))
    _add(r, 1.0, predicted, _of_state(r, k))


@kernel
def _reverse_bdf(r: Reversal, k: int, order: int) -> bool:
    linear, alpha = r.linear, r.coefficients
    slope_weights(r.nodes, order + 1, alpha)
    linear.gamma = (r.ends[k] - r.breaks[k]) / alpha[0]
    for p in range(r.partials.starts[r.n]):
        linear.jacobian.values[r.places[p]] = r.partials.entries[p]
    if not (linear.factor(linear) and linear.solve(linear, _of_state(r, k + 1), r.vector)):
        return False
    _add_products(r, r.n, r.columns, linear.gamma, r.vector, r.of_parameters)
    for j in range(1, order + 1):
        _add(r, -alpha[j] / alpha[0], r.vector, _of_state(r, k + 1 - j))
    return True


@kernel
def _close_slope(r: Reversal, point: int) -> None:
    """Only Adams uses slopes, so under BDF there is mostly nothing to do."""
    of_slope, used = _of_slope(r, point), 0
    for i in range(r.n):
        used += of_slope.scalars[i] != 0.0
    if used > 0:
        _through_slope(r, 1.0, of_slope, _of_state(r, point))
        _clear(r, of_slope)


@entry_point
def reverse_steps(r: Reversal, start: int, end: int, later: Packs, is_last: bool) -> bool:
    """Steps ``end`` − 1 down to ``start``. False if f has no finite derivative on the way.

    The last steps of a stretch take up ``later``, the adjoint of y at its end. The first leave
    that of y at its start there.
    """
    for k in range(end - 1, start - 1, -1):
        order, direction = _set_nodes(r, k), r.ends[k] - r.breaks[k]
        if is_last and k == end - 1:
            _add_datum(r, k, order, r.breaks[end], later)
        while r.data > 0 and (r.times[r.data - 1] > r.breaks[k]) == (direction > 0.0):
            if r.times[r.data - 1] == r.breaks[k]:
                break
            r.data -= 1
            _add_datum(r, k, order, r.times[r.data], r.weights + r.data * r.packs)
        if not _linearise(r, k, r.ends[k]):
            return False
        _close_slope(r, k + 1)
        if r.families[k] == Family.ADAMS:
            _reverse_adams(r, k, order)
        elif not _reverse_bdf(r, k, order):
            return False
        _clear(r, _of_state(r, k + 1))
    if start > r.first:
        return True
    is_finite = _linearise(r, start, r.breaks[start])
    _close_slope(r, start)
    for i in range(r.packs):
        later[i], _of_state(r, start)[i] = _of_state(r, start)[i], ZERO
    return is_finite
