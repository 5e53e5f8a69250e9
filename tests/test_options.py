"""Options: their checks and their defaults."""

import inspect

import numpy as np
import pytest
from conftest import through_scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from models import decay, oscillator
from numpy.testing import assert_allclose, assert_array_equal

import nordsieck
from nordsieck import Solver, solve_ivp
from nordsieck._host.input.options import RULES


def test_unknown_options():
    for front in solve_ivp, through_scipy:
        with pytest.warns(UserWarning, match="no effect.*`tolerance`") as caught:
            front(decay, (0, 1), [1], tolerance=3)
        assert "tests" in caught[0].filename
    with pytest.raises(TypeError, match="`tolerance`"):
        nordsieck.Solver(decay, 0, [1], tolerance=3)


def test_tolerances_per_component(solve):
    def errors(rtol):
        y = solve(lambda t, y: [-y[0], -0.01 * y[1]], (0, 5), [1, 1], rtol=rtol, atol=[0, 0]).y
        return abs(y[0, -1] / np.exp(-5) - 1)

    assert errors([1e-9, 1e-3]) < 1e-7 < errors([1e-3, 1e-9])


def test_infinite_atol_exempts_a_component(solve):
    result = solve(lambda t, y: [-y[0], np.cos(300 * t)], (0, 1), [1, 0], atol=[1e-6, np.inf])
    assert_allclose(result.y[0, -1], np.exp(-1), rtol=2e-3)
    assert len(result.t) < 30


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("y0", [np.nan, 0]), ("y0", [[0, 1], [2]]), ("rtol", np.nan), ("atol", np.nan),
        ("rtol", [1e-3] * 3), ("atol", [1e-3]), ("atol", -1), ("first_step", 0), ("first_step", 2),
        ("max_step", -1), ("min_step", -1), ("max_order", 0), ("jac", np.eye(3)), ("lband", 2),
        ("jac_sparsity", np.eye(3)), ("linear_solver", "qr"), ("step_limit", 0), ("timeout", -1),
    ],
)  # fmt: skip
def test_bad_argument_is_named(door, name, value):
    arguments = {"y0": [0, 1], name: value}
    with pytest.raises(ValueError, match=name):
        door(oscillator, (0, 1), **arguments)


@pytest.mark.parametrize("span", [(0, np.nan), (np.nan, 1), (np.inf, 0), (0, 1, 2), (0,)])
def test_bad_span_is_named(span):
    with pytest.raises(ValueError, match="t_span"):
        nordsieck.solve_ivp(decay, span, [1.0])


JUNK = st.recursive(
    st.sampled_from([None, True, "x", "bdf", b"1", 0, -1, 2, 0.5, 1j, np.nan, 10**400, {}, len]),
    lambda inner: st.lists(inner, max_size=3) | st.tuples(inner, inner),
    max_leaves=5,
)
ARGUMENTS = ["fun", "t_span", "y0", "method", "t_eval", "events", "args", *RULES]


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=700)
@given(st.dictionaries(st.sampled_from(ARGUMENTS), JUNK, min_size=1, max_size=2))
def test_malformed_arguments_raise_only_value_or_type_errors(junk):
    good = {"fun": lambda t, y: -np.flip(y), "t_span": (0, 1), "y0": [0, 1], "method": "bdf"}
    junk.pop("jit", None)  # which would only spend time on compiling
    try:
        result = nordsieck.solve_ivp(**good | junk)
    except (ValueError, TypeError):
        return
    assert np.isfinite(result.y).all()


def test_ambiguous_options_are_refused():
    with pytest.raises(TypeError, match="`nonnegative`"):
        nordsieck.solve_ivp(decay, (0, 1), [1, 1], nonnegative=1)
    with pytest.raises(ValueError, match="`vectorized`"):
        nordsieck.solve_ivp(decay, (0, 1), [1], vectorized=True, inplace=True)


def test_none_is_the_default_for_scipys_methods_too():
    assert nordsieck.solve_ivp(decay, (0, 1), [1], "RK45", max_step=None, rtol=None).success


def test_passing_every_default_changes_nothing():
    parameters = inspect.signature(solve_ivp).parameters
    defaults = {name: parameters[name].default for name in RULES.keys() - {"lanes"}}
    for method in "auto", "RK45":
        plain = solve_ivp(oscillator, (0, 9), [0, 1], method)
        assert_array_equal(solve_ivp(oscillator, (0, 9), [0, 1], method, **defaults).y, plain.y)


def test_a_warning_points_to_the_caller():
    with pytest.warns(UserWarning, match="`rtol` is too small") as caught:
        Solver(decay, 0, [1], rtol=1e-20)
    assert caught[0].filename == __file__
