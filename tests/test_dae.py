"""Residuals, and a mass that varies, at index 1."""

import ctypes
import pickle

import numpy as np
import pytest
from dae_problems import (
    FINE,
    HYPERBOLA,
    IMPLICIT_FORMS,
    LINEAR_SOLVERS,
    assert_pickling_and_reset_change_nothing,
    hints,
    rod,
    tolerances,
)
from models import ROBERTSON_AT_40, TIGHT, decay, event, robertson
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import LowLevelCallable, integrate, optimize, sparse

from nordsieck import (
    BDF,
    IntegrationError,
    Solver,
    solve_adjoint,
    solve_dae,
    solve_ensemble,
    solve_ivp,
    steady_state,
)

forms = pytest.mark.parametrize("form", IMPLICIT_FORMS)


def residual(t, y, yp, k=1.0):
    return yp[0] + k * y[1], y[1] - y[0] ** 2


def fill_residual(t, y, yp, out, k):
    out[0], out[1] = yp[0] + k * y[1], y[1] - y[0] ** 2


def mass(t, y, k=1.0):
    return np.array([[(1 + y[0] ** 2) / k, 0.0], [0.0, 0.0]])


def force(t, y, k=1.0):
    return np.array([-(1 + y[0] ** 2) * y[1], y[1] - y[0] ** 2])


def fill_force(t, y, out, k):
    out[0], out[1] = -(1 + y[0] ** 2) * y[1], y[1] - y[0] ** 2


def slope_at(y):
    """Of the hyperbola that all of those describe."""
    return np.array([-(y[0] ** 2), -2 * y[0] ** 3])


def solve_hyperbola(form, span=(0, 3), y0=(1, 5), **options):
    fun, fill = (residual, fill_residual) if form == "residual" else (force, fill_force)
    fun, options = fill if options.get("inplace") else fun, FINE | options
    if form == "residual":
        return solve_dae(fun, span, y0, **options)
    return solve_ivp(fun, span, y0, mass=mass, **options)


def make_solver(form, **options):
    fun, own = (residual, {"yp0": 0}) if form == "residual" else (force, {"mass": mass})
    return Solver(fun, 0, [1, 5], 3, **own, **FINE, **options)


@forms
@pytest.mark.parametrize(("rtol", "calls"), [(1e-3, 200), (1e-6, 370), (1e-9, 750), (1e-12, 1900)])
def test_error_falls_with_the_tolerance(form, rtol, calls):
    result = solve_hyperbola(form, **tolerances(rtol))
    assert HYPERBOLA.errors(result).max() < 3 * rtol
    assert result.stats.calls < calls


@forms
@pytest.mark.parametrize(
    ("name", "calls"), [*zip(LINEAR_SOLVERS, (260, 180, 140, 4300, 1200), strict=True)]
)
def test_every_linear_solver(form, name, calls):
    dae, jac = rod(10, 1)
    guess = dae.exact(0) * dae.mass.diagonal()
    result = dae.solve(form, (0, 1), guess, **FINE, **hints(name, dae.mass, jac, form))
    assert dae.errors(result).max() < 3e-6
    assert result.plan.linear_solver == name.replace("preconditioned", "gmres")
    assert result.stats.calls < calls


@forms
def test_a_large_system_needs_no_hints(form):
    dae, _ = rod(700, 1)
    result = dae.solve(form, (0, 1), dae.exact(0) * dae.mass.diagonal(), **FINE)
    assert dae.errors(result).max() < 3e-6
    assert result.stats.calls < 250


def test_a_mass_may_be_wider_than_the_jacobian():
    n = 300
    ring = sparse.csr_array(sparse.diags([1.0, 4, 1, 1], [-1, 0, 1, 1 - n], (n, n)))
    y0 = np.cos(np.arange(n))
    result = solve_dae(lambda t, y, yp: ring @ yp + y, (0, 1), y0, **FINE)
    inverse = np.linalg.inv(ring.toarray())
    reference = solve_ivp(lambda t, y: -inverse @ y, (0, 1), y0, **TIGHT)
    assert_allclose(result.y[:, -1], reference.y[:, -1], atol=1e-5)


