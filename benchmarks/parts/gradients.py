"""The gradient of a misfit in three ways, as the parameters grow in number."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

import nordsieck

from ..report import Contest, Section, paragraphs, prose, ratio, table, time_taken
from ..timing import best_times

COUNTS = 7, 20, 50, 100, 200
TIMES = np.linspace(2, 48, 24)
RTOL, ROUNDS, BUDGET = 1e-6, 9, 1.0
# One-sided differences of the solver need this much to give three or four digits.
DIFFERENCES_RTOL, STEP = 1e-10, 1e-5


class Gradient(NamedTuple):
    parameters: int
    states: int
    solve_seconds: float
    costs: dict[str, float]  # in solves
    errors: dict[str, float]  # beside the largest entry of the gradient


def _chain(t: float, y: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Compartments in a row. Each hands on to the next, takes back from it, and has a leak."""
    on, back, leak = p[0:-1:3], p[1:-1:3], p[2:-1:3]
    links = len(leak)
    flow = on[:links] * y[:-1] / (1 + y[:-1]) - back[:links] * y[1:]
    dy = np.append(-flow - leak * y[:-1], -p[-1] * y[-1])
    dy[1:] += flow
    dy[0] -= p[3 * links : -1].sum() * y[0]
    return dy


class Misfit:
    def __init__(self, count: int) -> None:
        random, n = np.random.default_rng(count), (count - 1) // 3 + 1
        self.p = 10 ** random.uniform(-1, 1, count) * np.resize([10, 1, 0.01], count)
        doses = [(t, 5.0 * (np.arange(n) == 0)) for t in (0, 12, 24, 36)]
        self._given: dict[str, Any] = {"t_eval": TIMES, "jumps": doses, "jit": True}
        self._problem = _chain, (0, TIMES[-1]), np.full(n, 0.1)
        self._data = self.solve(1.1 * self.p).y

    def _options(self, p: np.ndarray, rtol: float) -> dict[str, Any]:
        return self._given | {"args": (p,), "rtol": rtol, "atol": 1e-2 * rtol}

    def solve(self, p: np.ndarray, rtol: float = RTOL, **more: Any) -> Any:
        return nordsieck.solve_ivp(*self._problem, **self._options(p, rtol), **more)

    def differences(self) -> np.ndarray:
        points = self.p * (1 + STEP * np.eye(self.p.size + 1, self.p.size, -1))
        here, *moved = (self.solve(p, DIFFERENCES_RTOL).y for p in points)
        return np.einsum("it,pit->p", here - self._data, moved - here) / (STEP * self.p)

    def forward(self, rtol: float = RTOL) -> np.ndarray:
        result = self.solve(self.p, rtol, sensitivity="p")
        return np.einsum("it,ipt->p", result.y - self._data, result.dy_dp)

    def adjoint(self) -> np.ndarray:
        result, pullback = nordsieck.solve_adjoint(*self._problem, **self._options(self.p, RTOL))
        return pullback(result.y - self._data)[0]


def measure(count: int) -> Gradient:
    misfit = Misfit(count)
    ways = {name: getattr(misfit, name) for name in ("differences", "forward", "adjoint")}
    exact = misfit.forward(1e-11) * misfit.p
    errors = {k: abs(way() * misfit.p - exact).max() / abs(exact).max() for k, way in ways.items()}
    seconds = best_times(ways | {"solve": partial(misfit.solve, misfit.p)}, ROUNDS, BUDGET)
    solve = seconds.pop("solve")
    costs = {name: time / solve for name, time in seconds.items()}
    return Gradient(count, len(misfit.solve(misfit.p).y), solve, costs, errors)


def render(rows: list[Gradient]) -> Section:
    def costs(row: Gradient) -> str:
        return f"With {row.parameters} parameters: {', '.join(map(ratio, row.costs.values()))}."

    summary = prose(
        "A gradient by differences, `dy_dp` and `solve_adjoint` costs this many solves.",
        costs(rows[0]),
        costs(rows[-1]),
    )
    header = "Parameters", "States", "One solve", "Differences", "`dy_dp`", "`solve_adjoint`"
    cells = (
        [r.parameters, r.states, time_taken(r.solve_seconds)]
        + [f"{ratio(r.costs[way])} / {r.errors[way]:.0e}" for way in r.costs]
        for r in rows
    )
    reading = "The time of a gradient in solves and, after the slash, its error."
    contests = [
        Contest(
            "differences", "time", name, r.costs["differences"] / r.costs[way], f"at {r.parameters}"
        )
        for r in rows
        for way, name in (("forward", "`dy_dp`"), ("adjoint", "`solve_adjoint`"))
    ]
    return Section(summary, paragraphs(reading, table(header, cells, text_columns=0)), contests)
