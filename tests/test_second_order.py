"""`solve_second_order`, against closed forms and conserved quantities."""

import ctypes
import math
import pickle

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import LowLevelCallable

from nordsieck import solve_second_order

TIGHT = {"rtol": 1e-9, "atol": 1e-9}


def spring(t, q, v):
    return -q


def gravity(t, q, v):
    return -q / (q @ q) ** 1.5


def pericentre(e):
    return [1 - e, 0], [0, math.sqrt((1 + e) / (1 - e))]


# Accuracy and work


@pytest.mark.parametrize("m", [1, 2, 3, 4, 5, 6, 7, 8, 13, 128])
@pytest.mark.parametrize("end", [10, -10])
def test_springs_of_every_alignment_are_right_between_the_steps(m, end):
    w, times = np.linspace(1, 2, m), np.linspace(0, end, 41)
    r = solve_second_order(
        lambda t, q, v: -(w**2) * q, (0, end), 0 * w, w, t_eval=times, dense_output=True, **TIGHT
    )
    assert_allclose(r.q, np.sin(np.outer(w, times)), atol=1e-7)
    assert_allclose(r.v, w[:, None] * np.cos(np.outer(w, times)), atol=1e-7)
    assert_array_equal(r.y, np.concatenate((r.q, r.v)))
    assert_allclose(r.sol(times), r.y, atol=1e-14)


def test_free_fall_is_exact_within_steps_of_the_first_order():
    times = np.linspace(0, 3, 100)
    r = solve_second_order(lambda t, q, v: -2.0, (0, 3), 1, 3, t_eval=times, max_order=1)
    assert_allclose(r.y, [1 + 3 * times - times**2, 3 - 2 * times], atol=1e-13)


def test_a_linear_force_is_integrated_exactly_at_any_tolerance():
    r = solve_second_order(lambda t, q, v: 6 * t, (0, 2), [0], [0], rtol=0.1, atol=0.1)
    assert_allclose(r.y, [r.t**3, 3 * r.t**2], atol=1e-13)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_the_observed_order_is_one_more_than_that_of_the_predictor(order):
    def error_and_steps(tol):
        r = solve_second_order(spring, (0, 20), [0], [1], rtol=tol, atol=tol, max_order=order)
        return math.hypot(r.q[0, -1] - math.sin(20), r.v[0, -1] - math.cos(20)), r.stats.steps

    errors, steps = np.log([error_and_steps(tol) for tol in (1e-7, 1e-8, 1e-9, 1e-10)]).T
    assert -np.polyfit(steps, errors, 1)[0] == pytest.approx(order + 1, abs=0.5)


@pytest.mark.parametrize(("e", "most_calls"), [(0.1, 450), (0.5, 750), (0.9, 1400)])
def test_an_orbit_closes_and_keeps_its_energy_with_about_one_call_a_step(e, most_calls):
    r = solve_second_order(gravity, (0, 10 * math.pi), *pericentre(e), rtol=1e-10, atol=1e-10)
    assert_allclose(0.5 * (r.v**2).sum(0) - 1 / np.hypot(*r.q), -0.5, atol=3e-8)
    assert_allclose(r.q[:, -1], r.q[:, 0], atol=1e-5)
    assert r.stats.calls < min(most_calls, 1.3 * r.stats.steps)


def test_a_damped_spring_and_a_magnetic_field():
    w = math.sqrt(1 - 0.3**2)
    r = solve_second_order(lambda t, q, v: -q - 0.6 * v, (0, 20), [0], [w], **TIGHT)
    assert_allclose(r.q[0], np.exp(-0.3 * r.t) * np.sin(w * r.t), atol=2e-8)
    r = solve_second_order(lambda t, q, v: [-v[1], v[0]], (0, 20), [1, 0], [0, 1], **TIGHT)
    assert_allclose(r.q, [np.cos(r.t), np.sin(r.t)], atol=2e-7)


def test_the_tolerance_of_the_positions_counts_by_itself():
    r = solve_second_order(spring, (0, 10), [0], [1], rtol=1e-12, atol=[1e-9, 1.0])
    assert_allclose(r.q[0], np.sin(r.t), atol=1e-5)


def test_output_does_not_change_the_steps():
    problem = gravity, (0, 20), *pericentre(0.7)
    every, last = solve_second_order(*problem), solve_second_order(*problem, t_eval=[20])
    assert_array_equal(every.y[:, -1], last.y[:, -1])
    assert dict(every.stats) == dict(last.stats)


