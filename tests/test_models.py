"""Models that are not smooth: stops, jumps, actions and bounds."""

import numpy as np
import pytest
from models import TIGHT, compiled_robertson, decay, event, oscillator, robertson
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import nordsieck
from nordsieck import solve_ivp


@pytest.mark.parametrize("span", [(0, 100), (100, 0)])
@pytest.mark.parametrize("is_on", [lambda t: 50 <= t < 50.1, lambda t: 50 < t <= 50.1])
def test_pulse_between_stops(solve, span, is_on):
    times = []
    result = solve(
        lambda t, y: times.append(t) or 10.0 * is_on(t), span, [0], tstops=[50.1, 50, -7]
    )
    assert_allclose(result.y[0, -1], np.sign(span[1] - span[0]), rtol=1e-12)
    assert {50, 50.1} <= set(result.t)
    assert not {50, 50.1} & set(times)


def dosed(t, doses):
    return sum(100 * np.exp(-(t - given)) * (t > given) for given in doses)


@pytest.mark.parametrize("change", [[100], lambda t, y: y + 100, njit(lambda t, y: y + 100)])
def test_doses(method, change):
    doses = [0, 2, 2, np.nextafter(2, 3), 5, 8, 9]
    options = {"jumps": [(t, change) for t in reversed(doses)], "method": method, **TIGHT}
    result = solve_ivp(decay, (0, 8), [0], dense_output=True, **options)
    t = np.r_[0, 1e-12, np.linspace(1, 4, 4), 5, np.nextafter(5, 6), 8]
    assert_allclose(result.sol(t)[0], dosed(t, doses), rtol=1e-6)
    assert_array_equal(solve_ivp(decay, (0, 8), [0], t_eval=t, **options).y, result.sol(t))
    assert_allclose(np.diff(result.y[0, result.t == 2]), [200])
    solver = nordsieck.Solver(decay, 0, [0], 8, **options)
    assert_array_equal(np.transpose([solver.advance(time) for time in t]), result.sol(t))


def test_jumps_at_one_time_keep_their_order_and_backward_runs_meet_them_too():
    jumps = [(1, [1]), (1, lambda t, y, k: k * y), (3, [5])]
    assert solve_ivp(lambda t, y, k: 0, (0, 2), [0], args=[3], jumps=jumps).y[0, -1] == 3
    assert solve_ivp(lambda t, y, k: 0, (3, 0), [0], args=[3], jumps=jumps).y[0, -1] == 18


def test_bad_jumps():
    for jumps in [(1, [1, 2])], [(np.nan, [1])], [(1, [np.inf])], [1, 2], [(1, [1j])]:
        with pytest.raises((ValueError, TypeError), match="`jumps`"):
            solve_ivp(decay, (0, 2), [1], jumps=jumps)
    result = solve_ivp(decay, (0, 2), [1], jumps=[(1, lambda t, y: [np.nan])])
    assert (result.status, result.t[-1]) == (-1, 1)
    assert "jump" in result.message
    with pytest.raises(ValueError, match="cannot honour `jumps`"):
        integrate.solve_ivp(decay, (0, 2), [1], nordsieck.Auto, jumps=[(1, [1])])


def test_restarts_are_cheap_and_keep_the_jacobian():
    stops = np.linspace(10, 40, 31)
    plain, cut = (
        solve_ivp(robertson, (0, 40), [1, 0, 0], tstops=tstops, rtol=1e-6, atol=1e-10).stats
        for tstops in (None, stops)
    )
    assert cut.calls - plain.calls < 20 * 30
    assert cut.jacobians - plain.jacobians < 15


