"""`steady_state`."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import TIGHT
from numpy.testing import assert_allclose

from nordsieck import SteadyState, steady_state


def exchange(t, y, p):
    flow = p[0] * y[0] - p[1] * y[1]
    return [-flow, flow]


@pytest.mark.parametrize("jit", [False, True])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("y0", [[1, 0], [0.8, 0.2]], ids=["moving", "at rest"])
def test_a_conserved_sum_and_its_derivatives(y0, unit, jit):
    p = np.array([0.5, 2.0]) * unit
    rest = steady_state(exchange, y0, args=(p,), sensitivity=("p", "y0"), jit=jit, **TIGHT)
    assert rest.success
    assert_allclose(rest.y, [0.8, 0.2], rtol=1e-8)
    assert_allclose(rest.dy_dp * unit, [[-0.32, 0.08], [0.32, -0.08]], rtol=1e-6)
    assert_allclose(rest.dy_dy0, [[0.8, 0.8], [0.2, 0.2]], rtol=1e-6)


def robertson(t, y):
    slow, back, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [back - slow, slow - back - fast, fast]


RESTS = {
    "the near basin": (lambda t, y: y - y**3, [0.01], [1]),
    "the other": (lambda t, y: y - y**3, [-3], [-1]),
    "an equilibrium that it stands on": (lambda t, y: y - y**3, [0], [0]),
    "slow growth from little": (lambda t, y: y * (1 - y), [1e-8], [1]),
    "a slow mode behind a fast": (lambda t, y: [1 - y[0], 1e-11 * (2 - y[1])], [0, 1], [1, 2]),
    "a very slow one": (lambda t, y: [1 - y[0], 1e-22 * (2 - y[1])], [0, 1], [1, 2]),
    "an algebraic tail": (robertson, [1, 0, 0], [0, 0, 1]),
    "light damping": (lambda t, y: [y[1], 1 - y[0] - 0.01 * y[1]], [0, 0], [1, 0]),
    "a species that is absent": (lambda t, y: [1 - y[0], y[1] * y[0]], [0, 0], [1, 0]),
    "a late input": (lambda t, y: (t > 1e4) - y, [0], [1]),
    "a weakly stable focus": (
        lambda t, y: [1 + y[0] ** 2 * y[1] - 2.99 * y[0], 1.99 * y[0] - y[0] ** 2 * y[1]],
        [1.2, 2],
        [1, 1.99],
    ),
    "nothing": (lambda t, y: 0 * y, [3], [3]),
    "complex": (lambda t, y: (1j - 1) * (y - 1j), [0j], [1j]),
    "a grid": (lambda t, y: y.mean() - y, [[1, 2], [3, 6]], np.full((2, 2), 3)),
}


@pytest.mark.parametrize("name", RESTS)
@pytest.mark.parametrize("jit", [False, True])
def test_it_is_the_state_that_is_reached(name, jit):
    fun, y0, expected = RESTS[name]
    rest = steady_state(fun, y0, jit=jit)
    assert rest.success, rest.message
    assert_allclose(rest.y, expected, atol=1e-5)


RESTLESS = {
    "a centre": (lambda t, y: [y[1], -y[0]], [1, 0], "oscillates"),
    "a cycle": (lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]], [1e-3, 0], "oscillates"),
    "a stiff cycle": (
        lambda t, y: [y[1], 1e3 * (1 - y[0] ** 2) * y[1] - y[0]],
        [2, 0],
        "oscillates",
    ),
    "a forcing": (lambda t, y: np.sin(t) - y, [0], "oscillates"),
    "a drift": (lambda t, y: [1 - y[0], 1e-12], [0, 1], "component 1 still drifts"),
    "a pool that fills": (lambda t, y: [1 + y[1] - y[0], y[0] - y[1]], [1, 0], "drifts"),
    "a stiff one": (lambda t, y: np.array([1e3, -1e3]) * (y[1] - y[0]) + 1, [1, 0], "drifts"),
    "a logarithm": (lambda t, y: [1 / (1 + t)], [0], "drifts"),
    "a blow-up": (lambda t, y: y**2, [1], "t = 1"),
}


@pytest.mark.parametrize("name", RESTLESS)
def test_what_does_not_come_to_rest_fails_soon(name):
    fun, y0, message = RESTLESS[name]
    rest = steady_state(fun, y0)
    assert not rest.success
    assert message in rest.message or name == "a blow-up"
    assert rest.stats.steps < 50_000


def test_rest_at_a_state_that_repels_is_no_success():
    def focus(t, y):
        return [0.01 * y[0] + y[1], 0.01 * y[1] - y[0] - y[1] ** 3, -1e6 * y[2]]

    assert not steady_state(focus, [1e-15, 0, 1], method="bdf").success


@pytest.mark.parametrize("jit", [False, True])
def test_a_decay_to_zero_has_no_sensitivity(jit):
    rest = steady_state(lambda t, y, p: -p[0] * y, [1.0], args=([2.0],), sensitivity="p", jit=jit)
    assert rest.success
    assert_allclose(np.c_[rest.y, rest.dy_dp], 0, atol=1e-7)


def test_doses_constraints_and_pickling():
    def bound(t, y, p):
        return [p - y[1], y[1] + y[1] ** 2 - y[0]]

    options = {"args": (2.0,), "mass": np.diag([1, 0]), "sensitivity": "p", "jit": True}
    rest = pickle.loads(pickle.dumps(steady_state(bound, [1, 1], **options)))
    assert isinstance(rest, SteadyState)
    assert_allclose(np.c_[rest.y, rest.dy_dp], [[6, 5], [2, 1]], rtol=1e-5)
    dosed = steady_state(exchange, [1, 0], args=([1, 1],), jumps=[(k, [1, 0]) for k in range(599)])
    assert_allclose(dosed.y, [300, 300], rtol=1e-6)


def cycle(t, y, p):
    """Its sum is conserved, but only to rounding."""
    return [
        p[1] * y[1] + p[4] * y[2] - p[0] * y[0],
        p[0] * y[0] + p[3] * y[2] - (p[1] + p[2]) * y[1],
        p[2] * y[1] - (p[3] + p[4]) * y[2],
    ]


def rest_of_cycle(p):
    matrix = np.array([*np.array(cycle(0, np.eye(3), p))[:2], [1, 1, 1]])
    return np.linalg.solve(matrix, [0, 0, 1])


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), jit=st.booleans())
def test_noise_along_a_conserved_sum_is_no_motion(seed, jit):
    p = 10 ** np.random.default_rng(seed).uniform(-2, 3, 5)
    rest = steady_state(cycle, [1, 0, 0], args=(p,), sensitivity="p", jit=jit)
    assert rest.success, rest.message
    by_logarithms = [rest_of_cycle(p + 1e-30j * step).imag * 1e30 for step in np.diag(p)]
    assert_allclose(rest.y, rest_of_cycle(p), atol=1e-7)
    assert_allclose(rest.dy_dp * p, np.transpose(by_logarithms), atol=1e-5)


@pytest.mark.parametrize("jit", [False, True])
def test_a_derivative_that_grows_without_bound(jit):
    def leaking(t, y, leak):
        return [y[1] - y[0], y[0] - y[1] - leak * y[1]]

    rest = steady_state(leaking, [1, 0], args=(0.0,), sensitivity="p", jit=jit, step_limit=10**5)
    assert not rest.success
    assert "a derivative of component" in rest.message


def test_an_empty_system_is_at_rest():
    assert steady_state(lambda t, y: -y, []).success
