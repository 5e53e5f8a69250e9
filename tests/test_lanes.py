"""Sweeps with one member in each SIMD lane."""

import math
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import TIGHT, event
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, special

from nordsieck import solve_ensemble
from nordsieck._host.ensemble import lanes

RNG = np.random.default_rng(0)


def spread(p, members=40):
    return p * np.random.default_rng(0).uniform(0.5, 2, (members, len(p)))


def in_lanes(fun, span, y0, params, **options):
    result = solve_ensemble(fun, span, y0, params, jit=True, lanes=True, **options)
    assert result.plan.reason is None
    return result


@pytest.fixture
def engine_share(monkeypatch):
    """The part of a result's steps that the members' own solvers took. Lanes took the rest."""
    counted = []

    def count(self, batch, ordinary, original=lanes.LaneWorker.__init__):
        original(self, batch, ordinary)
        counted.append(self._fleet)

    monkeypatch.setattr(lanes.LaneWorker, "__init__", count)
    return lambda result: 1 - sum(fleet.steps for fleet in counted) / result.stats.steps.sum()


def oscillator(t, y, p):
    return [p[0] * y[1], -p[0] * y[0]]


def relaxation(t, y, p):
    return -p[0] * (y - np.cos(p[1] * t)) - p[1] * np.sin(p[1] * t)


def robertson(t, y, k):
    slow, back, fast = k[0] * y[0], k[1] * y[1] * y[2], k[2] * y[1] ** 2
    return [back - slow, slow - back - fast, fast]


def van_der_pol(t, y, p):
    return [y[1], p[0] * (1 - y[0] ** 2) * y[1] - y[0]]


@pytest.mark.parametrize("end", [10, -10])
def test_both_families_follow_a_rotation_in_either_direction(plain_method, end, engine_share):
    rates, times = spread([1.0]), np.linspace(0, end, 401)
    result = in_lanes(
        oscillator, (0, end), [0, 1], rates, t_eval=times, method=plain_method, **TIGHT
    )
    assert_allclose(result.y, np.stack([np.sin(rates * times), np.cos(rates * times)], 1), 0, 3e-6)
    assert_array_equal(result.y_reached, result.y[..., -1])
    assert engine_share(result) < 0.05


@pytest.mark.parametrize(("method", "order"), [("adams", 1), ("adams", 3), ("bdf", 1), ("bdf", 4)])
def test_the_observed_order_is_that_of_the_formula(method, order):
    def run(tolerance):
        options = {"rtol": tolerance, "atol": tolerance, "max_order": order, "method": method}
        result = in_lanes(oscillator, (0, 20), [0, 1], [1.0], **options)
        return result.stats.steps[0], math.dist(result.y[0, :, 0], (math.sin(20), math.cos(20)))

    (few, coarse), (many, fine) = run(1e-6), run(1e-9)
    expected = order + (method == "adams")  # by local extrapolation
    assert math.log(coarse / fine) / math.log(many / few) == pytest.approx(expected, abs=0.25)


def test_no_stiff_member_crawls_under_adams(engine_share):
    problem = relaxation, (0, 10), [1.0], np.c_[np.logspace(-1, 9, 200), np.ones(200)]
    result = in_lanes(*problem, rtol=1e-6, atol=1e-9)
    plain = solve_ensemble(*problem, jit=True, rtol=1e-6, atol=1e-9)
    assert_allclose(result.y[:, 0, 0], math.cos(10), 0, 1e-5)
    assert result.stats.steps.max() < 1.5 * plain.stats.steps.max()
    assert result.stats.switches[0] == 0 < result.stats.switches[-1]
    assert engine_share(result) < 0.15


