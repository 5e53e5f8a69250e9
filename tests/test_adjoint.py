"""`solve_adjoint`. Its way through switches and jumps is tested with the other derivatives'."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from derivatives import backward, forward
from models import TIGHT, event
from numpy.testing import assert_allclose, assert_array_equal

from nordsieck import solve_adjoint
from nordsieck._host.memory import budget

pytestmark = pytest.mark.usefixtures("without_rescue")
RATES = [0.04, 1e4, 3e7]


def robertson(t, y, k):
    slow, back, fast = k[0] * y[0], k[1] * y[1] * y[2], k[2] * y[1] ** 2
    return [back - slow, slow - back - fast, fast]


def van_der_pol(t, y, p):
    return [y[1], p[0] * (1 - y[0] ** 2) * y[1] - p[1] * y[0]]


def chain(t, y, p):
    return np.diff(p * np.diff(y, prepend=1, append=0)) - y**2


PROBLEMS = {
    "stiff": (robertson, (0, 1e3), [1, 0, 0], RATES),
    "nonstiff": (van_der_pol, (0, 20), [2, 0], [1, 1]),
    "both by turns": (van_der_pol, (0, 25), [2, 0], [20, 1]),
    "sparse": (chain, (0, 1), np.zeros(40), np.linspace(100, 300, 41)),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("rtol", [1e-5, 1e-9])
def test_it_agrees_with_forward_sensitivities(name, rtol):
    _, (_, end), y0, p = problem = PROBLEMS[name]
    times = end * np.array([0, 1e-3, 0.3, 0.31, 0.9])
    weights = np.random.default_rng(0).normal(size=(len(y0), len(times)))
    sizes = np.r_[p, np.ones(len(y0))]
    exact = forward(*problem, t_eval=times, jit=True, rtol=1e-12, atol=1e-15)
    expected = np.einsum("it,ijt->j", weights, exact) * sizes
    found = backward(*problem, weights, t_eval=times, jit=True, rtol=rtol, atol=1e-4 * rtol) * sizes
    tolerances = 3000 if name == "both by turns" else 100  # its jumps magnify any error
    assert_allclose(found, expected, rtol=0, atol=tolerances * rtol * abs(expected).max())


@pytest.mark.parametrize("amplitude", [0.0, 1e-14])
def test_a_state_at_rest_whose_derivatives_are_not(amplitude, plain_method):
    def fun(t, y, p):
        return [p[0] * np.cos(30 * t), y[2], -25 * y[1]]

    problem = fun, (0, 2), [1, 0, 0], [amplitude]
    found = backward(*problem, [[1], [1], [0]], t_eval=[2], jit=True, method=plain_method)
    assert_allclose(found, [np.sin(60) / 30, 1, np.cos(10), np.sin(10) / 5], atol=2e-6)


def decay(jit=True, **options):
    given = {"t_eval": [1, 2], "args": ({"rate": 0.5},), "jit": jit} | TIGHT | options
    return solve_adjoint(lambda t, y, p: -p["rate"] * y, (0, 2), [[1.0, 3.0]], **given)


@pytest.mark.parametrize("jit", [False, True])
def test_shapes_seeds_and_the_plan(jit):
    result, pullback = decay(jit, dy0_dp=[[[0.0], [2.0]]])
    assert result.y.shape == (1, 2, 2)
    assert "dy_dp" not in result
    assert "forward sensitivities" in result.plan.reason if not jit else not result.plan.reason
    by_p, by_y0 = pullback([[[0, 0], [0, 1]]])
    assert_allclose(by_p, [(2 - 6) / np.e], rtol=1e-6)
    assert_allclose(by_y0, [[0, 1 / np.e]], rtol=1e-6)
    assert not pullback(np.zeros((1, 2, 2)))[0].any()
    for wrong in np.zeros((2, 2)), np.full((1, 2, 2), np.nan):
        with pytest.raises(ValueError, match="`dL_dy`"):
            pullback(wrong)


def test_pullbacks_outlive_later_solves_and_serve_threads():
    rates, weights = [0.5, 1.0, 2.0, 3.0], np.ones((1, 2, 2))
    pullbacks = [decay(args=({"rate": rate},))[1] for rate in rates]
    with ThreadPoolExecutor(4) as pool:
        found = [*pool.map(lambda pullback: pullback(weights)[0][0], pullbacks * 5)]
    assert_array_equal(found, found[:4] * 5)
    assert_allclose(found[:4], [-4 * np.exp(-k) - 8 * np.exp(-2 * k) for k in rates], rtol=1e-6)


def test_an_array_that_has_changed_since_is_noticed():
    table = np.ones(3)
    _, pullback = solve_adjoint(
        lambda t, y, p: -p * table[1] * y, (0, 1), [1], t_eval=[1], args=(1.0,), jit=True
    )
    table[1] = 2.0
    with pytest.raises(ValueError, match="has changed"):
        pullback([[1]])


def test_a_terminal_event_leaves_the_times_before_it():
    result, pullback = decay(events=event(lambda t, y, p: y[0, 0] - 0.5, terminal=True))
    assert result.y.shape == (1, 2, 1)
    assert_allclose(pullback([[[1], [0]]])[0], [-np.exp(-0.5)], rtol=1e-6)


def test_a_run_that_would_exhaust_memory_says_so_and_has_no_gradient(monkeypatch):
    monkeypatch.setattr(budget, "NEGLIGIBLE", 0)
    monkeypatch.setattr(budget, "available", lambda: 3e6)
    result, pullback = solve_adjoint(
        van_der_pol, (0, 1e5), [2, 0], t_eval=[1e5], args=([1, 1],), jit=True
    )
    assert "exhaust memory" in result.message
    with pytest.raises(RuntimeError, match="the solve failed"):
        pullback(np.zeros((2, 0)))


def test_an_infinite_derivative_on_the_way_is_left_to_differences(monkeypatch):
    monkeypatch.undo()
    problem = lambda t, y, p: [0.0, p[0] * np.sqrt(y[0]) - p[1] * y[1]], (0, 1), [0, 1], [1, 2]
    found = backward(*problem, [[0], [1]], t_eval=[1], jit=True, rtol=1e-7)
    assert_allclose(found[[0, 1, 3]], np.exp(-2) * np.array([0, -1, 1]), rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("place", range(4))
def test_a_component_may_rest_on_the_edge_of_its_domain(monkeypatch, place):
    def fun(t, y, p):
        return (np.arange(5) == 4) * (np.sqrt(y[place]) - p[0] * y[4])

    monkeypatch.undo()
    last = np.eye(5)[4]
    found = backward(fun, (0, 1), last, [2], last[:, None], t_eval=[1], jit=True, rtol=1e-6)
    assert_allclose(found[0], -np.exp(-2), rtol=1e-4)


@pytest.mark.parametrize("amplitude", [0.0, 1e-8])
@pytest.mark.parametrize("affinity", [1e-9, 1e-6, 1e3])
def test_a_parameter_with_a_strong_effect_does_not_hide_one_at_zero(affinity, amplitude):
    def fun(t, y, p):
        return [affinity / (affinity + p[0]) - y[0] + p[1] * np.sin(2 * np.pi * t)]

    options = {"t_eval": [20], "jit": True, "rtol": 1e-6, "atol": 1e-9}
    found = backward(fun, (0, 20), [0], [affinity, amplitude], [[1]], **options)
    assert_allclose(found[:2], [-0.25 / affinity, -2 * np.pi / (1 + 4 * np.pi**2)], rtol=1e-3)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_a_parameter_at_zero_is_followed_from_a_state_at_zero(rtol):
    def fun(t, y, p):
        return [1 - p[0] * y[0] + p[1] * np.sin(5 * t)]

    found = backward(fun, (0, 5), [0], [1, 0], [[1]], t_eval=[5], jit=True, rtol=rtol)
    exact = (np.sin(25) - 5 * np.cos(25) + 5 * np.exp(-5)) / 26
    assert_allclose(found[1], exact, rtol=max(100 * rtol, 1e-4))


@pytest.mark.parametrize(("strong", "other"), [(0.0, 0.0), (1e-6, 1e3)])
def test_a_strong_parameter_at_or_near_zero_hides_no_other(strong, other):
    def fun(t, y, p):
        return [1e6 * (p[1] - strong) + 1 - y[0] + p[0] * np.sin(5 * t), 0.0]

    options = {"t_eval": [5], "jit": True, "rtol": 1e-6, "atol": 1e-9}
    found = backward(fun, (0, 5), [1, other], [0, strong], [[1], [0]], **options)
    assert_allclose(found[0], (np.sin(25) - 5 * np.cos(25) + 5 * np.exp(-5)) / 26, rtol=1e-4)


def test_a_strong_effect_on_one_component_does_not_hide_a_weak_one_on_another():
    def fun(t, y, p):
        return [1 - y[0] + p[0] * np.sin(5 * t) + p[1], 1e6 * (1 + p[0] - y[1])]

    options = {"t_eval": [5], "jit": True, "rtol": 1e-6, "atol": 1e-9}
    found = backward(fun, (0, 5), [1, 1], [0, 0], [[1], [0]], **options)
    assert_allclose(found[0], (np.sin(25) - 5 * np.cos(25) + 5 * np.exp(-5)) / 26, rtol=1e-4)


def test_nor_does_a_strong_effect_on_a_component_at_zero():
    def fun(t, y, p):
        return [1 - y[0] + p[0] * np.sin(5 * t), 1e6 * p[0]]

    options = {"t_eval": [5], "jit": True, "rtol": 1e-6, "atol": 1e-9}
    found = backward(fun, (0, 5), [1, 0], [0], [[1], [0]], **options)
    assert_allclose(found[0], (np.sin(25) - 5 * np.cos(25) + 5 * np.exp(-5)) / 26, rtol=1e-3)


def test_a_tiny_parameter_that_acts_only_late_is_followed():
    def fun(t, y, p):
        return [1 - y[0] + (p[0] * np.sin(5 * t) if t > 4 else 0.0)]

    found = backward(fun, (0, 5), [1], [1e-8], [[1]], t_eval=[5], jit=True, rtol=1e-7, atol=1e-9)
    late, early = (np.sin(5 * t) - 5 * np.cos(5 * t) for t in (5, 4))
    assert_allclose(found[0], (late - early / np.e) / 26, rtol=1e-4)


def test_a_pullback_that_solves_again_has_the_problem_as_it_was(monkeypatch):
    monkeypatch.undo()
    p, inflow = np.array([1.0, 1.0]), {"scale": 1.0}

    def fun(t, y, p):
        return [inflow["scale"] * p[0] - p[1] * y[0] + np.sqrt(y[1]), 0.0]

    options, weights = {"t_eval": [6], "args": (p,), "jit": True}, [[1], [0]]
    pullbacks = [solve_adjoint(fun, (0, 6), [0, 0], **options)[1] for _ in "abc"]
    expected, p[0] = pullbacks[0](weights)[0], 3.0
    assert_array_equal(pullbacks[1](weights)[0], expected)
    inflow["scale"] = 2.0
    with pytest.raises(ValueError, match="has changed"):
        pullbacks[2](weights)


def test_no_data_and_no_state():
    result, pullback = decay(events=event(lambda t, y, p: t - 0.5, terminal=True))
    assert not pullback(np.ones_like(result.y))[0].any()
    result, pullback = solve_adjoint(lambda t, y, p: y, (0, 1), [], t_eval=[1], args=(1.0,))
    assert pullback(result.y)[0] == 0