def test_a_full_mass_that_depends_on_the_state(door):
    """A double pendulum keeps its energy."""

    def inertia(t, y):
        c = np.cos(y[0] - y[1])
        return np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 2, c], [0, 0, c, 1]])

    def torque(t, y):
        a, b, u, w = y
        return [u, w, -np.sin(a - b) * w * w - 2 * np.sin(a), np.sin(a - b) * u * u - np.sin(b)]

    result = door(torque, (0, 5), [1, 2, 0, 0], "bdf", mass=inertia, **TIGHT)
    a, b, u, w = result.y
    energy = u * u + w * w / 2 + np.cos(a - b) * u * w - 2 * np.cos(a) - np.cos(b)
    assert result.success
    assert np.ptp(energy) < 1e-6


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mass_may_vanish_or_appear(sign):
    def inertia(t, y):
        return [[max(sign * (1 - t), 0)]]

    def pull(t, y):
        return np.sin(t) - y + inertia(t, y)[0][0] * np.cos(t)

    result = solve_ivp(pull, (0, 3), [0.0], mass=inertia, **FINE)
    assert result.success
    assert_allclose(result.y[0], np.sin(result.t), atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"nonnegative": True}, {"jit": True}])
def test_robertson(options):
    def balance(t, y, yp):
        rates = robertson(t, y)
        return yp[0] - rates[0], yp[1] - rates[1], y.sum() - 1

    result = solve_dae(balance, (0, 1e11), [1, 0, 0], t_eval=[40, 1e11], **options)
    assert_allclose(result.y[:, 0], ROBERTSON_AT_40, rtol=1e-2)
    assert_allclose(result.y[:, 1], [2.08334e-8, 8.33336e-14, 1], rtol=0.1)
    assert result.stats.steps < 500


@pytest.mark.parametrize("guess", [0, -1, 5])
@pytest.mark.parametrize(
    "equation",
    [
        lambda t, y, yp: yp**3 + yp + y**3 + y,
        lambda t, y, yp: np.exp(yp) - np.exp(-y),
        lambda t, y, yp: np.arctan(yp + y),
    ],
    ids=["cubic", "exp", "arctan"],
)
def test_equations_that_are_nonlinear_in_the_slope(equation, guess):
    with np.errstate(over="ignore"):
        result = solve_dae(equation, (0, 3), [1], [guess], **FINE)
    assert result.success
    assert_allclose(result.y[0], np.exp(-result.t), atol=3e-6)
    assert_allclose(result.yp, -result.y, atol=2e-4)
    assert result.stats.calls < 320


def test_weissingers_equation():
    def equation(t, y, yp):
        return t * y**2 * yp**3 - y**3 * yp**2 + t * (t * t + 1) * yp - t * t * y

    result = solve_dae(equation, (1, 10), [np.sqrt(1.5)], **FINE)
    assert result.success
    assert_allclose(result.y[0], np.sqrt(result.t**2 + 0.5), rtol=1e-5)


def test_a_run_ends_where_the_slope_ceases_to_exist():
    result = solve_dae(lambda t, y, yp: yp**2 - (1 - t), (0, 1.02), [1], [1], step_limit=2000)
    assert not result.success
    assert result.t[-1] == pytest.approx(1, abs=5e-3)


def test_a_run_ends_at_a_fold_or_a_pole():
    result = solve_dae(lambda t, y, yp: [yp[0] + 1, y[1] ** 2 - y[0]], (0, 2), [1, 1], **FINE)
    assert (result.status, "fold" in result.message) == (-1, True)
    assert result.t[-1] == pytest.approx(1, abs=1e-5)
    result = solve_dae(lambda t, y, yp: yp - y * y, (0, 2), [1])
    assert (result.status, "blows up" in result.message) == (-1, True)


def test_a_residual_that_turns_to_nan_is_reported_so():
    result = solve_dae(lambda t, y, yp: yp + y + (np.nan if t > 0.5 else 0), (0, 1), [1])
    assert "finite" in result.message or "NaN" in result.message


@forms
@pytest.mark.parametrize("inplace", [False, True])
@pytest.mark.parametrize("jit", [False, True, "auto"])
def test_every_kind_of_callback_takes_args(form, inplace, jit):
    for k in 2.0, 0.5:
        result = solve_hyperbola(form, args=(k,), inplace=inplace, jit=jit)
        assert_allclose(result.y, HYPERBOLA.exact(k * result.t), atol=3e-6)
        assert result.success
        assert result.plan.fun == ("captured" if jit else "python")


