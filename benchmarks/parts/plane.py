"""A large reaction-diffusion problem in two dimensions: the sparse solver beside SciPy's BDF."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate

import nordsieck

from .. import brusselator
from ..brusselator import WAVELENGTH
from ..console import progress
from ..report import at_least, defeats, duration, paragraphs, ratio, table, write_csv
from ..request import Request
from ..timing import timed

TILES = 4  # wavelengths along each side
COUPLING = 0.1 * WAVELENGTH**2
END, TOLERANCE = 1.0, 1e-5
GOAL = 3.0
SOLVERS = {"nordsieck": nordsieck.solve_ivp, "SciPy BDF": integrate.solve_ivp}


class Solve(NamedTuple):
    solver: str
    unknowns: int
    seconds: float
    error: float
    calls: int
    jacobians: int
    factorizations: int


def _timed_solve(
    solve_ivp: Callable[..., Any], side: int, **options: Any
) -> tuple[Any, int, float]:
    """The result, the calls of f, and the seconds."""
    calls, y0 = 0, brusselator.torus_state(side)

    def fun(t: float, y: np.ndarray) -> np.ndarray:
        nonlocal calls
        calls += 1
        return brusselator.on_torus(np.ascontiguousarray(y), side, COUPLING)

    result, seconds = timed(lambda: solve_ivp(fun, (0.0, END), y0, t_eval=[END], **options))
    if not result.success:
        raise RuntimeError(f"{solve_ivp.__module__} failed on the plane: {result.message}")
    return result, calls, seconds


def _reference(tiles: int) -> np.ndarray:
    """The solution repeats as the initial state does, and one tile is cheap to solve well."""
    result, *_ = _timed_solve(
        integrate.solve_ivp, WAVELENGTH, method="DOP853", rtol=1e-11, atol=1e-11
    )
    return np.tile(result.y.reshape(WAVELENGTH, WAVELENGTH, 2), (tiles, tiles, 1)).ravel()


def _measure(name: str, tiles: int, reference: np.ndarray) -> Solve:
    def solve(side: int) -> tuple[Any, int, float]:
        options = {"rtol": TOLERANCE, "atol": TOLERANCE, "method": "BDF"}
        pattern = brusselator.torus_sparsity(side)
        return _timed_solve(SOLVERS[name], side, jac_sparsity=pattern, **options)

    solve(WAVELENGTH)  # compiles
    result, calls, seconds = solve(tiles * WAVELENGTH)
    error = np.max(np.abs(result.y[:, -1] - reference) / (1.0 + np.abs(reference)))
    return Solve(name, reference.size, seconds, float(error), calls, result.njev, result.nlu)


def run(request: Request) -> str:
    tiles = 1 if request.quick else TILES
    reference, side = _reference(tiles), tiles * WAVELENGTH
    ours, theirs = (_measure(name, tiles, reference) for name in progress("2d", list(SOLVERS)))
    write_csv("2d", [ours, theirs])
    gain = theirs.seconds / ours.seconds
    rows = [
        [name, duration(seconds), f"{error:.1e}", *counts]
        for name, _, seconds, error, *counts in (ours, theirs)
    ]
    return paragraphs(
        "## A large sparse system",
        f"A Brusselator with diffusion on a periodic grid of {side} × {side} has "
        f"{ours.unknowns:,} unknowns.\nBoth solvers use BDF on [0, {END:g}], with the same Python "
        f"callback, `jac_sparsity` and tolerance\n({TOLERANCE:g}). Set-up is timed. The error is "
        "against DOP853 on one period of the solution.",
        table(["Solver", "Time", "Error", "Calls", "Jacobians", "Factorisations"], rows),
        f"SciPy's time over nordsieck's is {ratio(gain)} (goal {at_least(gain, GOAL)}).",
        defeats({"to SciPy's BDF": gain}),
    )
