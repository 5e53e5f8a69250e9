"""Fixed-step runs of y' = f(t, y)."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from nordsieck import lmm

EULER, TRAPEZOIDAL = lmm.adams_bashforth(1), lmm.adams_moulton(1)


def decay(t, y):
    return -y


def pulled(t, y, rate=1000):
    return -rate * (y - np.cos(t))


def settled(t, rate=1000):
    """The solution of `pulled` once its transient has died."""
    return rate * (rate * np.cos(t) + np.sin(t)) / (rate**2 + 1)


def alternates(values):
    return bool((values[1:] * values[:-1] < 0).all())


@pytest.mark.parametrize("start", [EULER, [1.5], lambda t: 1 + t])
def test_ab2_with_an_euler_start(start):
    t, y = lmm.integrate(lmm.adams_bashforth(2), lambda t, y: y, (0, 1), 1, h=0.5, start=start)
    assert (list(t), list(y)) == ([0, 0.5, 1], [1, 1.5, 2.375])


@pytest.mark.parametrize(
    ("method", "steps"),
    [
        (EULER, 48),
        (lmm.adams_bashforth(5), 48),
        (lmm.adams_moulton(4), 48),
        (lmm.bdf(2), 48),
        (lmm.bdf(6), 48),
        (lmm.nystrom(3), 1000),  # until then its growing parasitic mode, of size h⁴, is larger
    ],
)
@pytest.mark.parametrize("end", [1, -1])
def test_observed_order_on_a_nonlinear_problem(method, steps, end):
    def fun(t, y):
        return y * y * np.exp(-t)

    for exact in (np.exp, math.exp(end), None):
        seen = lmm.observed_order(method, fun, (0, end), 1.0, exact, steps=steps)
        assert seen == pytest.approx(method.order, abs=0.3)


@pytest.mark.parametrize("rate", [1, 1e4, 1e10])
def test_starting_values_are_accurate_at_any_stiffness(rate):
    t, y = lmm.integrate(lmm.adams_moulton(12), pulled, (0, 1.1), 0.0, h=0.1, args=(rate,))
    assert y == pytest.approx(settled(t, rate) - settled(0, rate) * np.exp(-rate * t), abs=1e-12)


@pytest.mark.parametrize(("method", "growth"), [(lmm.nystrom(2), 1), (lmm.milne_simpson(2), 1 / 3)])
def test_parasitic_root_takes_over_a_decaying_solution(method, growth):
    y = lmm.integrate(method, decay, (0, 40), 1.0, h=0.1).y
    assert alternates(y[-50:])
    assert y[-1] / y[-11] == pytest.approx(math.exp(growth), rel=0.01)


def test_trapezoidal_rule_rings_where_bdf2_damps():
    t, ringing = lmm.integrate(TRAPEZOIDAL, pulled, (0, 2), 0.0, h=0.1)
    assert alternates(ringing - settled(t))
    assert abs(ringing - settled(t))[-1] == pytest.approx((49 / 51) ** 20, rel=1e-3)
    damped = lmm.integrate(lmm.bdf(2), pulled, (0, 2), 0.0, h=0.1).y
    assert abs(damped - settled(t))[8:].max() < 1e-5


def test_method_that_is_not_zero_stable_gets_worse_with_smaller_steps():
    method = lmm.Method.from_rho([-5, 4, 1], explicit=True)
    assert lmm.observed_order(method, decay, (0, 1), 1.0, math.exp(-1), steps=10) < -10


def test_rounded_coefficients_leave_a_constant_alone():
    assert set(lmm.integrate(lmm.bdf(6), lambda t, y: 0, (0, 1), 0.1, steps=200).y) == {0.1}


def test_robertson():
    def fun(t, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-slow, slow - fast, fast]

    y = lmm.integrate(lmm.bdf(3), fun, (0, 40), [1, 0, 0], steps=200).y
    assert y[:, -1] == pytest.approx([0.7158271, 9.185535e-6, 0.2841637], rel=1e-4)
    assert y.sum(axis=0) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    "form", [lambda a: None, np.array, sparse.csr_array, lambda a: lambda *_: a]
)
@pytest.mark.parametrize("coupling", [1, 1 + 30j])
def test_stiff_system_with_every_kind_of_jacobian(form, coupling):
    a = np.array([[-1, 1], [coupling, -5000 * coupling]])
    y = lmm.integrate(lmm.bdf(2), lambda t, y: a @ y, (0, 1), [1, 0], h=0.01, jac=form(a)).y
    assert y[:, -1] == pytest.approx(expm(a)[:, 0], rel=1e-4)


def test_complex_function_that_is_not_analytic():
    y = lmm.integrate(lmm.bdf(5), lambda t, y: 1j * abs(y) ** 2 * y, (0, 1), 2.0, steps=200).y
    assert y[-1] == pytest.approx(2 * np.exp(4j), abs=1e-6)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_newton_does_not_depend_on_units(scale):
    y = lmm.integrate(lmm.bdf(1), lambda t, y: -y * (y / scale), (0, 6), scale, steps=1).y
    assert y[-1] / scale == pytest.approx(1 / 3, rel=1e-14)


def test_newton_copes_with_a_component_that_is_rounding_noise():
    n = 21
    a = (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)) * (n + 1) ** 2
    mode = np.sin(2 * np.pi * np.arange(1, n + 1) / (n + 1))
    y = lmm.integrate(lmm.bdf(1), lambda t, y: a @ y, (0, 0.1), mode, steps=10).y
    eigenvalue = mode @ a @ mode / (mode @ mode)
    assert y[:, -1] == pytest.approx(mode / (1 - 0.01 * eigenvalue) ** 10, abs=1e-13)


@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 3)])
def test_result_has_the_shape_of_the_state(shape):
    def overwriting(t, y):
        assert np.shape(y) == shape
        y *= -1
        return y

    y0 = np.arange(1.0, math.prod(shape) + 1).reshape(shape)
    t, y = lmm.integrate(lmm.bdf(4), overwriting, (0, 0.3), y0, h=0.01)
    assert t[-1] == 0.3
    assert (y.shape, y.dtype) == ((*y0.shape, t.size), y0.dtype)
    np.testing.assert_allclose(y, y0[..., None] * np.exp(-t), rtol=1e-8)


def test_backward_step_may_have_either_sign():
    for h in (0.25, -0.25):
        assert list(lmm.integrate(EULER, lambda t, y: 1, (1, 0), 1, h).y) == [1, 0.75, 0.5, 0.25, 0]


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"start": [0.9]}, ValueError, "too few starting values.*needs 2"),
        ({"start": [1, 0.9, 0.8]}, ValueError, "too many"),
        ({"start": [[1, 2], [1, 2]]}, ValueError, r"start\[0\] has shape"),
        ({"start": lmm.bdf(2)}, ValueError, "one step"),
        ({"start": "euler"}, TypeError, "start must be"),
        ({"h": 0.3}, ValueError, "does not divide"),
        ({"h": -0.1}, ValueError, "positive"),
        ({"h": None}, TypeError, "either"),
        ({"steps": 10}, TypeError, "either"),
        ({"t_span": (0, 0)}, ValueError, "different"),
        ({"t_span": (0, 1, 2)}, ValueError, "two"),
        ({"y0": math.nan}, ValueError, "finite"),
        ({"fun": lambda t, y: [y, y]}, ValueError, "fun has shape"),
        ({"fun": lambda t, y: None}, TypeError, "value of fun"),
        ({"fun": lambda t, y: math.nan}, RuntimeError, "not finite"),
        ({"jac": np.eye(2)}, ValueError, "jac must have shape"),
        ({"method": lmm.stormer_verlet()}, TypeError, "integrate_second_order"),
        ({"method": lmm.bdf(1), "fun": lambda t, y: y * y, "h": 1}, RuntimeError, "t = 1"),
        ({"method": lmm.bdf(1), "fun": lambda t, y: y, "h": 1}, RuntimeError, "singular"),
    ],
)
def test_errors(change, error, message):
    call = {"method": lmm.bdf(3), "fun": decay, "t_span": (0, 1), "y0": 1.0, "h": 0.1}
    with pytest.raises(error, match=message):
        lmm.integrate(**call | change)


def test_no_order_is_measured_from_an_exact_run():
    with pytest.raises(ValueError, match="no order"):
        lmm.observed_order(EULER, lambda t, y: 0, (0, 1), 1.0)
