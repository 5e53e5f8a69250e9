"""Weights that take values at nodes to the value, the slope or the integral of their polynomial."""

import numpy as np

from ..._native.datatypes import Doubles, Table
from ..._native.kernels import cold_kernel
from ..core.state import MAX_ADAMS_ORDER

GAUSS_POINTS = MAX_ADAMS_ORDER // 2 + 1  # exact for the degree of the highest corrector
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(GAUSS_POINTS)
SHARES, GAUSS_WEIGHTS = Table((_ROOTS + 1.0) / 2.0), Table(_WEIGHTS / 2.0)


@cold_kernel
def value_weights(nodes: Doubles, count: int, x: float, weights: Doubles) -> None:
    for j in range(count):
        above = below = 1.0
        for k in range(count):
            if k != j:
                above, below = above * (x - nodes[k]), below * (nodes[j] - nodes[k])
        weights[j] = above / below


@cold_kernel
def slope_weights(nodes: Doubles, count: int, weights: Doubles) -> None:
    """At the first node."""
    value_weights(nodes + 1, count - 1, nodes[0], weights + 1)
    weights[0] = 0.0
    for j in range(1, count):
        weights[j] /= nodes[j] - nodes[0]
        weights[0] -= weights[j]


@cold_kernel
def integral_weights(nodes: Doubles, count: int, a: float, b: float, weights: Doubles) -> None:
    """From a to b, between which there must be no node."""
    for j in range(count):
        weights[j] = 0.0
    for g in range(GAUSS_POINTS if a != b else 0):
        offset, product = (b - a) * SHARES[g], (b - a) * GAUSS_WEIGHTS[g]
        for k in range(count):
            product *= (a - nodes[k]) + offset
        for j in range(count):
            weights[j] += product / ((a - nodes[j]) + offset)
    for j in range(count):
        below = 1.0
        for k in range(count):
            below *= nodes[j] - nodes[k] if k != j else 1.0
        weights[j] /= below
