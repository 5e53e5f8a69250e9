"""Derivatives through switches, jumps, actions, constraints and bounds: forward and in reverse."""

import copy
import operator
import warnings

import numpy as np
import pytest
from derivatives import FINE, assert_all_agree, backward, forward
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from models import event
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from nordsieck import Solver, solve_ensemble, solve_ivp

pytestmark = pytest.mark.usefixtures("without_rescue")
TIMES = [0.7, 2.9, 6.0]


def infusion(t, y, p):
    return [(p[0] if t < p[1] else 0) - p[2] * y[0]]


def thermostat(t, y, p):
    return [(p[0] if y[0] < p[1] else 0.8 * p[0]) - p[2] * y[0]]


SWITCHES = {
    "time": infusion,
    "state": thermostat,
    "both": lambda t, y, p: [p[0] * (y[0] + t > p[1]) - p[2] * y[0]],
    "runs out": lambda t, y, p: [-p[2] * p[0] if y[0] > 0 else 0.0],
    "periodic": lambda t, y, p: [p[0] * (t % 2.5 < p[1]) - p[2] * y[0]],
    "period": lambda t, y, p: [p[0] * (t % p[1] < 0.5) - p[2] * y[0]],
    "sawtooth": lambda t, y, p: [p[0] * (t % p[1]) - p[2] * y[0]],
    "stairs": lambda t, y, p: [p[0] - p[2] * np.floor(y[0] * p[1] / 9)],
    "wave": lambda t, y, p: [p[0] * np.sign(np.sin(p[1] * t + 0.1)) - p[2] * y[0]],
    "friction": lambda t, y, p: -p[0] - p[1] * y / abs(y),
    "angle": lambda t, y, p: [np.arctan2(np.sin(p[1] * t), np.cos(p[1] * t)) - p[2] * y[0]],
    "end of a table": lambda t, y, p: [np.interp(t - p[2], [0, 2.0], [1, 2.0], right=0) - y[0]],
    "kink": lambda t, y, p: [p[0] - p[2] * (y[0] - p[1] if y[0] > p[1] else 0.0)],
    "values of a table": lambda t, y, p: [np.interp(t, [0, 2, 5], p) - y[0]],
    "knots of a table": lambda t, y, p: [np.interp(t, p[::-1], [1, 3, 2]) - y[0]],
    "schedule": lambda t, y, p: [np.array([1.0, 4, 2, 5])[np.searchsorted(p[::-1], t)] - y[0]],
}


@pytest.mark.parametrize("name", SWITCHES)
@pytest.mark.parametrize("method", ["auto", "bdf"])
def test_switches(name, method):
    assert_all_agree(SWITCHES[name], (0, 6), [0.9], [3.1, 1.9, 0.4], t_eval=TIMES, method=method)


@pytest.mark.parametrize("stops", [None, [2], lambda p: [p[1]]])
def test_the_end_of_an_infusion(stops):
    by = forward(infusion, (0, 6), [0], [100, 2, 0.2], t_eval=[6], jit=True, tstops=stops)
    assert_allclose(by[0, 1], 100 * np.exp(-0.8), rtol=1e-7)


def test_two_switches_at_one_time_each_have_their_own_derivative():
    def relay(t, y, p):
        return [3.0 * (t < p[0]) + 5.0 * (t > p[1]) + 7.0 * (t > 2) - y[0]]

    by = forward(relay, (0, 3), [0], [2, 2], t_eval=[3], jit=True, jumps=[(2, [1])])
    assert_allclose(by[0, :2, 0], np.array([3, -5]) / np.e, rtol=1e-7)


def test_backward_in_time():
    times = [4.0, 0.5]
    for fun in infusion, lambda t, y, p: thermostat(t, y, p * [-1, 1, 1]):
        assert_all_agree(fun, (6, 0), [0.9], [3.1, 1.9, 0.4], t_eval=times)


def oral(t, y, p):
    return [-p[0] * y[0], p[0] * y[0] - p[1] * y[1] / (1 + y[1])]


