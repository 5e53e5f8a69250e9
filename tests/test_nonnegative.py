"""Components that must not be negative."""

import numpy as np
import pytest
from models import compiled_robertson, decay
from numpy.testing import assert_allclose

from nordsieck import solve_ivp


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


@pytest.mark.parametrize("seed", range(10))
def test_bounds_cost_stiff_kinetics_little(seed):
    random = np.random.default_rng(seed)
    rates = 10 ** random.uniform(-3, 5, (6, 6)) * (random.random((6, 6)) < 0.4) * (1 - np.eye(6))
    rates -= np.diag(rates.sum(axis=0) + 10 ** random.uniform(-4, 1, 6))
    plain, bounded = (
        solve_ivp(
            lambda t, y: rates @ y, (0, 1e5), np.eye(6)[0], t_eval=np.logspace(-2, 5, 8),
            rtol=1e-5, atol=1e-10, nonnegative=flag,
        )
        for flag in (False, True)
    )  # fmt: skip
    assert bounded.stats.calls < 1.3 * plain.stats.calls
    assert_allclose(bounded.y, plain.y, rtol=1e-3, atol=1e-9)


def test_a_constraint_that_needs_a_negative_value_names_the_option():
    def fun(t, y):
        return [-1, y[1] - y[0] + 0.5]

    result = solve_ivp(fun, (0, 2), [1, 0.5], mass=np.diag([1, 0]), nonnegative=True)
    assert "`nonnegative`" in result.message and np.isclose(result.t[-1], 0.5, atol=1e-4)


@pytest.mark.parametrize("jit", [False, True])
def test_a_component_that_rests_on_its_bound_costs_bdf_no_steps(jit):
    def fun(t, y):
        return [0.05 - 2 * y[0] + y[2], y[0] - y[1] - 0.1, y[1] - 1e3 * y[2]]

    options = {"nonnegative": True, "jit": jit, "rtol": 1e-8, "atol": 1e-10, "step_limit": 1000}
    result = solve_ivp(fun, (0, 1e8), [1, 1, 1], "bdf", **options)
    assert result.success
    assert_allclose(result.y[:, -1], [0.025, 0, 0], atol=1e-9)


def test_a_given_jacobian_need_not_know_of_the_bounds():
    def fun(t, y):
        return [1e4 * (y[1] - 0.5 - y[0]), 0.5 + np.sin(t) - y[1] - y[0]]

    options = {"nonnegative": True, "rtol": 1e-7, "atol": 1e-10, "step_limit": 2000}
    plain, given = (
        solve_ivp(fun, (0, 20), [0.1, 0.1], "bdf", jac=jac, **options)
        for jac in (None, lambda t, y: [[-1e4, 1e4], [-1, -1]])
    )
    assert plain.success and given.success
    assert_allclose(given.y[:, -1], plain.y[:, -1], atol=1e-5)


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("rtol", [1e-3, 1e-5, 1e-7])
def test_a_differential_variable_of_a_dae_rests_on_its_bound(jit, rtol):
    def fun(t, y):
        return [y[1] - 0.5 - y[0], np.sin(t) ** 2 - y[1]]

    options = {"mass": np.diag([1, 0]), "nonnegative": [0], "rtol": rtol, "atol": rtol / 1000}
    result = solve_ivp(fun, (0, 8.2), [0.1, 0], jit=jit, **options)
    released = 9 * np.pi / 4  # from where y' = −cos(2t)/2 − y
    exact = 0.2 * np.exp(released - 8.2) - 0.1 * np.cos(16.4) - 0.2 * np.sin(16.4)
    assert result.stats.steps < 1000
    assert_allclose(result.y[0, -1], exact, 30 * rtol)


@pytest.mark.parametrize("method", ["bdf", "mebdf"])
@pytest.mark.parametrize("seed", range(12))
def test_a_dae_rests_on_its_bounds_as_its_reduced_equations_do(seed, method):
    random = np.random.default_rng(seed)
    matrix, (inflow, coupling) = (
        0.7 * random.normal(size=(3, 3)) - 2 * np.eye(3),
        random.normal(0, 0.5, (2, 3)),
    )
    frequencies, y0 = random.uniform(0.5, 2, 3), random.random(3)

    def reduced(t, y, z=None):
        z = 0.3 * y.sum() if z is None else z
        return matrix @ y + inflow + np.sin(frequencies * t) + coupling * z

    def fun(t, y):
        return [*reduced(t, y[:3], y[3]), y[3] - 0.3 * y[:3].sum()]

    options = {"nonnegative": [0, 1, 2], "rtol": 1e-7, "atol": 1e-10, "step_limit": 4000}
    dae = solve_ivp(fun, (0, 8), [*y0, 0], method, mass=np.diag([1, 1, 1, 0]), **options)
    assert dae.success
    assert_allclose(dae.y[:3, -1], solve_ivp(reduced, (0, 8), y0, **options).y[:, -1], atol=1e-5)
