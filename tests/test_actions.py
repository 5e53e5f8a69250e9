"""Events that change the state."""

import numpy as np
import pytest
from models import TIGHT, event, oscillator
from numpy.testing import assert_allclose

from nordsieck import IntegrationError, Solver, solve_ensemble, solve_ivp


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


def assert_accumulates(result):
    assert result.status == -1
    assert "accumulate" in result.message


def ground(floor, restitution, direction=-1):
    return event(
        lambda t, y: y[0] - floor, direction=direction,
        action=lambda t, y: [y[0], -restitution * y[1], *y[2:]],
    )  # fmt: skip


@pytest.mark.parametrize("tolerances", [{}, TIGHT])
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("direction", [0, -1])
def test_no_ball_falls_through_its_floor(method, tolerances, sense, direction):
    rng = np.random.default_rng(0)
    for restitution in 0, *10 ** rng.uniform(-16, -1, 8), *rng.uniform(0.1, 0.95, 8):
        floor = 10 ** rng.uniform(-1, 5)
        result = solve_ivp(
            lambda t, y: [y[1], -2], (0, sense * 99), [floor + 1, 0], method,
            events=ground(floor, restitution, direction), **tolerances,
        )  # fmt: skip
        assert_accumulates(result)
        assert result.y[0].min() > floor - 1e-6
        if tolerances:  # bounces lower than rtol·floor are not resolved
            assert_allclose(sense * result.t[-1], (1 + restitution) / (1 - restitution), rtol=0.05)


@pytest.mark.parametrize("restitution", [0, 1e-9, 0.2, 0.75])
def test_ball_with_a_constraint(restitution):
    result = solve_ivp(
        lambda t, y: [y[1], -2, y[2] - y[0]], (0, 20), [31, 0, 31], mass=np.diag([1, 1, 0]),
        events=ground(30, restitution),
    )  # fmt: skip
    assert_accumulates(result)


@pytest.mark.parametrize("restitution", [0, 1e-6, 0.5])
def test_ball_in_a_bowl(method, restitution):
    def bounce(t, y):
        normal = y[:2] / np.hypot(*y[:2])
        return np.r_[y[:2], y[2:] - (1 + restitution) * (y[2:] @ normal) * normal]

    bowl = event(lambda t, y: 1 - y[0] ** 2 - y[1] ** 2, direction=-1, action=bounce)
    result = solve_ivp(lambda t, y: [*y[2:], 0, -9.8], (0, 50), [0.5, 0, 0, 0], method, events=bowl)
    assert_accumulates(result)
    assert np.hypot(*result.y[:2]).max() < 1 + 1e-6


def relay(form, level):
    """Events that set the mode y[1] to 1 below the level, and to 0 above it."""
    if form == "mirrored":
        return event(
            lambda t, y: (y[0] - level) * (2 * y[1] - 1), action=lambda t, y: [y[0], 1 - y[1]]
        )

    def switch(mode, sign):
        return event(
            lambda t, y: -sign if form == "masked" and y[1] == mode else y[0] - level,
            direction=sign, action=lambda t, y: [level if form == "snapped" else y[0], mode],
        )  # fmt: skip

    return [switch(0, 1), switch(1, -1)]


@pytest.mark.parametrize("form", ["plain", "snapped", "masked", "mirrored"])
@pytest.mark.parametrize("sense", [1, -1])
def test_relay_without_hysteresis_accumulates(method, form, sense):
    rng = np.random.default_rng(0)
    for level in 0, 20, *10 ** rng.uniform(-2, 6, 6):
        up, down = 10 ** rng.uniform(-1, 2, 2)
        result = solve_ivp(
            lambda t, y, up=up, down=down: [sense * (up if y[1] > 0.5 else -down), 0],
            (0, sense * 20), [level - 1, 1], method, events=relay(form, level),
        )  # fmt: skip
        assert_accumulates(result)
        assert_allclose([result.t[-1], result.y[0, -1]], [sense / up, level], atol=1e-5)
        assert sum(map(len, result.t_events)) < 20


def test_crossings_that_accumulate_without_turning_back(method):
    rng = np.random.default_rng(0)
    for level, loss in zip(10 ** rng.uniform(-2, 3, 12), rng.uniform(0.2, 0.8, 12), strict=True):
        twist = event(
            lambda t, y, level=level: y[0] - level,
            action=lambda t, y, loss=loss: [y[0], loss * y[1], -y[2]],
        )
        result = solve_ivp(lambda t, y: [*y[1:], 0], (0, 40), [level + 1, 0, -1], method,
                           events=twist)  # fmt: skip
        assert_accumulates(result)
        assert_allclose(result.y[0, -1], level, atol=1e-3)