def test_auto_runs_in_python_what_it_cannot_capture():
    def opaque(t, y, yp):
        print(end="")
        return residual(t, y, yp)

    result = solve_dae(opaque, (0, 3), [1, 5], jit="auto", **FINE)
    assert HYPERBOLA.errors(result).max() < 3e-6
    assert result.plan.fun == "python"


def test_a_residual_compiled_by_numba():
    compiled = njit(residual)
    result = solve_dae(compiled, (0, 3), [1, 5], args=(2.0,), **FINE)
    assert_allclose(result.y[:, -1], HYPERBOLA.exact(6), atol=3e-6)
    with pytest.raises(TypeError, match="a residual"):
        njit(lambda solver: solver.step())(Solver(compiled, 0, [1, 5], yp0=0, args=(2.0,)))


def test_a_mass_compiled_by_numba():
    result = solve_ivp(
        njit(decay), (0, 1), [1], mass=njit(lambda t, y: y.reshape(1, 1) * 2), **FINE
    )
    assert_allclose(result.y[0, -1], 0.5, rtol=1e-5)


def test_a_residual_may_write_to_the_slope_that_it_is_given():
    result = solve_dae(lambda t, y, yp: np.add(yp, y, out=yp), (0, 1), [1], **FINE)
    assert_allclose([result.y[0, -1], -result.yp[0, -1]], np.exp(-1), rtol=1e-5)


@pytest.mark.parametrize("name", ["dense", "banded", "sparse"])
@pytest.mark.parametrize("kind", [lambda a: a.toarray(), sparse.csc_array], ids=["dense", "sparse"])
def test_a_given_jacobian(name, kind):
    dae, jac = rod(10, 1)
    options, pair = FINE | hints(name, dae.mass, jac, "residual"), (kind(-jac), kind(dae.mass))
    for result in (
        dae.solve("residual", (0, 1), jac=pair, **options),
        dae.solve("residual", (0, 1), jac=lambda t, y, yp: pair, **options),
        dae.solve("varying", (0, 1), jac=lambda t, y: kind(jac) * (2 + np.sin(t)), **options),
    ):
        assert dae.errors(result).max() < 3e-6
        assert (result.plan.jacobian, result.plan.linear_solver) == ("given", name)
        assert result.stats.calls < 130


def test_a_jacobian_is_given_the_slope_and_args():
    def equation(t, y, yp, k):
        return yp**3 + (k * y) ** 3

    def jac(t, y, yp, k):
        return [3 * k**3 * y**2], [3 * yp**2]

    result = solve_dae(equation, (0, 2), [1], [-1], args=(2,), jac=jac, **FINE)
    assert_allclose(result.y[0, -1], np.exp(-4), rtol=3e-5)
    assert result.stats.calls < 300


@pytest.mark.parametrize("span", [(0, 3), (3, 0)])
@pytest.mark.parametrize("count", [None, 50])
def test_the_slope_and_the_dense_output_are_accurate(span, count):
    times, guess = count and np.linspace(*span, count), [HYPERBOLA.exact(span[0])[0], 5]
    result = solve_hyperbola("residual", span, guess, t_eval=times, dense_output=True, **TIGHT)
    assert HYPERBOLA.errors(result).max() < 1e-6
    assert_allclose(result.yp, slope_at(result.y), atol=2e-4)  # √rtol, at order 1
    assert_allclose(result.yp[:, 0], slope_at(result.y[:, 0]), rtol=1e-6)
    between = np.linspace(0, 3, 101)
    assert_allclose(result.sol(between), HYPERBOLA.exact(between), atol=1e-6)


@forms
@pytest.mark.parametrize("span", [(0, 3), (3, 0)])
def test_an_event_on_an_algebraic_variable(form, span):
    quarter = event(lambda t, y: y[1] - 0.25, terminal=True)
    result = solve_hyperbola(form, span, HYPERBOLA.exact(span[0]), events=quarter)
    assert result.status == 1
    assert_allclose([result.t[-1], *result.t_events[0]], 1, atol=2e-5)
    assert_allclose(result.y_events[0], [[0.5, 0.25]], atol=1e-5)


