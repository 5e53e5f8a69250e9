import copy
import dataclasses
import math
import pickle
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import TIGHT
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import nordsieck
from nordsieck import Solver, solve_ensemble, solve_ivp

BOTH = "p", "y0"


def fed(t, y, p):
    return p[1] - p[0] * y


def fed_exactly(t, y0, rate, feed):
    """The derivatives by rate, feed and y0."""
    decay, steady = np.exp(-rate * t), feed / rate
    return -t * (y0 - steady) * decay - steady / rate * (1 - decay), (1 - decay) / rate, decay


@pytest.mark.parametrize("rtol", [1e-4, 1e-9])
@pytest.mark.parametrize(("rate", "feed"), [(2, 3), (2, 0), (1e-7, 1e-7), (1e8, 1e9), (2, 1e-13)])
def test_closed_form(plain_method, rate, feed, rtol):
    t = np.linspace(0, 3 / rate, 5)
    result = solve_ivp(
        fed,
        t[[0, -1]],
        [5],
        plain_method,
        t,
        args=[[rate, feed]],
        sensitivity=BOTH,
        rtol=rtol,
        atol=rtol,
    )
    assert (result.y.shape, result.dy_dp.shape, result.dy_dy0.shape) == (
        (1, 5),
        (1, 2, 5),
        (1, 1, 5),
    )
    for computed, exact in zip(
        [*result.dy_dp[0], *result.dy_dy0[0]], fed_exactly(t, 5, rate, feed), strict=True
    ):
        assert_allclose(computed, exact, atol=30 * rtol * abs(exact).max())


@njit
def kinetics(t, y, p):
    slow, back, fast = p[0] * y[0], p[1] * y[1] * y[2], p[2] * y[1] * y[1]
    return back - slow, slow - back - fast, fast


RATES = np.array([0.04, 1e4, 3e7])


@pytest.mark.parametrize("method", ["auto", "bdf"])
@pytest.mark.parametrize("rtol", [1e-5, 1e-8])
@pytest.mark.parametrize("kind", ["dense", "gmres"])
def test_robertson_against_central_differences(method, rtol, kind):
    problem = kinetics, (0, 1e4), [1, 0, 0], method, [0.01, 40, 1e4]
    options = {"rtol": rtol, "atol": 1e-5 * rtol, "linear_solver": kind, "args": [RATES]}
    result, plain = solve_ivp(*problem, sensitivity="p", **options), solve_ivp(*problem, **options)
    for j, change in enumerate(np.diag(1e-4 * RATES)):
        ahead, behind = (
            solve_ivp(*problem, args=[RATES + sign * change], rtol=1e-13, atol=1e-20).y
            for sign in (1, -1)
        )
        scaled = (RATES[j] * result.dy_dp[:, j] - (ahead - behind) / 2e-4) / (plain.y + 1e-5)
        assert abs(scaled).max() < 10 * rtol + 2e-8
    assert result.stats.steps < 2 * plain.stats.steps
    assert kind == "gmres" or result.stats.factorizations < result.stats.steps / 4


def test_doses_stops_and_a_mass_matrix(plain_method):
    result = solve_ivp(
        fed, (0, 2), [0], plain_method, [2], args=[[3, 0]], jumps=[(1, [4])], tstops=[0.5],
        mass=[[2]], sensitivity=BOTH, dense_output=True, **TIGHT,
    )  # fmt: skip
    assert_allclose(result.dy_dp[0, :, 0], [-2 * np.exp(-1.5), (1 - np.exp(-3)) / 3], rtol=1e-6)
    assert_allclose(result.dy_dy0[0, 0], np.exp(-3), rtol=1e-6)
    assert_array_equal(result.sol([2]), result.y)


def test_solver_and_ensemble_agree_with_solve_ivp():
    options = {"sensitivity": BOTH, "rtol": 1e-6, "atol": 1e-10}
    rates = RATES * [[1], [2]]
    members = solve_ensemble(kinetics, (0, 40), [1, 0, 0], rates, t_eval=[1, 40], **options)
    solver = Solver(kinetics, 0, [1, 0, 0], 40, args=[RATES], **options)
    assert_array_equal(solver.dy_dy0, np.eye(3))
    for k, p in enumerate(rates):
        alone = solve_ivp(kinetics, (0, 40), [1, 0, 0], t_eval=[1, 40], args=[p], **options)
        solver.reset(0, [1, 0, 0], args=[p])
        solver.advance(1)
        assert_array_equal(solver.interpolate(1, of="dy_dp"), alone.dy_dp[..., 0])
        solver = pickle.loads(pickle.dumps(solver))
        solver.advance(40)
        for name in "y", "dy_dp", "dy_dy0":
            assert_array_equal(members[name][k], alone[name])
            assert_array_equal(getattr(solver, name), alone[name][..., -1])


