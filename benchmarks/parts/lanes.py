"""Sweeps in SIMD lanes, beside the same without them and a compiled loop over numbalsoda."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from statistics import median
from typing import Any, NamedTuple

import numba
import numpy as np

import nordsieck

from ..problem import compiled
from ..report import Contest, Section, paragraphs, prose, ratio, table, time_taken
from ..request import Request
from ..timing import timed

SIZES = 2, 4, 8, 14, 20, 32, 50
COMPONENTS, ROUNDS = 40_000, 3  # in all the members of a sweep
CHECKED = 200  # members, for the error
RTOL, ATOL, END = 1e-6, 1e-9, 10.0
PAYING = 1.2  # the least gain that is worth compiling for

Sweep = Callable[[np.ndarray], np.ndarray]


def _food_chain(t: float, y: np.ndarray, dy: np.ndarray, p: np.ndarray) -> None:
    """Pairs of prey and predators, of which each prey migrates to the next pair."""
    for i in range(0, len(y), 2):
        dy[i] = y[i] * (1.5 * p[0] - y[i + 1]) + 0.1 * (y[i - 2] - y[i])
        dy[i + 1] = y[i + 1] * (y[i] - 3.0 * p[1])


def _reactions(t: float, y: np.ndarray, dy: np.ndarray, p: np.ndarray) -> None:
    """Pairs in a quick equilibrium of dimers, of which each monomer slowly becomes the next."""
    for i in range(0, len(y), 2):
        binding = 1e5 * (p[0] * y[i] * y[i] - y[i + 1])
        dy[i] = p[1] * (0.5 * y[i - 2] - y[i]) - 2.0 * binding
        dy[i + 1] = binding


MODELS = {"nonstiff": _food_chain, "stiff": _reactions}


class Row(NamedTuple):
    model: str
    n: int
    compiling: float
    lanes: float  # seconds for a member, as are the next two
    plain: float
    numbalsoda: float
    lanes_digits: float
    plain_digits: float
    numbalsoda_digits: float
    is_used: bool


class Gains(NamedTuple):
    """Times over that in lanes."""

    plain: float | None  # None if lanes are not used
    numbalsoda: float


RECORDS = (Row,)


def _solve(fun: Any, y0: np.ndarray, params: np.ndarray, **options: Any) -> Any:
    options = {"rtol": RTOL, "atol": ATOL, "inplace": True, "jit": True, "workers": 1} | options
    return nordsieck.solve_ensemble(fun, (0, END), y0, params, **options)


@cache
def _numbalsoda_loop() -> Any:
    from numbalsoda import lsoda

    @numba.njit
    def loop(address: int, y0: np.ndarray, params: np.ndarray) -> np.ndarray:
        ends, span = np.empty((len(params), len(y0))), np.array([0.0, END])
        for k in range(len(params)):
            ends[k] = lsoda(address, y0.copy(), span, params[k], RTOL, ATOL)[0][-1]
        return ends

    return loop


def _numbalsoda(fun: Any, y0: np.ndarray) -> Sweep | None:
    try:
        from numbalsoda import lsoda_sig
    except ImportError:
        return None
    f, n = compiled(fun), len(y0)
    callback = numba.cfunc(lsoda_sig)(
        lambda t, y, dy, p: f(t, numba.carray(y, n), numba.carray(dy, n), numba.carray(p, 2))
    )
    return lambda params: _numbalsoda_loop()(callback.address, y0, params)


def _measure(model: str, n: int, members: int) -> Row:
    fun, y0 = MODELS[model], 1.0 + 0.5 * np.sin(np.arange(n))
    params = np.random.default_rng(0).uniform(0.5, 2.0, (members, 2))
    exact = _solve(fun, y0, params[:CHECKED], rtol=1e-11, atol=1e-14).y[..., 0]
    first, compiling = timed(partial(_solve, fun, y0, params[:2], lanes=True))
    sweeps: list[Sweep | None] = [
        lambda params: _solve(fun, y0, params, lanes=True).y[..., 0],
        lambda params: _solve(fun, y0, params).y[..., 0],
        _numbalsoda(fun, y0),
    ]

    def digits(sweep: Sweep) -> float:
        errors = abs(sweep(params[:CHECKED]) - exact) / (abs(exact) + ATOL / RTOL)
        return -float(np.log10(np.median(errors.max(axis=1))))

    correct = [digits(sweep) if sweep else np.nan for sweep in sweeps]
    rounds = [
        [timed(partial(x, params))[1] if x else np.nan for x in sweeps] for _ in range(ROUNDS)
    ]
    seconds = [median(times) / members for times in zip(*rounds, strict=True)]
    return Row(model, n, compiling, *seconds, *correct, first.plan.reason is None)


def measure(request: Request) -> list[Row]:
    sizes, components = (SIZES[:2], COMPONENTS // 10) if request.quick else (SIZES, COMPONENTS)
    _solve(lambda t, y, dy, p: dy.fill(1.0), np.ones(1), np.ones(1), lanes=True)  # loads the loop
    return [_measure(model, n, components // n) for model in MODELS for n in sizes]


def figures(records: list[Row]) -> dict[str, Any]:
    rows = {(row.model, row.n): row for row in records}
    gains = {
        case: Gains(row.plain / row.lanes if row.is_used else None, row.numbalsoda / row.lanes)
        for case, row in rows.items()
    }
    return {"rows": rows, "gains": gains}


def _cells(row: Row, gains: Gains) -> list[str]:
    digits = row.lanes_digits, row.plain_digits, row.numbalsoda_digits
    return [
        row.model,
        str(row.n),
        time_taken(row.lanes),
        ratio(gains.plain) if gains.plain else "not used",
        ratio(gains.numbalsoda) if gains.numbalsoda else "missing",
        " / ".join(f"{x:.1f}" for x in digits if x is not None),
        time_taken(row.compiling if row.is_used else None),
    ]


def _line(model: str, gains: dict[tuple[str, int], Gains]) -> str:
    own = {n: gain for (name, n), gain in gains.items() if name == model}
    paying = [n for n, gain in own.items() if gain.plain and gain.plain >= PAYING]
    if not paying:
        return f"On the {model} model, lanes do not pay."
    ends = (f"{ratio(own[n].plain)} at n = {n}" for n in dict.fromkeys([min(paying), max(paying)]))
    poor = ", ".join(str(n) for n in own if n not in paying)
    rest = f", and do not pay at n = {poor}" if poor else ""
    return f"On the {model} model, lanes gain {' and '.join(ends)}{rest}."


def _contests(found: dict[str, Any]) -> Iterator[Contest]:
    for (model, n), (plain, peer) in found["gains"].items():
        row, size = found["rows"][model, n], f"at n = {n}"
        if plain:
            yield Contest("itself without lanes", "time", model, plain, size)
        if peer:
            errors = 10 ** (row.lanes_digits - row.numbalsoda_digits)
            yield Contest("numbalsoda", "time", model, peer, size)
            yield Contest("numbalsoda", "error", model, errors, size)


def render(found: dict[str, Any]) -> Section:
    gains = found["gains"]
    peers = [gain.numbalsoda for gain in gains.values() if gain.numbalsoda]
    summary = prose(
        *(_line(model, gains) for model in MODELS),
        f"numbalsoda takes from {ratio(min(peers))} to {ratio(max(peers))} times as long as lanes."
        if peers
        else "numbalsoda is missing (`pip install numbalsoda`).",
    )
    reading = prose(
        "The fourth and fifth columns are times over that in lanes. The digits are those of the",
        "median member, with lanes, without, and by numbalsoda.",
    )
    header = "Model", "n", "A member in lanes", "Without lanes", "numbalsoda", "Digits", "Compiling"
    rows = map(_cells, found["rows"].values(), gains.values())
    return Section(summary, paragraphs(reading, table(header, rows)), list(_contests(found)))
