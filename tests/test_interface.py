"""What the front ends promise: SciPy's contract, dense output, `Solver` and `odeint`."""

import pickle
import pickletools
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from conftest import through_scipy
from models import (
    ROBERTSON_AT_40,
    TIGHT,
    compiled_oscillator,
    decay,
    event,
    oscillator,
    robertson,
    robertson_jacobian,
)
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, sparse
from scipy.linalg import expm

import nordsieck
from nordsieck import odeint, solve_ivp


@pytest.mark.parametrize("front", [solve_ivp, through_scipy])
@pytest.mark.parametrize("end", [7, -7])
def test_dense_output_is_accurate_continuous_and_exact_at_steps(front, method, end):
    result = front(oscillator, (0, end), [0, 1], method, dense_output=True, **TIGHT)
    t = np.random.default_rng(0).uniform(min(end, 0), max(end, 0), 300)
    assert isinstance(result.sol, integrate.OdeSolution)
    assert_allclose(result.sol(t), [np.sin(t), np.cos(t)], atol=1e-6)
    assert_array_equal(result.sol(result.t), result.y)
    assert_allclose(result.sol(np.nextafter(result.t, 2 * end)), result.y, atol=1e-14)
    assert_array_equal(result.sol.interpolants[3](result.t[3:5]), result.y[:, 3:5])
    assert_array_equal(pickle.loads(pickle.dumps(result)).sol(t), result.sol(t))


def test_long_output_grows():
    result = solve_ivp(compiled_oscillator, (0, 2000), [0, 1], dense_output=True, **TIGHT)
    assert len(result.t) > 5000
    assert_array_equal(result.sol(result.t), result.y)


def test_pickles_name_only_the_public_loader():
    result = solve_ivp(lambda t, y: 1j * y, (0, 1), [1j], dense_output=True)
    stored = pickle.dumps([result, nordsieck.IntegrationError("why", 1.0, result.y)])
    names = {text for _, text, _ in pickletools.genops(stored) if "nordsieck" in str(text)[:9]}
    assert names == {"nordsieck"}
    again, error = pickle.loads(stored)
    assert (again.stats, error.reason, error.t) == (result.stats, "why", 1.0)
    assert_array_equal(again.sol(0.3), result.sol(0.3))


