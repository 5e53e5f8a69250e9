"""How the time of a step and the memory grow with the number of unknowns."""

import tracemalloc
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import nordsieck

from .. import brusselator
from ..console import progress
from ..machine import peak_resident_bytes
from ..report import BLANK, Section, paragraphs, prose, table, time_taken, with_spread
from ..request import Request
from ..timing import best_times, in_own_process

SIZES = 10_000, 30_000, 100_000, 300_000, 1_000_000
SOLVERS: dict[str, dict[str, Any]] = {
    "banded": {"lband": 2, "uband": 2},
    "GMRES": {"linear_solver": "gmres"},
}
COUPLING, END, TOLERANCE = 100.0, 2.0, 1e-5
ROUNDS, BUDGET = 5, 2.0


class Size(NamedTuple):
    solver: str
    unknowns: int
    steps: int
    calls: int
    seconds_per_step: float
    allocated_bytes: int
    resident_bytes: int | None


RECORDS = (Size,)


def _solve(kind: str, y0: np.ndarray) -> nordsieck.Solver:
    solver = nordsieck.Solver(
        brusselator.on_line, 0.0, y0, END, method="bdf", args=(COUPLING,), inplace=True,
        rtol=TOLERANCE, atol=TOLERANCE, **SOLVERS[kind],
    )  # fmt: skip
    solver.advance(END)
    return solver


def _measure(kind: str, n: int) -> Size:
    _solve(kind, brusselator.line_state(1000))  # compiles
    y0 = brusselator.line_state(n)
    tracemalloc.start()
    solver = _solve(kind, y0)
    _, allocated = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    def solve_again() -> None:
        solver.reset(0.0, y0)
        solver.advance(END)

    seconds = best_times({kind: solve_again}, ROUNDS, BUDGET)[kind]
    steps, calls = solver.stats.steps, solver.stats.calls
    return Size(kind, n, steps, calls, seconds / steps, allocated, peak_resident_bytes())


def _exponent(sizes: Sequence[Size], field: str) -> float:
    """The p of the least-squares fit of c·n^p."""
    unknowns, values = np.log([(size.unknowns, getattr(size, field)) for size in sizes]).T
    return float(np.polyfit(unknowns, values, 1)[0])


def _megabytes(count: int | None) -> str:
    return BLANK if count is None else f"{count / 1e6:.1f} MB"


def _sizes_table(sizes: Iterable[Size]) -> str:
    header = ["Solver", "Unknowns", "Steps", "Calls", "Time per step", "Allocated", "Process"]
    rows = [
        [kind, f"{n:,}", steps, calls, time_taken(seconds), *map(_megabytes, memory)]
        for kind, n, steps, calls, seconds, *memory in sizes
    ]
    return table(header, rows)


def measure(request: Request) -> list[Size]:
    cases = list(product(SOLVERS, SIZES[:2] if request.quick else SIZES))
    shown = progress("scaling", cases, lambda case: f"{case[0]}, {case[1]:,}")
    return [in_own_process(_measure, *case) for case in shown]


def figures(records: list[Size]) -> dict[str, Any]:
    exponents = {
        (kind, field): _exponent([size for size in records if size.solver == kind], field)
        for kind, field in product(SOLVERS, ("seconds_per_step", "allocated_bytes"))
    }
    return {"sizes": {(s.solver, s.unknowns): s for s in records}, "exponents": exponents}


def render(found: dict[str, Any]) -> Section:
    def powers(field: str) -> str:
        exponents = ((kind, found["exponents"][kind, field]) for kind in SOLVERS)
        return " and ".join(
            f"{with_spread(p, '{:.2f}'.format)} for {kind}" for kind, p in exponents
        )

    summary = prose(
        f"The time of a step grows as n to the power {powers('seconds_per_step')}; the peak of",
        f"allocated memory to the power {powers('allocated_bytes')}.",
    )
    reading = prose(
        "Allocated is the peak of what the solve allocates; Process is the peak resident memory,",
        "with Python and numba.",
    )
    return Section(summary, paragraphs(reading, _sizes_table(found["sizes"].values())))
