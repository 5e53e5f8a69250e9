"""CVODE with compiled callbacks: BDF with Newton's method, or Adams with fixed-point iteration."""

import ctypes
import weakref
from contextlib import ExitStack
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from ..problem import Problem
from . import sundials
from .callbacks import as_pointer, on_pointers
from .entrant import MAX_STEPS, Solve

_FAMILIES = {"adams": 1, "bdf": 2}
_NORMAL_TASK, _BY_COLUMNS = 1, 0
_AMD_ORDERING = 0  # which suits structurally symmetric patterns
_INCREMENT = 1.5e-8


@cache
def _callback(problem: Problem) -> Any:
    fun, data = on_pointers(problem), sundials.load().N_VGetArrayPointer

    @numba.cfunc(types.intc(types.float64, *[types.voidptr] * 3))
    def callback(t: float, y: Any, dy: Any, user_data: Any) -> int:
        fun(t, data(y), data(dy))
        return 0

    return callback


@cache
def _pattern(problem: Problem) -> Any:
    assert problem.sparsity is not None
    return problem.sparsity().tocsc().sorted_indices()


def _column_groups(pattern: Any) -> np.ndarray:
    """A greedy colouring: the columns of a group share no row."""
    groups, taken = np.empty(pattern.shape[1], np.int64), [set()]
    for j, rows in enumerate(np.split(pattern.indices, pattern.indptr[1:-1])):
        groups[j] = next(g for g, used in enumerate(taken) if used.isdisjoint(rows))
        taken[groups[j]].update(rows)
        if taken[-1]:
            taken.append(set())
    return groups


@cache
def _sparse_jacobian(problem: Problem) -> Any:
    """CVODE cannot take the differences for a sparse Jacobian itself."""
    api, fun, index = sundials.load(), on_pointers(problem), sundials.index_type()
    data, values_of = api.N_VGetArrayPointer, api.SUNSparseMatrix_Data
    rows_of, starts_of = api.SUNSparseMatrix_IndexValues, api.SUNSparseMatrix_IndexPointers
    pattern, n = _pattern(problem), problem.n
    rows, starts, groups = pattern.indices, pattern.indptr, _column_groups(pattern)

    @numba.njit
    def store(source: np.ndarray, address: int) -> None:
        target = numba.carray(as_pointer(address), source.size, index)
        for k in range(source.size):
            target[k] = source[k]

    @numba.njit(error_model="numpy")
    def difference(group: int, t: float, y: Any, f: Any, y1: Any, f1: Any, values: Any) -> None:
        for j in range(n):
            y1[j] = y[j] + (_INCREMENT * max(abs(y[j]), 1.0) if groups[j] == group else 0.0)
        fun(t, y1, f1)
        for j in range(n):
            if groups[j] == group:
                for k in range(starts[j], starts[j + 1]):
                    values[k] = (f1[rows[k]] - f[rows[k]]) / (y1[j] - y[j])

    @numba.cfunc(types.intc(types.float64, *[types.voidptr] * 7))
    def callback(t: float, y: Any, f: Any, jac: Any, user: Any, y1: Any, f1: Any, _: Any) -> int:
        store(rows, rows_of(jac))
        store(starts, starts_of(jac))
        for group in range(groups.max() + 1):
            difference(group, t, data(y), data(f), data(y1), data(f1), values_of(jac))
        return 0

    return callback


def _matrix_and_solver(problem: Problem, vector: int) -> tuple[int, int]:
    api, n = sundials.load(), problem.n
    if problem.structure == "dense":
        matrix = api.SUNDenseMatrix(n, n, api.context)
        return matrix, api.SUNLinSol_Dense(vector, matrix, api.context)
    if problem.structure == "banded":
        matrix = api.SUNBandMatrix(n, problem.uband, problem.lband, api.context)
        return matrix, api.SUNLinSol_Band(vector, matrix, api.context)
    matrix = api.SUNSparseMatrix(n, n, _pattern(problem).nnz, _BY_COLUMNS, api.context)
    solver = api.SUNLinSol_KLU(vector, matrix, api.context)
    api.SUNLinSol_KLUSetOrdering(solver, _AMD_ORDERING)
    return matrix, solver


def _attach_corrector(problem: Problem, memory: Any, vector: int, cleanup: ExitStack) -> None:
    api = sundials.load()
    if problem.family == "adams":
        iteration = api.SUNNonlinSol_FixedPoint(vector, 0, api.context)
        cleanup.callback(api.SUNNonlinSolFree, iteration)
        api.CVodeSetNonlinearSolver(memory, iteration)
        return
    matrix, solver = _matrix_and_solver(problem, vector)
    cleanup.callback(api.SUNMatDestroy, matrix)
    cleanup.callback(api.SUNLinSolFree, solver)
    api.CVodeSetLinearSolver(memory, solver, matrix)
    if problem.structure == "sparse":
        api.CVodeSetJacFn(memory, _sparse_jacobian(problem).address)


def prepare(problem: Problem, rtol: float) -> Solve:
    api, (t0, t_end), y0, cleanup = sundials.load(), problem.t_span, problem.y0, ExitStack()
    y, reached = y0.copy(), ctypes.byref(ctypes.c_double())
    vector = api.N_VMake_Serial(problem.n, y.ctypes.data, api.context)
    cleanup.callback(api.N_VDestroy, vector)
    memory = ctypes.c_void_p(api.CVodeCreate(_FAMILIES[problem.family], api.context))
    api.CVodeInit(memory, _callback(problem).address, t0, vector)
    api.CVodeSStolerances(memory, rtol, rtol * problem.atol_scale)
    api.CVodeSetMaxNumSteps(memory, MAX_STEPS)
    _attach_corrector(problem, memory, vector, cleanup)
    cleanup.callback(api.CVodeFree, ctypes.byref(memory))

    def solve() -> np.ndarray | None:
        y[:] = y0
        api.CVodeReInit(memory, t0, vector)
        return y if api.CVode(memory, t_end, vector, reached, _NORMAL_TASK) >= 0 else None

    weakref.finalize(solve, cleanup.close)
    return solve