# Forces that are not smooth


@pytest.mark.parametrize("jit", [False, True])
def test_a_train_of_pulses_gives_its_whole_impulse(jit):
    r = solve_second_order(lambda t, q, v: 1.0 * (t % 2 < 0.2), (0, 20), 0, 0, jit=jit, **TIGHT)
    assert_allclose(r.y[:, -1], [0.2 * sum(19.9 - 2 * k for k in range(10)), 2], rtol=1e-6)


def test_a_force_that_jumps_with_the_position_keeps_its_period():
    r = solve_second_order(lambda t, q, v: -np.sign(q), (0, 12 * math.sqrt(2)), [1], [0], **TIGHT)
    assert_allclose(r.y[:, -1], [1, 0], atol=1e-6)


def test_stiff_walls_give_the_speed_back():
    def walls(t, q, v):
        return -1e4 * (q - np.clip(q, -1, 1))

    r = solve_second_order(walls, (0, 2 * (4 + 2 * math.pi / 100)), [0], [1], **TIGHT)
    assert_allclose(r.y[:, -1], [0, 1], atol=1e-5)


def test_a_fall_into_the_centre_ends_there():
    r = solve_second_order(gravity, (0, 2), [1, 0], [0, 0], **TIGHT)
    assert not r.success
    assert r.t[-1] == pytest.approx(math.pi / math.sqrt(8), rel=1e-6)


# Stiffness


@pytest.mark.parametrize("m", [1, 5])
def test_a_stiff_equation_goes_on_in_first_order_form(m):
    def overdamped(t, q, v):
        return -1e4 * q - 10_001 * v

    r = solve_second_order(overdamped, (0, 5), np.ones(m), -np.ones(m), dense_output=True, **TIGHT)
    assert r.stats.calls < 400
    times = np.linspace(0, 5, 200)
    assert_allclose(r.sol(times)[[0, -1]], [np.exp(-times), -np.exp(-times)], atol=1e-7)


def test_it_comes_back_when_the_stiffness_ends():
    def tied(t, q, v):
        return -math.sin(t) - 1e5 * math.exp(-(t**2)) * (v - math.cos(t))

    r = solve_second_order(tied, (0, 30), [0], [1], trace=True, **TIGHT)
    assert "bdf" in r.trace.family
    assert r.trace.family[-1] == "adams"
    assert_allclose(r.y, [np.sin(r.t), np.cos(r.t)], atol=1e-6)


def test_a_stiff_spring_at_rest_does_not_set_the_step():
    r = solve_second_order(lambda t, q, v: -1e8 * (q - math.sin(t)) - math.sin(t), (0, 10), 0, 1)
    assert_allclose(r.q[0], np.sin(r.t), atol=1e-3)
    assert r.stats.calls < 10_000  # it has 16,000 periods


def test_the_jacobian_is_that_of_the_first_order_form():
    matrix = [[0, 1], [-1e4, -10_001]]
    r = solve_second_order(
        lambda t, q, v: -1e4 * q - 10_001 * v, (0, 5), 1, -1, jac=matrix, **TIGHT
    )
    assert r.plan.jacobian == "given"
    assert_allclose(r.q[0], np.exp(-r.t), atol=1e-7)


# Events, stops and jumps


@pytest.mark.parametrize("jit", [False, True])
def test_a_ball_bounces(jit):
    def floor(t, y):
        return y[0]

    floor.direction, floor.terminal, floor.action = -1, 4, lambda t, y: [0.0, -0.5 * y[1]]
    r = solve_second_order(lambda t, q, v: -2.0, (0, 9), 1, 0, events=floor, jit=jit)
    assert r.status == 1
    assert_allclose(r.t_events[0], [1, 2, 2.5, 2.75], atol=1e-11)


def test_jumps_and_stops():
    def pushed(t, q, v):
        return 1.0 * (t > 2)

    r = solve_second_order(pushed, (0, 3), 0, 0, jumps=[(1, [0, 2])], tstops=[2])
    assert_allclose(r.y[:, -1], [4.5, 3], atol=1e-12)


# The forms of the function and of the state


def returning(t, q, v, w):
    return -w * w * q


def filling(t, q, v, out, w):
    out[:] = -w * w * q