@forms
def test_actions_and_jumps_leave_consistent_states_and_slopes(form):
    refill = event(lambda t, y: y[0] - 0.5, direction=-1, action=lambda t, y: [1, y[1]])
    result = solve_hyperbola(form, events=refill, jumps=[(1.5, [4 / 3, 0])], **TIGHT)
    assert_allclose(result.t_events[0][0], 1, rtol=1e-6)
    after = np.flatnonzero(np.diff(result.t) == 0)[:2] + 1
    assert_allclose(result.y[:, after], [[1, 2], [1, 4]], rtol=1e-6)
    assert_allclose(result.y[1], result.y[0] ** 2, rtol=1e-7)
    if form == "residual":
        assert_allclose(result.yp, slope_at(result.y), rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "steps"), [({"tstops": [1]}, 70), ({"jit": True}, 70), ({}, 240)]
)
def test_a_constraint_that_switches(options, steps):
    def switched(t, y, yp):
        return [yp[0] - y[1], y[1] - np.where(t > 1, 1, 0)]

    result = solve_dae(switched, (0, 3), [0, 5], **FINE, **options)
    assert_allclose(result.y[:, -1], [2, 1], atol=1e-5)
    assert result.stats.steps < steps


def either_way(t, y, yp):
    return yp**2 - y**2


def test_a_restart_keeps_to_its_branch_of_the_slope():
    for sign in 1, -1:
        result = solve_dae(either_way, (0, 1), [1], [sign], tstops=[0.5], **FINE)
        assert_allclose(result.y[0, -1], np.exp(sign), rtol=1e-5)


@forms
def test_a_component_that_is_driven_below_zero_rests_there_or_ends_the_run(form):
    drained = HYPERBOLA._replace(fun=lambda t, y: [-2, y[1] - y[0] - 1])
    result = drained.solve(form, (0, 1), [1, 0], nonnegative=True, step_limit=500)
    assert_allclose(result.y[:, -1], [0, 1], atol=1e-5)
    if form == "constant":
        assert result.success
    else:
        assert "going negative" in result.message
        assert result.t[-1] == pytest.approx(0.5, abs=1e-4)


@forms
@pytest.mark.parametrize("name", ["dense", "sparse", "gmres"])
def test_complex_states(form, name):
    turning = HYPERBOLA._replace(
        fun=lambda t, y: [1j * y[1], 1j * y[1] + y[0]],
        mass=np.diag([1j, 0]),
        exact=lambda t: np.array([np.exp(1j * t), 1j * np.exp(1j * t)]),
    )
    result = turning.solve(form, (0, 3), [1 + 0j, 7], linear_solver=name, **FINE)
    assert turning.errors(result).max() < 2e-5


@pytest.mark.parametrize("jit", [False, True])
def test_shaped_states(jit):
    start = np.array([1, 0.5, 0.25])
    result = solve_dae(residual, (0, 1), [start, 0 * start], np.ones((2, 3)), jit=jit, **FINE)
    assert result.y.shape == result.yp.shape == (2, 3, len(result.t))
    assert_allclose(result.y[..., -1], HYPERBOLA.exact(1 / start), atol=3e-6)
    assert_allclose(result.yp, slope_at(result.y), atol=3e-4)
    inertia = np.diag([1.0, 2, 3, 4])
    result = solve_ivp(decay, (0, 1), np.ones((2, 2)), mass=lambda t, y: inertia, jit=jit, **FINE)
    assert_allclose(result.y[..., -1], np.exp(-1 / np.array([[1, 2], [3, 4]])), rtol=1e-5)


def test_the_least_of_problems():
    assert solve_dae(lambda t, y, yp: yp + y, (0, 1), 1.0).yp.ndim == 1
    assert solve_dae(residual, (0, 1), [1, 5], t_eval=[]).success
    assert_allclose(solve_dae(residual, (0, 0), [1, 5]).yp[:, 0], [-1, -2], rtol=1e-5)
    result = solve_dae(lambda t, y, yp: y - np.sin(t), (0, 10), [7], **FINE)
    assert_allclose([result.y[0], result.yp[0]], [np.sin(result.t), np.cos(result.t)], atol=1e-4)


def test_a_solver_takes_the_steps_of_solve_dae():
    solver, result = make_solver("residual"), solve_hyperbola("residual")
    for k, t in enumerate(result.t):
        assert solver.t == t
        assert_allclose([solver.y, solver.yp], [result.y[:, k], result.yp[:, k]], rtol=1e-13)
        if t < 3:
            solver.step()


def test_reset_takes_a_new_guess_or_keeps_the_old():
    solver = Solver(either_way, 0, [1], yp0=[3], **FINE)
    assert_allclose(solver.advance(1), np.e, rtol=1e-5)
    for guess in {"yp0": [-3]}, {}:
        solver.reset(0, [2], **guess)
        assert_allclose(solver.yp, -2)
        assert_allclose(solver.advance(1), 2 / np.e, rtol=1e-5)
        solver = pickle.loads(pickle.dumps(solver))


