"""Methods for q'' = f(q)."""

import math
from fractions import Fraction as F

import numba
import numpy as np
import pytest

from nordsieck import lmm

VERLET, EIGHTH = lmm.stormer_verlet(), lmm.symmetric8()
NUMEROV = lmm.SecondOrderMethod.from_rho([1, -2, 1])
STORMER = lmm.SecondOrderMethod.from_rho([0, 0, 1, -2, 1], explicit=True)
PERIHELION = ([0.8, 0.0], [0.0, math.sqrt(1.5)])  # eccentricity 0.2, period 2π, energy −1/2


def gravity(q):
    return -q / (q[0] ** 2 + q[1] ** 2) ** 1.5


compiled_gravity = numba.njit(gravity)


def energy_errors(q, v):
    return abs((v**2).sum(axis=0) / 2 - 1 / np.hypot(*q) + 0.5)


def growth(errors):
    """Compare the last tenth of a run with the first."""
    tenths = np.array_split(errors, 10)
    return tenths[-1].max() / tenths[0].max()


def test_coefficients():
    numerators = [0, 192481, 6582, 816783, -156812, 816783, 6582, 192481, 0]
    assert [120960 * b for b in EIGHTH.beta] == numerators
    assert list(EIGHTH.alpha) == list(np.convolve([1, -2, 1], [1, 2, 3, 3.5, 3, 2, 1]))
    assert str(VERLET) == "q[n+2] - 2 q[n+1] + q[n] = h^2 (f[n+1])"
    assert [m.order for m in (VERLET, NUMEROV, STORMER, EIGHTH)] == [2, 4, 4, 8]
    assert (VERLET.error_constant, NUMEROV.error_constant) == (F(1, 12), F(-1, 240))


def test_symmetry_and_s_stability():
    def traits(method):
        return method.is_convergent, method.is_symmetric, method.is_s_stable

    def best(rho):
        return lmm.SecondOrderMethod.from_rho(rho, explicit=True)

    assert traits(VERLET) == traits(NUMEROV) == traits(EIGHTH) == (True, True, True)
    assert traits(STORMER) == (True, False, False)
    assert traits(best([1, 0, -2, 0, 1])) == (True, True, False)  # a double root at −1
    assert traits(best([1, -4, 6, -4, 1])) == (False, True, False)
    assert traits(best([1, 1, -4, 1, 1])) == (False, True, False)  # real roots off the circle


def test_stability_limits():
    assert VERLET.stability_limit == 2
    assert NUMEROV.stability_limit == math.sqrt(6)
    assert lmm.SecondOrderMethod([1, -2, 1], [0.25, 0.5, 0.25]).stability_limit == math.inf
    inside = np.linspace(0.01, 0.9999, 50) * EIGHTH.stability_limit
    assert abs(EIGHTH.roots(-(inside**2))) == pytest.approx(1, abs=1e-9)
    assert abs(EIGHTH.roots(-((1.0001 * EIGHTH.stability_limit) ** 2))[0]) > 1.0001


@pytest.mark.parametrize("method", [VERLET, NUMEROV, STORMER, EIGHTH], ids=lambda m: m.name)
@pytest.mark.parametrize("end", [6, -6])
def test_positions_and_velocities_have_the_order(method, end):
    def errors(steps):
        t, q, v = lmm.integrate_second_order(method, np.negative, (0, end), 0, 1, steps=steps)
        return np.array([abs(q - np.sin(t)).max(), abs(v - np.cos(t)).max()])

    assert np.log2(errors(48) / errors(96)) == pytest.approx(method.order, abs=0.4)


def test_order_eight_on_the_kepler_problem():
    seen = lmm.observed_order(EIGHTH, gravity, (0, 2 * np.pi), PERIHELION, PERIHELION[0], steps=150)
    assert seen == pytest.approx(8, abs=0.4)


