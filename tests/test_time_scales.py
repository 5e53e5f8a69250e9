"""Forcings that switch on and off are not stepped over, though nothing declares them."""

import numpy as np
import pytest
from models import decay
from numpy.testing import assert_allclose
from scipy import integrate

from nordsieck import Solver, solve_ivp, solve_second_order


def pulse_train(seed, duty):
    """y' = k·(u − y), and the integral of y; with the exact end value of that integral."""
    random = np.random.default_rng(seed)
    period = 10 ** random.uniform(-3, 3)
    k, cycles = 10 ** random.uniform(-1, 3) / period, random.integers(4, 12)
    left = np.exp(-k * period * (np.arange(1, cycles + 1) - duty)) * -np.expm1(-k * period * duty)

    def fun(t, y):
        return [k * ((t / period % 1 < duty) - y[0]), y[0]]

    return fun, cycles * period, cycles * duty * period - left.sum() / k


@pytest.mark.parametrize("duty", [0.05, 0.5])
@pytest.mark.parametrize("seed", range(5))
def test_every_pulse_of_a_train_is_met(door, seed, duty):
    fun, end, area = pulse_train(seed, duty)
    for method in "auto", "bdf":
        result = door(fun, (0, end), [0, 0], method, rtol=1e-5, atol=1e-8 * np.array([1, end]))
        assert_allclose(result.y[1, -1], area, rtol=2e-3)


def test_a_solver_without_an_end_meets_them_too():
    fun, end, area = pulse_train(1, 0.3)
    assert_allclose(Solver(fun, 0, [0, 0], rtol=1e-5, atol=1e-8).advance(end)[1], area, rtol=2e-3)


@pytest.mark.parametrize("days", [9, 17, -30])
@pytest.mark.parametrize("has_clock", [False, True])
def test_no_day_of_sunshine_is_lost(method, days, has_clock):
    def fun(t, y):
        return [max(np.sin(2 * np.pi * abs(y[1] if has_clock else t)), 0), 1]

    result = solve_ivp(fun, (0, days), [0, 0], method, rtol=1e-4)
    assert_allclose(result.y[0, -1], days / np.pi, rtol=0.01)
    assert result.stats.calls < 200 * abs(days)


def test_smooth_bumps_like_the_first_are_met(method):
    result = solve_ivp(
        lambda t, y: np.exp(-((((t + 0.5) % 1 - 0.5) / 0.06) ** 2)), (0, 12), [0], method
    )
    assert_allclose(result.y[0, -1], 12 * 0.06 * np.sqrt(np.pi), rtol=0.03)


def test_the_limits_cost_a_brief_or_a_settled_run_little():
    assert solve_ivp(decay, (0, 1e-3), [1]).stats.steps <= 4
    assert solve_ivp(decay, (0, 1e12), [1]).stats.steps < 120


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("k", [1e4, 1e6, 1e8])
def test_a_capacitor_behind_an_ideal_diode_lets_go_of_its_source(k, sign):
    def fun(t, y):
        v = sign * (y[0] - 3)
        return sign * (k * max(np.sin(t) - v, 0) - 0.1 * v)

    times, past = np.linspace(2, 20, 19), np.linspace(0, 20, 200_001)
    held = np.maximum.accumulate(np.sin(past) * np.exp(0.1 * past)) * np.exp(-0.1 * past)
    result = solve_ivp(fun, (0, 20), [3], t_eval=times, rtol=1e-4)
    assert_allclose(sign * (result.y[0] - 3), np.interp(times, past, held), atol=0.01)


def test_a_jump_in_f_is_not_taken_for_smooth_by_a_high_order():
    result = solve_ivp(lambda t, y: np.cos(t) + (t > 7.3), (0, 10), [1], "adams", rtol=1e-6)
    exact = 1 + integrate.quad(np.cos, 0, 10)[0] + 2.7
    assert_allclose(result.y[0, -1], exact, rtol=2e-5)


def test_quick_changes_far_from_time_zero(method):
    result = solve_ivp(lambda t, y: 1e40 / y, (1, 2), [1], method)
    assert_allclose(result.y[0, -1], np.sqrt(2e40), rtol=0.01)
    result = solve_ivp(
        lambda t, y: 1e10 * max(t - 1800, 0), (0, 1801), [0], method, rtol=1e-8, atol=1e-16
    )
    assert_allclose(result.y[0, -1], 5e9, rtol=1e-6)


def test_a_year_of_daylight_is_counted_though_the_tolerance_grows():
    result = solve_ivp(lambda t, y: max(0, -np.cos(np.pi * t / 12)), (0, 8760), [0])
    assert_allclose(result.y[0, -1], 8760 / np.pi, rtol=0.02)


@pytest.mark.parametrize(("on", "off"), [(1, 9), (2, 8), (6, 16), (9, 17)])
def test_a_daily_load_is_counted_when_its_edges_no_longer_fail_a_step(on, off):
    result = solve_ivp(lambda t, y: float(on < t % 24 < off), (0, 8760), [0])
    assert_allclose(result.y[0, -1], 365 * (off - on), rtol=0.03)


def test_a_pattern_that_has_ended_is_forgotten(method):
    result = solve_ivp(
        lambda t, y: (t < 20 and t % 1 < 0.3) + np.sin(t / 3e4) - y / 1e3, (0, 1e5), [0], method
    )
    assert result.success and result.stats.steps < 2000


def test_new_jacobians_are_not_taken_for_more_pulses():
    def fun(t, y):
        return (t < 20 and t % 1 < 0.05) - 1e3 * (y - 1 - np.sin(t / 3000))

    result = solve_ivp(fun, (0, 1e5), [0], rtol=1e-8, atol=1e-11)
    assert result.success and result.stats.calls < 15_000


@pytest.mark.parametrize("periods", [50, 100, 200])
@pytest.mark.parametrize("off", [0.25, 0.5, 0.75])
def test_steps_from_rest_do_not_keep_time_with_a_round_period(periods, off):
    result = solve_ivp(lambda t, y: t % 1 >= off, (0, periods), [0], rtol=1e-6)
    assert_allclose(result.y[0, -1], periods * (1 - off), rtol=0.02)


@pytest.mark.parametrize("at", np.linspace(3, 6, 7))
def test_a_slight_jump_in_f_costs_few_tolerances(at, method):
    """The steps that are cut short at it have tiny error constants, which presume a smooth f."""
    exact = np.cos(9) + 0.01 * (1 - np.cos(9 - at))
    tight = {"rtol": 1e-8, "atol": 1e-8}
    first = solve_ivp(lambda t, y: [y[1], 0.01 * (t > at) - y[0]], (0, 9), [1, 0], method, **tight)
    second = solve_second_order(lambda t, q, v: 0.01 * (t > at) - q, (0, 9), 1, 0, **tight)
    assert_allclose([first.y[0, -1], second.q[0, -1]], exact, atol=6e-7)
