"""The root condition and the stability region."""

import math
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nordsieck import lmm

quick = settings(derandomize=True, deadline=None, max_examples=80, database=None)
fractions = st.fractions(-1, 1, max_denominator=8)
TRAPEZOIDAL, LEAPFROG = lmm.adams_moulton(1), lmm.nystrom(2)
TINY = F(1, 10**30)

# Coprime factors, with the modulus of their roots.
FACTORS = {
    (-1, 1): 1,
    (1, 1): 1,
    (1, 0, 1): 1,
    (1, F(-6, 5), 1): 1,
    (1, 1, 1, 1, 1): 1,
    (0, 1): 0,
    (F(1, 4), 0, 1): F(1, 2),
    (1 - TINY, 1): 1 - TINY,
    (1 + TINY, 1): 1 + TINY,
    (4, 0, 1): 2,
}


def times(method, factor):
    return lmm.Method(np.convolve(method.alpha, factor), np.convolve(method.beta, factor))


def theta_method(theta):
    return lmm.Method([-1, 1], [1 - theta, theta])


@st.composite
def convergent_methods(draw):
    rho = lmm.Polynomial([-1, 1])
    for root in draw(st.lists(fractions.filter(lambda r: abs(r) < 1), max_size=3)):
        rho *= lmm.Polynomial([-root, 1])
    beta = draw(st.lists(fractions, min_size=rho.degree(), max_size=rho.degree()))
    beta.insert(draw(st.sampled_from([0, len(beta)])), rho.deriv()(1) - sum(beta))
    return lmm.Method(rho, beta)


@quick
@given(st.lists(st.sampled_from(list(FACTORS)), min_size=2, max_size=6))
def test_root_condition_on_polynomials_with_known_roots(factors):
    rho = math.prod(map(lmm.Polynomial, factors))
    beta = [1] * len(rho)
    inside = all(FACTORS[factor] <= 1 for factor in factors)
    repeats = max((factors.count(f) for f in factors if FACTORS[f] == 1), default=0)
    assert lmm.Method(rho, beta).is_zero_stable is (inside and repeats <= 1)
    assert lmm.SecondOrderMethod(rho, beta).is_zero_stable is (inside and repeats <= 2)


def test_bdf_is_zero_stable_up_to_six_steps():
    assert [k for k in range(1, 15) if lmm.bdf(k).is_zero_stable] == [1, 2, 3, 4, 5, 6]


def test_strong_and_weak_stability():
    def kind(method):
        return method.is_strongly_stable, method.is_weakly_stable

    assert kind(lmm.adams_bashforth(12)) == kind(lmm.bdf(6)) == kind(TRAPEZOIDAL) == (True, False)
    assert kind(LEAPFROG) == kind(lmm.milne_simpson(4)) == (False, True)
    assert kind(lmm.bdf(7)) == kind(times(TRAPEZOIDAL, [-1, 1])) == (False, False)


def test_parasitic_roots():
    assert TRAPEZOIDAL.parasitic_roots.size == 0
    assert list(lmm.nystrom(4).parasitic_roots) == [-1, 0, 0]
    assert lmm.bdf(2).parasitic_roots == pytest.approx([1 / 3])
    assert list(lmm.Method.from_rho([-1, 3, -3, 1]).parasitic_roots) == [1, 1]
    assert list(lmm.Method.from_rho([-5, 4, 1], explicit=True).parasitic_roots) == [-5]


def test_bdf_angles():
    angles = [lmm.bdf(k).stability_angle for k in range(1, 8)]
    assert [round(angle, 2) for angle in angles] == [90, 90, 86.03, 73.35, 51.84, 17.84, 0]
    assert math.tan(math.radians(angles[2])) == pytest.approx(329 * math.sqrt(7 / 5) / 27, 1e-13)


def test_angle_set_by_a_pole_of_the_locus():
    # σ = (ζ² + 1)/2 and ρ = ζ² − ζ: near ζ = i the locus runs out along ±(1 − i).
    method = lmm.Method([0, -1, 1], ["1/2", 0, "1/2"])
    assert method.stability_angle == pytest.approx(45, abs=1e-12)


def test_real_stability_limits():
    explicit = [lmm.adams_bashforth(k).real_stability_limit for k in range(1, 5)]
    assert explicit == [-2, -1, -6 / 11, -0.3]
    assert [lmm.adams_moulton(k).real_stability_limit for k in (1, 2, 3)] == [-math.inf, -6, -3]
    assert lmm.bdf(6).real_stability_limit == -math.inf
    for method in (LEAPFROG, lmm.milne_simpson(2), lmm.bdf(7), lmm.Method([-1, 1], [-1, 0])):
        assert method.real_stability_limit == method.stability_angle == 0
    high = lmm.adams_bashforth(14)
    assert high.real_stability_limit == float(high.rho(-1) / high.sigma(-1))


def test_real_limit_where_complex_roots_leave():
    # ζ² − ζ − z has complex roots of modulus √−z.
    assert lmm.Method([0, -1, 1], [1, 0, 0]).real_stability_limit == -1


