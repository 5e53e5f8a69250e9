"""The solvers that take a numba function: nordsieck's `Solver`, numbalsoda and CyRK."""

from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

import nordsieck

from ..problem import Problem
from .callbacks import DOUBLES, on_arrays, on_pointers
from .entrant import MAX_STEPS, Solve


def own_solver(problem: Problem, rtol: float) -> Solve:
    (t0, t_end), y0, options = problem.t_span, problem.y0, problem.options(rtol)
    solver = nordsieck.Solver(on_arrays(problem), t0, y0, t_end, inplace=True, **options)

    def solve() -> np.ndarray:
        solver.reset(t0, y0)
        return solver.advance(t_end)

    return solve


@cache
def _lsoda_callback(problem: Problem) -> Any:
    fun, signature = on_pointers(problem), types.void(types.float64, DOUBLES, DOUBLES, DOUBLES)
    return numba.cfunc(signature)(lambda t, y, dy, data: fun(t, y, dy))


def lsoda(problem: Problem, rtol: float) -> Solve:
    import numbalsoda

    given = _lsoda_callback(problem).address, problem.y0, np.array(problem.t_span), np.zeros(1)
    arguments = *given, rtol, rtol * problem.atol_scale, MAX_STEPS

    def solve() -> np.ndarray | None:
        y, success = numbalsoda.lsoda(*arguments)
        return y[-1] if success else None

    return solve


@cache
def _cyrk_callback(problem: Problem) -> Any:
    fun, signature = on_pointers(problem), types.void(DOUBLES, types.float64, DOUBLES, DOUBLES)
    return numba.cfunc(signature)(lambda dy, t, y, args: fun(t, y, dy))


@cache
def _cyrk_driver(method: str) -> Any:
    """Compiled with the method's name in it, which spares CyRK the cost of Python objects."""
    from CyRK import nbsolve2_ivp

    @numba.njit
    def drive(address: int, span: Any, y0: np.ndarray, rtol: float, atol: float) -> Any:
        result = nbsolve2_ivp(
            address, span, y0, method, rtol=rtol, atol=atol, max_num_steps=MAX_STEPS
        )
        y = result.y[:, -1].copy() if result.success else None
        result.free()
        return y

    return drive


def cyrk(method: str, problem: Problem, rtol: float) -> Solve:
    drive, address = _cyrk_driver(method), _cyrk_callback(problem).address
    arguments = address, problem.t_span, problem.y0, rtol, rtol * problem.atol_scale
    return lambda: drive(*arguments)
