"""The y and y' from which a DAE sets out, and the reasons given when there are none."""

import numpy as np
import pytest
from dae_problems import (
    FINE,
    FORMS,
    HYPERBOLA,
    IMPLICIT_FORMS,
    PENDULUMS,
    differentiator,
    solve_as,
    swing,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from models import robertson
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import brentq

from nordsieck import Solver, solve_dae, solve_ivp

ONE_CONSTRAINT, TWO_CONSTRAINTS = np.diag([1.0, 0]), np.diag([1.0, 0, 0])
forms = pytest.mark.parametrize("form", FORMS)
implicit_forms = pytest.mark.parametrize("form", IMPLICIT_FORMS)
seeds = st.integers(0, 2**32 - 1)


def mixing(random, n):
    return np.linalg.qr(random.normal(size=(n, n)))[0] * random.uniform(0.5, 2, n)


@forms
@settings(max_examples=25)
@given(seeds, st.integers(0, 8), st.integers(0, 6), st.integers(-9, 9))
def test_index_one_is_found_behind_any_rows_columns_and_units(form, seed, rows, columns, speed):
    """x' = A·x and z = C·x. Whatever z is guessed to be, x stays."""
    random, rate = np.random.default_rng(seed), 10.0 ** (0 if form == "varying" else speed)
    m, k = random.integers(1, 5, 2)
    a, c = random.normal(size=(m, m)) - 2 * np.eye(m), random.normal(size=(k, m))
    left = 10 ** random.uniform(-rows, rows, (m + k, 1)) * mixing(random, m + k)
    right, units = mixing(random, m + k), 10 ** random.uniform(-columns, columns, m + k)
    jac = left @ np.block([[a, np.zeros((m, k))], [c, -np.eye(k)]]) @ right / units
    mass, guess = left[:, :m] @ right[:m] / units / rate, random.normal(size=m + k)
    result = solve_as(
        form, lambda t, y: jac @ y, mass, (0, 1 / rate), units * np.linalg.solve(right, guess),
        rtol=1e-6, atol=1e-8 * units,
    )  # fmt: skip
    assert result.success, result.message
    for column, x, error in (0, guess[:m], 1e-6), (-1, expm(a) @ guess[:m], 1e-4):
        assert_allclose(right @ (result.y[:, column] / units), np.r_[x, c @ x], atol=error)
    assert result.stats.steps < 200


@settings(max_examples=25)
@given(seeds, st.sampled_from(["dense", "sparse", "gmres"]))
def test_the_first_slope_follows_the_constraints(seed, name):
    random = np.random.default_rng(seed)
    left, (x, z, drift) = mixing(random, 2), random.uniform(-2, 2, 3)

    def residual(t, y, yp):
        return left @ [yp[0] - y[1], np.sinh(y[1]) - y[0] - drift * t]

    solver = Solver(residual, 0, [x, z], 1, yp0=random.normal(size=2), linear_solver=name, **FINE)
    root = np.arcsinh(x)
    assert_allclose(solver.y, [x, root], atol=1e-7)
    assert_allclose(solver.yp, [root, (root + drift) / np.cosh(root)], atol=1e-4)


@forms
def test_a_consistent_start_and_the_differential_variables_are_kept_exactly(form):
    assert_array_equal(HYPERBOLA.solve(form, (0, 1), [0.5, 0.25]).y[:, 0], [0.5, 0.25])
    assert HYPERBOLA.solve(form, (0, 1), [0.3, 77]).y[0, 0] == 0.3


def test_the_callers_arrays_are_left_alone():
    y0, yp0 = np.array([1.0, 5]), np.array([3.0, 4])
    solve_dae(lambda t, y, yp: [yp[0] + y[1], y[1] - y[0]], (0, 1), y0, yp0)
    assert_array_equal([y0, yp0], [[1, 5], [3, 4]])


@pytest.mark.parametrize("dae", [HYPERBOLA, *PENDULUMS.values()], ids=["1", "2", "3"])
@pytest.mark.parametrize("span", [(1, 2), (2, 1), (1, 1.001)])
def test_a_start_asks_for_no_time_outside_the_span(dae, span):
    def watched(t, y):
        assert min(span) <= t <= max(span)
        return dae.fun(t, y)

    assert dae._replace(fun=watched).solve("residual", span).success


@pytest.mark.parametrize("t0", [0, -1e6, 1.7e9])
def test_the_first_slope_at_any_time(t0):
    result = solve_dae(lambda t, y, yp: [yp[0] + y[1], y[1] - y[0] ** 2], (t0, t0 + 1), [1, 0])
    assert_allclose(result.yp[:, 0], [-1, -2], rtol=1e-4)


def diode(z):
    return (5 - z) / 1e3 - 1e-14 * np.expm1(z / 0.026)


@implicit_forms
@pytest.mark.parametrize(
    ("constraint", "guess", "root"),
    [
        (lambda z: z - 1e9, 0, 1e9),
        (lambda z: z**3 - 8, 0, 2),
        (lambda z: np.arctan(z - 1), 30, 1),
        (lambda z: z * z - 4, -0.1, -2),
        (diode, 0, brentq(diode, 0, 1)),
        (diode, 12, brentq(diode, 0, 1)),
    ],
)
def test_distant_guesses(form, constraint, guess, root):
    with np.errstate(over="ignore"):
        result = solve_as(
            form, lambda t, y: [-y[0], constraint(y[1])], ONE_CONSTRAINT, (0, 1), [1, guess]
        )
    assert result.success
    assert_allclose(result.y[:, 0], [1, root], rtol=1e-6)


@pytest.mark.parametrize(
    "guess",
    [-1, 100, -1e4, 0],
)
@pytest.mark.parametrize(
    "equation",
    [lambda t, y, yp: yp**3 + y**3, lambda t, y, yp: yp * abs(yp) + y * y],
    ids=["cube", "drag"],
)
def test_a_variable_whose_slope_appears_keeps_its_value(equation, guess):
    result = solve_dae(equation, (0, 1), [1], [guess])
    assert result.success
    assert_allclose([result.y[0, 0], result.yp[0, 0]], [1, -1], rtol=1e-5)


@forms
def test_a_nonnegative_variable_may_be_moved_to_zero(form):
    def balance(t, y):
        return *robertson(t, y)[:2], y.sum() - 1

    result = solve_as(form, balance, np.diag([1.0, 1, 0]), (0, 1), [1, 0, 0.3], nonnegative=True)
    assert result.success
    assert_allclose(result.y[:, 0], [1, 0, 0], atol=1e-9)


@forms
@pytest.mark.parametrize("inertia", [1e-18, 1e-9, 1e12])
def test_a_small_or_large_mass_is_still_a_mass(form, inertia):
    def lagging(t, y):
        return [-y[0], y[0] - y[1], y[2] - y[1]]

    result = solve_as(form, lagging, np.diag([1, inertia, 0]), (0, 1), [1, 3, 0])
    assert_allclose(result.y[:, 0], [1, 3, 3])
    assert_allclose(result.y[2, -1], 3 if inertia > 1 else np.exp(-1), rtol=2e-3)


@forms
@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-8])
def test_nearly_dependent_constraints_are_accepted(form, gap):
    def close(t, y):
        return [-y[0], y[1] + y[2] - 3 * y[0], y[1] + (1 + gap) * y[2] - (3 + 2 * gap) * y[0]]

    result = solve_as(form, close, TWO_CONSTRAINTS, (0, 1), [1, 0, 0])
    assert result.success
    assert_allclose(result.y, np.outer([1, 1, 2], np.exp(-result.t)), rtol=2e-3)
    assert result.stats.calls < (2000 if form == "varying" else 400)  # where J changes


