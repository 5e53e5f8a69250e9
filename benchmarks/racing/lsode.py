"""ODEPACK's DLSODE, as GNU Octave's library exports it, with a compiled callback.

Octave's copy gives the callback an error flag, and takes its LU from LAPACK.
"""

import ctypes
import os
from functools import cache
from glob import glob
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types

from ..problem import Problem
from .callbacks import DOUBLES, on_pointers
from .entrant import MAX_STEPS, Solve

_USUAL_PLACES = (
    "/usr/lib/*/octave/*/liboctave.so*",
    "/usr/lib*/octave/*/liboctave.so*",
    "/usr/local/lib/octave/*/liboctave.so*",
)
_ADAMS, _BDF_DENSE, _BDF_BANDED = 10, 22, 25  # values of MF
_FIRST_CALL, _SUCCESS = 1, 2  # values of ISTATE
_MXSTEP = 5  # its place in IWORK


@cache
def _library_path() -> str:
    found = sorted(path for pattern in _USUAL_PLACES for path in glob(pattern))
    if given := os.environ.get("LIBOCTAVE"):
        return given
    if not found:
        raise OSError("liboctave was not found")
    return found[-1]


@cache
def _dlsode() -> Any:
    function = ctypes.CDLL(_library_path()).dlsode_
    function.restype, function.argtypes = None, [ctypes.c_void_p] * 17
    return function


def source() -> str:
    _dlsode()
    return f"ODEPACK's Fortran, in GNU Octave {Path(_library_path()).parent.name}"


@cache
def _callback(problem: Problem) -> Any:
    fun = on_pointers(problem)
    signature = types.void(types.voidptr, DOUBLES, DOUBLES, DOUBLES, types.voidptr)
    return numba.cfunc(signature)(lambda n, t, y, dy, error: fun(t[0], y, dy))


def _method_and_space(problem: Problem) -> tuple[int, np.ndarray, np.ndarray]:
    """MF, RWORK and IWORK."""
    n, integers = problem.n, np.zeros(20 + problem.n, np.int32)
    integers[_MXSTEP] = MAX_STEPS
    if problem.family == "adams":
        return _ADAMS, np.zeros(20 + 16 * n), integers
    if problem.lband is None or problem.uband is None:
        return _BDF_DENSE, np.zeros(22 + 9 * n + n * n), integers
    integers[:2] = problem.lband, problem.uband
    return _BDF_BANDED, np.zeros(22 + (10 + 2 * problem.lband + problem.uband) * n), integers


def _by_reference(value: Any) -> Any:
    """An argument as Fortran takes it. The result keeps the value alive."""
    if isinstance(value, np.ndarray):
        return value.ctypes.data_as(ctypes.c_void_p)
    if isinstance(value, int | float):
        value = ctypes.c_int(value) if isinstance(value, int) else ctypes.c_double(value)
    return ctypes.byref(value)


def prepare(problem: Problem, rtol: float) -> Solve:
    method, reals, integers = _method_and_space(problem)
    (t0, t_end), y0, dlsode = problem.t_span, problem.y0, _dlsode()
    y, t, state = y0.copy(), ctypes.c_double(), ctypes.c_int()
    scalar_tolerances = normal_task = read_options = 1
    values = (
        problem.n, y, t, float(t_end), scalar_tolerances, rtol, rtol * problem.atol_scale,
        normal_task, state, read_options, reals, reals.size, integers, integers.size,
    )  # fmt: skip
    fun, no_jacobian = _callback(problem).address, None
    arguments = fun, *map(_by_reference, values), no_jacobian, _by_reference(method)

    def solve() -> np.ndarray | None:
        y[:], t.value, state.value = y0, t0, _FIRST_CALL
        dlsode(*arguments)
        return y if state.value == _SUCCESS else None

    return solve
