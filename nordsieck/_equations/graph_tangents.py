"""J·s + ∂f/∂p from a captured graph. One pass gives J and ∂f/∂p, for all the blocks."""

import math
from collections.abc import Callable

from .._native.calling.graph_calls import GraphCallback, run_graph
from .._native.datatypes import Doubles, Ints, Packs, Ref, Struct
from .._native.kernels import entry_point, kernel
from .._native.simd import ZERO, larger, magnitude, where_negative
from .difference_tangents import DifferenceTangents
from .interface import Equations


class Partials(Struct):
    """[J, ∂f/∂p] in compressed columns."""

    graph: Ref[GraphCallback]  # gives the entries
    starts: Ints
    rows: Ints
    entries: Doubles
    count: int  # of the entries


class GraphTangents(DifferenceTangents):
    """Where a derivative is infinite, as that of √y is at zero, differences may find a secant."""

    partials: Partials
    mixtures: Doubles  # for each block, its change in each parameter; null for one in each
    mixed: int  # parameters
    slack: float  # a factor on the blocks' atol
    is_exact: bool  # at the present point
    clipped: Packs  # with bounds, f is held at zero where this is not zero
    linearise_by_differences: Callable[..., None]
    calibrate_differences: Callable[..., None]
    evaluate_by_differences: Callable[..., None]


@kernel
def take_partials(partials: Partials, t: float, y: Doubles) -> bool:
    is_usable = run_graph(partials.graph, t, y, partials.entries)
    for k in range(partials.count):
        is_usable &= abs(partials.entries[k]) < math.inf
    return is_usable


@entry_point
def linearise(
    source: GraphTangents, equations: Equations, t: float, y: Packs, f: Packs, has_f: bool
) -> None:
    source.t, source.y, point = t, y, y
    if source.lower_bounds:
        point = source.shifted
        for i in range(equations.packs):
            point[i] = larger(source.lower_bounds[i], y[i])
    source.is_exact = take_partials(source.partials, t, point.scalars)
    if not source.is_exact:
        source.linearise_by_differences(source, equations, t, y, f, has_f)


@kernel
def _add_column(partials: Partials, column: int, factor: float, out: Doubles) -> None:
    for k in range(partials.starts[column], partials.starts[column + 1]):
        out[partials.rows[k]] += factor * partials.entries[k]


@entry_point
def evaluate(source: GraphTangents, equations: Equations, block: int, out: Packs) -> None:
    if not source.is_exact:
        source.evaluate_by_differences(source, equations, block, out)
        return
    direction, own = (source.y + block * equations.packs).scalars, out + block * equations.packs
    for i in range(equations.packs):
        own[i] = ZERO
    for j in range(equations.n):
        if direction[j] != 0.0:
            _add_column(source.partials, j, direction[j], own.scalars)
    if source.mixtures:
        mixture = source.mixtures + (block - 1) * source.mixed
        for j in range(source.mixed):
            _add_column(source.partials, equations.n + j, mixture[j], own.scalars)
    elif block <= source.parameter_count:
        _add_column(source.partials, equations.n + block - 1, 1.0, own.scalars)
    for i in range(equations.packs if source.lower_bounds else 0):
        own[i] = where_negative(0.0 - magnitude(source.clipped[i]), ZERO, own[i])
