"""What a captured function has read is read again, and one with effects is not captured."""

import dataclasses
import functools
import gc
import logging
import random
import time
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from graphs import plan_of
from models import TIGHT
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, interpolate, sparse

from nordsieck import Solver, solve_ivp
from nordsieck._graph.core.limits import MOST_OPERATIONS
from nordsieck._graph.values.recording import FUNCTIONS
from nordsieck._host.callbacks import captures
from nordsieck._native.graphs import machine_code


@pytest.fixture
def made(monkeypatch):
    """The counts of captures, and of pieces of machine code."""
    counts = {"captures": 0, "code": 0}

    def counted(name, function):
        def wrapper(*given):
            counts[name] += 1
            return function(*given)

        return wrapper

    monkeypatch.setattr(captures, "capture", counted("captures", captures.capture))
    monkeypatch.setattr(machine_code, "Code", counted("code", machine_code.Code))
    return counts


def rate_of(fun, args=()):
    result = solve_ivp(fun, (0, 0.1), [1.0], args=args, jit=True, **TIGHT)
    assert result.plan.fun == "captured"
    return pytest.approx(-10 * np.log(result.y[0, -1]), 1e-5)


RATE = 1.0


@dataclasses.dataclass
class Model:
    rate: float = 1.0

    def __call__(self, t, y):
        return -self.rate * y


def test_a_changed_number_is_seen_and_needs_no_new_capture(made, monkeypatch):
    factor, model, table, long = 1.0, Model(), {"k": [np.ones(2)]}, [1.0] * 99
    spline, matrix = interpolate.CubicSpline([0, 1], [1, 1]), sparse.csr_array([[1.0]])

    def fun(t, y, k, scale=1.0):
        return (
            k
            * RATE
            * factor
            * table["k"][0][1]
            * long[50]
            * scale
            * spline(t)
            * model(t, matrix @ y)
        )

    assert rate_of(fun, (1.0,)) == 1
    before = dict(made)
    monkeypatch.setitem(globals(), "RATE", 1.1)
    factor, model.rate, table["k"][0][1], long[50], fun.__defaults__ = 1.2, 1.3, 1.4, 1.5, (1.6,)
    spline.c[-1], matrix.data[0] = 1.7, 1.8
    assert rate_of(fun, (1.9,)) == np.prod(np.arange(11, 20) / 10)
    table["k"] = [np.zeros(2)]
    assert rate_of(fun, (1.9,)) == 0
    assert made == before


def test_a_changed_integer_compiles_nothing(made):
    def fun(t, y, n):
        return -(n + 100) / 100 * y

    assert rate_of(fun, (10,)) == 1.1
    compiled = made["code"]
    assert rate_of(fun, (30,)) == 1.3
    assert made["code"] == compiled


def test_a_new_closure_of_the_same_code_needs_no_capture(made):
    for rate in 1.0, 2.0, 3.0:
        assert rate_of(lambda t, y: -rate * y) == rate  # noqa: B023
        assert rate_of(functools.partial(lambda t, y, k: -k * y, k=rate)) == rate
    assert made["captures"] == 2


def test_changes_of_structure_are_seen(monkeypatch):
    class Decay:
        terms, mode = [1.0], "single"

        def rate(self):
            return sum(self.terms) * (2 if self.mode == "double" else 1)

    model, matrix, index = Decay(), np.zeros((5, 5)), np.array([0])

    def fun(t, y):
        return -(model.rate() + matrix.sum() + (0, 100)[index[0]]) * y

    changes = [
        (1, lambda: None),
        (3, lambda: model.terms.append(2)),
        (6, lambda: setattr(model, "mode", "double")),
        (7, lambda: matrix.fill(0.04)),
        (107, lambda: index.fill(1)),
        (1, lambda: monkeypatch.setitem(globals(), "sum", lambda terms: -50)),
        (102, lambda: setattr(Decay, "rate", lambda self: 1)),
        (103, lambda: setattr(model, "rate", lambda: 2)),
    ]
    solver = Solver(fun, 0, [1.0], jit=True, rtol=1e-9, atol=1e-14)
    for rate, change in changes:
        change()
        solver.reset(0, [1.0])
        assert_allclose(solver.advance(0.01), np.exp(-0.01 * rate), 1e-6)
        assert solver.plan.fun == "captured"


@pytest.mark.parametrize("dtype", [float, int])
def test_a_write_into_args_is_seen_between_advances(dtype):
    held = np.zeros(1, dtype)
    solver = Solver(lambda t, y, u: [u[0]], 0, [0], args=(held,), jit=True, tstops=[1], **TIGHT)
    solver.advance(1)
    held[0] = 2
    assert_allclose(solver.advance(3), 4)