def halve(t, y, p):
    return [y[0] * p[3], y[1] + t * y[0]]


JUMPS = {
    "times and sizes": lambda p: [(2 * k + p[2], [5 * p[3], 0]) for k in range(3)],
    "out of order": lambda p: [(4 * p[2], [0, 1]), (p[2], [p[3] ** 2, 0]), (p[2], [0, p[0]])],
    "a function": [(1.0, halve), (2.0, [1, 0])],
    "a function at a moving time": lambda p: [(p[2], halve)],
    "a function that holds p": lambda p: [(1.0, lambda t, y, _, share=float(p[3]): share * y)],
    "as many as fit": lambda p: [(t, [1, 0]) for t in np.arange(p[2], 6, 4 * p[2])],
}


@pytest.mark.parametrize("name", JUMPS)
@pytest.mark.parametrize("jit", [False, True])
def test_jumps(name, jit):
    p = [1.2, 0.5, 0.4, 0.8]
    assert_all_agree(oral, (0, 6), [1, 0.2], p, t_eval=TIMES, jumps=JUMPS[name], jit=jit)


def test_a_dose_at_the_start_and_a_lag_that_is_tiny():
    def doses(p):
        return [(0, [p[0]]), (12 + p[1], [1])]

    by = forward(lambda t, y, p: -y, (0, 13), [0], [2, 1e-13], t_eval=[0, 13], jumps=doses)
    assert_allclose(by[0, :2], [[0, np.exp(-13)], [0, np.exp(-1)]], rtol=1e-5, atol=1e-10)


def falling(t, y, p):
    return [y[1], -p[0]]


@pytest.mark.parametrize("jit", [False, True])
def test_a_ball_on_a_moving_floor(jit, plain_method):
    floor = event(
        lambda t, y, p: y[0] - p[2] * np.sin(t),
        direction=-1,
        action=lambda t, y, p: [y[0], -p[1] * y[1] + 0.1 * t],
    )
    given = {"t_eval": [0.3, 1.0, 1.9], "events": floor, "jit": jit, "method": plain_method}
    assert_all_agree(falling, (0, 2), [1, 0.1], [9.81, 0.8, 0.05], **given)


def test_an_action_on_the_surface_at_which_fun_switches():
    def fun(t, y, p):
        return [y[1], -p[0] if y[0] > 0 else p[2]]

    floor = event(lambda t, y, p: y[0], direction=-1, action=lambda t, y, p: [y[0], -p[1] * y[1]])
    assert_all_agree(fun, (0, 1.5), [1, 0.1], [9.81, 0.8, 3.0], t_eval=[1.5], events=floor)


def test_a_mode_that_an_action_flips():
    def fun(t, y, p):
        return [(p[0] if y[1] > 0.5 else 0.0) - y[0], 0.0]

    events = [
        event(lambda t, y, p: y[0] - p[1], direction=1, action=lambda t, y, p: [y[0], 0.0]),
        event(lambda t, y, p: y[0] - p[2], direction=-1, action=lambda t, y, p: [y[0], 1.0]),
    ]
    for jit in False, True:
        assert_all_agree(fun, (0, 6), [0.1, 1], [3, 2, 1], t_eval=TIMES, events=events, jit=jit)


@pytest.mark.parametrize("jit", [False, True])
def test_a_regular_mass_matrix(jit):
    given = {"t_eval": TIMES, "mass": [[2, 1], [0, 3]], "jumps": JUMPS["times and sizes"]}
    assert_all_agree(oral, (0, 6), [1, 0.2], [1.2, 0.5, 0.4, 0.8], jit=jit, **given)


def bound(t, y, p):
    total, free = y
    return [p[2] * (t < p[3]) - p[0] * free, free + free**2 * p[1] - total]