@implicit_forms
@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (lambda a, b: [a - 1, b * b + 1], "no solution near the given state"),
        (lambda a, b: [a + b - 1, 2 * a + 2 * b - 2], "do not determine all the variables"),
        (lambda a, b: [a - 1, 0], "do not determine all the variables"),
        (lambda a, b: [a - 1, np.nan], "not finite in component 2"),
    ],
)
def test_a_start_that_fails_says_why_and_keeps_the_state(form, constraints, words):
    def fun(t, y):
        return [-y[0], *constraints(y[1], y[2])]

    result = solve_as(form, fun, TWO_CONSTRAINTS, (0, 1), [1, 2, 3])
    assert result.status == -1
    assert words in result.message
    assert_array_equal(result.y, [[1], [2], [3]])


@pytest.mark.parametrize(
    ("equation", "guess"),
    [(lambda t, y, yp: np.log(yp / y), 0), (lambda t, y, yp: np.tanh(yp) + np.tanh(y), 100)],
    ids=["log", "tanh"],
)
def test_a_poor_guess_of_the_slope_is_named(equation, guess):
    with np.errstate(divide="ignore"):
        result = solve_dae(equation, (0, 1), [1], [guess])
    assert result.success or "`yp0`" in result.message


def test_a_mass_that_is_not_finite_is_named():
    assert "`mass`" in solve_ivp(lambda t, y: -y, (0, 1), [1], mass=lambda t, y: [[np.nan]]).message


@forms
def test_a_jump_to_where_there_is_no_solution_ends_the_run(form):
    def rooted(t, y):
        return [-y[0], y[1] ** 2 - y[0]]

    result = solve_as(form, rooted, ONE_CONSTRAINT, (0, 2), [1, 1], jumps=[(1, [-5, 0])])
    assert (result.status, result.t[-1]) == (-1, 1)
    assert "No consistent start was found at t = 1.0" in result.message


