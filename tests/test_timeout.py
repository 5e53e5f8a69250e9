"""`timeout`, and the slices between which Python sees Ctrl-C, on a clock that the tests move."""

import ctypes

import numpy as np
import pytest
from models import TIGHT, oscillator
from numba import njit
from numpy.testing import assert_array_equal
from scipy import sparse

import nordsieck
from nordsieck._api import pool
from nordsieck._native.calling import timer

SLOW_CALL = 0.01  # seconds


@pytest.fixture
def clock(monkeypatch):
    """An array that holds the time in seconds."""
    seconds = np.zeros(1)

    @ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.POINTER(ctypes.c_int64))
    def read(place):
        place[0] = round(1e9 * seconds[0])
        return place[0]

    monkeypatch.setattr(timer, "_CLOCK", ctypes.cast(read, ctypes.c_void_p).value)
    monkeypatch.setattr(pool, "_idle", {})
    yield seconds  # and not return, which would free `read`


def slowing(t, y, clock):
    if t > 300:
        clock[0] += SLOW_CALL
    return y[1], -y[0]


compiled_slowing = njit(slowing)


def assert_timed_out(message, clock, timeout, late=2 * SLOW_CALL):
    assert "`timeout`" in message
    assert timeout <= clock[0] <= timeout + late


@pytest.mark.parametrize("fun", [slowing, compiled_slowing])
def test_timeout_holds_when_fun_slows_down(solve, clock, fun):
    result = solve(fun, (0, 1e4), [0, 1], args=(clock,), timeout=1)
    assert_timed_out(result.message, clock, 1)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "bdf"},
        {"method": "bdf", "nonnegative": True},
        {"mass": sparse.diags_array(np.arange(400.0) % 2)},
        {"sensitivity": "y0"},
    ],
)
def test_timeout_ends_a_long_run_of_differences(clock, options):
    def fun(t, y):
        clock[0] += SLOW_CALL
        return y.mean() - 1000 * y

    result = nordsieck.solve_ivp(fun, (0, 1), np.ones(400), timeout=1, **options)
    assert_timed_out(result.message, clock, 1)


def test_timeout_ends_a_run_after_one_long_set_up(clock):
    def jac(t, y):
        clock[0] += 5
        return [[0, 1], [-1, 0]]

    result = nordsieck.solve_ivp(oscillator, (0, 100), [0, 1], "bdf", jac=jac, timeout=1)
    assert_timed_out(result.message, clock, 5)
    assert result.stats.steps <= timer.QUICK_CALLS


def test_timeout_covers_events_and_jumps(clock):
    def slow(t, y):
        clock[0] += SLOW_CALL
        return y[0]

    for options in {"events": [slow] * 500}, {"jumps": [(1, slow)] * 500}:
        clock[0] = 0
        result = nordsieck.solve_ivp(lambda t, y: 0, (0, 2), [1], timeout=1, **options)
        assert_timed_out(result.message, clock, 1)


def test_a_solver_counts_only_its_own_time_since_the_reset(clock):
    solver = nordsieck.Solver(slowing, 301, [0, 1], args=(clock,), timeout=1, **TIGHT)
    for _ in range(2):
        solver.step()
        clock[0] += 100
        solver.step()
        with pytest.raises(nordsieck.IntegrationError, match="`timeout`"):
            solver.advance(1e4)
        assert abs(solver.stats.calls - 1 / SLOW_CALL) <= 2
        solver.reset(301, [0, 1])


def test_each_member_has_its_own_time(clock):
    def fun(t, y, p):
        clock[0] += p[0]
        return oscillator(t, y)

    costs = [0, SLOW_CALL, 1e-4, SLOW_CALL, 0]
    result = nordsieck.solve_ensemble(fun, (0, 100), [0, 1], costs, timeout=1)
    assert_array_equal(result.status, [0, -1, 0, -1, 0])
    assert (abs(result.stats.calls[[1, 3]] - 1 / SLOW_CALL) <= 2).all()


def test_python_gets_its_turn_when_a_compiled_function_slows_down(clock):
    turns = [0.0]

    def note(done):
        turns.append(clock[0])

    nordsieck.solve_ivp(
        compiled_slowing, (0, 1e5), [0, 1], args=(clock,), progress=note, timeout=10
    )
    gaps = np.diff(turns)
    assert gaps[0] < 1.1 * timer.LARGEST_ALLOWANCE * SLOW_CALL
    assert gaps[1:].max() < 5 * timer.FIRST_ALLOWANCE * SLOW_CALL


def test_an_ensemble_can_be_stopped_when_a_member_slows_down(clock):
    nordsieck.solve_ensemble(
        lambda t, y: slowing(t, y, clock), (0, 1e4), [0, 1], progress=lambda done: clock[0] > 0
    )
    assert 0 < clock[0] < 1.1 * timer.LARGEST_ALLOWANCE * SLOW_CALL


def test_slices_do_not_change_the_result(method, clock):
    def run(cost):
        def fun(t, y):
            clock[0] += cost
            return y[1], 100 * (1 - y[0] ** 2) * y[1] - y[0]

        options = {"events": lambda t, y: y[0] - 1.9, "tstops": [3], "timeout": 1e9}
        return nordsieck.solve_ivp(fun, (0, 20), [2, 0], method, **options)

    quick, slow = run(0), run(1)
    assert_array_equal(quick.y, slow.y)
    assert_array_equal(quick.t_events, slow.t_events)
    assert quick.stats == slow.stats
