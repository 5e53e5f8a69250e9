"""`ode` and `complex_ode`, against closed forms and against the manners of SciPy's classes."""

import copy
import doctest
import pickle
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.exceptions import ComplexWarning
from numpy.testing import assert_allclose
from scipy import integrate, linalg

from nordsieck import complex_ode, ode
from nordsieck._api.ode_classes.inputs import MOST_ITEMS, Inputs

OURS = ["vode", "zvode", "lsoda"]
ALL = [*OURS, "dopri5", "dop853"]
TIGHT = {"rtol": 1e-9, "atol": 1e-12}


def decay(t, y, rate=1.0):
    return -rate * y


def oscillator(t, y):
    return [y[1], -y[0]]


def stiff(t, y, rate=1e6):
    return -rate * (y - np.cos(t)) - np.sin(t)


def started(f=decay, y0=1.0, name="vode", jac=None, kind=ode, **options):
    return kind(f, jac).set_integrator(name, **TIGHT | options).set_initial_value(y0)


def logging(f, times):
    return lambda t, y: times.append(t) or f(t, y)


def single_steps(solver, end):
    times = [solver.t]
    while solver.t < end:
        solver.integrate(end, step=True)
        times.append(solver.t)
    return np.array(times)


def test_the_example_in_the_docstring():
    test = doctest.DocTestParser().get_doctest(ode.__doc__, {"ode": ode}, "ode", None, 0)
    outcome = doctest.DocTestRunner().run(test)
    assert outcome.attempted > outcome.failed == 0


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("dt", [0.002, 0.25, 4.0, -0.002, -4.0])
def test_a_loop_of_calls(name, dt):
    solver = started(oscillator, [1, 0], name)
    assert solver.successful() and solver.get_return_code() is None
    times = dt * np.arange(1, 8 / abs(dt) + 1)
    rows = [solver.integrate(t) for t in times]
    assert solver.t == times[-1] and solver.y is rows[-1]
    assert solver.y.dtype == (complex if name == "zvode" else float)
    assert solver.successful() and solver.get_return_code() == (2 if name in OURS else 1)
    assert_allclose(rows, np.c_[np.cos(times), -np.sin(times)], atol=1e-7)


def test_outputs_cost_few_calls_however_close():
    calls = []
    for count in 1, 30, 3000:
        times = []
        solver = started(logging(oscillator, times), [1, 0], nsteps=5000)
        for t in np.linspace(0, 30, count + 1):
            solver.integrate(t)
        calls.append(len(times))
    assert max(calls) < 1.4 * calls[0]


def test_the_setters_chain_in_any_order():
    first = ode(decay).set_f_params(2.0).set_initial_value(3, 1).set_integrator("zvode", **TIGHT)
    second = ode(decay).set_integrator("zvode", **TIGHT).set_initial_value([3], 1).set_f_params(2.0)
    assert first.integrate(2) == second.integrate(2)
    assert_allclose(first.y, [3 * np.exp(-2)], 1e-7)


def test_the_defaults():
    assert_allclose(ode(decay).set_initial_value(1).integrate(1), [np.exp(-1)], 1e-5)
    assert_allclose(ode(lambda t, y: 2.0).set_integrator("lsoda").integrate(1), [2])


@pytest.mark.parametrize(
    ("name", "code", "dtype"),
    [("", 2, float), ("VODE", 2, float), ("z", 2, complex), ("dop", 1, float), (".*a", 2, float)],
)
def test_names_match_as_in_scipy(name, code, dtype):
    solver = started(name=name)
    assert solver.integrate(1).dtype == dtype and solver.get_return_code() == code


def test_an_unknown_name_warns_and_changes_nothing():
    solver = started(name="dopri5")
    with pytest.warns(UserWarning, match="No integrator name match with 'rk4'") as caught:
        assert solver.set_integrator("rk4") is solver
    assert caught[0].filename == __file__
    solver.integrate(1)
    assert solver.get_return_code() == 1


