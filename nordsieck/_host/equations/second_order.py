"""q'' = f(t, q, v) as y' = (v, f) for y = (q, v), in what Python, a capture and numba can run."""

from collections.abc import Callable
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from ..._native.numba_guard import is_jitted
from ..input.shapes import Shape

REMEMBERED = 32  # compiled functions
WRONG_SHAPE = "`fun` must return an acceleration for each position, in the shape of `q0`."

Function = Callable[..., Any]


def first_order_form(fun: Any, shape: Shape, in_place: bool) -> tuple[Function, bool]:
    """For positions of this shape. Also return whether the new function works in place."""
    if is_jitted(fun):
        return _compiled(fun, shape, in_place)
    return (_filling(fun, shape) if in_place else _returning(fun, shape)), in_place


def _returning(fun: Any, shape: Shape) -> Function:
    m, size = shape[0], prod(shape)

    def slope(t: float, y: np.ndarray, *args: Any) -> np.ndarray:
        v = y[m:].flatten()  # a copy, since fun may write into its arguments
        acceleration = np.asarray(fun(t, y[:m], y[m:], *args))
        if acceleration.size != size or (acceleration.ndim > 1 and acceleration.shape != shape):
            raise ValueError(WRONG_SHAPE)
        return np.concatenate((v, acceleration.ravel()))

    return slope


def _filling(fun: Any, shape: Shape) -> Function:
    m = shape[0]

    def fill(t: float, y: np.ndarray, out: np.ndarray, *args: Any) -> None:
        out[:m] = y[m:]
        fun(t, y[:m], y[m:], out[m:], *args)

    return fill


def _filling_vector(fun: Any, m: int, in_place: bool) -> Function:
    """For numba. It allocates nothing, if fun works in place or returns a tuple or a number."""
    from ..._native.jitted.adaptors import write_result  # which imports numba

    def fill(t: float, y: np.ndarray, out: np.ndarray, *args: Any) -> None:
        for k in range(m):  # numba's copy of a slice is slower
            out[k] = y[m + k]
        if in_place:  # a constant, so that numba drops the other branch
            fun(t, y[:m], y[m:], out[m:], *args)
        else:
            write_result(fun(t, y[:m], y[m:], *args), out[m:], "acceleration", 0)

    return fill


@lru_cache(REMEMBERED)
def _compiled(fun: Any, shape: Shape, in_place: bool) -> tuple[Function, bool]:
    from numba import njit  # which this function has imported already

    if len(shape) == 1:
        return njit(_filling_vector(fun, shape[0], in_place)), True
    return njit((_filling if in_place else _returning)(fun, shape)), in_place
