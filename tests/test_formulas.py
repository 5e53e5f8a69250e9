"""The engine's formulas against exact arithmetic, polynomials and their known orders."""

from fractions import Fraction
from math import factorial

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy.interpolate import BarycentricInterpolator

import nordsieck
from nordsieck import lmm
from nordsieck._engine.control import switching, unstable_steps
from nordsieck._engine.core import history
from nordsieck._engine.core.codes import Family
from nordsieck._engine.core.state import State
from nordsieck._engine.methods import adams, bdf
from nordsieck._native.datatypes import Doubles
from nordsieck._native.kernels import entry_point
from nordsieck._native.loading.loader import build

FORMULAS = [("adams", q) for q in range(1, 13)] + [("bdf", q) for q in range(1, 6)]
LOOSE = 1e3  # an atol at which every step passes


class Seeded:
    """A scalar solver at t = 0, whose history is that of an exact solution at given past times."""

    def __init__(self, family, order, fun, exact, slope, past, jac=0.0):
        self.solver = nordsieck.Solver(
            fun, 0.0, [exact(0.0)], method=family, rtol=1e-13, atol=LOOSE, jac=[[jac]]
        )
        self.solver.step()  # which finishes the set-up
        assembly = self.solver._assembly
        self.state, self.address = assembly.state, assembly.address
        self.view, self.scale = assembly.workspace.rows, -past[1]
        past, record = np.asarray(past), self.state.history
        if family != "adams":
            pi = Polynomial.fit(past[: order + 1], exact(past[: order + 1]), order).convert()
        else:
            fitted = Polynomial.fit(past[:order], slope(past[:order]), order - 1, domain=[-1, 0])
            pi = fitted.convert().integ(k=exact(0.0))
        self.z[:] = 0.0
        self.z[: len(pi.coef)] = pi.coef * self.scale ** np.arange(len(pi.coef))
        self.table(record.ages)[: len(past)] = -past
        self.view(record.least_atol)[:] = LOOSE
        record.t = self.state.reached = 0.0
        record.h, record.order = self.scale, order
        self.state.control.order, self.state.control.wait = order, 10**6

    @property
    def z(self):
        return self.view(self.state.history.z, 15 if self.solver.family == "adams" else 8)[:, 0]

    def table(self, pointer):
        return self.view(pointer, 4).reshape(-1)

    def step(self, h):
        self.state.control.h, self.state.newton.gamma = h, 0.0
        self.state.stability.next_check = 10**6
        self.solver.step()
        assert self.solver.stats.rejected == 0
        return self.solver.y[0]


def uneven(order, seed=0):
    steps = np.random.default_rng([seed, order]).uniform(0.05, 0.12, order + 2)
    return -np.r_[0, np.cumsum(steps[1:])], steps[0]


@entry_point
def adams_coefficients(s: State, returned: Doubles) -> None:
    returned[0], returned[1], _, _ = adams.set_coefficients(s)


@entry_point
def bdf_coefficients(s: State, returned: Doubles) -> None:
    returned[0], returned[1] = bdf.set_coefficients(s)


SET_COEFFICIENTS = {"adams": adams_coefficients, "bdf": bdf_coefficients}


def on_polynomial(family, order, degree, past):
    y = Polynomial(np.random.default_rng(degree).uniform(0.5, 1.0, degree + 1))
    return y, Seeded(family, order, lambda t, _: [y.deriv()(t)], y, y.deriv(), past)