def test_the_integrator_and_the_state_can_change_in_mid_run():
    solver = started()
    for t, name in enumerate(["dopri5", "lsoda", "zvode", "dop853", "vode"], 1):
        assert_allclose(solver.set_integrator(name, **TIGHT).integrate(t), [np.exp(-t)], 1e-7)
    assert_allclose(solver.set_initial_value([2], 9).integrate(8), [2 * np.e], 1e-7)
    assert_allclose(solver.set_initial_value([1, 2]).integrate(1), [1 / np.e, 2 / np.e], 1e-7)


@pytest.mark.parametrize("name", ALL)
def test_several_take_turns(name):
    solvers = [started(name=name).set_f_params(rate) for rate in (1.0, 2.0, 3.0)]
    for t in np.linspace(0.1, 1, 10):
        assert_allclose([s.integrate(t)[0] for s in solvers], np.exp([-t, -2 * t, -3 * t]), 1e-7)


def test_one_can_run_inside_another_but_not_inside_itself():
    inner = started()
    outer = started(lambda t, y: inner.set_initial_value(1).integrate(t), 0.0)
    assert_allclose(outer.integrate(1), [1 - np.exp(-1)], 1e-7)
    selfish = started(lambda t, y: selfish.integrate(t))
    with pytest.raises(RuntimeError, match="already running"):
        selfish.integrate(1)


def test_arrays_are_not_shared_with_the_script():
    y0 = np.ones(1)
    solver = started(y0=y0)
    y0[:] = 5
    solver.integrate(1)[:] = 7
    assert_allclose(solver.set_f_params(2.0).integrate(2), [np.exp(-3)], 1e-7)


def test_a_column_keeps_its_shape():
    assert_allclose(started(oscillator, [[1], [0]]).integrate(np.pi), [[-1], [0]], atol=1e-7)


@pytest.mark.parametrize("how", [{}, {"step": True}, {"relax": True}])
def test_the_first_call_may_stay_where_it_is(how):
    solver = started()
    assert solver.integrate(0, **how) == 1 and solver.t == 0 and solver.get_return_code() == 2
    assert_allclose(solver.integrate(-1), [np.e], 1e-7)
    assert np.array_equal(solver.y, solver.integrate(-1))


@pytest.mark.parametrize("back", [1e-15, 1e-6, 0.3, 2.9])
def test_earlier_times_are_right_even_if_stiff(back):
    solver = started(stiff)
    for t in 1, 2, 3, 3 - back, 4:
        assert_allclose(solver.integrate(t), [np.cos(t)], atol=1e-7)


def test_a_time_before_the_start():
    solver = started()
    solver.integrate(1)
    assert_allclose(solver.integrate(-1), [np.e], 1e-7)


@pytest.mark.parametrize("end", [1e-3, 5.0, 1e300, np.inf, -np.inf])
def test_single_steps_pay_little_heed_to_the_time_named(end):
    solver = started(lambda t, y: np.sin(t), 0.0)
    for _ in range(300):
        before = abs(solver.t)
        assert_allclose(solver.integrate(end, step=True), [1 - np.cos(solver.t)], atol=1e-7)
        assert abs(solver.t) > before
    assert 5 < np.sign(end) * solver.t < 300


def test_relax_ends_on_a_step():
    solver = started()
    y = solver.integrate(1, relax=True)
    reached = solver.t
    assert 1 < reached < 1.5
    assert_allclose(y, [np.exp(-reached)], 1e-7)
    solver.integrate(1)
    assert solver.integrate(1, relax=True) == y and solver.t == reached


@pytest.mark.parametrize("name", ["lsoda", "dopri5"])
@pytest.mark.parametrize("how", ["step", "relax"])
def test_the_others_ignore_step_and_relax(name, how):
    solver = started(name=name)
    solver.integrate(1, **{how: True})
    assert solver.t == 1


def test_long_calls_do_not_look_beyond_their_end():
    times = []
    solver = started(logging(oscillator, times), [1, 0])
    for t in 1e-3, 3, 6, 9:
        solver.integrate(t)
        assert max(times) == t


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_pulse_after_a_flat_start_is_seen_at_any_scale(unit):
    solver = started(lambda t, y: (3 * unit < t < 4 * unit) / unit, 0.0, atol=1e-9)
    for t in np.linspace(0, 10 * unit, 101):
        solver.integrate(t)
    assert_allclose(solver.y, [1], 1e-6)