def test_a_solver_recovers_from_a_start_that_failed():
    solver = Solver(lambda t, y, yp: [yp[0] + y[0], y[1] ** 2 - y[0]], 0, [-1, 1], yp0=0, **FINE)
    with pytest.raises(IntegrationError, match="consistent"):
        solver.step()
    solver.reset(0, [4, 1])
    assert_allclose(solver.advance(2), [4 / np.e**2, 2 / np.e], rtol=1e-5)


CONFIGURATIONS = [
    {},
    {"jit": True},
    {"lband": 1, "uband": 1},
    {"linear_solver": "sparse"},
    {"linear_solver": "gmres"},
]


@forms
@pytest.mark.parametrize("options", CONFIGURATIONS, ids=str)
def test_pickling_and_reset_change_nothing(form, options):
    solver = make_solver(form, tstops=[2], **options)
    assert_pickling_and_reset_change_nothing(solver, [1, 5], 3)


@forms
@pytest.mark.parametrize("options", CONFIGURATIONS, ids=str)
def test_a_call_does_not_depend_on_those_before(form, options):
    first = solve_hyperbola(form, **options)
    solve_hyperbola(form, (7, 6.9), [3, 0], **options)
    again = solve_hyperbola(form, **options)
    assert_array_equal(again.y, first.y)
    assert again.stats == first.stats


def test_a_guess_is_not_left_over_from_the_call_before():
    def branches(t, y, yp):
        return (yp - 1) * (yp - 5)

    slopes = [solve_dae(branches, (0, 1), [0], guess).yp[0, -1] for guess in (None, [6], None)]
    assert_allclose(slopes, [1, 5, 1])


def test_a_pickled_result_keeps_its_slopes():
    result = solve_hyperbola("residual", dense_output=True)
    twin = pickle.loads(pickle.dumps(result))
    assert_array_equal(twin.yp, result.yp)
    assert_array_equal(twin.sol(1.5), result.sol(1.5))


@pytest.mark.parametrize("options", [{}, {"jit": True, "lanes": True}])
def test_an_ensemble_with_a_varying_mass(options):
    members = solve_ensemble(force, (0, 3), [[1, 5], [0.5, 0]], mass=mass, **FINE, **options)
    assert_allclose(members.y[..., -1].T, HYPERBOLA.exact(np.array([3, 4])), atol=3e-6)


def test_scipys_args_reach_the_mass_or_are_refused():
    try:
        result = integrate.solve_ivp(force, (0, 3), [1, 1], BDF, mass=mass, args=(2.0,), **FINE)
    except ValueError as error:
        assert "`args`" in str(error)
    else:
        assert_allclose(result.y[:, -1], HYPERBOLA.exact(6), atol=3e-6)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"method": "adams"}, "adams"),
        ({"sensitivity": "y0"}, "`sensitivity`"),
        ({"jac": np.eye(2), "linear_solver": "gmres"}, "`jac`"),
    ],
)
@forms
def test_combinations_are_refused_by_name(form, options, name):
    with pytest.raises(ValueError, match=name):
        make_solver(form, **options)


def test_what_other_entry_points_refuse():
    varying = "cannot be combined with a function as `mass`"
    with pytest.raises(ValueError, match=f"`vectorized` {varying}"):
        solve_ivp(force, (0, 1), [1, 1], mass=mass, vectorized=True)
    with pytest.raises(ValueError, match=f"steady_state {varying}"):
        steady_state(force, [1, 1], mass=mass)
    with pytest.raises(ValueError, match=f"solve_adjoint {varying}"):
        solve_adjoint(force, (0, 1), [1, 1], t_eval=[1], args=([1.0],), mass=mass)
    with pytest.raises(ValueError, match="`mass` needs a method of nordsieck"):
        solve_ivp(force, (0, 1), [1, 1], "Radau", mass=mass)
    with pytest.raises(ValueError, match="`mass` cannot be combined with a residual"):
        Solver(residual, 0, [1, 1], yp0=0, mass=np.eye(2))
    for name, value in ("mass", np.eye(2)), ("lanes", True):
        with pytest.raises(ValueError, match=f"solve_dae cannot honour `{name}`"):
            solve_dae(residual, (0, 1), [1, 1], **{name: value})
    with pytest.raises(ValueError, match="`sensitivity` cannot be combined with a residual"):
        solve_dae(residual, (0, 1), [1, 1], sensitivity="y0")
    with pytest.raises(TypeError, match="no option `method`"):
        solve_dae(residual, (0, 1), [1, 1], method="bdf")