@pytest.mark.parametrize("dtype", [float, int])
@pytest.mark.parametrize("jit", [True, "auto"])
def test_an_action_may_change_a_mode(jit, dtype):
    def turn(t, y, mode):
        mode[0] = -1
        return y

    def top(t, y, mode):
        return y[0] - 1

    top.action, top.direction = turn, 1
    mode = np.ones(1, dtype)
    result = solve_ivp(lambda t, y, mode: [mode[0]], (0, 3), [0], events=top, args=(mode,), jit=jit)
    assert_allclose(result.y[0, -1], -1)


def test_a_python_action_may_change_an_attribute():
    model, half = Model(), lambda t, y: y[0] - 0.5

    def action(t, y):
        model.rate = 2
        return y

    half.action = action
    result = solve_ivp(model, (0, 1), [1], events=half, jit="auto", **TIGHT)
    assert_allclose(result.y[0, -1], 2 * np.exp(-2), 1e-6)
    assert result.plan.fun == "captured"
    assert "`action` was not captured" in result.plan.reason


def test_an_event_sees_what_a_python_function_has_noted():
    notes = {"y": 1.0}

    def fun(t, y):
        notes["y"] = y[0]
        return -y

    given = {"events": lambda t, y: y[0] - 0.5 + (notes["y"] < 0.9), **TIGHT}
    assert solve_ivp(fun, (0, 1), [1], jit="auto", **given).t_events[0].size == 0


COUNT, LOG, BUFFER, GENERATOR = 0, [], np.zeros(1), np.random.default_rng(0)


def counts(t, y):
    global COUNT
    COUNT += 1
    return -y


def fills_a_buffer(t, y):
    BUFFER[:] = -y
    return BUFFER


def notes_an_attribute(t, y):
    notes_an_attribute.last = t
    return -y


def remembers_in_a_default(t, y, memo={}):  # noqa: B006
    memo[t] = y
    return -y


def iterates(t, y):
    x = 1.0
    while abs(x * x - y[0]) > 1e-12:
        x = 0.5 * (x + y[0] / x)
    return [x]


def recurses(t, y):
    return y if y[0] < 2 else recurses(t, y / 2)


def loops_long(t, y):
    for _ in range(10**9):
        pass


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (counts, "the global `COUNT`"),
        (fills_a_buffer, "an array that it did not make"),
        (notes_an_attribute, "the attribute `last`"),
        (remembers_in_a_default, "a dict that it did not make"),
        (lambda t, y: LOG.append(t) or -y, "a list that it did not make"),
        (lambda t, y: np.add(y, 1, out=BUFFER), "an array that it did not make"),
        (lambda t, y: BUFFER.sort() or y, "an array that it did not make"),
        (lambda t, y: y * random.random(), "random numbers"),
        (lambda t, y: y * np.random.rand(), "random numbers"),  # noqa: NPY002
        (lambda t, y: y * GENERATOR.normal(), "random numbers"),
        (lambda t, y: y * np.random.default_rng().normal(), "`default_rng`"),
        (lambda t, y: y * time.time(), "`time`"),
        (lambda t, y: y if t < 5 else print("late"), "`print`"),
        (lambda t, y: y if t < 5 else warnings.warn("late", stacklevel=1), "`warn`"),
        (lambda t, y: logging.warning("called") or y, "not captured"),
        (lambda t, y: [integrate.quad(np.sin, 0, t)[0]], "`quad`"),
        (lambda t, y: [sum(range(int(t)))], "needed as a fixed one"),
        (iterates, "more than"),
        (recurses, "nested calls"),
        (loops_long, "steps"),
        (lambda t, y: np.sin(y * np.arange(MOST_OPERATIONS)).sum(), "operations"),
        (lambda t, y: y * np.ones(10**12).sum(), "steps"),
    ],
)
def test_what_is_not_captured_is_named_and_not_run(fun, words, capsys):
    plan = plan_of(fun)
    assert plan.fun == "python"
    assert words in plan.reason
    assert f"of {__file__}" in plan.reason
    assert "\n" not in plan.reason
    assert (COUNT, LOG, BUFFER[0], *capsys.readouterr()) == (0, [], 0, "", "")


def test_a_refusal_is_remembered(made):
    for _ in range(3):
        assert plan_of(lambda t, y: print(t)).fun == "python"
    assert made["captures"] == 1


def test_a_branch_that_parameters_turn_off_may_have_effects(capsys):
    def fun(t, y, level):
        if level > 0.5:
            print("called")
        return -y

    solver = Solver(fun, 0, [1.0], args=(0.0,), jit="auto")
    assert solver.plan.fun == "captured"
    solver.reset(0, [1.0], args=(1.0,))
    solver.step()
    assert solver.plan.fun == "python"
    assert capsys.readouterr().out.count("called") == solver.stats.calls


def test_numba_takes_what_is_not_captured():
    result = solve_ivp(iterates, (0, 2), [1], jit=True, **TIGHT)
    assert_allclose(result.y[0, -1], 4, 1e-6)
    assert result.plan.fun == "numba"
    assert "more than" in result.plan.reason