@pytest.mark.parametrize("direction", [0, -1])
@pytest.mark.parametrize(("floor", "restitution"), [(0, 0.5), (7, 0.5), (0, 0.95), (1, 0.05)])
def test_bouncing_ball(method, direction, floor, restitution):
    ground = event(
        lambda t, y: y[0] - floor, direction=direction,
        action=lambda t, y: [y[0], -restitution * y[1]],
    )  # fmt: skip
    result = solve_ivp(
        lambda t, y: [y[1], -2], (0, 50), [floor + 1, 0], method, events=ground,
        dense_output=True, **TIGHT,
    )  # fmt: skip
    bounces = 1 + 2 * np.cumsum(np.r_[0, restitution ** np.arange(1, 4)])
    assert_allclose(result.t_events[0][:4], bounces, rtol=1e-5)
    assert result.status == -1
    assert "accumulate" in result.message
    assert_allclose(result.t[-1], 1 + 2 * restitution / (1 - restitution), rtol=2e-3)
    assert result.y[0].min() > floor - 1e-9
    first = result.t_events[0][0]
    assert_allclose(result.sol([first, first + 1e-9])[1], [-2, 2 * restitution], rtol=1e-6)


def test_bouncing_ball_at_the_default_tolerances(method):
    ground = event(lambda t, y: y[0], action=lambda t, y: [y[0], -0.5 * y[1]])
    result = solve_ivp(lambda t, y: [y[1], -2], (0, 5), [1, 0], method, events=ground, jit=True)
    assert_allclose(result.t_events[0][:4], [1, 2, 2.5, 2.75], rtol=2e-3)
    assert "accumulate" in result.message
    assert_allclose(result.t[-1], 3, rtol=1e-2)


def test_actions_that_leave_the_surface_or_go_through_it(method):
    fire = event(lambda t, y: y[0] - 1, action=lambda t, y: [0], terminal=40)
    result = solve_ivp(lambda t, y: 2 - y, (0, np.inf), [0], method, events=fire, **TIGHT)
    assert_allclose(result.t_events[0], np.log(2) * np.arange(1, 41), rtol=1e-6)
    count = event(lambda t, y: y[0], action=lambda t, y: y + np.array([0, 0, 1]))
    fun = lambda t, y: [*oscillator(t, y), 0]  # noqa: E731
    assert solve_ivp(fun, (0, 10 * np.pi), [1, 0, 0], method, events=count).y[2, -1] == 10


@pytest.mark.parametrize("fun", [lambda t, y: -y / (1e-7 + y), lambda t, y: -1])
def test_nonnegative_stops_at_zero(door, fun):
    for method in "auto", "bdf":
        result = door(fun, (0, 3), [1], method, nonnegative=True)
        assert result.success
        assert_allclose(result.y[0], np.maximum(1 - result.t, 0), atol=2e-5)
        assert result.y.min() >= 0
        assert len(result.t) < 300


@pytest.mark.parametrize("method", ["auto", "bdf"])
@pytest.mark.parametrize("atol", [1e-2, 1e-4])
def test_nonnegative_robertson(method, atol):
    for rtol in np.logspace(-2, -6, 9):
        result = solve_ivp(
            compiled_robertson, (0, 4e11), [1, 0, 0], method, rtol=rtol, atol=atol,
            nonnegative=True, dense_output=True,
        )  # fmt: skip
        assert_allclose(result.y[:, -1], [5.2e-9, 2.1e-14, 1], rtol=rtol, atol=atol)
        assert result.sol(np.geomspace(1e-6, 4e11, 2000)).min() >= 0
        assert result.stats.steps < 1000


def test_nonnegative_components():
    result = solve_ivp(lambda t, y: -1, (0, 2), [1, 1], t_eval=[1, 2], nonnegative=[1])
    assert_allclose(result.y, [[0, -1], [0, 0]], atol=1e-5)
    for y0, chosen in ([-1], True), ([1], [1]), ([1j], True):
        with pytest.raises(ValueError, match="nonnegative"):
            solve_ivp(decay, (0, 1), y0, nonnegative=chosen)


@pytest.mark.parametrize("turns", [2.5, 3.2, 4.6])
@pytest.mark.parametrize("direction", [1, -1])
def test_nonnegative_component_leaves_zero_again(method, turns, direction):
    fun, end = (lambda t, y: direction * np.cos(t)), direction * turns * np.pi
    result = solve_ivp(fun, (0, end), [0], method, nonnegative=True)
    assert_allclose(result.y[0, -1], 1 + np.sin(turns * np.pi), atol=0.02)