def test_energy_does_not_drift_in_ten_thousand_orbits_where_adams_does():
    def run(method):
        span = (0, 2 * np.pi * 10_000)
        _, q, v = lmm.integrate_second_order(
            method, compiled_gravity, span, *PERIHELION, steps=1_500_000, every=101
        )
        return energy_errors(q, v)

    # Eliminating v from the Adams method for (q, v) leaves the method (ρ², σ²) for q.
    adams = lmm.adams_bashforth(4)  # the one of order 8 is unstable at this step
    squares = (np.convolve(c, c) for c in (adams.alpha, adams.beta))
    symmetric, drifting = run(EIGHTH), run(lmm.SecondOrderMethod(*squares))
    assert symmetric.max() < 1e-8
    assert growth(symmetric) < 1.1
    assert growth(drifting) > 5  # a constant rate of drift would give 10
    assert drifting[-1] > 1000 * symmetric.max()


def test_adams_drifts_on_the_first_order_system_too():
    def fun(t, y):
        return [*y[2:], *gravity(y[:2])]

    span, y0 = (0, 2 * np.pi * 50), np.ravel(PERIHELION)
    y = lmm.integrate(lmm.adams_bashforth(4), fun, span, y0, steps=15_000).y[:, ::300]
    assert growth(energy_errors(y[:2], y[2:])) > 5


def test_compensated_sums_keep_a_million_steps_near_rounding_error():
    # The method is exact for a constant force, so all error is rounding.
    t, q, v = lmm.integrate_second_order(
        VERLET, numba.njit(lambda q: 0.1), (0, 1), 0.0, 0.0, steps=10**6, every=10**5
    )
    assert q == pytest.approx(0.05 * t * t, rel=2e-15, abs=0)
    assert v == pytest.approx(0.1 * t, rel=2e-15, abs=0)


@pytest.mark.parametrize("method", [VERLET, NUMEROV, EIGHTH], ids=lambda m: m.name)
def test_compiled_and_interpreted_loops_agree(method):
    plain, compiled = (
        lmm.integrate_second_order(method, force, (0, 5), *PERIHELION, h=0.05)
        for force in (gravity, compiled_gravity)
    )
    assert compiled.q == pytest.approx(plain.q, abs=1e-12)
    assert compiled.v == pytest.approx(plain.v, abs=1e-12)


@pytest.mark.parametrize("steps", [1, 5, 1000])
def test_complex_array_with_arguments_and_thinning(steps):
    q0 = np.arange(150).reshape(50, 3) / 150  # the longest run takes several blocks
    t, q, v = lmm.integrate_second_order(
        EIGHTH, lambda q, w: -w * w * q, (0, steps / 100), q0, 2j * q0, h=0.01, every=7, args=(2,)
    )
    assert t == pytest.approx(np.array([*range(0, steps, 7), steps]) / 100)
    np.testing.assert_allclose(q, q0[..., None] * np.exp(2j * t), atol=1e-11)
    np.testing.assert_allclose(v, 2j * q, atol=1e-11)


def test_given_start_is_used():
    q = lmm.integrate_second_order(VERLET, np.negative, (0, 3), 1, 0, h=1, start=[0.5]).q
    assert list(q) == [1, 0.5, -0.5, -1]


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"start": [1, 1]}, ValueError, "too few starting values.*needs 7"),
        ({"v0": [0, 0]}, ValueError, "v0 has shape"),
        ({"force": lambda q: [q, q]}, ValueError, "force has shape"),
        ({"force": lambda q: math.inf}, ValueError, "not finite"),
        ({"every": 0}, ValueError, "every"),
        ({"method": lmm.bdf(2)}, TypeError, "SecondOrderMethod"),
        ({"method": lmm.SecondOrderMethod([1, -2, 1], [0, 2, 0])}, ValueError, "not consistent"),
        ({"method": NUMEROV, "h": 4}, RuntimeError, "does not converge"),
    ],
)
def test_errors(change, error, message):
    call = {"method": EIGHTH, "force": np.negative, "t_span": (0, 8), "q0": 1, "v0": 0, "h": 0.1}
    with pytest.raises(error, match=message):
        lmm.integrate_second_order(**call | change)


def test_rho_needs_a_double_root():
    with pytest.raises(ValueError, match="double root"):
        lmm.SecondOrderMethod.from_rho([-1, 0, 1])