def test_a_refusal_names_the_line_and_a_way_out():
    def fun(t, y):
        LOG.append({"y": y})
        return -y

    with pytest.raises(TypeError, match="Build the result in a new array") as caught:
        solve_ivp(fun, (0, 1), [1], jit=True)
    assert f"line {fun.__code__.co_firstlineno + 1} of {__file__}" in str(caught.value)
    assert 'LOG.append({"y": y})' in str(caught.value)


def test_the_check_against_python_catches_a_difference(monkeypatch):
    monkeypatch.setitem(FUNCTIONS, np.sinc, lambda x: 1e-7 + 0 * x)
    assert "differ in value 1" in plan_of(lambda t, y: [1e9 * y[0], np.sinc(y[1])], [1, 1]).reason


@pytest.mark.parametrize("is_cache", [False, True])
def test_a_helper_that_remembers_an_old_value_is_seen_in_any_branch(is_cache, monkeypatch):
    helper = (functools.cache if is_cache else njit)(lambda x: RATE * x)

    def fun(t, y):
        return -y * helper(2.0 if is_cache else y[0]) if t > 100 else -y

    fun(101, np.ones(1))
    assert plan_of(fun).fun == "captured"
    monkeypatch.setitem(globals(), "RATE", 1 + 1e-7)
    assert "values that have changed since its first call" in plan_of(fun).reason


def test_a_special_method_that_is_added_later_is_seen():
    class Switch:
        pass

    def fun(t, y, switch):
        return -y * ((2 if switch else 1) + 10 * callable(switch))

    assert rate_of(fun, (Switch(),)) == 2
    Switch.__bool__ = lambda self: False
    assert rate_of(fun, (Switch(),)) == 1
    Switch.__call__ = lambda self: None
    assert rate_of(fun, (Switch(),)) == 11


def test_the_objects_that_are_keys_are_read_again():
    class Species:
        pass

    prey, hunter = Species(), Species()
    rates, chosen = {prey: 1.0, hunter: 2.0}, [prey]

    def fun(t, y):
        return -y * (rates[chosen[0]] + sum(k for key, k in rates.items() if key is not prey))

    assert rate_of(fun) == 3
    chosen[0] = hunter
    assert rate_of(fun) == 4
    rates[Species()] = 3.0
    assert rate_of(fun) == 7


def raises_on_overflow(t, y):
    with np.errstate(all="raise"):
        return -y


def resumes(t, y):
    terms = (k * y[0] for k in range(3))
    return [any(terms) + sum(terms)]


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (resumes, "after a branch has left it. Make a list"),
        (raises_on_overflow, "floating-point errors. Ask for"),
        (lambda t, y: np.sum(y, where=y > 0), "the argument 'where' is not known"),
        (lambda t, y: [len(t)], "'number' has no len(). If it runs without"),
        (lambda t, y: np.linalg.eigvals(y[None]), "`eigvals`, which is not known"),
    ],
)
def test_a_refusal_is_in_the_users_terms(fun, words):
    assert words in plan_of(fun).reason


def test_terms_that_cancel_pass_the_check():
    matrix = np.random.default_rng(0).normal(size=(30, 30))
    matrix -= matrix.mean(axis=1, keepdims=True)
    assert plan_of(lambda t, y: matrix @ y, np.ones(30)).fun == "captured"


def test_errors_are_pythons_own():
    def fun(t, y, limits):
        if y[0] > limits["high"]:
            raise OverflowError(f"too large at t = {t:.0f}")
        return [1.0]

    with pytest.raises(OverflowError, match=r"too large at t = \d"):
        solve_ivp(fun, (0, 9), [0], args=({"high": 3},), jit=True)
    with pytest.raises(KeyError, match="high"):
        solve_ivp(fun, (0, 9), [0], args=({},), jit=True)


def test_neither_functions_nor_their_data_nor_their_code_are_kept():
    def solve(k):
        data = np.ones(1)
        fun = eval("lambda t, y: -y * data" + " * y" * k, {"data": data})
        solve_ivp(fun, (0, 1), [1.0], jit=True)
        return weakref.ref(fun.__code__), weakref.ref(data)

    before = set(machine_code._in_use)
    references = [reference for k in range(60) for reference in solve(k)]
    for _ in range(2):
        gc.collect()
    assert not any(reference() is not None for reference in references)
    long = [
        listing
        for _, (listing, *_) in set(machine_code._in_use) - before
        if {s[0] for s in listing.steps} == {"state", "negative", "element", "multiply"}
    ]
    assert len(long) <= machine_code.RECENT + 1


def test_threads_capture_at_once():
    def solve(k):
        fun = eval(f"lambda t, y: -1e4 * (y - {k}) * (t > 0.1)" + " + 0 * y" * (k % 5))
        return solve_ivp(fun, (0, 1), [0.0], jit=True).y[0, -1].round(3)

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal([*pool.map(solve, range(40))], range(40))