@pytest.mark.parametrize("rtol", [1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize(("jit", "most"), [(True, 1.5), (False, 2)])
def test_they_do_not_multiply_the_steps(jit, most, rtol):
    def fun(t, y, p):
        return [-y[0] / p[0], 0.002 * y[0] / p[0] - 0.01 * y[1] + 10 * (1 + np.sin(t / 20))]

    problem, options = (fun, (0, 600), [1e3, 1e3]), {"args": ([6e-4],), "rtol": rtol, "atol": rtol}
    steps = solve_ivp(*problem, sensitivity="p", jit=jit, **options).stats.steps
    assert steps < most * solve_ivp(*problem, **options).stats.steps


def test_a_captured_function_is_not_differenced_and_gives_all_the_digits():
    t, options = np.linspace(0, 2, 5), {"rtol": 1e-12, "atol": 1e-13, "jit": True}
    result = solve_ivp(fed, (0, 2), [5], t_eval=t, args=[[2, 3]], sensitivity=BOTH, **options)
    assert result.stats.calls == result.nfev
    assert_allclose([*result.dy_dp[0], *result.dy_dy0[0]], fed_exactly(t, 5, 2, 3), atol=1e-10)


@pytest.mark.parametrize("power", [0.5, 2.5])
def test_a_power_of_something_that_starts_at_zero(power):
    def fun(t, y, p):
        return [p[0], y[0] ** p[1]]

    result = solve_ivp(fun, (0, 1), [0, 0], args=([1, power],), sensitivity="p", jit=True, **TIGHT)
    assert_allclose(result.dy_dp[1, :, -1], np.array([power, -1 / (power + 1)]) / (power + 1), 1e-5)


class Rates(NamedTuple):
    rate: float
    feed: float


@dataclasses.dataclass(frozen=True)
class Tank:
    rate: float
    feed: float


def by_name(t, y, p, scale):
    return scale * (p.feed - p.rate * y)


FORMS = {
    "number": (2, lambda t, y, p, scale: scale * (3 - p * y)),
    "tuple": ((2, 3), lambda t, y, p, scale: scale * (p[1] - p[0] * y)),
    "named tuple": (Rates(2, 3), by_name),
    "compiled": (Rates(2, 3), njit(by_name)),
    "dict": ({"rate": 2, ("feed", 1): 3.0}, lambda t, y, p, scale: p["feed", 1] - p["rate"] * y),
    "dataclass": (Tank(2, 3), by_name),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("jit", [False, True])
def test_parameters_as_people_hold_them(form, jit):
    (p, fun), seen = FORMS[form], []

    def stops(given, scale):
        seen.append(given)
        return [0.5]

    options = {"args": (p, 1.0), "sensitivity": "p", "jit": jit} | TIGHT
    expected = fed_exactly(1.0, 5, 2, 3)[: 1 if form == "number" else 2]
    for _ in range(2):  # the second reuses the first's solver
        result = solve_ivp(fun, (0, 1), [5], **options)
        assert_allclose(result.dy_dp[0, :, -1], expected, rtol=1e-6)
    assert result.plan.fun == ("numba" if form == "compiled" else "captured" if jit else "python")
    solver = copy.deepcopy(Solver(fun, 0, [5], 1, tstops=stops, **options))
    solver.advance(1)
    assert_allclose(solver.dy_dp[0], expected, rtol=1e-6)
    assert np.array_equal(seen[-1], p) if form == "tuple" else seen[-1] == p


@pytest.mark.parametrize("args", [(), ("k",), ([[1, 2]],), ({"k": [1, 2]},), ([np.nan],)])
def test_what_is_no_set_of_parameters(args):
    with pytest.raises((TypeError, ValueError), match="`args"):
        solve_ivp(fed, (0, 2), [1], args=args, sensitivity="p")


@pytest.mark.parametrize("jit", [False, True])
def test_solves_chain_through_dy0_dp(jit):
    options = {"args": ([2, 3],), "sensitivity": "p", "jit": jit} | TIGHT
    first = solve_ivp(fed, (0, 0.4), [5], **options)
    second = solve_ivp(fed, (0.4, 1), first.y[:, -1], dy0_dp=first.dy_dp[..., -1], **options)
    assert_allclose(second.dy_dp[0, :, -1], fed_exactly(1.0, 5, 2, 3)[:2], rtol=1e-6)
    with pytest.raises(ValueError, match=r"`dy0_dp` must .* \(1, 2\)"):
        solve_ivp(fed, (0, 1), [5], dy0_dp=[1, 2], **options)


def test_scipy_cannot_return_them():
    with pytest.raises(ValueError, match="cannot honour `sensitivity`"):
        integrate.solve_ivp(lambda t, y: y, (0, 1), [1], nordsieck.Auto, sensitivity="y0")


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-8, 1e-10])
class TestSizesThatMislead:
    @staticmethod
    def last(fun, span, y0, p, method, rtol, atol):
        result = solve_ivp(
            fun, span, y0, method, args=[[p]], sensitivity=BOTH, rtol=rtol, atol=atol
        )
        assert result.success
        return result.dy_dp[0, 0, -1], result.dy_dy0[0, 0, -1]

    @pytest.mark.parametrize("damping", [0, 1e-20, -1e-12, 1e-12])
    def test_tiny_parameter_on_a_large_scale(self, damping, rtol):
        def spring(t, y, p):
            return y[1], -y[0] - p[0] * y[1]

        by_p, _ = self.last(spring, (0, 10), [1, 0], damping, "auto", rtol, 1e-3 * rtol)
        assert_allclose(by_p, (np.sin(10) - 10 * np.cos(10)) / 2, rtol=30 * rtol)

    def test_tiny_offset_from_rest(self, plain_method, rtol):
        def forced(t, y, p):
            return np.sin(t) - y + p[0]

        by_p, _ = self.last(forced, (0, 10), [0], 1e-9, plain_method, rtol, 1e-3 * rtol)
        assert_allclose(by_p, 1 - np.exp(-10), rtol=30 * rtol)

    def test_zero_parameter_on_a_small_scale(self, plain_method, rtol):
        def saturated(t, y, p):
            return -1e-9 * y / (p[0] + y)

        by_p, _ = self.last(saturated, (0, 0.5), [1e-9], 0, plain_method, rtol, 1e-11 * rtol)
        assert_allclose(by_p, np.log(2), rtol=30 * rtol)

    def test_date_of_a_pulse(self, plain_method, rtol):
        def pulse(t, y, p):
            return np.exp(-((t - p[0]) ** 2))

        by_p, _ = self.last(pulse, (2017, 2020.5), [0], 2020, plain_method, rtol, 1e-2 * rtol)
        assert_allclose(by_p, np.exp(-9) - np.exp(-0.25), rtol=30 * rtol + 1e-8)

    def test_atol_far_above_rtol(self, plain_method, rtol):
        _, by_y0 = self.last(lambda t, y, p: -np.sin(y), (0, 2), [1], 1, plain_method, rtol, 1e-6)
        exact = np.sin(2 * np.arctan(np.tan(0.5) * np.exp(-2))) / np.sin(1)
        assert_allclose(by_y0, exact, atol=30 * (rtol + 1e-6))


def test_parameter_is_not_moved_through_zero():
    def rooted(t, y, p):
        assert p[0] >= 0 >= p[1]
        return (p[1] - p[0]) * y

    result = solve_ivp(rooted, (0, 1), [1], args=[[1e-14, -1e-14]], sensitivity="p", **TIGHT)
    assert_allclose(result.dy_dp[0, :, -1], [-1, 1], rtol=1e-6)


def test_reset_sees_parameters_that_were_changed_in_place():
    p = np.array([1.0, 0.0])
    solver = Solver(fed, 0, [1], args=[p], sensitivity="p", **TIGHT)
    p[0] = 2.0
    solver.reset(0, [1])
    assert_allclose(solver.advance(1), np.exp(-2), rtol=1e-6)


@pytest.mark.parametrize("rtol", [1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e6])
def test_units_do_not_matter(unit, rtol):
    def absorbed(t, y, p):
        return -p[0] * y[0], p[0] * y[0] - p[1] * y[1] / (p[2] + y[1])

    def run(unit, rtol):
        p = np.array([1, unit, unit])
        result = solve_ivp(
            absorbed, (0, 5), [10 * unit, 0], args=[p], sensitivity="p", rtol=rtol,
            atol=1e-2 * rtol * unit,
        )  # fmt: skip
        return result.dy_dp[1, :, -1] * p / unit, result.stats.steps

    (reference, most_steps), (scaled, steps) = run(1, 1e-11), run(unit, rtol)
    assert_allclose(scaled, reference, rtol=100 * rtol)
    assert steps < 2 * most_steps


@njit
def network(t, y, q):
    absorbed, converted, bound = q[0] * y[0], q[1] * y[1] / (q[2] + y[1]), q[3] * y[1] * y[2]
    return np.array([q[4] * (1 + np.sin(t)) - absorbed, absorbed - converted - bound, converted])


@njit
def network_in_units(t, y, p, unit, units):
    return unit * network(t, y / unit, p / units)


@njit
def network_with_variations(t, z, q):
    """The variational equations, exact to rounding by complex steps."""
    out = np.empty((6, 3))
    out[0] = network(t, z[:3], q)
    for j in range(5):
        step = 1e-80j * (np.arange(5) == j)
        out[j + 1] = network(t, z[:3] + 1e-80j * z[3 * j + 3 : 3 * j + 6], q + step).imag * 1e80
    return out.ravel()


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6), digits=st.integers(3, 8), method=st.sampled_from(["auto", "bdf"])
)
def test_random_networks_in_random_units(seed, digits, method):
    random, rtol = np.random.default_rng(seed), 10.0**-digits
    q = 10 ** random.uniform(-1, 1, 5) * random.choice([1, 1e3], 5, p=[0.9, 0.1])
    q[3:] *= random.choice([1, 0, 1e-8, 1e-16], 2)
    y0, unit = np.array([5.0, *random.integers(0, 2, 2)]), 10 ** random.uniform(-12, 8)
    units, times = 10 ** random.uniform(-12, np.where(q < 1e-4, 0, 8)), np.arange(9.0)
    exact = solve_ivp(
        network_with_variations, (0, 8), np.r_[y0, np.zeros(15)], t_eval=times, args=[q],
        rtol=1e-12, atol=1e-15,
    ).y[3:].reshape(5, 3, -1)  # fmt: skip
    result = solve_ivp(
        network_in_units, (0, 8), y0 * unit, method, times, args=[q * units, unit, units],
        sensitivity="p", rtol=rtol, atol=1e-2 * rtol * unit,
    )  # fmt: skip
    for j, size in enumerate(np.where(q < 1e-4, 1, q)):
        bound = 300 * rtol * (abs(exact[j]).max() + 1e-2 / size)
        assert_allclose(result.dy_dp[:, j] * units[j] / unit, exact[j], rtol=0, atol=bound)