@pytest.mark.parametrize(
    ("fun", "span", "y0", "p"),
    [(robertson, (0, 1e5), [1, 0, 0], [0.04, 1e4, 3e7]), (van_der_pol, (0, 300), [2, 0], [100])],
)
def test_error_and_work_are_those_of_the_engine(fun, span, y0, p, engine_share):
    problem, options = (fun, span, y0, spread(p)), {"rtol": 1e-6, "atol": 1e-10}
    truth = solve_ensemble(*problem, jit=True, rtol=1e-11, atol=1e-15).y
    plain, wide = solve_ensemble(*problem, jit=True, **options), in_lanes(*problem, **options)
    errors = [
        np.median((abs(r.y - truth) / (abs(truth) + 1e-4)).max(axis=1)) for r in (plain, wide)
    ]
    assert errors[1] < 2 * errors[0]
    assert wide.stats.steps.sum() < 1.2 * plain.stats.steps.sum()
    assert (wide.plan.jacobian, wide.plan.fun) == ("exact", "captured")
    assert engine_share(wide) < 0.1


def test_a_member_depends_on_neither_its_neighbours_nor_the_workers():
    mu = np.logspace(-1, 3, 50)

    def run(chosen, **options):
        result = in_lanes(van_der_pol, (0, 60), [2, 0], mu[chosen], t_eval=[1, 30, 60], **options)
        return np.c_[result.y.reshape(-1, 6), np.transpose([*result.stats.values()])]

    whole, shuffled = run(slice(None), workers=1), RNG.permutation(50)
    assert_array_equal(run(shuffled, workers=3), whole[shuffled])
    assert_array_equal(run([40]), whole[[40]])
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(run(np.arange(300) % 50, executor=pool), np.tile(whole, (6, 1)))


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (lambda t, y, p: p[0] * y * y, {}),
        (lambda t, y, p: [math.sqrt(1 - p[0] * t)], {}),
        (lambda t, y, p: 1 / (1 - p[0] * t) + 0 * y, {}),
        (lambda t, y, p: np.cos(p[0] ** 3 * t) * y, {"step_limit": 80}),
    ],
)
def test_a_member_that_fails_does_so_as_without_lanes(fun, options):
    problem, options = (fun, (0, 1), [1.0], [0.5, 5, 0.1, 7]), options | TIGHT
    plain = solve_ensemble(*problem, jit=True, t_eval=[0.1, 1], **options)
    wide = in_lanes(*problem, t_eval=[0.1, 1], **options)
    assert_array_equal(wide.success, [True, False, True, False])
    assert wide.message == plain.message
    assert_array_equal(wide.y[1::2], plain.y[1::2])
    assert_allclose(wide.y[::2], plain.y[::2], 1e-6)


def test_a_substrate_that_runs_out_stays_at_zero():
    def fun(t, y, p):
        return [-p[0] * y[0] * y[1], 0.5 - p[0] * y[0] * y[1]]

    result = in_lanes(fun, (0, 10), [1, 0], np.logspace(4, 12, 40))
    assert_allclose(result.y[..., 0], [[0, 4]] * 40, 1e-2, 1e-5)


def test_a_narrow_pulse_at_each_members_own_time_is_landed_on(engine_share):
    def fun(t, y, p):
        return [(1e3 if p[0] < t < p[0] + 1e-3 else 0) - y[0]]

    starts = RNG.uniform(1, 4, 30)
    result = in_lanes(fun, (0, 5), [1], starts, **TIGHT)
    expected = math.exp(-5) + 1e3 * math.expm1(1e-3) * np.exp(starts - 5)
    assert_allclose(result.y[:, 0, 0], expected, 1e-6)
    assert engine_share(result) < 0.2


def test_each_subject_has_its_own_doses_and_times(plain_method):
    params, times = RNG.uniform([0.1, 4, 50], [0.3, 12, 150], (30, 3)), RNG.uniform(0, 48, (30, 6))
    times = np.sort(np.c_[times, params[:, 1]])  # output at a dose shows the state before it
    since = times[:, None] - (params[:, 1, None] * np.arange(3))[..., None]
    expected = params[:, 2, None] * (np.exp(-params[:, 0, None, None] * since) * (since > 0)).sum(1)
    result = in_lanes(
        lambda t, y, p: -p[0] * y, (0, 48), [0], params, t_eval=times, method=plain_method,
        jumps=lambda p: [(k * p[1], [p[2]]) for k in range(3)], tstops=[5, 48], **TIGHT,
    )  # fmt: skip
    assert_allclose(result.y[:, 0], expected, 1e-5, 1e-7)


