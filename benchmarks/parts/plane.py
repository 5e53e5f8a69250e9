"""A large reaction-diffusion problem in two dimensions: the sparse solver beside SciPy's BDF."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate

import nordsieck

from .. import brusselator
from ..brusselator import WAVELENGTH
from ..console import progress
from ..report import Contest, Section, prose, ratio, table, time_taken
from ..request import Request
from ..timing import timed

TILES = 4  # wavelengths along each side
COUPLING = 0.1 * WAVELENGTH**2
END, TOLERANCE = 1.0, 1e-5
SOLVERS = {"nordsieck": nordsieck.solve_ivp, "SciPy BDF": integrate.solve_ivp}


class Solve(NamedTuple):
    solver: str
    unknowns: int
    seconds: float
    error: float
    calls: int
    jacobians: int
    factorizations: int


RECORDS = (Solve,)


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


def measure(request: Request) -> list[Solve]:
    tiles = 1 if request.quick else TILES
    reference = _reference(tiles)
    return [_measure(name, tiles, reference) for name in progress("2d", list(SOLVERS))]


def figures(records: list[Solve]) -> dict[str, Any]:
    ours, theirs = records
    return {"ours": ours, "theirs": theirs, "gain": theirs.seconds / ours.seconds}


def render(found: dict[str, Any]) -> Section:
    ours, theirs, gain = found["ours"], found["theirs"], found["gain"]
    rows = [
        [name, time_taken(seconds), f"{error:.1e}", *counts]
        for name, _, seconds, error, *counts in (ours, theirs)
    ]
    ratios = {"time": gain, "calls": theirs.calls / ours.calls, "error": theirs.error / ours.error}
    case = f"{ours.unknowns:,} unknowns"
    return Section(
        prose(
            f"With {case}, nordsieck takes {time_taken(ours.seconds)} for an error of",
            f"{ours.error:.1e}. SciPy takes {ratio(gain)} times as long, for {theirs.error:.1e}.",
        ),
        table(["Solver", "Time", "Error", "Calls", "Jacobians", "Factorisations"], rows),
        [Contest(theirs.solver, measure, case, value) for measure, value in ratios.items()],
    )