@pytest.mark.parametrize("jit", [False, True])
def test_constraints(jit):
    p = [0.7, 0.5, 2.0, 1.5 if jit else 9.0]
    options = {"t_eval": [0, *TIMES], "mass": np.diag([1, 0]), "jit": jit}
    assert_all_agree(bound, (0, 6), [1, 0.5], p, jumps=lambda p: [(p[1], [p[0], 0])], **options)
    refill = event(
        lambda t, y, p: y[1] - 0.6, direction=-1, action=lambda t, y, p: [y[0] + p[1], 0]
    )
    assert_all_agree(bound, (0, 6), [1, 0.5], [0.7, 0.5, 0.1, p[3]], events=refill, **options)


@pytest.mark.parametrize("jit", [False, True])
def test_a_tank_that_runs_dry_and_fills_again(jit, plain_method):
    def tank(t, y, p):
        return [p[0] * np.sin(t) ** 2 - p[1], y[0]]

    options = {
        "t_eval": [0.1, 0.5, 2.0, 3.3],
        "nonnegative": [0],
        "method": plain_method,
        "jit": jit,
    }
    assert_all_agree(tank, (0, 3.3), [0.2, 0], [2.0, 1.0], within=3e-4, **options)


@pytest.mark.parametrize("fun", [infusion, thermostat])
@pytest.mark.parametrize("stops", [None, [1.9]])
def test_a_moving_switch_that_was_not_captured_is_warned_of(fun, stops):
    with pytest.warns(UserWarning, match="was not captured") as warned:
        solve_ivp(fun, (0, 6), [0.9], args=([3.1, 1.9, 0.4],), sensitivity="p", tstops=stops)
    assert len(warned) == 1


@pytest.mark.parametrize("stops", [None, [2]])
def test_a_fixed_switch_or_a_kink_needs_no_capture(stops):
    def fun(t, y, p):
        return [p[0] * (t < 2) - p[1] * max(y[0], 1.5)]

    assert_all_agree(
        fun, (0, 6), [0.9], [3.1, 0.4], t_eval=TIMES, tstops=stops, jit=False, within=3e-4
    )


@pytest.mark.parametrize(
    "fun",
    [lambda t, y, p: np.clip(1e3 * (p - y), -1, 1), lambda t, y, p: -1e3 * p * np.maximum(y, 0)],
)
def test_a_steep_kink_is_not_taken_for_a_jump(fun):
    with warnings.catch_warnings(action="error"):
        result = solve_ivp(fun, (0, 5), [3.0], args=(1.0,), sensitivity="p", jit=False)
    assert result.success


def test_sliding_is_warned_of():
    with pytest.warns(UserWarning, match="from both sides"):
        solve_ivp(
            lambda t, y, p: -p * np.sign(y), (0, 1.01), [1], args=(1.0,), sensitivity="p", jit=True
        )


def test_a_solver_is_copied_at_every_step_and_reset_with_other_doses():
    options = {"sensitivity": "p", "jit": True, "jumps": lambda p: [(p[1] / 2, [p[2]])]}
    solver = Solver(thermostat, 0, [0.9], 3, args=([3.0, 1.0, 0.1],), **options)
    for p in [3.1, 1.9, 0.4], [4.0, 2.5, 0.3]:
        solver.reset(0, [0.9], args=(p,))
        while solver.t < 3:
            solver.step()
            solver = copy.deepcopy(solver)
        whole = solve_ivp(thermostat, (0, 3), [0.9], args=(p,), **options)
        assert_array_equal(solver.dy_dp, whole.dy_dp[..., -1])