def test_a_c_function_is_refused():
    function = LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 0))
    with pytest.raises(ValueError, match="LowLevelCallable cannot be combined with a residual"):
        solve_dae(function, (0, 1), [1])
    with pytest.raises(ValueError, match="LowLevelCallable cannot be combined with a function"):
        solve_ivp(function, (0, 1), [1, 1], mass=mass)


def test_a_slope_belongs_to_a_residual():
    solver = make_solver("varying")
    assert not hasattr(solver, "yp")
    with pytest.raises(TypeError, match="`yp0`"):
        solver.reset(0, [1, 1], yp0=[0, 0])


@pytest.mark.parametrize("guess", [[0], [0, 0, 0], [[0, 0]], [0, np.nan], np.inf, [0, 1j], "a"])
def test_a_bad_guess_is_refused(guess):
    for call in (
        lambda: solve_dae(residual, (0, 1), [1, 1], guess),
        lambda: Solver(residual, 0, [1, 1], yp0=guess),
        lambda: make_solver("residual").reset(0, [1, 1], yp0=guess),
    ):
        with pytest.raises((TypeError, ValueError), match="`yp0`"):
            call()


@pytest.mark.parametrize("value", [[1, 2, 3], 1.0, None, [1j, 0]], ids=str)
def test_a_bad_residual_is_refused(value):
    with pytest.raises((TypeError, ValueError), match="`residual` returned"):
        solve_dae(lambda t, y, yp: value, (0, 1), [1, 1])


@pytest.mark.parametrize("value", [np.eye(2), None, [np.eye(2)] * 3, [np.eye(3)] * 2])
def test_a_bad_jacobian_is_refused(value):
    with pytest.raises(ValueError, match="`jac` must"):
        solve_dae(residual, (0, 1), [1, 1], jac=lambda t, y, yp: value)


def test_a_jacobian_that_is_not_finite_is_named():
    pair = np.full((2, 2), np.nan), np.eye(2)
    assert "`jac`" in solve_dae(residual, (0, 1), [1, 1], jac=lambda t, y, yp: pair).message


@pytest.mark.parametrize(
    "value",
    [np.ones(2), np.ones((3, 2)), np.eye(3), 2.0, None, 1j * np.eye(2)],
)
def test_a_bad_mass_is_refused(value):
    with pytest.raises((TypeError, ValueError), match="`mass`"):
        solve_ivp(decay, (0, 1), [1, 1], mass=lambda t, y: value)


@pytest.mark.parametrize("value", [[1, 2, 3], None], ids=str)
def test_a_bad_fun_beside_a_mass_is_refused(value):
    with pytest.raises(ValueError, match="`fun` returned"):
        solve_ivp(lambda t, y: value, (0, 1), [1, 1], mass=mass)


def test_a_mass_that_gains_entries_outside_its_pattern():
    n = 200
    rates, phases, coupling = np.linspace(1, 1000, n), np.arange(n), np.ones(3) * [0.4, 0, 0.4]

    def coupled(t, y, yp):
        lag = yp - np.cos(t + phases)
        inertia = lag + np.clip(t - 2, 0, 1) * np.convolve(lag, coupling, "same")
        return inertia + rates * (y - np.sin(t + phases))

    result = solve_dae(coupled, (0, 6), np.sin(phases), **FINE)
    assert_allclose(result.y[:, -1], np.sin(6 + phases), atol=1e-5)
    assert result.stats.calls < 2000


@pytest.mark.parametrize("seed", range(8))
def test_noise_far_below_the_tolerance(seed):
    random = np.random.default_rng(seed)

    def noisy(t, y, yp):
        exact = [yp[0] - y[1], yp[1] + y[0] + y[2] - y[0] ** 2, np.exp(y[2]) - np.exp(y[0] ** 2)]
        return exact + 1e-10 * random.normal(size=3)

    result = solve_dae(noisy, (0, 6), [0, 1, 0], rtol=1e-5, atol=1e-6)
    assert_allclose(result.y[0, -1], np.sin(6), atol=1e-4)
    assert result.stats.calls < 2000


