"""The solvers that take a Python function. Their set-up is timed, as it cannot be kept apart."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from scipy import integrate, sparse

import nordsieck

from ..problem import Problem
from .callbacks import in_python
from .entrant import MAX_STEPS, Solve, tolerances

FIRST_SCIPY_WITHOUT_FORTRAN = "1.17.0"


def _through(solve_ivp: Callable[..., Any], problem: Problem, **options: Any) -> Solve:
    fun = in_python(problem)

    def solve() -> np.ndarray | None:
        result = solve_ivp(fun, problem.t_span, problem.y0, **options)
        return result.y[:, -1] if result.success else None

    return solve


def own_solve_ivp(problem: Problem, rtol: float) -> Solve:
    return _through(nordsieck.solve_ivp, problem, **problem.options(rtol))


def scipy_solve_ivp(method: str | type, problem: Problem, rtol: float) -> Solve:
    options = problem.options(rtol)
    if method in ("BDF", "Radau") and problem.structure == "banded":  # they take only a pattern
        offsets = range(-options.pop("lband"), options.pop("uband") + 1)
        diagonals = np.ones((len(offsets), problem.n))
        options["jac_sparsity"] = sparse.dia_array((diagonals, offsets), (problem.n,) * 2).tocsc()
    return _through(integrate.solve_ivp, problem, method=method, **options)


def odeint(problem: Problem, rtol: float) -> Solve:
    arguments = in_python(problem), problem.y0, problem.t_span
    options = tolerances(problem, rtol) | {"ml": problem.lband, "mu": problem.uband}

    def solve() -> np.ndarray | None:
        y, report = integrate.odeint(
            *arguments, tfirst=True, mxstep=MAX_STEPS, full_output=True, **options
        )
        return y[-1] if "successful" in report["message"] else None

    return solve


def vode_source() -> str:
    if np.lib.NumpyVersion(scipy.__version__) >= FIRST_SCIPY_WITHOUT_FORTRAN:
        raise ImportError(f"the VODE of SciPy {scipy.__version__} is not the original")
    return f"the original Fortran, in SciPy {scipy.__version__}"


def vode(problem: Problem, rtol: float) -> Solve:
    fun, (t0, t_end), options = in_python(problem), problem.t_span, problem.options(rtol)
    options |= {"method": problem.family, "with_jacobian": problem.family == "bdf"}

    def solve() -> np.ndarray | None:
        solver = integrate.ode(fun).set_integrator("vode", nsteps=MAX_STEPS, **options)
        y = solver.set_initial_value(problem.y0, t0).integrate(t_end)
        return y if solver.successful() else None

    return solve
