"""Long tables in a captured function: what stands out is landed on, and the rest is passed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from nordsieck import Solver, solve_ivp

END = 3000
HOURS = np.arange(END + 1.0)
RANDOM = np.random.default_rng(0)
SEASONS = 2 + np.sin(HOURS / 500)
SHOWERS = np.zeros(END + 1)
SHOWERS[[1, 2, 700, 703, 1500, 1501, 1502, END - 2]] = RANDOM.uniform(1, 9, 8)
RECORDS = {
    "showers": SHOWERS,
    "showers on a curve": SEASONS + 10 * SHOWERS,
    "a wide bump": 1 + 50 * np.exp(-(((HOURS - 2000) / 5) ** 2)),
    "every other hour of one day": (HOURS // 24 == 50) * (HOURS % 2),
}
OPTIONS = {"jit": True, "rtol": 1e-7, "atol": 1e-9}


@pytest.mark.parametrize("span", [(0, END), (END, 0)])
@pytest.mark.parametrize("name", RECORDS)
def test_a_record_is_summed(name, span, door):
    values, sign = RECORDS[name], np.sign(span[1] - span[0])
    held = door(lambda t, y: [values[int(t)]], span, [0], **OPTIONS)
    assert_allclose(held.y[0, -1], sign * values[:-1].sum(), 1e-4)
    joined = door(lambda t, y: [np.interp(t, HOURS, values)], span, [0], **OPTIONS)
    assert_allclose(joined.y[0, -1], sign * integrate.trapezoid(values), 1e-4)


def test_a_solver_without_an_end_reads_ahead_too():
    solver = Solver(lambda t, y: [np.interp(t, HOURS, SHOWERS)], 0, [0], **OPTIONS)
    assert_allclose(solver.advance(100 * END), SHOWERS.sum(), 1e-5)


def test_a_long_schedule_of_brief_infusions():
    starts = np.sort(RANDOM.uniform(0, END, 300))
    times, rates = np.sort([0, *starts, *starts + 1e-4]), np.arange(601) % 2 * 1e4
    result = solve_ivp(
        lambda t, y: [rates[np.searchsorted(times, t, "right") - 1]], (0, END + 1), [0], **OPTIONS
    )
    assert_allclose(result.y[0, -1], 300, 1e-6)


def test_the_knots_of_a_smooth_curve_are_passed():
    result = solve_ivp(lambda t, y: [np.interp(t, HOURS, SEASONS)], (0, END), [0], jit=True)
    assert result.stats.steps < 100
    assert_allclose(result.y[0, -1], integrate.trapezoid(SEASONS), 2e-3)