def test_a_very_distant_time():
    solver = started(lambda t, y: 1 - y, 0.0)
    solver.integrate(1e-9)
    assert_allclose(solver.integrate(1e20), [1])


@pytest.mark.parametrize("name", OURS)
@pytest.mark.parametrize("method", ["adams", "BDF"])
def test_stiff_problems_need_no_options(name, method):
    assert_allclose(started(stiff, 1.0, name, method=method).integrate(5), [np.cos(5)], 1e-7)


@pytest.mark.parametrize("jit", [False, True])
def test_jac_has_its_own_parameters(jit):
    solver = started(stiff, jac=lambda t, y, a, b: [[-a * b]], method="bdf", jit=jit)
    solver.set_f_params(1e6).set_jac_params(1e3, 1e3).integrate(1)
    assert_allclose(solver.set_f_params(1e9).set_jac_params(1e3, 1e6).integrate(2), np.cos(2), 1e-7)


def test_which_parameters_jac_is_given():
    seen = []
    solver = started(decay, jac=lambda t, y, *p: seen.append(p) or -1.0, method="bdf")
    for t, params in enumerate([(), (1.0,), (2.0, 3.0), (4.0,)]):
        solver.set_initial_value(1, t).set_f_params(1.0).set_jac_params(*params).integrate(t + 1)
        assert seen[-1] == params
    solver = started(decay, jac=lambda t, y, p: seen.append(p) or -p, method="bdf")
    solver.set_f_params(5.0).integrate(1)
    assert seen[-1] == 5.0


@pytest.mark.parametrize(
    ("kind", "name"), [(ode, "vode"), (ode, "lsoda"), (ode, "zvode"), (complex_ode, "vode")]
)
@pytest.mark.parametrize("rows", [None, 2, 3])
def test_bands(kind, name, rows):
    diagonal = -np.logspace(0, 5, 6) * (1 + 0.5j if kind is complex_ode or name == "zvode" else 1)
    matrix = np.diag(diagonal) + np.diag(np.arange(1.0, 6), -1)
    packed, times = np.array([diagonal, [1, 2, 3, 4, 5, 0], np.zeros(6)]), []
    jac = logging(lambda t, y: packed[:rows], times) if rows else None
    solver = started(lambda t, y: matrix @ y, np.ones(6), name, jac, kind, lband=1, nsteps=5000)
    assert_allclose(solver.integrate(1), linalg.expm(matrix).sum(axis=1), 1e-6, 1e-10)
    assert bool(times) == bool(rows)


def test_the_lengths_of_steps():
    solver = started(rtol=1e-2, first_step=1e-3, max_step=0.02)
    steps = np.diff(single_steps(solver, 1))
    assert steps[0] == 1e-3
    assert_allclose(steps.max(), 0.02)
    assert np.diff(single_steps(started(rtol=1e-1, min_step=0.05), 1)).min() > 0.0499
    backward = started(first_step=-1e-6)
    backward.integrate(-1, step=True)
    assert backward.t == -1e-6
    assert_allclose(started(first_step=5.0).integrate(1), [np.exp(-1)], 1e-7)


@pytest.mark.parametrize(
    ("f", "name", "option"),
    [(decay, "vode", "order"), (decay, "lsoda", "max_order_ns"), (stiff, "lsoda", "max_order_s")],
)
def test_the_highest_order(f, name, option):
    calls = {0: [], 2: []}
    for order, times in calls.items():
        started(logging(f, times), 1.0, name, nsteps=1e5, **{option: order}).integrate(3)
    assert len(calls[2]) > 3 * len(calls[0])


def test_ixpr_prints_the_switches(capsys):
    started(stiff, 1.0, "lsoda", max_hnil=3, with_jacobian=True).integrate(1)
    assert not capsys.readouterr().out
    started(stiff, 1.0, "lsoda", ixpr=1).integrate(1)
    assert "switched to BDF at t = " in capsys.readouterr().out