def test_a_slope_may_be_linear_in_one_row_and_curved_in_another():
    result = solve_dae(lambda t, y, yp: [yp[0] + y[0] - 1 - t, yp[1] - yp[0] ** 2], (0, 1), [1, 0])
    assert_allclose(result.y[:, 0], [1, 0])
    assert_allclose(result.y[:, -1], [1 + 1 / np.e, 2 / np.e - 0.5 / np.e**2 - 0.5], atol=2e-3)


@pytest.mark.parametrize("options", [{}, {"lband": 0, "uband": 0}], ids=str)
def test_a_slope_that_is_curved_at_every_scale_leaves_the_others_alone(options):
    def mixed(t, y, yp):
        return [yp[0] * abs(yp[0]) - t, yp[1] + y[1], np.arcsin(1e4 * yp[2]) - 0.5]

    with np.errstate(invalid="ignore"):
        result = solve_dae(mixed, (0, 1), [0, 1, 1], **FINE, **options)
    assert_allclose(result.y[:, 0], [0, 1, 1])
    assert_allclose(result.y[:, -1], [2 / 3, np.exp(-1), 1 + 1e-4 * np.sin(0.5)], 1e-4)


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("sharpness", [1e2, 1e5])
def test_friction_that_levels_off_in_the_slope(sharpness, jit):
    def force(t, speed):
        return speed + 0.5 * np.tanh(sharpness * speed) - np.sin(6 * t)

    def slider(t, y, yp):
        return [force(t, yp[0]), yp[1] + y[1]]

    times = np.linspace(0, 1, 401)
    speeds = [optimize.brentq(lambda v, t: force(t, v), -1, 1, (t,)) for t in times]
    result = solve_dae(slider, (0, 1), [1, 1], rtol=1e-3, step_limit=200, jit=jit)
    assert result.success
    assert_allclose(result.y[:, -1], [1 + integrate.trapezoid(speeds, times), np.exp(-1)], 1e-2)


def test_a_curved_row_does_not_hide_the_entries_that_the_others_gain():
    """From t = 1 on, rows 10 to 29 take in the slope of the component 7 before."""
    is_coupled = (np.arange(100) >= 10) & (np.arange(100) < 30)

    def coupled(t, y, yp):
        rows = yp - 1 + (t > 1) * is_coupled * 3 * np.roll(yp, 7)
        return np.r_[yp[0] ** 3 + yp[0] - 2, rows[1:]]

    later = np.linalg.solve(np.eye(100) + 3 * np.diag(is_coupled[7:], -7), np.ones(100))
    result = solve_dae(coupled, (0, 2), np.zeros(100), tstops=[1], **FINE)
    assert_allclose(result.y[:, -1], 1 + later, 1e-5)


def test_gmres_starts_a_residual_that_is_curved_in_the_slope():
    result = solve_dae(
        lambda t, y, yp: yp + yp**3 + y + y**3, (0, 1), [1, 2], linear_solver="gmres", **FINE
    )
    assert_allclose(result.y[:, -1], np.array([1, 2]) / np.e, 1e-4)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({}, "give `jac` or `jit=True`"),
        ({"jit": False}, "give `jac` or `jit=True`"),
        ({"jit": True}, "tighten the tolerances."),
        ({"jac": lambda t, y, yp: ([[0, 0], [-1, 2 * y[1]]], np.diag([1, 0]))}, "check `jac`"),
    ],
)
def test_the_advice_at_an_impasse_suits_the_jacobian(options, advice):
    result = solve_dae(lambda t, y, yp: [yp[0] + 1, y[1] ** 2 - y[0]], (0, 2), [1, 1], **options)
    assert "no step, however short" in result.message
    assert advice in result.message


@pytest.mark.parametrize("jit", [False, True])
def test_an_empty_system(jit):
    assert solve_dae(lambda t, y, yp: yp + y, (0, 1), [], jit=jit).success


def test_a_mass_function_that_returns_a_sparse_matrix_is_captured():
    def mass(t, y):
        return sparse.diags(1 + y * y)

    result = solve_ivp(lambda t, y: -y, (0, 1), np.ones(3), mass=mass, jit=True, rtol=1e-8)
    y = result.y[:, -1]
    assert result.plan.fun == "captured"
    assert_allclose(np.log(y) + y * y / 2, -0.5, rtol=1e-4)