@forms
@pytest.mark.parametrize("index", [2, 3])
@pytest.mark.parametrize(
    ("y0", "start"),
    [
        ([0.6, -0.8, 0.8, 0.6, 100], [0.6, -0.8, 0.8, 0.6, 1.8]),
        ([0.6, -0.8, 1, 0, 0], [0.6, -0.8, 0.64, 0.48, 1.44]),
        ([0, -1, 0, 0, 0], [0, -1, 0, 0, 1]),
    ],
    ids=["tension", "velocity", "rest"],
)
def test_hidden_constraints_are_met(form, index, y0, start):
    result = PENDULUMS[index].solve(form, (0, 1), y0, **FINE)
    assert result.success
    assert_allclose(result.y[:, 0], start, atol=1e-3)
    _, z, u, w, _ = result.y
    assert np.ptp((u * u + w * w) / 2 + z) < 2e-4


@forms
def test_a_position_is_put_on_its_constraint(form):
    result = PENDULUMS[3].solve(form, (0, 1), [1.1, 0, 0, 0, 0], **FINE)
    assert PENDULUMS[3].errors(result)[:4].max() < 1e-4


@forms
@pytest.mark.parametrize("index", [2, 3])
def test_a_start_that_the_constraints_fix_ignores_y0(form, index):
    dae = differentiator(index)
    assert_allclose(dae.solve(form, (1, 2), [5] * index, **FINE).y[:, 0], dae.exact(1), atol=1e-3)


def test_a_small_error_in_the_velocity_is_corrected():
    start = PENDULUMS[3].solve("constant", (0, 1), [0.6, -0.8, 1e-3, 0, 0], **FINE).y[:, 0]
    assert abs(start[:2] @ start[2:4]) < 1e-5


@pytest.mark.parametrize("index", [2, 3])
@settings(max_examples=20)
@given(seeds)
def test_a_disturbed_pendulum_goes_on_from_the_start_that_it_reports(index, seed):
    random = np.random.default_rng(seed)
    y0 = swing(random.uniform(0, 7)) + random.normal(size=5) * 10 ** random.uniform(-6, -0.5)
    result = PENDULUMS[index].solve("constant", (0, 1), y0, **FINE)
    assert result.success, result.message
    _, z, u, w, _ = result.y
    assert abs(PENDULUMS[index].fun(0, result.y)[4]).max() < 1e-5
    assert np.ptp((u * u + w * w) / 2 + z) < 2e-3


def test_a_constraint_of_higher_index_that_cannot_be_met_is_refused():
    def impossible(t, y, yp):
        return [yp[0] - y[1], y[0] ** 2 + 1]

    result = solve_dae(impossible, (0, 1), [1, 0], index=[1, 2])
    assert (result.status, "`index`" in result.message) == (-1, True)


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("lag", [1, 1e-6, 1e-13])
def test_slow_slopes_are_found_beside_a_quick_mode(lag, jit):
    def residual(t, y, yp):
        return [yp[0] + y[0], y[1] - yp[0] ** 2, yp[2] ** 3 + yp[2] + 10, lag * yp[3] + y[3]]

    result = solve_dae(residual, (0, 1), [1, 0, 0, 0], jit=jit)
    assert_allclose(result.y[:, 0], [1, 1, 0, 0], 1e-3)
    assert_allclose(result.yp[[0, 2], 0], [-1, -2], 1e-3)
    assert_allclose(result.y[:, -1], [np.exp(-1), np.exp(-2), -2, 0], 1e-2)


@pytest.mark.parametrize("seed", [1, 4, 5, 7])
def test_sparse_factors_find_constraints_that_are_sums_of_stiff_rows(seed):
    random, n = np.random.default_rng(seed), 100

    def near_identity():
        others = random.uniform(-0.2, 0.2, (4, n))
        return sparse.eye(n) + sparse.diags_array(others, offsets=[-7, -1, 1, 7], shape=(n, n))

    has_mass = 1.0 * (random.random(n) < 0.5)
    rates, rows = 10 ** (has_mass * random.uniform(0, 7, n)), near_identity()
    mass, jac = rows @ sparse.diags(has_mass), -rows @ sparse.diags(rates) @ near_identity()
    result = solve_ivp(
        lambda t, y: jac @ (y - 1 - t) + mass @ np.ones(n), (0, 1), has_mass,
        mass=mass, jac=jac, linear_solver="sparse",
    )  # fmt: skip
    assert result.success
    assert_allclose(result.y[:, [0, -1]], np.tile([1, 2], (n, 1)), 1e-3)