@pytest.mark.parametrize(("family", "q"), FORMULAS)
def test_even_steps_give_the_textbook_coefficients(family, q):
    _, seeded = on_polynomial(family, q, 1, -np.arange(q + 3.0))
    trial = seeded.state.trial
    trial.h = 1.0
    build(entry_point(history.set_grid)).call(seeded.address)
    oracle = lmm.adams_moulton if family == "adams" else lmm.bdf
    methods = {k: oracle(k - (family == "adams")) for k in range(max(q - 1, 1), q + 2)}
    constants = {k: abs(float(m.error_constant)) * factorial(k + 1) for k, m in methods.items()}
    build(SET_COEFFICIENTS[family]).call(seeded.address, returned := np.empty(2))
    leading, error_constant = returned

    l = np.array(methods[q].nordsieck_vector, float)
    assert_allclose(seeded.table(trial.l)[1 : q + 1], l[1:] / (l[1] if family == "adams" else 1))
    assert_allclose(leading, float(methods[q + (family == "adams")].beta[-1]), rtol=1e-13)
    assert_allclose(error_constant / trial.to_derivative, constants[q], rtol=1e-12)
    assert_allclose(trial.higher_constant, constants[q + 1], rtol=1e-12)
    if q > 1:
        assert_allclose(trial.lower_constant, constants[q - 1], rtol=1e-12)


@pytest.mark.parametrize(("family", "q"), FORMULAS)
def test_uneven_steps_are_exact_on_polynomials(family, q):
    past, h = uneven(q)
    y, seeded = on_polynomial(family, q, q + (family == "adams"), past)
    for ratio in 1.0, 0.6, 1.2:
        assert_allclose(seeded.step(ratio * h), y(seeded.solver.t), rtol=1e-10)


@pytest.mark.parametrize(("family", "q"), [f for f in FORMULAS if f[1] <= 8])
def test_milne_estimate_is_the_local_error_of_the_unextrapolated_formula(family, q):
    past, h = uneven(q)
    y, seeded = on_polynomial(family, q, q + 1, past)
    result = seeded.step(h)
    estimate = LOOSE * np.sqrt(seeded.state.trial.error_squared)
    if family == "adams":
        nodes = np.r_[h, past[: q - 1]]
        slope = Polynomial.fit(nodes, y.deriv()(nodes), q - 1, domain=[-1, 0]).convert()
        assert_allclose(estimate, abs(slope.integ(k=y(0))(h) - y(h)), rtol=1e-4)
    else:
        # From an exact history the correction holds the local error too, which adds its share.
        xi = (h - past[: q + 1]) / h
        share = 1 / (xi[q] * (1 / xi[:q]).sum())
        assert_allclose(estimate, abs(result - y(h)) * (1 + share), rtol=1e-6)


@pytest.mark.parametrize(("family", "q"), [f for f in FORMULAS if f[1] <= 6])
def test_observed_order(family, q):
    def error(steps):
        past = -np.arange(q + 3.0) * 2 / steps
        exact = lambda t: np.exp(-t)  # noqa: E731
        seeded = Seeded(family, q, lambda t, y: -y, exact, lambda t: -exact(t), past, jac=-1.0)
        return [seeded.step(2 / steps) for _ in range(steps)][-1] - exact(seeded.solver.t)

    observed = np.log2(error(40) / error(80))
    assert abs(observed - (q + (family == "adams"))) < 0.25


@pytest.mark.parametrize(("family", "q"), [f for f in FORMULAS if 1 < f[1] <= 8])
def test_order_changes_keep_what_is_interpolated(family, q):
    past, _ = uneven(q)
    seeded = Seeded(family, q, lambda t, y: y, np.exp, np.exp, past)
    before = seeded.z[: q + 1].copy()
    build(entry_point(history.set_order)).call(seeded.address, q - 1)
    pi, kept = Polynomial(seeded.z[:q]), past[: q - (family == "adams")]
    matched = pi.deriv()(kept / seeded.scale) / seeded.scale if family == "adams" else None
    assert_allclose(pi(kept / seeded.scale) if matched is None else matched, np.exp(kept))
    build(entry_point(history.set_order)).call(seeded.address, q)
    assert_allclose(seeded.z[: q + 1], before, rtol=1e-9)


@pytest.mark.parametrize("q", range(1, 5))
def test_bdf_array_interpolates_the_latest_values(q):
    solver = nordsieck.Solver(lambda t, y: -y * t, 0.0, [1.0], method="bdf", max_order=q)
    points = [(0.0, 1.0)]
    while solver.t < 1.5:
        solver.step()
        points.append((solver.t, solver.y[0]))
    t, y = np.array(points[-solver.order - 1 :]).T
    inside = solver.t - 0.3 * solver.step_size
    assert_allclose(solver.interpolate(inside), BarycentricInterpolator(t, y)(inside), rtol=1e-12)