def test_accumulation_in_a_solver_and_an_ensemble():
    solver = Solver(lambda t, y: [30 * y[1] - y[0], 0], 0, [10, 1], events=relay("plain", 20))
    for _ in range(2):
        with pytest.raises(IntegrationError, match="accumulate"):
            solver.advance(10)
        assert_allclose(solver.y[0], 20)
        solver.reset(0, [10, 1])
    members = solve_ensemble(
        lambda t, y: [y[1], -2], (0, 5), [[8, 0], [107, 0], [11, 0]], events=ground(7, 1e-9)
    )
    assert_allclose(members.t_reached, [1, 5, 2], rtol=1e-2)
    assert list(members.status) == [-1, 0, -1]


@pytest.mark.parametrize("width", [1, 1e-3, 1e-7])
def test_relay_with_hysteresis_goes_on(method, width):
    off = event(lambda t, y: y[0] - 20 - width, action=lambda t, y: [y[0], -1])
    on = event(lambda t, y: y[0] - 20, direction=-1, action=lambda t, y: [y[0], 1])
    span = (0, 1 + 40.5 * width)
    result = solve_ivp(lambda t, y: [y[1], 0], span, [19, 1], method, events=[off, on])
    assert result.success
    switches = 1 + width * np.arange(1, 41).reshape(20, 2).T
    assert_allclose(result.t_events, switches, atol=1e-4 * width)


@pytest.mark.parametrize("direction", [0, -1])
def test_elastic_ball_and_one_that_comes_to_rest(method, direction):
    problem = lambda t, y: [y[1], -2 * y[2], 0], (0, 40), [6, 0, 1], method
    result = solve_ivp(*problem, events=ground(5, 1, direction), **TIGHT)
    assert_allclose(result.t_events[0], np.arange(1, 40, 2), rtol=1e-5)
    settle = ground(5, 0.5, direction)
    settle.action = lambda t, y: [y[0], -0.5 * y[1], 1] if abs(y[1]) > 1e-3 else [y[0], 0, 0]
    result = solve_ivp(*problem, events=settle, **TIGHT)
    assert result.success
    assert len(result.t_events[0]) == 12
    assert_allclose(result.y[:, -1], [5, 0, 0])


@pytest.mark.parametrize("direction", [0, 1])
@pytest.mark.parametrize("speed", [0, 1e-4, 3])
def test_action_that_slows_or_pauses_on_the_way_through(method, direction, speed):
    level = event(lambda t, y: y[0] - 3, direction=direction, action=lambda t, y: [y[0], speed])
    resume = event(lambda t, y: t - 2, action=lambda t, y: [y[0], 1])
    result = solve_ivp(lambda t, y: [y[1], 0], (0, 3), [2, 1], method, events=[level, resume])
    assert_allclose(result.t_events, [[1], [2]])
    assert_allclose(result.y[0, -1], 4 + speed)


@pytest.mark.parametrize("shape", [np.positive, np.sign])
@pytest.mark.parametrize("level", [-0.7, -0.2, 0.3, 0.6])
@pytest.mark.parametrize("rate", [1, 1e3, 1e5, 1e6, 1e7])
def test_counter_on_a_stiff_component(shape, rate, level):
    count = event(lambda t, y: shape(y[0] - level), action=lambda t, y: [y[0], y[1] + 1])
    result = solve_ivp(
        lambda t, y: [rate * (np.cos(t) - y[0]) - np.sin(t), 0], (0, 20 * np.pi), [1, 0],
        events=count,
    )  # fmt: skip
    assert result.success
    assert_allclose(result.y[1, -1], 20)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_action_one_double_before_a_stop_at_zero(sign):
    kick = event(lambda t, y: (t + 2 * sign) - 2 * sign, action=lambda t, y: y + 1)
    span, options = (-2 * sign, 2 * sign), {"rtol": 1e-8, "atol": 1e-10}
    result = solve_ivp(lambda t, y: -sign * y, span, [1], events=kick, tstops=[0], **options)
    assert result.success
    assert_allclose(result.t_events[0], [0], atol=1e-15)
    assert_allclose(result.y[0, -1], np.exp(-4) + np.exp(-2), rtol=1e-6)
