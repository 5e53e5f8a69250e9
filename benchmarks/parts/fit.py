"""Fitting seven parameters, with sensitivities and with finite differences of the solver."""

from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.optimize import least_squares

import nordsieck

from ..report import at_least, duration, paragraphs, ratio, table, write_csv
from ..request import Request
from ..timing import best_times
from . import gradients

TRUE = np.array([1.2, 0.15, 0.6, 0.3, 8.0, 5.0, 0.08])
GUESS = TRUE * np.array([1.4, 0.7, 1.3, 0.8, 1.2, 1.5, 0.75])
TIMES = np.linspace(0.5, 72, 72)
DOSES = [(t, np.array([100.0, 0, 0, 0])) for t in range(0, 72, 12)]
ACCURACIES = 1e-4, 1e-6  # of the Jacobian, relative to each column's largest entry
RTOLS = np.logspace(-3, -13, 21)
GOAL, ROUNDS = 2.0, 15


class Row(NamedTuple):
    accuracy: float
    gradient: str
    rtol: float
    seconds: float
    error: float  # of the fitted parameters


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


def run(request: Request) -> str:
    reference = Fit("dy_dp", 1e-12)
    data, exact = reference.observed(TRUE), reference.exact_jacobian(GUESS)
    rows, verdicts = [], []
    for accuracy in ACCURACIES:
        found = (_loosest(name, accuracy, data, exact) for name in ("dy_dp", "2-point", "3-point"))
        fits = {fit.gradient: fit for fit in found if fit}
        # Each stops when the parameters have settled to the accuracy of its gradient.
        runs = {name: partial(fit.run, data, xtol=accuracy) for name, fit in fits.items()}
        seconds = best_times(runs, ROUNDS)
        for name, fit in fits.items():
            error = abs(runs[name]().x / TRUE - 1).max()
            rows.append(Row(accuracy, name, fit.rtol, seconds[name], error))
        ours = seconds.pop("dy_dp")
        gain = min(seconds.values()) / ours
        verdicts.append(
            f"At {accuracy:g}, the time of the quicker differences over that of `dy_dp` is "
            f"{ratio(gain)} (goal {at_least(gain, GOAL)})."
        )
    write_csv("fit", rows)
    return paragraphs(
        "## A fit",
        "`least_squares` fits the seven parameters of a model with six doses. Each way of getting "
        "the Jacobian runs at the loosest tolerance that gives it the stated accuracy.",
        table(
            ["Accuracy", "Jacobian from", "rtol", "Time", "Error of the parameters"],
            [
                (
                    f"{r.accuracy:g}",
                    r.gradient,
                    f"{r.rtol:.0e}",
                    duration(r.seconds),
                    f"{r.error:.0e}",
                )
                for r in rows
            ],
            text_columns=2,
        ),
        *verdicts,
        gradients.section(
            [*map(gradients.measure, gradients.COUNTS[: 2 if request.quick else None])]
        ),
    )