def test_a_function_among_one_members_jumps_does_not_affect_another():
    def jumps(p):
        return [(1, (lambda t, y, p: 2 * y) if p[0] > 1.5 else [1, 0])]

    problem = oscillator, (0, 9), [0, 1]
    sweep = solve_ensemble(*problem, [2.0, 1.0], jumps=jumps, jit=True, lanes=True, **TIGHT)
    assert "only in part, since lanes take only `jumps` that add" in sweep.plan.reason
    mixed = sweep.y
    assert_array_equal(mixed[1:], in_lanes(*problem, [1.0], jumps=jumps, **TIGHT).y)
    assert_array_equal(mixed[:1], solve_ensemble(*problem, [2.0], jumps=jumps, jit=True, **TIGHT).y)


def test_a_given_jacobian_serves_only_where_lanes_have_no_exact_one():
    options = {"jac": [[-1.0]], "method": "bdf", "jit": True, "lanes": True}
    for fun, expected in (lambda t, y: -y, "exact"), (lambda t, y: -special.psi(y + 1), "given"):
        plan = solve_ensemble(fun, (0, 9), [1], **options).plan
        assert plan.jacobian == expected
        assert ("`jac` was not used" in plan.reason) == (expected == "exact")


def test_the_plan_names_a_pattern_that_was_set_aside_only_if_a_jacobian_was_needed():
    options = {"jac_sparsity": [[1]], "jit": True, "lanes": True}
    with ThreadPoolExecutor(1) as pool:
        stiff = solve_ensemble(lambda t, y: -y, (0, 9), [1], method="bdf", executor=pool, **options)
    assert stiff.plan.reason == "`jac_sparsity` was not used, since lanes form the exact Jacobian."
    assert solve_ensemble(lambda t, y: -y, (0, 1), [1], **options).plan.reason is None


def test_the_plan_says_when_the_stiff_part_of_a_run_had_no_lanes():
    def stiffening(t, y):
        return -(10**t) * (special.psi(y) - special.psi(2 + t)) + 1

    result = solve_ensemble(stiffening, (0, 6), [2], jit=True, lanes=True, rtol=1e-8)
    assert_allclose(result.y.item(), 8, 1e-6)
    assert result.plan.reason == "`lanes` was used only in part, since `fun` has no exact Jacobian."


def test_tables_and_functions_that_have_no_vector_form(plain_method):
    knots, heights = np.arange(5.0), np.array([0, 2, 1, 3, 0.0])

    def fun(t, y, p):
        looked_up = np.interp(t, knots, heights) + np.interp(t, knots[:3], p)
        return [looked_up, special.erf(p[0] * t), np.arctan(y[2]) * special.gamma(p[1]) + t % 1]

    problem = fun, (0, 4), [0, 0, 1], spread([1, 1, 1], 10)
    expected = solve_ensemble(*problem, jit=True, rtol=1e-11, atol=1e-13).y
    assert_allclose(in_lanes(*problem, method=plain_method, **TIGHT).y, expected, 1e-6)


def test_terms_that_cancel_in_python_do_so_in_lanes():
    def unstable(t, y, p):
        return [p[0] * y[0] - p[0] * y[1], 0, np.cos(t)]

    assert_array_equal(in_lanes(unstable, (0, 50), [0.1, 0.1, 0], spread([3.0])).y[:, :2], 0.1)


@settings(max_examples=6)
@given(st.integers(0, 2**32))
def test_sparse_stiff_systems_agree_with_the_matrix_exponential(seed):
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(-1, 5, (6, 6)) * (rng.random((6, 6)) < 0.3)
    a, y0, scales = rates - np.diag(rates.sum(axis=0)), rng.random((6, 1)), rng.uniform(0.5, 2, 9)
    result = in_lanes(lambda t, y, p: p[0] * a @ y, (0, 3), y0[None], scales, method="bdf", **TIGHT)
    assert_allclose(result.y[..., 0], [linalg.expm(3 * k * a) @ y0 for k in scales], 1e-5, 1e-8)


