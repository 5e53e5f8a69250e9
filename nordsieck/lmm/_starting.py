"""Starting values for y' = f(t, y), by collocation at the Radau points.

With s stages this is the Radau IIA method. It has order 2s − 1 and is L-stable, so it serves a
multistep method of any order on a problem of any stiffness, for a bounded amount of work.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from ._newton import NewtonFailure, solve_stages
from ._problem import Problem

MIN_STAGES = 4
# The first step is cut at h/2, h/4, ... this many times, to follow a fast initial transient.
GRADED_CUTS = 10
MAX_HALVINGS = 20


@cache
def _radau_tableau(stages: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes in (0, 1], and the integrals of their Lagrange basis from 0 to each."""
    points = legendre.legroots([0] * (stages - 1) + [-1, 1]).real
    points[-1] = 1.0
    basis = np.linalg.inv(legendre.legvander(points, stages - 1))
    integrals = legendre.legval(points, legendre.legint(basis, lbnd=-1)).T
    return (points + 1) / 2, integrals / 2


def _step(
    problem: Problem, stages: int, t: float, h: float, y: np.ndarray, halvings: int = 0
) -> np.ndarray:
    nodes, weights = _radau_tableau(stages)
    try:
        return solve_stages(problem, t + h * nodes, h * weights, y, y)
    except NewtonFailure:
        if halvings == MAX_HALVINGS:
            raise
    middle = _step(problem, stages, t, h / 2, y, halvings + 1)
    return _step(problem, stages, t + h / 2, h / 2, middle, halvings + 1)


def starting_value(
    problem: Problem, order: int, t: float, h: float, y: np.ndarray, *, is_first: bool
) -> np.ndarray:
    """Advance from t to t + h with a higher order than `order`."""
    stages = max(MIN_STAGES, order // 2 + 2)
    cuts = [0.0, *(0.5**i for i in range(GRADED_CUTS if is_first else 1, -1, -1))]
    for left, right in pairwise(cuts):
        y = _step(problem, stages, t + left * h, (right - left) * h, y)
    return y