@pytest.mark.parametrize("shape", [(3,), (2, 3)])
@pytest.mark.parametrize("fun", [returning, filling])
@pytest.mark.parametrize("form", ["python", "captured", "numba"])
def test_every_form_of_function(form, fun, shape):
    q0 = np.arange(1.0, 1 + math.prod(shape)).reshape(shape)
    options = {"inplace": fun is filling, "jit": form == "captured", **TIGHT}
    given = numba.njit(fun) if form == "numba" else fun
    for w in 1.0, 2.0:
        r = solve_second_order(given, (0, 2), q0, 0 * q0, args=(w,), **options)
        assert r.plan.fun == form
        assert r.y.shape == (2 * shape[0], *shape[1:], r.t.size)
        assert_allclose(r.q, q0[..., None] * np.cos(w * r.t), atol=1e-6)


@pytest.mark.parametrize("jit", [False, True])
def test_one_function_is_not_taken_for_another(jit):
    for fun, exact in (
        (spring, math.cos(1)),
        (lambda t, q, v: q, math.cosh(1)),
        (spring, math.cos(1)),
    ):
        r = solve_second_order(fun, (0, 1), [1], [0], jit=jit, **TIGHT)
        assert r.q[0, -1] == pytest.approx(exact)


def test_a_compiled_function_may_return_a_mixed_tuple():
    r = solve_second_order(numba.njit(lambda t, q, v: (0, -2.0)), (0, 1), [0, 0], [1, 0])
    assert_allclose(r.q[:, -1], [1, -1])


def test_a_function_may_write_into_its_arguments():
    def drag(t, q, v):
        v *= -1
        return v

    assert_allclose(solve_second_order(drag, (0, 1), 0, 1, **TIGHT).q[0, -1], 1 - math.exp(-1))


def test_complex_positions():
    r = solve_second_order(lambda t, z, v: -z / abs(z) ** 3, (0, 7), [1], [1j], **TIGHT)
    assert_allclose(r.q[0], np.exp(1j * r.t), atol=1e-6)


def test_empty_spans_and_pickles():
    assert_array_equal(solve_second_order(spring, (1, 1), [2], [3]).v, [[3, 3]])
    assert solve_second_order(spring, (0, 1), [], []).success
    r = pickle.loads(pickle.dumps(solve_second_order(spring, (0, 1), 0, 1, dense_output=True)))
    assert_allclose(r.sol(r.t), np.concatenate((r.q, r.v)))


# Refusals


@pytest.mark.parametrize(
    "option", [{"mass": np.eye(2)}, {"nonnegative": True}, {"sensitivity": "y0"}, {"index": [1, 1]}]
)
def test_options_that_do_not_apply_are_refused_by_name(option):
    with pytest.raises(
        ValueError, match=f"solve_second_order cannot honour `{next(iter(option))}`"
    ):
        solve_second_order(spring, (0, 1), [1], [0], **option)


def test_bad_input():
    with pytest.raises(ValueError, match="`v0` must have the shape"):
        solve_second_order(spring, (0, 1), [1, 2], [0])
    with pytest.raises(ValueError, match="an acceleration for each position"):
        solve_second_order(lambda t, q, v: [*v, *q], (0, 1), [1, 2], [0, 0])
    with pytest.raises(TypeError, match="must return numbers"):
        solve_second_order(numba.njit(lambda t, q, v: None), (0, 1), [1], [0])
    with pytest.raises(TypeError, match="no option `method`"):
        solve_second_order(spring, (0, 1), [1], [0], method="bdf")
    c_function = LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 0))
    with pytest.raises(ValueError, match="cannot take a LowLevelCallable"):
        solve_second_order(c_function, (0, 1), [1], [0])


def test_a_compiled_acceleration_is_not_broadcast():
    with pytest.raises(ValueError, match="acceleration"):
        solve_second_order(numba.njit(lambda t, q, v: -q[0]), (0, 1), [1, 2], [0, 0])


def test_what_counts_components_says_that_they_are_those_of_y():
    def failing(t, q, v):
        return [0, math.nan if t > 1 else 0]

    problem, numbering = ((0, 2), [0, 0], [1, 1]), "those of y = (q, v)"
    message = solve_second_order(failing, *problem).message
    assert "component 3" in message
    assert numbering in message
    assert numbering not in solve_second_order(spring, *problem, step_limit=2).message
    for options in {"atol": [1e-3, 1e-3]}, {"jumps": [(1, [1, 1])]}:
        with pytest.raises(ValueError, match="shape") as caught:
            solve_second_order(spring, *problem, **options)
        assert numbering in caught.value.__notes__[0]