@pytest.mark.parametrize("slope", [[0, 0], [1, 0], [2, -1]])
def test_a_constant_slope(slope, plain_method):
    fun = {0: lambda t, y: [0, 0], 1: lambda t, y: [1, 0 * y[0]], 2: lambda t, y: slope}[slope[0]]
    result = in_lanes(fun, (0, 10), [1, 1], None, method=plain_method)
    assert_allclose(result.y[0, :, 0], 1 + 10 * np.array(slope))


def test_a_system_too_large_for_adams_in_lanes_has_them_for_bdf(engine_share):
    n = 34
    y0, rate = np.cos(2 * np.pi * np.arange(n) / n), 2 - 2 * math.cos(2 * np.pi / n)

    def diffusion(t, y, p):
        return 100 * (np.roll(y, 1) + np.roll(y, -1)) - (200 + p[0]) * y

    result = in_lanes(diffusion, (0, 5), y0 * np.ones((2, 1)), [1, 2], **TIGHT)
    assert_allclose(result.y[..., 0], np.exp(-5 * (100 * rate + np.c_[[1, 2]])) * y0, 0, 1e-9)
    assert engine_share(result) < 0.7


def test_limits_on_the_step_hold():
    result = in_lanes(oscillator, (0, 10), [0, 1], spread([1.0]), max_step=0.01, first_step=1e-3)
    assert 1000 <= result.stats.steps.min() <= result.stats.steps.max() < 1050


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"jit": False}, "needs `jit`"),
        ({"jit": "auto", "fun": lambda t, y, p: print(end="") or -y}, "not captured"),
        ({"events": event(lambda t, y, p: y[0] - 0.5, terminal=True)}, "`events`"),
        ({"jumps": [(0.5, lambda t, y, p: 2 * y)]}, "`jumps`"),
        ({"jumps": lambda p: [(0.5, lambda t, y, p: 2 * y)]}, "`jumps`"),
        ({"mass": [[2]]}, "`mass`"),
        ({"nonnegative": True}, "`nonnegative`"),
        ({"sensitivity": "p"}, "`sensitivity`"),
        ({"timeout": 60}, "`timeout`"),
        ({"y0": [1j]}, "complex"),
        ({"y0": np.ones(200)}, "components"),
        ({"y0": np.ones(40)}, "no quicker"),
        ({"params": [np.nan]}, "no member came"),
        ({"fun": lambda t, y, p: -special.psi(y + 3), "method": "bdf"}, "exact Jacobian"),
    ],
)
def test_what_lanes_cannot_serve_is_solved_as_usual_and_the_plan_says_why(options, reason):
    given = {"fun": lambda t, y, p: -p[0] * y, "y0": [1], "params": [1, 2], "jit": True} | options
    plain, wide = (solve_ensemble(t_span=(0, 1), lanes=x, **given) for x in (0, 1))
    assert_array_equal(wide.y, plain.y)
    assert "`lanes` was not used" in wide.plan.reason
    assert reason in wide.plan.reason


def test_progress_and_ctrl_c():
    seen, problem = [], (oscillator, (0, 10), [0, 1], spread([1.0], 500))
    assert in_lanes(*problem, progress=seen.append).success.all()
    assert (seen, seen[-1]) == (sorted(seen), 1)
    result = in_lanes(*problem, progress=lambda done: done > 0.3, workers=1)
    assert 140 < result.success.sum() < 180
    assert np.isnan(result.y[~result.success]).all()
    previous, calls = signal.signal(signal.SIGINT, signal.default_int_handler), iter(range(9))
    try:
        with pytest.raises(KeyboardInterrupt):
            in_lanes(
                oscillator, (0, 1e15), [0, 1], np.ones(20), workers=2, **TIGHT,
                progress=lambda done: signal.raise_signal(signal.SIGINT) if next(calls) else None,
            )  # fmt: skip
    finally:
        signal.signal(signal.SIGINT, previous)
