"""How the time of a step and the memory grow with the number of unknowns."""

import tracemalloc
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import nordsieck

from .. import brusselator
from ..console import progress
from ..machine import peak_resident_bytes
from ..report import BLANK, at_most, duration, paragraphs, table, write_csv
from ..request import Request
from ..timing import best_times, in_own_process

SIZES = 10_000, 30_000, 100_000, 300_000, 1_000_000
SOLVERS: dict[str, dict[str, Any]] = {
    "banded": {"lband": 2, "uband": 2},
    "GMRES": {"linear_solver": "gmres"},
}
COUPLING, END, TOLERANCE = 100.0, 2.0, 1e-5
LIMIT = 1.2
ROUNDS, BUDGET = 5, 5.0


class Size(NamedTuple):
    solver: str
    unknowns: int
    steps: int
    calls: int
    seconds_per_step: float
    allocated_bytes: int
    resident_bytes: int | None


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


def _sizes_table(sizes: list[Size]) -> str:
    header = ["Solver", "Unknowns", "Steps", "Calls", "Time per step", "Allocated", "Process"]
    rows = [
        [kind, f"{n:,}", steps, calls, duration(seconds), *map(_megabytes, memory)]
        for kind, n, steps, calls, seconds, *memory in sizes
    ]
    return table(header, rows)


def _exponents_table(sizes: list[Size]) -> str:
    quantities = {"time per step": "seconds_per_step", "peak allocated": "allocated_bytes"}
    rows = []
    for kind, quantity in product(SOLVERS, quantities):
        exponent = _exponent([s for s in sizes if s.solver == kind], quantities[quantity])
        rows.append([kind, quantity, f"{exponent:.2f}", at_most(exponent, LIMIT)])
    return table(["Solver", "Quantity", "Fitted exponent of n", "Limit"], rows, text_columns=2)


def run(request: Request) -> str:
    cases = list(product(SOLVERS, SIZES[:2] if request.quick else SIZES))
    shown = progress("scaling", cases, lambda case: f"{case[0]}, {case[1]:,}")
    sizes = [in_own_process(_measure, *case) for case in shown]
    write_csv("scaling", sizes)
    return paragraphs(
        "## Growth with the number of unknowns",
        "BDF solves a Brusselator with diffusion on a line that grows at a fixed spacing, so the\n"
        f"stiffness stays the same. The coupling is {COUPLING:g}, the span [0, {END:g}] and the "
        f"tolerance {TOLERANCE:g}.\n"
        "GMRES has no preconditioner. Each size runs in its own process. Allocated is the peak\n"
        "of what the solve allocates; Process is the peak resident memory, with Python and numba.\n"
        "The work is linear in n. The time grows a little faster because the small systems fit\n"
        "in the processor's caches, and by how much varies between runs.",
        _exponents_table(sizes),
        _sizes_table(sizes),
    )
