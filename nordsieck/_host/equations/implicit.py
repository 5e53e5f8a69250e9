"""An implicit equation F(t, y, y') = 0, as which M(t, y)·y' = f is also solved."""

import copy
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ..._equations import implicit, mass
from ..._equations.interface import Equations, Implicit
from ..._equations.matrix import Matrix
from ..._native.calling.calls import Callback
from ..._native.loading.loader import build
from ..._native.memory import address_of, aligned_zeros, padded
from ..._native.numba_guard import is_jitted
from ..input.problem import Problem
from ..memory.workspace import Workspace

REMEMBERED = 32  # pairs of compiled functions
NOT_SQUARE = "`mass` must return a square matrix, with a row for each component."


class ImplicitEquation:
    """Stands between the engine and the residual."""

    def __init__(self, equations: Equations, workspace: Workspace, residual: Callback) -> None:
        n, self._pair = equations.n, aligned_zeros(padded(2 * equations.n + 1))
        self.struct = struct = Implicit(invoke=build(implicit.invoke).address, inputs=n, outputs=n)
        self._mass = mass.VaryingMass()
        for part in struct, self._mass:
            workspace.provide(part)
        struct.residual, struct.pair = address_of(residual), address_of(self._pair)
        struct.slope = struct.slope_at_point
        self.slope, self.guess = map(workspace.vector, (struct.slope_at_point, struct.guess))
        equations.implicit, equations.mass = address_of(struct), address_of(self._mass)
        equations.has_constraints = True

    def take_mass_from(self, matrix: Matrix | None) -> None:
        """None for a solver that has no matrix."""
        multiply = mass.multiply_by_differences if matrix is None else mass.multiply_laid_out
        self._mass.multiply = build(multiply).address
        if matrix is not None:
            self._mass.matrix = address_of(matrix)


def with_mass_in_residual(problem: Problem) -> Problem:
    fun, options = problem.fun, problem.options
    compose = _compiled_residual if is_jitted(fun) and is_jitted(options.mass) else _residual
    problem = copy.copy(problem)
    problem.fun = compose(fun, options.mass, options.inplace)
    return problem


def _residual(fun: Any, mass: Any, in_place: bool) -> Callable[..., Any]:
    """In what Python, a capture and numba can all run."""

    def residual(t: float, y: np.ndarray, yp: np.ndarray, *args: Any) -> np.ndarray:
        matrix, f = mass(t, y, *args), np.asarray(fun(t, y, *args)).ravel()
        if np.shape(matrix) != (y.size, y.size):
            raise ValueError(NOT_SQUARE)
        if f.size != y.size:
            raise ValueError("`fun` returned the wrong number of values; each component needs one.")
        return np.asarray(matrix @ yp.ravel()).ravel() - f

    def fill(t: float, y: np.ndarray, yp: np.ndarray, out: np.ndarray, *args: Any) -> None:
        matrix = mass(t, y, *args)
        if np.shape(matrix) != (y.size, y.size):
            raise ValueError(NOT_SQUARE)
        fun(t, y, out, *args)
        out[...] = np.asarray(matrix @ yp.ravel()).reshape(y.shape) - out

    return fill if in_place else residual


@lru_cache(REMEMBERED)
def _compiled_residual(fun: Any, mass: Any, in_place: bool) -> Callable[..., Any]:
    from numba import njit  # which these functions have imported already

    return njit(_residual(fun, mass, in_place))