@quick
@given(convergent_methods())
def test_real_limit_separates_stable_from_unstable(method):
    limit = method.real_stability_limit
    inside = -np.geomspace(1e-3, 1e4, 40) if limit == -math.inf else np.linspace(limit, 0, 40)[1:]
    assert abs(method.roots(inside)).max() <= 1 + 1e-9
    if limit > -math.inf:
        assert limit < 0
        assert not method.is_stable(limit * (1 + 1e-9))


@quick
@given(convergent_methods())
def test_angle_agrees_with_a_sampled_locus(method):
    if method.real_stability_limit == -math.inf:
        z = method.boundary_locus(20001)[1:-1]
        z = z[np.isfinite(z) & (abs(z) < 1e9)]
        sampled = np.degrees(abs(np.angle(-z))).min(initial=90)
        assert method.stability_angle == pytest.approx(sampled, abs=0.05)
    assert method.is_a_stable is (method.stability_angle == 90)
    assert method.order <= method.first_dahlquist_barrier
    assert method.order <= method.second_dahlquist_barrier or not method.is_a_stable


@quick
@given(convergent_methods(), fractions, fractions)
def test_exact_region_agrees_with_computed_roots(method, x, y):
    z = 2 * complex(x, y)
    radius = abs(method.roots(z)[0])
    assert method.is_stable(z) == method.is_stable([z])[0]
    assert abs(radius - 1) < 1e-6 or method.is_stable(z) == (radius < 1)


def test_points_on_the_boundary():
    assert list(LEAPFROG.is_stable([0.999j, 1j, -1e-12, 0])) == [True, False, False, True]
    assert list(TRAPEZOIDAL.is_stable([7j, 1e-20 + 7j, 2])) == [True, False, False]
    assert lmm.adams_bashforth(3).is_stable(-6 / 11) is True
    assert lmm.adams_bashforth(3).is_stable(F(-6, 11) - TINY) is False
    assert lmm.bdf(2).is_stable(np.zeros((2, 3))).shape == (2, 3)


def test_singular_implicit_equation_is_a_root_at_infinity():
    assert lmm.bdf(1).is_stable(1) is False
    assert lmm.bdf(2).roots(1.5) == pytest.approx([math.inf, 0.25])


def test_a_and_l_stability():
    assert [lmm.bdf(k).is_l_stable for k in (1, 2, 3)] == [True, True, False]
    assert TRAPEZOIDAL.is_a_stable
    assert not TRAPEZOIDAL.is_l_stable
    assert theta_method(F(1, 2) + TINY).is_a_stable
    assert not theta_method(F(1, 2) - TINY).is_a_stable
    assert not lmm.adams_bashforth(1).is_l_stable


def test_shared_factors_count():
    harmless = times(lmm.bdf(3), [F(1, 2), 1])
    assert (harmless.order, harmless.normalized_error_constant) == (3, F(-1, 4))
    assert harmless.stability_angle == pytest.approx(lmm.bdf(3).stability_angle)
    assert times(lmm.adams_bashforth(3), [1, 0, 1]).real_stability_limit == -6 / 11
    assert times(TRAPEZOIDAL, [1, 1]).is_a_stable
    assert np.isfinite(times(lmm.bdf(1), [1, 1]).boundary_locus()).all()
    assert not times(lmm.bdf(1), [F(1, 2), 1]).is_l_stable
    assert not times(lmm.adams_bashforth(1), [1, 1]).is_stable(-2)
    for factor in ([2, 1], [-1, 1], [1, 2, 1]):
        spoiled = times(TRAPEZOIDAL, factor)
        assert (spoiled.is_a_stable, spoiled.real_stability_limit) == (False, 0)


def test_method_that_ignores_f():
    idle = lmm.Method([-1, 1], [0, 0])
    assert (idle.order, idle.real_stability_limit, idle.is_l_stable) == (0, -math.inf, False)


def test_boundary_locus():
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 9))
    assert lmm.adams_bashforth(1).boundary_locus(9) == pytest.approx(circle - 1)
    assert LEAPFROG.boundary_locus(9) == pytest.approx(1j * circle.imag)
    assert np.isinf(TRAPEZOIDAL.boundary_locus(9)[4])


def test_dahlquist_barriers():
    for method in (lmm.adams_bashforth(4), lmm.adams_moulton(3), lmm.milne_simpson(2)):
        assert method.order == method.first_dahlquist_barrier == 4
    too_good = lmm.Method.from_rho([-5, 4, 1], explicit=True)
    assert too_good.order == 3 > too_good.first_dahlquist_barrier
    assert not too_good.is_convergent
    assert (TRAPEZOIDAL.second_dahlquist_barrier, LEAPFROG.second_dahlquist_barrier) == (2, 0)


def test_invalid_z():
    with pytest.raises(ValueError, match="finite"):
        TRAPEZOIDAL.is_stable(math.nan)
    with pytest.raises(TypeError, match="number"):
        TRAPEZOIDAL.roots("left")