def test_each_member_of_a_sweep_crosses_its_own_switches():
    rows = np.array([[3.1, 1.9, 0.4], [2.0, 2.5, 0.3], [5.0, 1.0, 0.9]])
    for fun in infusion, thermostat:
        options = {"t_eval": TIMES, "sensitivity": "p", "jit": True} | FINE
        sweep = solve_ensemble(fun, (0, 6), [0.9], rows, **options)
        for row, found in zip(rows, sweep.dy_dp, strict=True):
            assert_array_equal(found, solve_ivp(fun, (0, 6), [0.9], args=(row,), **options).dy_dp)


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 10**6), jit=st.booleans())
def test_random_networks_with_doses(seed, jit):
    random = np.random.default_rng(seed)
    n, count = random.integers(2, 5), random.integers(3, 7)
    reactions = random.integers(0, n, (count, 3)).tolist()

    def network(t, y, p):
        dy = [-0.1 * amount for amount in y]
        for k, (source, target, helper) in enumerate(reactions):
            rate = p[3 + k] * y[source] * (y[helper] / (1 + y[helper]) if k % 2 else 1.0)
            dy[source], dy[target] = dy[source] - rate, dy[target] + rate * (source != target)
        return dy

    def doses(p):
        return [(p[0] + 2 * k, p[1] * np.eye(n)[k % n] + p[2] * k) for k in range(3)]

    p = np.r_[random.uniform(0.1, 0.6, 3), 10 ** random.uniform(-1, random.choice([0.5, 4]), count)]
    y0 = random.uniform(0.5, 2, n)
    assert_all_agree(network, (0, 6), y0, p, t_eval=TIMES, jumps=doses, jit=jit, within=1e-4)


def test_a_bolus_and_an_infusion_that_start_together_under_constraints():
    def fun(t, y, p):
        return [(t > p[0]) - y[1], y[1] - y[0]]

    options = {"t_eval": [3], "mass": np.diag([1, 0]), "jit": True}
    by = forward(fun, (0, 3), [0, 0], [1], jumps=lambda p: [(p[0], [2, 0])], **options)
    assert_allclose(by[0, 0], np.exp(-2), rtol=1e-6)


@pytest.mark.parametrize("is_on", [operator.ge, operator.gt])
def test_a_switch_belongs_to_the_run_that_starts_at_it(is_on):
    def fun(t, y, p):
        return [is_on(t, p[0]) - y[0]]

    options = {"args": ([1.0],), "sensitivity": "p", "jit": True} | FINE
    first = solve_ivp(fun, (0, 1), [0], **options)
    second = solve_ivp(fun, (1, 3), first.y[:, -1], dy0_dp=first.dy_dp[..., -1], **options)
    assert_allclose(second.dy_dp[0, 0, -1], -np.exp(-2), rtol=1e-6)
    found = backward(fun, (0, 2), [0], [0], [[1]], t_eval=[2], jit=True)
    assert_allclose(found, [-np.exp(-2), np.exp(-2)], rtol=1e-6)


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize(
    "sign", [lambda v: v / np.sqrt(v * v + 1e-20), lambda v: np.clip(v / 1e-9, -1, 1)]
)
def test_a_change_too_steep_to_follow_is_right_or_warned_of(sign, jit):
    def fun(t, y, p):
        return -9.8 - p[0] * sign(y)

    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        by = forward(fun, (0, 3), [10], [2], t_eval=[3], jit=jit, rtol=1e-6, atol=1e-7)
    stop = 10 / 11.8
    assert warned or abs(by[0, 0, 0] - (3 - stop - 7.8 * stop / 11.8)) < 1e-3


def test_a_moving_action_at_a_fixed_switch():
    kick = event(lambda t, y, p: t - p[0], action=lambda t, y, p: y + 3)
    for jit in False, True:
        by = forward(
            lambda t, y, p: (t > 2) - y, (0, 4), [1], [2], t_eval=[4], events=kick, jit=jit
        )
        assert_allclose(by[0, 0], 3 * np.exp(-2), rtol=1e-6)


@pytest.mark.parametrize(
    "jumps",
    [
        lambda p: sorted([(p[0], [10]), (2, [5])]),
        lambda p: [(p[0], [9]), (2, lambda t, y, p: y / 2)],
    ],
)
def test_jumps_that_a_small_change_would_put_in_another_order_are_warned_of(jumps):
    with pytest.warns(UserWarning, match="may be wrong after t = 2"):
        forward(lambda t, y, p: -y, (0, 3), [1], [2], jumps=jumps)


