"""Generated reaction networks with no hints: how time and memory grow beside the factors."""

import tracemalloc
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import nordsieck

from .. import networks
from ..console import progress
from ..report import Contest, Section, paragraphs, prose, ratio, table, time_taken, with_spread
from ..request import Request
from ..timing import best_times, timed

SIZES = 30, 100, 300, 1000, 3000
LARGEST_DENSE = 1000
END, TOLERANCES = 10.0, {"rtol": 1e-6, "atol": 1e-9}
ROUNDS, BUDGET = 5, 1.0


class Size(NamedTuple):
    species: int
    entries: int
    steps: int
    first_seconds: float
    seconds_per_step: float
    allocated_bytes: int
    python_seconds: float
    dense_seconds: float | None


class Gains(NamedTuple):
    seconds: float  # of a solve, over which the others' times are taken
    over_python: float
    over_dense: float | None
    at_first: float  # a solve without jit over the first with it


RECORDS = (Size,)


def _entries_of_factors(solver: nordsieck.Solver) -> int:
    struct = solver._assembly.linear.backend.struct
    return struct.n + sum(len(arrays[1]) for arrays in solver._assembly.linear.backend._triangles)


def _measure(n: int) -> Size:
    fun, y0 = networks.generate(n)

    def solve(**options: object) -> nordsieck.Solver:
        solver = nordsieck.Solver(fun, 0.0, y0, END, **TOLERANCES, **options)
        solver.advance(END)
        return solver

    def again(solver: nordsieck.Solver) -> None:
        solver.reset(0.0, y0)
        solver.advance(END)

    captured, first_seconds = timed(lambda: solve(jit=True))
    tracemalloc.start()
    solve(jit=True)
    _, allocated = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    solvers = {"captured": captured, "python": solve()}
    if n <= LARGEST_DENSE:
        solvers["dense"] = solve(jit=True, linear_solver="dense")
    times = best_times({k: lambda s=s: again(s) for k, s in solvers.items()}, ROUNDS, BUDGET)
    steps = captured.stats.steps
    return Size(
        n, _entries_of_factors(captured), steps, first_seconds, times["captured"] / steps,
        allocated, times["python"], times.get("dense"),
    )  # fmt: skip


def _exponent(sizes: list[Size], field: str) -> float:
    entries, values = np.log([(size.entries, getattr(size, field)) for size in sizes]).T
    return float(np.polyfit(entries, values, 1)[0])


def measure(request: Request) -> list[Size]:
    _measure(70)  # loads the engine's parts
    return [*map(_measure, progress("networks", SIZES[:3] if request.quick else SIZES, str))]


def _gains(size: Size) -> Gains:
    seconds, python = size.steps * size.seconds_per_step, size.python_seconds
    dense = size.dense_seconds and size.dense_seconds / seconds
    return Gains(seconds, python / seconds, dense, python / size.first_seconds)


def figures(records: list[Size]) -> dict[str, Any]:
    return {
        "sizes": {size.species: size for size in records},
        "gains": {size.species: _gains(size) for size in records},
        "time": _exponent(records, "seconds_per_step"),
        "memory": _exponent(records, "allocated_bytes"),
    }


def _row(size: Size, gains: Gains) -> list[object]:
    return [
        f"{size.species:,}", f"{size.entries:,}", size.steps, time_taken(size.first_seconds),
        time_taken(gains.seconds), f"{size.allocated_bytes / 1e6:.2f} MB", ratio(gains.over_dense),
        time_taken(size.python_seconds),
    ]  # fmt: skip


def _contests(gains: dict[int, Gains]) -> Iterator[Contest]:
    for species, own in gains.items():
        case = f"{species:,} species"
        yield Contest("itself without `jit`", "time", case, own.over_python)
        yield Contest("itself without `jit`", "first solve", case, own.at_first)
        if own.over_dense:
            yield Contest("its dense solver", "time", case, own.over_dense)


def render(found: dict[str, Any]) -> Section:
    sizes, gains = found["sizes"], found["gains"]
    largest = max(sizes)
    time, memory = (with_spread(found[name], "{:.2f}".format) for name in ("time", "memory"))
    summary = prose(
        f"With {largest:,} species a solve takes {time_taken(gains[largest].seconds)}, and the",
        f"first {time_taken(sizes[largest].first_seconds)}. The time of a step grows as the",
        f"entries of the LU factors to the power {time}, and the memory to the power {memory}.",
    )
    reading = prose(
        "Allocated is the peak for a new `Solver` once the graphs exist. Over dense is the gain",
        'over `linear_solver="dense"`.',
    )
    header = "Species", "Entries of LU", "Steps", "First solve", "Solve", "Allocated", "Over dense"
    rows = map(_row, sizes.values(), gains.values())
    details = paragraphs(reading, table([*header, "Without `jit`"], rows, text_columns=0))
    return Section(summary, details, list(_contests(gains)))