def test_a_component_may_rest_on_the_edge_of_its_domain():
    def fun(t, y, p):
        return [0.0, math.sqrt(1 - y[0]) - p * y[1]]

    result = solve_ivp(fun, (0, 1), [1, 1], args=(2.0,), sensitivity="p", **TIGHT)
    assert_allclose(result.dy_dp[1, 0, -1], -np.exp(-2), rtol=1e-6)


def test_a_dataclass_that_would_not_come_back_as_it_is():
    @dataclasses.dataclass
    class Hourly:
        rate: float

        def __post_init__(self):
            self.rate /= 60

    with pytest.raises(ValueError, match="'rate' then has another value"):
        solve_ivp(lambda t, y, p: -p.rate * y, (0, 1), [1], args=(Hourly(60),), sensitivity="p")


@pytest.mark.parametrize(("jit", "strength"), [(True, 1e3), (True, 1e6), (False, 1e3)])
@pytest.mark.parametrize("p", [0.0, 1e-12, 1e-6])
def test_a_strong_effect_on_one_component_does_not_hide_a_weak_one(plain_method, p, jit, strength):
    def fun(t, y, p):
        return [1 - y[0] + p * np.sin(5 * t), strength * p]

    options = {"args": (p,), "sensitivity": "p", "jit": jit, "rtol": 1e-6, "atol": 1e-9}
    found = solve_ivp(fun, (0, 5), [1, 0], plain_method, **options).dy_dp[:, 0, -1]
    weak = (np.sin(25) - 5 * np.cos(25) + 5 * np.exp(-5)) / 26
    assert_allclose(found, [weak, 5 * strength], rtol=2e-4 if jit else 5e-3)