@pytest.mark.parametrize(("at", "curvature"), [(20.0, 1.0), (1.0, 1e6), (0.5, 1e-6)])
def test_a_dose_at_a_vertex_has_no_slope_and_one_at_a_kink_is_warned_of(at, curvature):
    def solve(amount):
        return forward(lambda t, y, p: -y, (0, 2), [0], [at], jumps=lambda p: [(1, [amount(p[0])])])

    assert_allclose(solve(lambda x: curvature * (x - at) ** 2)[0, 0], 0, atol=1e-9 * curvature)
    with pytest.warns(UserWarning, match="may be wrong"):
        solve(lambda x: 1e4 + max(x - at, 0))
    with pytest.warns(UserWarning, match="may be wrong"):
        solve(lambda x: max(x, at * (1 - 1.2e-6)))


def test_a_lag_of_zero_is_not_made_negative():
    def doses(p):
        assert p[0] >= 0
        return [(2 + p[0], [1])]

    by = forward(lambda t, y, p: -y, (0, 3), [0], [0], t_eval=[3], jumps=doses)
    assert_allclose(by[0, 0], np.exp(-1), rtol=1e-6)


@pytest.mark.parametrize("saturation", [1e-3, 1e-6])
def test_differences_at_a_bound_cost_no_steps(saturation):
    def fun(t, y, p):
        rate = p[0] * y[0] / (saturation + y[0])
        return [-rate, rate - y[1]]

    result = solve_ivp(
        fun, (0, 10), [3, 0], args=([1],), sensitivity="p", nonnegative=True, step_limit=600
    )
    assert result.success


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("by", ["action", "jump"])
def test_a_component_that_is_raised_to_its_bound_sets_out_at_a_time_that_moves(by, jit):
    """After the change, y = 1 − exp(p − t)."""
    options = {
        "action": {"events": event(lambda t, y, p: t - p[0], action=lambda t, y, p: y - 5)},
        "jump": {"jumps": lambda p: [(p[0], [-2]), (p[0], [-3])]},
    }[by] | {"t_eval": [3], "nonnegative": True, "jit": jit}
    found = forward(lambda t, y, p: 1 - y, (0, 3), [2], [1], **options)
    assert_allclose(found[0, :, 0], [-np.exp(-2), 0], atol=1e-6)


def test_two_jumps_that_could_part_at_a_bound_are_warned_of():
    with pytest.warns(UserWarning, match="two changes of y come at once"):
        forward(
            lambda t, y, p: 1 - y, (0, 3), [2], [1], nonnegative=True,
            jumps=lambda p: [(1, [1]), (p[0], [-5])],
        )  # fmt: skip


def test_a_component_that_rests_on_its_bound_does_not_restart_every_step():
    def fun(t, y, p):
        return [np.cos(t) + 2 - p[0] * y[0], -p[1] * y[0] - y[1], 300 * (y[0] + y[1] - y[2])]

    problem = fun, (0, 10), [1, 1, 1], [1, 0.3]
    options = {"method": "bdf", "nonnegative": True, "rtol": 1e-8, "atol": 1e-10, "t_eval": [10]}
    found = forward(*problem, step_limit=1500, **options)[..., 0]
    assert not found[1].any()
    by_rate = 17 * np.exp(-10) - 2 - np.sin(10) / 2
    assert_allclose(found[0, 0], by_rate, rtol=1e-6)


@pytest.mark.parametrize("period", np.linspace(0.51, 0.93, 7))
def test_every_edge_of_a_train_of_pulses_moves_with_its_period(period):
    def fun(t, y, p):
        return [1.0 if t % p[0] < 0.3 else 0.0, y[0]]

    end, weights = 12.8 * period, [[0], [1]]
    problem, options = (fun, (0, end), [0, 0], [period]), {"t_eval": [end], "jit": True}
    exact = -0.3 * sum(range(13))  # pulse k comes later by k
    assert_allclose(forward(*problem, **options)[:, 0, 0], [0, exact], atol=1e-6)
    assert_allclose(backward(*problem, weights, **options)[0], exact, rtol=1e-7)


