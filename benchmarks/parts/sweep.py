"""A parameter sweep, beside a compiled loop over numbalsoda."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numba
import numpy as np

import nordsieck

from ..report import at_least, duration, paragraphs, ratio, table, write_csv
from ..request import Request
from ..timing import best_times

MEMBERS, ROUNDS = 10_000, 5
SPAN, Y0, RATES = (0.0, 1e5), np.array([1.0, 0.0, 0.0]), np.array([0.04, 1e4, 3e7])
RTOL, ATOL = 1e-6, 1e-10
GOAL = 1.7


class Row(NamedTuple):
    entrant: str
    seconds: float
    error: float


@numba.njit
def _robertson(t: float, y: np.ndarray, dy: np.ndarray, p: np.ndarray) -> None:
    slow, back, fast = p[0] * y[0], p[1] * y[1] * y[2], p[2] * y[1] * y[1]
    dy[0], dy[1], dy[2] = back - slow, slow - back - fast, fast


def _ours(rates: np.ndarray, workers: int, rtol: float = RTOL) -> np.ndarray:
    options = {"workers": workers, "rtol": rtol, "atol": ATOL * rtol / RTOL}
    return nordsieck.solve_ensemble(_robertson, SPAN, Y0, rates, inplace=True, **options).y[..., 0]


def _numbalsoda_loop() -> Callable[[np.ndarray], np.ndarray] | None:
    try:
        from numbalsoda import lsoda, lsoda_sig
    except ImportError:
        return None
    callback = numba.cfunc(lsoda_sig)(lambda t, y, dy, p: _robertson(t, y, dy, p))

    @numba.njit
    def loop(address: int, rates: np.ndarray) -> np.ndarray:
        ends = np.empty((len(rates), 3))
        for k in range(len(rates)):
            ends[k] = lsoda(address, Y0.copy(), np.array(SPAN), rates[k], RTOL, ATOL)[0][-1]
        return ends

    return lambda rates: loop(callback.address, rates)


def _memory_beyond_result(rates: np.ndarray) -> int:
    tracemalloc.start()
    result = nordsieck.solve_ensemble(_robertson, SPAN, Y0, rates, inplace=True)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.success.all()
    return peak - kept


def _judged(gain: float) -> str:
    return f"{ratio(gain)} (goal {at_least(gain, GOAL)})"


def run(request: Request) -> str:
    members = MEMBERS // 10 if request.quick else MEMBERS
    rates = RATES * np.random.default_rng(0).uniform(0.5, 2.0, (10 * members, 3))
    sweeps = {f"nordsieck, `workers={k}`": partial(_ours, rates[:members], k) for k in (1, 2)}
    if loop := _numbalsoda_loop():
        sweeps["numbalsoda loop"] = partial(loop, rates[:members])
    exact = _ours(rates[:members], 2, 1e-11)
    errors = {name: abs(sweep() / exact - 1).max() for name, sweep in sweeps.items()}
    seconds = best_times(sweeps, ROUNDS)
    rows = [Row(name, seconds[name], errors[name]) for name in sweeps]
    write_csv("sweep", rows)
    one, two, *peer = (row.seconds for row in rows)
    small, large = (_memory_beyond_result(rates[:count]) for count in (members, 10 * members))
    return paragraphs(
        "## A sweep",
        f"Robertson to t = {SPAN[1]:g} for {members:,} sets of rates, at rtol {RTOL:g} and atol "
        f"{ATOL:g}.",
        table(
            ["Entrant", "Time", "Largest relative error"],
            [(row.entrant, duration(row.seconds), f"{row.error:.1e}") for row in rows],
        ),
        f"numbalsoda's time over that of one thread is {_judged(peer[0] / one)}."
        if peer
        else "numbalsoda is missing (`pip install numbalsoda`), so there is no comparison.",
        f"The time of one thread over that of two is {_judged(one / two)}.",
        f"Memory beyond the result is {small / 1e3:.0f} kB, and {large / 1e3:.0f} kB with ten "
        "times the members.",
    )
