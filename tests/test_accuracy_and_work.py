"""Accuracy, work and switching on real problems."""

import numpy as np
import pytest
from conftest import DOORS
from hypothesis import given, settings
from hypothesis import strategies as st
from models import (
    ROBERTSON_AT_40,
    TIGHT,
    compiled_robertson,
    robertson,
    robertson_jacobian,
    van_der_pol,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import nordsieck
from benchmarks.problem import compiled
from benchmarks.problems import PROBLEMS
from nordsieck._engine.stepping import take_steps
from nordsieck._native.loading.loader import build


def run(name, rtol, method="auto"):
    problem = PROBLEMS[name]
    result = nordsieck.solve_ivp(
        compiled(problem.f), problem.t_span, problem.y0, method,
        t_eval=problem.t_span[1:], inplace=True, **problem.options(rtol),
    )  # fmt: skip
    assert result.success, result.message
    return problem.correct_digits(result.y[:, -1]), result.stats


# At rtol 1e-8: the fewest correct digits, and the most calls.
EXPECTED = {
    "rober": (7, 2700), "hires": (6.5, 1100), "vdpol": (7, 3800), "orego": (6, 7500),
    "pollu": (7, 750), "e5": (3.5, 6000), "detest_b5": (7, 1700), "vdp1000": (6, 4500),
    "pleiades": (4, 1400), "arenstorf": (3.5, 1100), "kepler": (4, 1500), "rigid_body": (6.5, 480),
    "lotka_volterra": (6.5, 650), "lorenz": (5, 1200), "bruss1d": (7, 900), "bruss2d": (6.5, 2600),
    "ring": (6.5, 1300),
}  # fmt: skip


@pytest.mark.parametrize("name", PROBLEMS)
def test_public_problems_meet_their_digits_within_their_work(name):
    digits, stats = run(name, 1e-8)
    assert digits >= EXPECTED[name][0]
    assert stats.calls <= EXPECTED[name][1]


@pytest.mark.parametrize("name", [name for name, p in PROBLEMS.items() if p.kind == "nonstiff"])
def test_nonstiff_problems_never_allocate_a_jacobian(name):
    problem = PROBLEMS[name]
    for rtol in np.logspace(-4, -12, 9):
        solver = nordsieck.Solver(
            compiled(problem.f), 0, problem.y0, inplace=True, **problem.options(rtol)
        )
        solver.advance(problem.t_span[1])
        assert solver.stats.jacobians == solver.stats.switches == 0
        assert solver._assembly.linear.backend is None


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
def test_van_der_pol_switches_both_ways_without_thrashing(rtol):
    solver = nordsieck.Solver(van_der_pol, 0, [2, 0], 3000, rtol=rtol, atol=rtol)
    families = [solver.family]
    while solver.t < 3000:
        solver.step()
        families += [solver.family] * (solver.family != families[-1])
    assert families[:4] == ["adams", "bdf", "adams", "bdf"]
    assert solver.stats.switches == len(families) - 1 <= 11  # the span holds three jumps


def test_adams_is_left_from_a_high_order():
    def stiffening(t, y):
        return -np.exp(2 * (t - 20)) * (y - np.sin(t)) + np.cos(t)

    solver = nordsieck.Solver(stiffening, 0, [0], 30, rtol=1e-11, atol=1e-11)
    solver.advance(15)
    assert solver.family == "adams"
    assert solver.order > 7
    assert_allclose(solver.advance(30), np.sin(30), atol=1e-9)
    assert solver.family == "bdf"
    assert solver.stats.steps < 2000


def test_dear_linear_algebra_delays_the_switch():
    def switches(n):
        result = nordsieck.solve_ivp(
            lambda t, y: 60 * (np.cos(t) - y), (0, 5), np.ones(n), linear_solver="dense"
        )
        return result.stats.switches

    assert switches(2) == 1
    assert switches(1500) == 0


@pytest.mark.parametrize("name", ["rober", "hires", "orego", "vdpol"])
def test_jacobians_and_factors_are_reused(name):
    _, stats = run(name, 1e-7, "bdf")
    assert stats.jacobians < stats.factorizations < stats.steps / 8


def test_b5_does_not_stall_at_the_stability_limit():
    assert run("detest_b5", 1e-4, "bdf")[1].steps < 500


@pytest.mark.parametrize("method", ["auto", "bdf"])
@pytest.mark.parametrize(("damping", "frequency"), [(10, 1000), (100, 1000), (3, 50), (500, 1000)])
def test_steps_are_long_once_an_oscillation_has_died(method, damping, frequency):
    matrix = np.array([[-damping, frequency, 0], [-frequency, -damping, 0], [0, 0, -0.05]])
    result = nordsieck.solve_ivp(
        lambda t, y: matrix @ y, (0, 60), np.ones(3), method, rtol=1e-5, atol=1e-5
    )
    assert np.count_nonzero(result.t > 25 / damping) < 150
    assert_allclose(result.y[:, -1], [0, 0, np.exp(-3)], atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "bdf"])
@pytest.mark.parametrize(("end", "atol"), [(40, 1e-2), (1e5, 1e-4), (1e11, 1e-6)])
def test_robertson_keeps_its_signs_at_loose_tolerances(method, end, atol):
    for rtol in np.logspace(-2, -5, 25):
        result = nordsieck.solve_ivp(
            compiled_robertson, (0, end), [1, 0, 0], method, rtol=rtol, atol=atol
        )
        assert result.success
        assert result.y.min() > -atol
        assert_allclose(result.y.sum(axis=0), 1, rtol=1e-9)


def test_van_der_pol_is_never_garbage_at_loose_tolerances():
    assert min(run("vdpol", rtol, "bdf")[0] for rtol in np.logspace(-3, -4, 25)) > 1.5