def test_rounding_in_a_sensitivity_that_should_be_zero_is_not_followed():
    def fun(t, y, p):
        bound, free = y[0] / (p + y[0]), p / (p + y[0])
        return [-1e-9 * bound, bound + free - 1, np.cos(t)]

    options = {"sensitivity": "p", "jit": True, "rtol": 1e-10, "atol": [1e-21, 1e-12, 1e-12]}
    result = solve_ivp(fun, (0, 0.5), [1e-9, 0, 0], args=(1e-9,), step_limit=300, **options)
    assert result.success
    assert abs(1e-9 * result.dy_dp[1]).max() < 1e-12


def test_a_sensitivity_that_is_zero_by_cancellation_costs_no_steps():
    """Two matched RC branches, and an amplifier on their difference."""

    def fun(t, y, p):
        u = np.sin(1e3 * t)
        branches = (u - y[0]) / (1e6 * p[0]), (u - y[1]) / (3e6 * (p[0] / 3))
        return [*branches, 100 * (y[0] - y[1]) - y[2]]

    options = {"args": ([1e-9],), "sensitivity": "p", "mass": np.diag([1, 1, 0]), "jit": True}
    result = solve_ivp(fun, (0, 0.02), [0, 0, 0], **options)
    assert result.success and result.stats.steps < 300
    assert abs(result.dy_dp[2, 0, -1]) < 1e-6 * abs(result.dy_dp[0, 0, -1])