@pytest.mark.parametrize("name", ALL)
def test_excess_work_is_reported_as_by_scipy(name):
    outcomes = []
    for kind in ode, integrate.ode:
        solver = started(name=name, kind=kind, nsteps=3)
        with pytest.warns(UserWarning) as caught:
            y = solver.integrate(10)
        assert 0 < solver.t < 10
        assert_allclose(y, [np.exp(-solver.t)], 1e-7)
        outcomes.append((str(caught[0].message), solver.get_return_code(), solver.successful()))
        assert solver.set_initial_value(1).successful()
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize("name", OURS)
def test_going_on_after_excess_work(name):
    solver, calls = started(name=name, nsteps=1), 0
    with warnings.catch_warnings(action="ignore"):
        while solver.t < 3:
            solver.integrate(3)
            calls += 1
    assert 10 < calls < 100
    assert_allclose(solver.y, [np.exp(-3)], 1e-7)
    assert solver.get_return_code() == 2 and solver.successful() == (name == "lsoda")


def test_the_step_limit_is_for_each_call():
    solver = started(oscillator, [1, 0], nsteps=50)
    for t in range(1, 100):
        solver.integrate(t)
    assert_allclose(solver.integrate(90), [np.cos(90), -np.sin(90)], atol=1e-6)


def test_a_warning_that_is_raised_leaves_the_point_as_it_was():
    solver = started(nsteps=60)
    solver.integrate(1)
    with pytest.raises(UserWarning):
        solver.integrate(100)
    assert solver.t == 1
    assert_allclose(solver.set_f_params(2.0).integrate(1.5), [np.exp(-2)], 1e-7)


@pytest.mark.parametrize(
    ("f", "options", "code", "text"),
    [
        (lambda t, y: y, {"rtol": 0, "atol": 1e-14}, -2, r"Excess accuracy requested\. \(Tol"),
        (decay, {"rtol": 1e-20, "atol": 1e-20}, -3, "Illegal input detected.* spacing"),
        (decay, {"min_step": 0.5}, -4, "Repeated error test failures.*`min_step`"),
        (lambda t, y: y * y, {"nsteps": 1e5}, -4, "Repeated error test failures.* blows up"),
        (
            lambda t, y: np.nan if t > 1 else 1,
            {},
            -4,
            "Repeated error .*`f` returned .* not finite",
        ),
    ],
)
def test_failures(f, options, code, text):
    solver = started(f, **options)
    for _ in range(2):
        with pytest.warns(UserWarning, match=f"^vode: {text}") as caught:
            assert np.isfinite(solver.integrate(6)).all()
        assert caught[0].filename == __file__
        assert solver.get_return_code() == code and not solver.successful()


def test_a_failure_of_newtons_iteration():
    solver = started(stiff, 2.0, jac=lambda t, y: 0.0, method="bdf", min_step=1e-3)
    with pytest.warns(UserWarning, match="Repeated convergence failures"):
        solver.integrate(1)
    assert solver.get_return_code() == -5


@pytest.mark.parametrize("culprit", ["f", "jac"])
def test_an_exception_leaves_the_point_as_it_was(culprit):
    armed = []

    def check(name, value):
        if name in armed:
            raise ZeroDivisionError(armed.pop())
        return value

    f, jac = lambda t, y: check("f", -y), lambda t, y: check("jac", -1.0)
    solver = started(f, jac=jac, method="bdf")
    y = solver.integrate(1)
    armed.append(culprit)
    with pytest.raises(ZeroDivisionError, match=culprit):
        solver.integrate(5)
    assert solver.t == 1 and solver.y is y
    assert_allclose(solver.integrate(2), [np.exp(-2)], 1e-7)