def test_pollution_starts_at_every_tolerance():
    for digits in range(3, 10):
        assert run("pollu", 10.0**-digits)[0] > digits - 1.5


def test_exact_unsymmetric_jacobian(door):
    result = door(robertson, (0, 40), [1, 0, 0], jac=robertson_jacobian, **TIGHT)
    assert_allclose(result.y[:, -1], ROBERTSON_AT_40, rtol=2e-6)
    assert len(result.t) < 400


def test_max_order_caps_both_families(method):
    solver = nordsieck.Solver(van_der_pol, 0, [2, 0], 9, method=method, args=[30], max_order=3)
    orders = set()
    while solver.t < 9:
        solver.step()
        orders.add(solver.order)
    assert max(orders) == 3


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 9),
    method=st.sampled_from(["auto", "adams", "bdf"]),
    backward=st.booleans(),
    time_scale=st.sampled_from([1e-12, 1.0, 1e9]),
    size=st.sampled_from([1e-30, 1.0, 1e30]),
    digits=st.integers(3, 11),
    is_complex=st.booleans(),
)
def test_stable_linear_systems(seed, n, method, backward, time_scale, size, digits, is_complex):
    random = np.random.default_rng(seed)
    basis, twist = np.linalg.qr(random.normal(size=(n, n)))[0], random.normal(size=(n, n))
    rates = 10 ** random.uniform(-1, 1.5 if method == "adams" else 5, n)
    matrix = twist - twist.T - basis * rates @ basis.T + (2j * np.eye(n) if is_complex else 0)
    y0, end = size * random.normal(size=n).astype(matrix.dtype), time_scale * (-1) ** backward
    options = {"method": method, "rtol": 10.0**-digits, "atol": size * 10.0**-digits}

    first, *others = (
        door(lambda t, y: matrix @ y / end, (0, end), y0, **options) for door in DOORS.values()
    )
    assert first.t[-1] == end
    assert_allclose(first.y[:, -1], expm(matrix) @ y0, rtol=0, atol=20 * options["atol"])
    for other in others:
        assert_array_equal(other.t, first.t)
        assert_array_equal(other.y, first.y)


@pytest.mark.parametrize("method", ["auto", "bdf"])
@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
@pytest.mark.parametrize("switch", [lambda t: t < 1, lambda t: 0.5 - 0.5 * np.tanh(100 * (t - 1))])
def test_stiffness_that_ends_does_not_freeze_the_solution(method, rtol, switch):
    for rate in np.logspace(3, 10, 15):

        def fun(t, y, rate=rate):
            return [rate * switch(t) * (1 - y[0]) - 0.3 * y[0], np.cos(5 * t)]

        result = nordsieck.solve_ivp(fun, (0, 4), [1, 0], method, rtol=rtol)
        assert_allclose(result.y[0, -1], np.exp(-0.9), rtol=0.05)


@pytest.mark.parametrize("method", ["auto", "bdf"])
@pytest.mark.parametrize("release", [1.0, 2.7])
def test_release_is_noticed_when_the_residual_looks_as_before(method, release):
    def held(t, y, rate):
        return rate * (t < release) * (1 - y) + np.cos(t)

    for rate in np.logspace(2, 9, 57):
        result = nordsieck.solve_ivp(held, (0, 10), [1], method, args=(rate,), rtol=1e-4)
        exact = 1 + np.cos(release) / rate + np.sin(10) - np.sin(release)
        assert_allclose(result.y[0, -1], exact, atol=0.01)


@pytest.mark.parametrize("jac", [[[-1e4]], lambda t, y: [[-1e4]], lambda t, y: [[0]]])
def test_wrong_jacobian_costs_time_but_not_the_answer(jac):
    result = nordsieck.solve_ivp(lambda t, y: -y, (0, 1), [1], "bdf", jac=jac)
    assert_allclose(result.y[0, -1], np.exp(-1), rtol=0.03)


@pytest.mark.parametrize("method", ["adams", "bdf"])
def test_both_compilations_of_the_step_agree(method):
    def forced_pendulum(t, y):
        return y[1], np.cos(t) - np.sin(y[0]) - y[1]

    small, general = (nordsieck.Solver(forced_pendulum, 0, [1, 0], method=method) for _ in range(2))
    assert small._state.is_small
    general._state.is_small, general._state.take_steps = False, build(take_steps).address
    assert_allclose(small.advance(5), general.advance(5), rtol=1e-8)
    assert small.stats == general.stats


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("direction", [1, -1])
def test_steps_taken_in_a_row_are_those_taken_singly(copies, direction):
    def relaxing(t, y):
        x, v = y.reshape(2, -1)
        return direction * np.r_[v, 100 * (1 - x**2) * v - x]

    y0, end = np.repeat([2.0, 0.0], copies), 200 * direction
    together, singly = (
        nordsieck.Solver(relaxing, 0, y0, end, tstops=[0.3 * end]) for _ in range(2)
    )
    for goal in 0.1 * end, end:
        together.advance(goal)
        while abs(singly.t) < abs(goal):
            singly.step()
        assert (together.t, together.stats) == (singly.t, singly.stats)
        assert np.array_equal(together.y, singly.y)
    assert together.stats.switches > 1


@pytest.mark.parametrize("entry", np.linspace(1000, 1200, 6))
def test_a_jacobian_of_the_wrong_sign_is_not_trusted_between_its_failures(entry):
    result = nordsieck.solve_ivp(
        lambda t, y: [-y[0], y[0] - 1e4 * y[1]], (0, 1), [1, 0], "bdf",
        jac=lambda t, y: [[entry, 0], [1, -1e4]],
    )  # fmt: skip
    assert result.success
    assert_allclose(result.y[0], np.exp(-result.t), rtol=0.015)