@pytest.mark.parametrize("q", range(1, 13))
def test_stable_ranges_are_those_of_the_pairs(q):
    pair = lmm.PredictorCorrector(lmm.adams_bashforth(q), lmm.adams_moulton(q))
    assert_allclose(switching.STABLE_RANGE.values[q], -pair.real_stability_limit, rtol=0.025)


def by_stages(stages, past_values, h, rate, forcing):
    """A step of MEBDF from t = 0 on y' = rate·y + forcing(t)."""

    def solve(alpha, beta, values, slopes, t):
        known = h * np.dot(beta[:-1], slopes) - np.dot(alpha[:-1], values)
        y = (known + h * beta[-1] * forcing(t)) / (1 - h * beta[-1] * rate)
        return y, rate * y + forcing(t)

    first, second, third = ([np.array(part, float) for part in stage] for stage in stages)
    near, near_slope = solve(*first, past_values, [], h)
    _, far_slope = solve(*second, [*past_values[1:], near], [near_slope], 2 * h)
    return solve(*third, past_values, [near_slope, far_slope], h)[0]


@pytest.mark.parametrize("k", range(1, 6))
@pytest.mark.parametrize(("rate", "is_even"), [(0.0, False), (-7.0, True), (-300.0, True)])
def test_mebdf_takes_the_three_stages_of_its_definition(k, rate, is_even):
    """Where the second stage has another γ than the factors, it is exact only if J is zero."""
    past, h = (-0.125 * np.arange(k + 3), 0.125) if is_even else uneven(k)

    def forcing(t):
        return 3 * np.cos(3 * t) - rate * np.sin(3 * t)

    def exact(t):
        return np.sin(3 * t)

    seeded = Seeded("mebdf", k, lambda t, y: rate * y + forcing(t), exact, None, past, rate)
    seeded.state.newton.small_gamma_change = 0.0
    sizes = [*map(Fraction, np.diff([*past[:k][::-1], h]))]
    expected = by_stages(lmm.mebdf(k).stages(sizes), exact(past[:k][::-1]), h, rate, forcing)
    assert_allclose(seeded.step(h), expected, rtol=1e-11)


@pytest.mark.parametrize("k", range(1, 6))
def test_mebdf_has_a_local_error_of_two_orders_above_its_steps(k):
    past, h = uneven(k)

    def error(scale):
        seeded = Seeded("mebdf", k, lambda t, y: y * y, hyperbola, None, scale * past, 0.5)
        seeded.view(seeded.state.settings.atol)[:] = 100 * (scale * h) ** (k + 1)
        return abs(seeded.step(scale * h) - hyperbola(scale * h))

    def hyperbola(t):
        return 1 / (4 - t)

    assert np.log2(error(1) / error(0.5)) == pytest.approx(k + 2, abs=0.4)


@pytest.mark.parametrize(("family", "oracle"), [(Family.BDF, lmm.bdf), (Family.MEBDF, lmm.mebdf)])
@pytest.mark.parametrize("k", range(1, 6))
def test_the_table_of_unstable_steps(family, oracle, k):
    tables = unstable_steps.LOWER_EDGE, unstable_steps.UPPER_EDGE, unstable_steps.SAFE_DAMPING
    low, high, damping = (table.values[5 * (family == Family.MEBDF) + k - 1] for table in tables)
    method, turns = oracle(k), np.geomspace(0.05, 20, 300)
    unstable = turns[[abs(method.roots(1j * turn)).max() > 1.001 for turn in turns]]
    assert (unstable[[0, -1]] if unstable.size else [0, 0]) == pytest.approx([low, high], rel=0.05)
    assert 1 / np.tan(np.radians(method.stability_angle)) == pytest.approx(damping, 0.02, 1e-9)