@pytest.mark.parametrize("compare", [operator.gt, operator.ge])
@pytest.mark.parametrize("time", [1.3, np.nextafter(1.3, 2)])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_action_and_a_switch_at_one_time(compare, time, sign):
    def fun(t, y, p):
        return [sign * (3.0 if compare(sign * t, p[0]) else 1.0)]

    double = event(lambda t, y, p: sign * t - p[0], action=lambda t, y, p: 2 * y)
    problem = fun, (0, 2 * sign), [0], [time]  # y ends at 2·p + 3·(2 − p)
    options = {"t_eval": [2 * sign], "events": double, "jit": True}
    assert_allclose(forward(*problem, **options).ravel(), [-1, 2])
    assert_allclose(backward(*problem, [[1]], **options), [-1, 2])


FLAT_UNTIL_P = [
    lambda x, p: np.maximum(x - p, 0) > 0,
    lambda x, p: np.sign(np.maximum(0, x - p)),
    lambda x, p: np.ceil(np.clip(x - p, 0, 1)),
    lambda x, p: max(x - p, 0) != 0,
    lambda x, p: np.minimum(x, p) == p,
    lambda x, p: abs(x - p) == x - p,
    lambda x, p: np.count_nonzero(np.maximum(x - p - np.array([0, 5]), 0)),
]


@pytest.mark.parametrize("step", FLAT_UNTIL_P)
@pytest.mark.parametrize("is_timed", [False, True])
def test_a_switch_behind_a_kink(step, is_timed):
    def fun(t, y, p):
        return [1.0, step(t if is_timed else y[0], p[0])]

    found = forward(fun, (0, 1.5), [0, 0], [0.83], t_eval=[1.5], jit=True)
    assert_allclose(found[1, :, 0], [-1, 0 if is_timed else 1, 1], atol=1e-6)


def test_a_switch_in_a_function_that_must_be_differenced_is_warned_of():
    def fun(t, y, p):
        return [special.gammainc(p[0], 1 + t), t > p[1]]

    with pytest.warns(UserWarning, match="no derivative that the capture can take"):
        solve_ivp(fun, (0, 2), [0, 0], args=([2, 1],), sensitivity="p", jit=True)


@pytest.mark.parametrize("level", np.linspace(1.2, 1.8, 5))
@pytest.mark.parametrize("rtol", [1e-6, 1e-9])
def test_a_switch_releases_a_component_from_its_bound(plain_method, level, rtol):
    def fun(t, y, p):
        return [1.0, 2.0 if y[0] > p[0] else -3.0]

    options = {"t_eval": [2], "nonnegative": True, "jit": True, "rtol": rtol}
    found = forward(fun, (0, 2), [0, 1], [level], method=plain_method, **options)
    assert_allclose(found[1, :, 0], [-2, 2, 0], atol=1e-6)


def test_a_switch_is_still_crossed_beside_a_function_without_a_derivative():
    def fun(t, y, p):
        return [1.0 if y[0] < p[0] else 3.0, special.gammainc(1 + y[0], 2.0)]

    with pytest.warns(UserWarning, match="may be wrong after a switch"):
        result = solve_ivp(fun, (0, 2), [0, 0], args=([1.0],), sensitivity="p", jit=True)
    assert result.dy_dp[0, 0, -1] < -1  # it is −2, all from the switch, which differences straddle


def test_a_switch_releases_a_component_of_a_dae_from_its_bound():
    def fun(t, y, p):
        return [p[1] if y[1] > p[0] else -1.0, 1.0, y[0] - y[2]]

    options = {"mass": np.diag([1, 1, 0]), "nonnegative": [0], "jit": True, "rtol": 1e-7}
    result = solve_ivp(fun, (0, 4), [0.5, 0, 0.5], args=([2, 0.7],), sensitivity="p", **options)
    assert_allclose(result.dy_dp[0, :, -1], [-0.7, 2], 1e-4)
