import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import TIGHT, compiled_oscillator, decay, event, oscillator
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal

import nordsieck
from nordsieck import solve_ivp


def test_three_roots_within_a_step(method):
    result = solve_ivp(
        lambda t, y: [3 * t * t - 12 * t + 11], (0, 10), [-6], method, events=lambda t, y: y[0]
    )
    assert_allclose(result.t_events[0], [1, 2, 3], atol=5e-3)


@pytest.mark.parametrize("direction", [1, -1])
def test_pairs_of_roots_near_an_extremum(method, direction):
    result = solve_ivp(
        oscillator, (0, direction * 20 * np.pi), [0, 1], method,
        events=lambda t, y: y[0] - 0.999, rtol=1e-6,
    )  # fmt: skip
    assert len(result.t_events[0]) == 20
    assert_allclose(result.y_events[0][:, 0], 0.999, atol=1e-13)


@settings(max_examples=150)
@given(
    first=st.floats(1, 8), gap=st.floats(-5, 0).map(lambda power: 10**power), third=st.floats(1, 9)
)
def test_close_roots_of_a_cubic_are_all_found(first, gap, third):
    roots = sorted([first, first + gap, first + gap + third])
    result = solve_ivp(
        lambda t, y: [0.0], (0, 20), [0], events=lambda t, y: np.prod(t - np.array(roots))
    )
    assert_allclose(result.t_events[0], roots, rtol=1e-12)


def test_event_that_ends_in_rounding_noise(method):
    def exchange(t, y):
        return [y[1] - 500 * y[0], 500 * y[0] - y[1]]

    span = (0, 10 if method == "adams" else 1000)
    result = solve_ivp(
        exchange, span, [1, 0], method, events=lambda t, y: exchange(t, y)[0], rtol=1e-6
    )
    assert result.success
    assert_allclose(result.y[0, -1], 1 / 501, atol=1e-5)


@pytest.mark.parametrize("rate", [1e18, 1.0, 1e-18])
def test_any_time_scale(method, rate):
    half = event(lambda t, y: y[0] - 0.5, terminal=True)
    result = solve_ivp(lambda t, y: -rate * y, (0, np.inf), [1], method, events=half, **TIGHT)
    assert result.status == 1
    assert_allclose(result.t_events[0], np.log(2) / rate, rtol=1e-7)
    assert result.t[-1] == result.t_events[0][0]


def test_root_on_the_end_of_a_step_is_reported_once(method):
    steps = solve_ivp(decay, (0, 5), [1], method).t
    for t in steps[[0, 4, -1]]:
        result = solve_ivp(decay, (0, 5), [1], method, events=lambda now, y, t=t: now - t)
        assert_array_equal(result.t_events[0], [t])


@pytest.mark.parametrize("wrap", [lambda f: f, njit])
@pytest.mark.parametrize("bad", [lambda t, y: y[0] > 0.5, lambda t, y: y, lambda t, y: None])
def test_event_must_return_one_number(wrap, bad):
    with pytest.raises(ValueError, match="must return"):
        solve_ivp(oscillator, (0, 1), [0, 1], events=wrap(bad))


def test_nan_never_fires():
    assert not solve_ivp(decay, (0, 1), [1], events=lambda t, y: np.nan).t_events[0].size


@pytest.mark.parametrize("end", [20, -20])
def test_direction_count_and_order(end):
    rising = event(njit(lambda t, y: y[1]), direction=1, terminal=2)
    events = [rising, lambda t, y: y[0], lambda t, y: 1.0]
    result = solve_ivp(compiled_oscillator, (0, end), [0, 1], events=events, **TIGHT)
    turns = np.sign(end) * np.pi
    assert_allclose(result.t_events[0], turns * np.array([1.5, 3.5]), rtol=1e-7)
    assert_allclose(result.t_events[1], turns * np.arange(4), rtol=1e-7)
    assert result.t_events[2].shape == result.y_events[2].shape == (0,)


def test_distant_event_costs_one_call_a_step():
    calls = []
    result = solve_ivp(oscillator, (0, 30), [0, 1], events=lambda t, y: calls.append(t) or y[0] - 9)
    assert len(calls) <= result.stats.steps + 5


def test_solver_stops_at_terminal_roots_and_can_go_on(method):
    events = [lambda t, y: y[0], event(lambda t, y: y[1], terminal=True)]
    solver = nordsieck.Solver(oscillator, 0, [0, 1], method=method, events=events, **TIGHT)
    for root in 0.5 * np.pi, 1.5 * np.pi:
        assert_allclose(solver.advance(root - 1e-4)[0], np.sin(root - 1e-4), atol=1e-6)
        assert solver.event is None
        assert_array_equal(solver.advance(10), solver.y)
        assert solver.event == 1
        assert_allclose(solver.t, root, rtol=1e-7)
    solver.step()
    assert solver.event is None
    assert solver.t > root + 1e-6
    solver.reset(0, [0, 1])
    solver.advance(10)
    assert_allclose(solver.t, 0.5 * np.pi, rtol=1e-7)