@pytest.mark.parametrize(
    ("act", "error", "text"),
    [
        (lambda: started(tolerance=1), TypeError, "no option `tolerance`"),
        (lambda: started(name="lsoda", order=2), TypeError, "no option `order`"),
        (lambda: started(name=None), TypeError, "`name` must be a string"),
        (lambda: started(method="rk"), ValueError, "Unknown integration method rk"),
        (lambda: started(rtol=-1), ValueError, "`rtol`"),
        (lambda: started(nsteps=-1), ValueError, "`nsteps`"),
        (lambda: started(max_step=-1), ValueError, "`max_step`"),
        (lambda: started(jit="yes"), ValueError, "`jit`"),
        (lambda: started(name="dopri5", jit=True), ValueError, "`jit` needs a method of nordsieck"),
        (lambda: started(name="zvode", kind=complex_ode), ValueError, "not complex_ode"),
        (lambda: started(y0=np.eye(2)), ValueError, "must be a vector"),
        (lambda: started(y0=np.nan).integrate(1), ValueError, "finite"),
        (lambda: started().integrate(np.nan), ValueError, "`t` must not be NaN"),
        (lambda: started(atol=[1, 1]).integrate(1), ValueError, "`atol`"),
        (lambda: started(lband=1).integrate(1), ValueError, "`lband`"),
        (lambda: started(None).integrate(1), TypeError, "`f` must be callable"),
        (lambda: started(jac=1.0).integrate(1), TypeError, "`jac` must be callable"),
        (lambda: started(lambda t, y: 1, [1, 2]).integrate(1), ValueError, "`f` returned 1 val"),
        (lambda: started(lambda t, y: 1j * y).integrate(1), TypeError, "`f` returned complex"),
        (lambda: started().set_solout(print), ValueError, "does not support solout"),
        (lambda: started(kind=complex_ode).set_solout(print), TypeError, "does not support solout"),
    ],
)
def test_bad_input(act, error, text):
    with pytest.raises(error, match=text):
        act()


@pytest.mark.parametrize("kind", [ode, complex_ode])
def test_solout_sees_each_step_and_can_stop(kind):
    solver, points = started(name="dopri5", kind=kind), []
    solver.set_solout(lambda t, y: points.append((t, y[0])) or -(t > 1))
    solver.integrate(5)
    t, y = np.transpose(points)
    assert t[0] == 0 and 1 < t[-1].real == solver.t < 5 and solver.get_return_code() == 2
    assert_allclose(y, np.exp(-t), 1e-7)


@pytest.mark.parametrize("kind", [ode, complex_ode])
def test_solout_is_not_given_the_parameters(kind):
    solver, times = started(name="dopri5", kind=kind).set_f_params(2.0), []
    solver.set_solout(lambda t, y: times.append(t))
    assert_allclose(solver.integrate(1), [np.exp(-2)], 1e-7)
    assert times[-1] == 1


def test_dopri5_goes_on_from_the_state_that_the_script_has():
    solver = started(name="dopri5")
    solver.integrate(1)[:] = 2
    assert_allclose(solver.integrate(2), [2 / np.e], 1e-7)
    solver._y = np.array([3.0])
    assert_allclose(solver.integrate(3), [3 / np.e], 1e-7)
    copy.copy(solver).set_initial_value(9).integrate(1)
    assert_allclose(solver.integrate(4), [3 / np.e**2], 1e-7)


@pytest.mark.parametrize("name", ["vode", "lsoda", "dopri5", "dop853"])
def test_complex_ode_takes_a_function_that_is_not_analytic(name):
    solver = started(lambda t, y: 1j * abs(y) * y, 2.0, name, kind=complex_ode)
    assert solver.y.dtype == complex
    assert_allclose(solver.integrate(1), [2 * np.exp(2j)], 1e-7)


@pytest.mark.parametrize("atol", [[1e-12], [1, 1e-12]])
def test_complex_ode_takes_a_tolerance_for_each_part(atol):
    solver = started(lambda t, y: 1j * y, kind=complex_ode, atol=atol)
    assert_allclose(solver.integrate(3), [np.exp(3j)], 1e-7)


def test_a_real_integrator_discards_an_imaginary_part():
    with pytest.warns(ComplexWarning, match="zvode"):
        assert_allclose(started(y0=1 + 1j).integrate(1), [np.exp(-1)], 1e-7)


INFLOW = 0.0


@dataclass(slots=True)
class Tank:
    inflow: float = 0.0

    @property
    def net(self):
        return self.inflow

    def slope(self, t, y):
        return self.net

    def __call__(self, t, y):
        return self.slope(t, y)


