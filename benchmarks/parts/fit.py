"""Fitting seven parameters, with sensitivities and with finite differences of the solver."""

from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.optimize import least_squares

import nordsieck

from ..records import of_type
from ..report import Contest, Section, paragraphs, prose, ratio, table, time_taken
from ..request import Request
from ..timing import best_times
from . import gradients

TRUE = np.array([1.2, 0.15, 0.6, 0.3, 8.0, 5.0, 0.08])
GUESS = TRUE * np.array([1.4, 0.7, 1.3, 0.8, 1.2, 1.5, 0.75])
TIMES = np.linspace(0.5, 72, 72)
DOSES = [(t, np.array([100.0, 0, 0, 0])) for t in range(0, 72, 12)]
ACCURACIES = 1e-4, 1e-6  # of the Jacobian, relative to each column's largest entry
RTOLS = np.logspace(-3, -13, 21)
ROUNDS = 15


class Row(NamedTuple):
    accuracy: float
    gradient: str
    rtol: float
    seconds: float
    error: float  # of the fitted parameters


RECORDS = Row, gradients.Gradient


@numba.njit
def _model(t: float, y: np.ndarray, dy: np.ndarray, p: np.ndarray) -> None:
    """A drug in the gut, the blood and the tissue, and the metabolite that an enzyme makes."""
    absorbed, exchanged = p[0] * y[0], p[2] * y[1] - p[3] * y[2]
    converted = p[4] * y[1] / (p[5] + y[1])
    dy[0], dy[1] = -absorbed, absorbed - p[1] * y[1] - exchanged - converted
    dy[2], dy[3] = exchanged, converted - p[6] * y[3]


class Fit:
    """``gradient`` is "dy_dp", or one of the difference schemes of ``least_squares``."""

    def __init__(self, gradient: str, rtol: float) -> None:
        self.gradient, self.rtol = gradient, rtol
        # The step that balances the solver's error against that of the formula.
        self.step = rtol ** (1 / 2 if gradient == "2-point" else 1 / 3)

    def solve(self, p: np.ndarray, **options: Any) -> Any:
        return nordsieck.solve_ivp(
            _model, (0, TIMES[-1]), np.zeros(4), t_eval=TIMES, args=[p], inplace=True,
            jumps=DOSES, rtol=self.rtol, atol=self.rtol, **options,
        )  # fmt: skip

    def observed(self, p: np.ndarray) -> np.ndarray:
        return self.solve(p).y[1::2].ravel()

    def exact_jacobian(self, p: np.ndarray) -> np.ndarray:
        return self.solve(p, sensitivity="p").dy_dp[1::2].swapaxes(1, 2).reshape(-1, p.size)

    def run(self, data: np.ndarray, **options: Any) -> Any:
        jac = self.exact_jacobian if self.gradient == "dy_dp" else self.gradient
        residuals = lambda p: self.observed(p) - data  # noqa: E731
        return least_squares(residuals, GUESS, jac, method="trf", diff_step=self.step, **options)


def _loosest(gradient: str, accuracy: float, data: np.ndarray, exact: np.ndarray) -> Fit | None:
    for rtol in RTOLS:
        fit = Fit(gradient, float(rtol))
        errors = abs(fit.run(data, max_nfev=1).jac - exact).max(axis=0) / abs(exact).max(axis=0)
        if errors.max() <= accuracy:
            return fit
    return None


def measure(request: Request) -> list[Row | gradients.Gradient]:
    reference = Fit("dy_dp", 1e-12)
    data, exact = reference.observed(TRUE), reference.exact_jacobian(GUESS)
    rows = []
    for accuracy in ACCURACIES:
        found = (_loosest(name, accuracy, data, exact) for name in ("dy_dp", "2-point", "3-point"))
        fits = {fit.gradient: fit for fit in found if fit}
        # Each stops when the parameters have settled to the accuracy of its gradient.
        runs = {name: partial(fit.run, data, xtol=accuracy) for name, fit in fits.items()}
        seconds = best_times(runs, ROUNDS)
        for name, fit in fits.items():
            error = abs(runs[name]().x / TRUE - 1).max()
            rows.append(Row(accuracy, name, fit.rtol, seconds[name], error))
    return [*rows, *map(gradients.measure, gradients.COUNTS[: 2 if request.quick else None])]


def _gain(rows: list[Row], accuracy: float) -> float:
    """The time of the quicker differences over that of `dy_dp`."""
    seconds = {row.gradient: row.seconds for row in rows if row.accuracy == accuracy}
    ours = seconds.pop("dy_dp")
    return min(seconds.values()) / ours


def figures(records: list[Row | gradients.Gradient]) -> dict[str, Any]:
    rows = of_type(Row, records)
    return {
        "rows": {(row.accuracy, row.gradient): row for row in rows},
        "gains": {row.accuracy: _gain(rows, row.accuracy) for row in rows},
        "gradients": {row.parameters: row for row in of_type(gradients.Gradient, records)},
    }


def render(found: dict[str, Any]) -> Section:
    gains, more = found["gains"].items(), gradients.render(list(found["gradients"].values()))
    summary = prose(
        "Against the quicker differences, `dy_dp` gains",
        " and ".join(f"{ratio(gain)} at {accuracy:.0e}" for accuracy, gain in gains) + ".",
        more.summary,
    )
    header = "Accuracy", "Jacobian from", "rtol", "Time", "Error of the parameters"
    rows = [
        (f"{r.accuracy:.0e}", r.gradient, f"{r.rtol:.0e}", time_taken(r.seconds), f"{r.error:.0e}")
        for r in found["rows"].values()
    ]
    contests = [
        Contest("differences", "time", "the fit", gain, f"at {accuracy:.0e}")
        for accuracy, gain in gains
    ]
    details = paragraphs(table(header, rows, text_columns=2), more.details)
    return Section(summary, details, [*contests, *more.contests])
