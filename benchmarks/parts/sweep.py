"""A parameter sweep, beside a compiled loop over numbalsoda."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np

import nordsieck

from ..records import of_type
from ..report import Contest, Section, paragraphs, prose, ratio, table, time_taken
from ..request import Request
from ..timing import best_times

MEMBERS, ROUNDS = 10_000, 5
SPAN, Y0, RATES = (0.0, 1e5), np.array([1.0, 0.0, 0.0]), np.array([0.04, 1e4, 3e7])
RTOL, ATOL = 1e-6, 1e-10
ONE, TWO, PEER = "nordsieck, `workers=1`", "nordsieck, `workers=2`", "numbalsoda"


class Row(NamedTuple):
    entrant: str
    seconds: float
    error: float


class Memory(NamedTuple):
    members: int
    beyond_result: int  # bytes


RECORDS = Row, Memory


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


def measure(request: Request) -> list[Row | Memory]:
    members = MEMBERS // 10 if request.quick else MEMBERS
    rates = RATES * np.random.default_rng(0).uniform(0.5, 2.0, (10 * members, 3))
    sweeps = {name: partial(_ours, rates[:members], k) for name, k in ((ONE, 1), (TWO, 2))}
    if loop := _numbalsoda_loop():
        sweeps[PEER] = partial(loop, rates[:members])
    exact = _ours(rates[:members], 2, 1e-11)
    errors = {name: abs(sweep() / exact - 1).max() for name, sweep in sweeps.items()}
    seconds = best_times(sweeps, ROUNDS)
    return [
        *(Row(name, seconds[name], errors[name]) for name in sweeps),
        *(Memory(count, _memory_beyond_result(rates[:count])) for count in (members, 10 * members)),
    ]


def figures(records: list[Row | Memory]) -> dict[str, Any]:
    rows = {row.entrant: row for row in of_type(Row, records)}
    return {
        "rows": rows,
        "memory": dict(of_type(Memory, records)),
        "threads": rows[ONE].seconds / rows[TWO].seconds,
        "peer": rows[PEER].seconds / rows[ONE].seconds if PEER in rows else None,
    }


def render(found: dict[str, Any]) -> Section:
    rows, ours = found["rows"], found["rows"][ONE]
    contests = [Contest("one thread", "time", "two threads", found["threads"])]
    beside = "numbalsoda is missing (`pip install numbalsoda`), so there is no comparison."
    if peer := rows.get(PEER):
        beside = f"numbalsoda takes {ratio(found['peer'])} times as long, for {peer.error:.1e}."
        contests += [
            Contest(PEER, "time", "one thread", found["peer"]),
            Contest(PEER, "error", "one thread", peer.error / ours.error),
        ]
    summary = prose(
        f"One thread takes {time_taken(ours.seconds)}, for a largest relative error of",
        f"{ours.error:.1e}. {beside} Two threads gain a factor of {ratio(found['threads'])}.",
    )
    times = [(row.entrant, time_taken(row.seconds), f"{row.error:.1e}") for row in rows.values()]
    memory = [(f"{count:,}", f"{size / 1e3:.0f} kB") for count, size in found["memory"].items()]
    details = paragraphs(
        table(["Entrant", "Time", "Largest relative error"], times),
        table(["Members", "Memory beyond the result"], memory, text_columns=0),
    )
    return Section(summary, details, contests)