def by_parameter(solver):
    solver.f = lambda t, y, inflow: inflow
    return solver.set_f_params


def by_array_parameter(solver):
    solver.f, inflow = lambda t, y, inflow: inflow, np.zeros(1)
    solver.set_f_params(inflow)
    return inflow.fill


def by_list_of_parameters(solver):
    solver.f, solver.f_params = lambda t, y, inflow: inflow, [0.0]
    return partial(solver.f_params.__setitem__, 0)


def by_global(solver):
    def helper():
        return INFLOW

    solver.f = lambda t, y: helper()
    return partial(globals().__setitem__, "INFLOW")


def by_closure(solver):
    solver.f, inflow = lambda t, y: inflow, 0.0

    def change(value):
        nonlocal inflow
        inflow = value

    return change


def by_nested_containers(solver):
    settings = SimpleNamespace(flows={"in": [0.0]})
    solver.f = partial(lambda s, t, y: s.flows["in"][0], settings)
    return lambda value: settings.flows.update({"in": [value]})


def by_growing_list(solver):
    solver.f, inflows = lambda t, y: inflows[-1], []
    return inflows.append


def by_method(solver):
    solver.f = Tank().slope
    return partial(setattr, solver.f.__self__, "inflow")


def by_callable_object(solver):
    solver.f = Tank()
    return partial(setattr, solver.f, "inflow")


def by_new_function(solver):
    return lambda value: setattr(solver, "f", lambda t, y: value)


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize(
    "route",
    [
        by_parameter, by_array_parameter, by_list_of_parameters, by_global, by_closure,
        by_nested_containers, by_growing_list, by_method, by_callable_object, by_new_function,
    ],
)  # fmt: skip
def test_a_change_between_calls_takes_effect_at_once(route, jit):
    solver, total = started(y0=0.0, jit=jit), 0.0
    change = route(solver)
    for inflow, calls in (0.0, 300), (1.0, 100), (3.0, 1), (-2.0, 1), (0.5, 20):
        change(inflow)
        for _ in range(calls):
            total += 0.01 * inflow
            assert_allclose(solver.integrate(solver.t + 0.01), [total], atol=1e-10)


def test_what_is_no_change_costs_no_restart():
    def f(t, y, rate, model):
        model.calls += 1
        model.buffer[:] = -rate * y
        return model.buffer

    counts = []
    for is_busy in False, True:
        model = SimpleNamespace(calls=0, buffer=np.zeros(1))
        solver = started(f).set_f_params(1.0, model)
        for t in np.linspace(0.01, 1, 100):
            solver.integrate(t)
            if is_busy:
                model.unread = f(t, solver.y, 1.0, model)
                model.calls -= 1
                solver.set_f_params(float("1"), model)
        counts.append(model.calls)
    assert counts[0] == counts[1] < 100


@pytest.mark.parametrize("build", [np.array, list, tuple, lambda rates: dict(enumerate(rates))])
def test_an_equal_parameter_costs_no_restart(build):
    times = []
    solver = started(lambda t, y, rates: times.append(t) or -rates[0] * y)
    for t in np.linspace(0.01, 1, 100):
        solver.set_f_params(build([1.0])).integrate(t)
    assert len(times) < 100
    assert_allclose(solver.set_f_params(build([2.0])).integrate(2), [np.exp(-3)], 1e-7)


@pytest.mark.parametrize("jit", [False, True])
def test_an_equal_parameter_takes_the_place_of_the_old_one(jit):
    solver = started(lambda t, y, inflow: inflow, 0.0, jit=jit)
    for t in np.linspace(0.01, 1, 100):
        inflow = np.ones(1)
        solver.set_f_params(inflow).integrate(t)
    inflow[0] = 2
    assert_allclose(solver.integrate(2), [3], 1e-9)


def test_a_table_is_watched_only_in_part():
    table = [[0.0] * 100 for _ in range(100)]
    inputs = Inputs(decay, (table,), 1)
    assert len(inputs._places) <= MOST_ITEMS
    table[0][0] = 1.0
    assert inputs.have_changed()


