"""What it costs to stop and start again."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import integrate

import nordsieck

from ..problem import Problem
from ..problems import PROBLEMS
from ..report import Contest, Section, prose, table
from ..request import Request

RESTARTS = 30
CASES = ("kepler", 1e-10), ("kepler", 1e-6), ("hires", 1e-10), ("hires", 1e-6)


class Row(NamedTuple):
    problem: str
    rtol: float
    ours: float
    lsoda: float


RECORDS = (Row,)


def _our_calls(problem: Problem, times: np.ndarray, rtol: float) -> int:
    options = problem.options(rtol) | {"inplace": True, "tstops": times[1:-1]}
    return int(nordsieck.solve_ivp(problem.f, problem.t_span, problem.y0, **options).stats.calls)


def _lsoda_calls(problem: Problem, times: np.ndarray, rtol: float) -> int:
    def fun(t: float, y: np.ndarray) -> np.ndarray:
        problem.f(t, y, dy := np.empty_like(y))
        return dy

    y, calls = problem.y0, 0
    for span in pairwise(times):
        result = integrate.solve_ivp(fun, span, y, "LSODA", **problem.options(rtol))
        y, calls = result.y[:, -1], calls + result.nfev
    return calls


def measure(request: Request) -> list[Row]:
    rows = []
    for name, rtol in CASES:
        problem = PROBLEMS[name]
        whole, cut = (np.linspace(*problem.t_span, count) for count in (2, RESTARTS + 2))
        extra = (
            (calls(problem, cut, rtol) - calls(problem, whole, rtol)) / RESTARTS
            for calls in (_our_calls, _lsoda_calls)
        )
        rows.append(Row(name, rtol, *extra))
    return rows


def figures(records: list[Row]) -> dict[tuple[str, float], Row]:
    return {(row.problem, row.rtol): row for row in records}


def render(found: dict[tuple[str, float], Row]) -> Section:
    rows = found.values()
    ours, theirs = [row.ours for row in rows], [row.lsoda for row in rows]
    return Section(
        prose(
            f"A restart adds from {min(ours):.0f} to {max(ours):.0f} calls of f, and with LSODA",
            f"from {min(theirs):.0f} to {max(theirs):.0f}.",
        ),
        table(
            ["Problem", "rtol", "nordsieck", "LSODA"],
            [(r.problem, f"{r.rtol:g}", f"{r.ours:.0f}", f"{r.lsoda:.0f}") for r in rows],
        ),
        [
            Contest("SciPy LSODA", "calls", r.problem, r.lsoda / r.ours, f"at `rtol` {r.rtol:g}")
            for r in rows
            if r.ours > 0
        ],
    )
