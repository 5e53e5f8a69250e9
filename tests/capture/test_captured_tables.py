"""Long tables in a captured function: what stands out is landed on, and the rest is passed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, interpolate

from nordsieck import Solver, ode, solve_ivp

END = 3000
HOURS = np.arange(END + 1.0)
RANDOM = np.random.default_rng(0)
SEASONS = 2 + np.sin(HOURS / 500)
SHOWERS = np.zeros(END + 1)
SHOWERS[[1, 2, 700, 703, 1500, 1501, 1502, END - 2]] = RANDOM.uniform(1, 9, 8)
RECORDS = {
    "showers": SHOWERS,
    "showers on a curve": SEASONS + 10 * SHOWERS,
    "a blip after a flood": 1 + 9 * (abs(HOURS - 100) < 20) + 2 * (HOURS == 2000),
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


def test_a_spline_that_rings_round_each_shower():
    spline = interpolate.CubicSpline(HOURS, SHOWERS)
    result = solve_ivp(lambda t, y: [spline(t)], (0, END), [0], **OPTIONS)
    assert_allclose(result.y[0, -1], spline.integrate(0, END), 1e-4)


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


@pytest.mark.parametrize(
    "values", [np.exp(-HOURS / 300), np.round(20 + 5 * np.sin(HOURS / 200), 1)]
)
def test_a_steep_or_a_rounded_curve_is_no_train_of_pulses(values):
    result = solve_ivp(lambda t, y: [np.interp(t, HOURS, values)], (0, END), [0], jit=True)
    assert result.stats.steps < 400


def test_a_nan_on_an_unused_branch_hides_no_shower():
    def fun(t, y):
        return [SHOWERS[int(t)], y[1] * np.sqrt(t - 2950) if t > 2950 else 0]

    assert_allclose(solve_ivp(fun, (0, END), [0, 0], **OPTIONS).y[0, -1], SHOWERS.sum(), 1e-6)


def test_a_search_that_is_repeated_takes_no_calm_for_lively():
    gain = np.ones(1)
    solver = Solver(lambda t, y, k: [k[0] * SHOWERS[int(t)]], 0, [0], END, args=(gain,), jit=True)
    for t in range(10, END, 10):
        solver.advance(t)
        gain[0] += 1e-9
    assert solver.stats.steps < 1000
    assert_allclose(solver.advance(END), SHOWERS.sum(), 1e-3)


def test_restarts_do_not_use_up_the_steps_that_ode_allows():
    solver = ode(lambda t, y: [(t % 1 < 0.5) - y[0]], jit=True).set_initial_value([0])
    assert_allclose(solver.integrate(300), 1 / (1 + np.exp(0.5)), 1e-4)