def test_t_eval_changes_no_step_and_costs_no_memory_per_step():
    t = np.linspace(0, 3e4, 7)
    plain = solve_ivp(compiled_oscillator, (0, 3e4), [0, 1], dense_output=True, **TIGHT)
    tracemalloc.start()
    result = solve_ivp(compiled_oscillator, (0, 3e4), [0, 1], t_eval=t, **TIGHT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.stats.steps == plain.stats.steps
    assert_array_equal(result.y, plain.sol(t))


def test_results_have_scipys_fields_and_own_their_memory():
    stop = event(lambda t, y: t - 0.5, terminal=True)
    for options in {}, {"events": stop}, {"t_eval": [0.2, 1]}, {"t_eval": [1], "events": stop}:
        ours, theirs = (
            f(decay, (0, 1), [1, 2], **options) for f in (solve_ivp, integrate.solve_ivp)
        )
        assert set(ours) == {*theirs, "stats"}
        assert (ours.message, ours.status) == (theirs.message, theirs.status)
        assert (type(ours.t), type(ours.y)) == (type(theirs.t), type(theirs.y))
        for array in ours.t, ours.y, *(ours.t_events or ()), *(ours.y_events or ()):
            assert isinstance(array, list) or array.flags.owndata


def test_empty_span_and_empty_system(method):
    result = solve_ivp(decay, (4, 4), [2, 3], method, dense_output=True)
    assert_array_equal(result.t, [4, 4])
    assert_array_equal(result.sol([4, 5]), [[2, 2], [3, 3]])
    assert solve_ivp(decay, (0, np.inf), [], method).y.shape == (0, 2)
    assert nordsieck.Solver(decay, 0, [], 1, method=method).advance(1).shape == (0,)


def test_method_names():
    assert solve_ivp(decay, (0, 1), [1], "BDF").njev > 0
    assert solve_ivp(decay, (0, 1), [1], "LSODA").stats.jacobians == 0
    for theirs in "RK45", "Radau", integrate.BDF:
        expected = integrate.solve_ivp(decay, (0, 1), [1], theirs, rtol=1e-5).y
        assert_array_equal(solve_ivp(decay, (0, 1), [1], theirs, rtol=1e-5).y, expected)
    with pytest.raises(ValueError, match="`step_limit`"):
        solve_ivp(decay, (0, 1), [1], "RK45", step_limit=5)
    with pytest.raises(ValueError, match="`method`"):
        solve_ivp(decay, (0, 1), [1], "euler")


def test_unknown_options():
    for front in solve_ivp, through_scipy:
        with pytest.warns(UserWarning, match="no effect.*`tolerance`") as caught:
            front(decay, (0, 1), [1], tolerance=3)
        assert "tests" in caught[0].filename
    with pytest.raises(TypeError, match="`tolerance`"):
        nordsieck.Solver(decay, 0, [1], tolerance=3)


def test_tolerances_per_component(solve):
    def errors(rtol):
        y = solve(lambda t, y: [-y[0], -0.01 * y[1]], (0, 5), [1, 1], rtol=rtol, atol=[0, 0]).y
        return abs(y[0, -1] / np.exp(-5) - 1)

    assert errors([1e-9, 1e-3]) < 1e-7 < errors([1e-3, 1e-9])


MATRIX = np.array([[-1000 + 5j, 1j], [2, -1 + 3j]])


@pytest.mark.parametrize("jac", [None, MATRIX, sparse.csr_matrix(MATRIX), lambda t, y: MATRIX])
def test_complex_states_and_every_kind_of_jacobian(solve, jac):
    result = solve(lambda t, y: MATRIX @ y, (0, 1), [1, 1j], jac=jac, **TIGHT)
    assert_allclose(result.y[:, -1], expm(MATRIX) @ [1, 1j], atol=1e-7)


def test_compiled_complex_callbacks():
    result = solve_ivp(
        lambda t, y: MATRIX @ y, (0, 1), [1, 1j], jac=lambda t, y: MATRIX, jit=True,
        events=lambda t, y: y[1].imag,
    )  # fmt: skip
    assert result.njev > 0
    assert_allclose(result.y_events[0][:, 1].imag, [0], atol=1e-14)


def test_class_attributes_that_clients_read():
    solver = nordsieck.Auto(oscillator, 0, [0, 1], 5, rtol=1e-5)
    solver.step()
    assert (solver.rtol, solver.atol, solver.status) == (1e-5, 1e-6, "running")
    assert_array_equal(solver.f, oscillator(solver.t, solver.y))


def test_inside_python_control():
    import control

    system = control.nlsys(lambda t, x, u, p: 1000 * (u - x), inputs=1, states=1, outputs=1)
    t = np.linspace(0, 2, 21)
    response = control.input_output_response(
        system, t, t, solve_ivp_method=nordsieck.Auto, solve_ivp_kwargs=TIGHT
    )
    assert_allclose(response.outputs, t + np.expm1(-1000 * t) / 1000, atol=1e-7)


def test_solver_interpolates_with_derivatives(method):
    solver = nordsieck.Solver(oscillator, 0, [0, 1], -5, method=method, **TIGHT)
    assert solver.step_size is None
    solver.advance(-2)
    t = solver.t + solver.step_size * np.array([0, 0.4, 1])
    for k in range(3):
        expected = np.sin([t + k * np.pi / 2, t + (k + 1) * np.pi / 2])
        assert_allclose(solver.interpolate(t, k), expected, atol=1e-6 * 30**k)
    assert not solver.interpolate(t[1], 13).any()
    for wrong in 0, -6, np.nan:
        with pytest.raises(ValueError, match="`t`"):
            solver.advance(wrong)
        with pytest.raises(ValueError, match="`t`"):
            solver.interpolate(wrong)
    solver.advance(-5)
    with pytest.raises(RuntimeError, match="t_bound"):
        solver.step()


def test_reset_is_a_new_solver_even_after_a_failure(method):
    def fun(t, y, rate):
        return y * y - rate * (y - np.sin(t))

    solver = nordsieck.Solver(fun, 0, [1], 2, method=method, args=[0.0])
    for _ in range(2):
        with pytest.raises(nordsieck.IntegrationError, match="blows up"):
            solver.advance(2)
    solver.reset(1, [0.5], 3, args=[300.0])
    fresh = nordsieck.Solver(fun, 1, [0.5], 3, method=method, args=[300.0])
    assert_array_equal(solver.advance(3), fresh.advance(3))
    assert solver.stats == fresh.stats
    for y0, error in ([1, 2], ValueError), ([np.nan], ValueError), ([1j], TypeError):
        with pytest.raises(error, match="y0"):
            solver.reset(0, y0)


def swapped(function):
    return lambda y, t: function(t, y)


@pytest.mark.parametrize("col_deriv", [False, True])
def test_odeint_with_diagnostics(col_deriv):
    jacobian = swapped(
        lambda t, y: robertson_jacobian(t, y).T if col_deriv else robertson_jacobian(t, y)
    )
    arguments = swapped(robertson), [1, 0, 0], [0, 0, 1e-5, 40], (), jacobian, col_deriv, True
    (y, info), (_, theirs) = odeint(*arguments), integrate.odeint(*arguments)
    assert_allclose(y[-1], ROBERTSON_AT_40, rtol=2e-6)
    assert_array_equal(info["mused"][1:], [1, 2])
    assert info["nje"][-1] > 0
    assert 0 < info["tsw"][-1] < 40 == info["tcur"][-1]
    assert info["message"] == theirs["message"]
    for name, value in theirs.items():
        assert np.shape(info[name]) == np.shape(value)
        assert np.asarray(info[name]).dtype == np.asarray(value).dtype


def test_odeint_compiled_scalar_and_backward():
    y = odeint(njit(lambda y, t, rate: -rate * y), 1, [0, -1, -2], (0.5,), rtol=0, atol=1e-10)
    assert_allclose(y[:, 0], np.exp([0, 0.5, 1]), rtol=1e-8)


def test_odeint_failures_warn_and_leave_nan():
    with pytest.warns(integrate.ODEintWarning, match="full_output"):
        y = odeint(lambda y, t: y * y, 1, [0, 0.5, 2, 3])
    assert_allclose(y[:, 0], [1, 2, np.nan, np.nan], rtol=1e-6)
    with pytest.warns(integrate.ODEintWarning, match="Excess work"):
        _, info = odeint(swapped(oscillator), [0, 1], [0, 1, 1000], full_output=True)
    assert info["nst"][1] - info["nst"][0] == 500
    with pytest.warns(integrate.ODEintWarning, match="Excess accuracy"):
        odeint(swapped(decay), 1, [0, 1], rtol=0, atol=1e-20)
    with pytest.warns(integrate.ODEintWarning, match="Integration successful"):
        odeint(swapped(oscillator), [0, 1], np.arange(1000), printmessg=True)


@pytest.mark.parametrize("t", [[0, 100], [100, 0]])
def test_odeint_honours_tcrit(t):
    y = odeint(lambda y, t: 10.0 * (50 <= t < 50.1), 0, t, tcrit=[50, 50.1, 200])
    assert_allclose(y[-1], np.sign(t[1] - t[0]), rtol=1e-12)


def test_odeint_does_not_leap_over_a_pulse_that_its_times_resolve():
    y = odeint(lambda y, t: np.exp(-((t - 10) ** 2)), 0, np.linspace(0, 20, 101), tcrit=[np.inf])
    assert_allclose(y[-1], np.sqrt(np.pi), rtol=1e-6)


def test_infinite_atol_exempts_a_component(solve):
    result = solve(lambda t, y: [-y[0], np.cos(300 * t)], (0, 1), [1, 0], atol=[1e-6, np.inf])
    assert_allclose(result.y[0, -1], np.exp(-1), rtol=2e-3)
    assert len(result.t) < 30


def test_submodules_need_no_import_of_their_own():
    code = "import nordsieck; assert nordsieck.lmm.bdf(2).order == 2"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[1])