def test_watching_leaves_a_defaultdict_alone():
    inflows = defaultdict(float, tap=1.0)
    solver = started(lambda t, y: sum(inflows.values()), 0.0)
    solver.integrate(1)
    del inflows["tap"]
    assert_allclose(solver.integrate(2), [1])
    assert not inflows


def test_a_parameter_may_make_up_its_attributes():
    class Rates:
        __slots__ = ()

        def __getattr__(self, name):
            return {"decay": 2.0}[name]

    rates = Rates()
    assert_allclose(started(lambda t, y: -rates.decay * y).integrate(1), [np.exp(-2)], 1e-7)


def test_single_steps_grow_while_a_parameter_keeps_changing():
    solver, exponent = started(rtol=1e-5), 0.0
    for _ in range(100):
        before, rate = solver.t, 1 + 1e-6 * solver.t
        solver.set_f_params(rate).integrate(5, step=True)
        exponent += rate * (solver.t - before)
    assert solver.t > 5
    assert_allclose(solver.y, [np.exp(-exponent)], 1e-3, 1e-11)


@pytest.mark.parametrize("dt", [0.05, 1.0, 7.0, 21.0])
def test_jit_finds_short_pulses(dt):
    solver = ode(lambda t, y: 1e3 * (t % 1 < 1e-3), jit=True).set_initial_value(0)
    for t in dt * np.arange(1, round(21 / dt) + 1):
        solver.integrate(t)
    assert_allclose(solver.y, [21], 1e-9)


def test_jit_of_the_integrator_comes_before_that_of_the_constructor():
    times = []
    solver = ode(logging(decay, times), jit=True).set_initial_value(1)
    for t, (name, jit) in enumerate([("vode", False), ("vode", "auto"), ("dopri5", "auto")], 1):
        assert_allclose(solver.set_integrator(name, jit=jit).integrate(t), [np.exp(-t)], 1e-5)
        assert max(times) == t


@pytest.mark.parametrize("name", ["vode", "dopri5"])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_goes_on_by_itself(name, duplicate):
    solver = started(name=name).set_f_params(2.0)
    solver.integrate(1)
    other = duplicate(solver)
    assert other.get_return_code() == solver.get_return_code()
    assert_allclose(other.integrate(3), [np.exp(-6)], 1e-7)
    assert_allclose(solver.integrate(2), [np.exp(-4)], 1e-7)


@pytest.mark.parametrize("name", ALL)
def test_a_shallow_copy_can_start_afresh_and_take_turns_with_its_original(name):
    solver = started(name=name)
    solver.integrate(1)
    other = copy.copy(solver).set_initial_value(5.0)
    for t in 2, 3:
        assert_allclose(other.integrate(t), [5 * np.exp(-t)], 1e-7)
        assert_allclose(solver.integrate(t), [np.exp(-t)], 1e-7)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ALL)
def test_a_script_may_silence_fortran_and_step_by_a_limit_of_one(name):
    solver, calls = started(name=name, nsteps=1), 0
    solver._integrator.iwork[2] = -1
    while solver.t < 1 and calls < 1000:
        solver.integrate(1, step=True)
        calls += 1
    assert 1 < calls < 1000
    assert_allclose(solver.y, [np.exp(-solver.t)], 1e-7)
    with pytest.raises(NotImplementedError, match="`stats`"):
        solver._integrator.iwork[10]
    with pytest.raises(NotImplementedError, match="`set_integrator`"):
        solver._integrator.iwork[5] = 10_000


def test_a_subclass_can_be_its_own_model():
    class Decay(ode):
        def __init__(self):
            self.rate = 1.0
            super().__init__(self.slope)

        def slope(self, t, y):
            return -self.rate * y

        def integrate(self, t):
            self.rate = float(t)
            return super().integrate(t)

    solver = Decay().set_initial_value(1)
    solver.integrate(1)
    assert_allclose(solver.integrate(2), [np.exp(-3)], 1e-5)
    assert ode[float].__origin__ is ode and issubclass(complex_ode, ode)
