"""`jit=True`: compiling plain functions."""

import numpy as np
import pytest
from models import (
    TIGHT,
)
from numba import njit
from numpy.testing import assert_allclose
from scipy import integrate

import nordsieck
from nordsieck._api import pool
from nordsieck._host.callbacks import numba_twins, selection
from nordsieck._host.callbacks.arguments import Arguments
from nordsieck._host.callbacks.binding import call_aside
from nordsieck._host.callbacks.numba_binding import JittedBinding
from nordsieck._host.callbacks.signatures import Signature
from nordsieck._host.equations import providers

RATE, RATES = 1.0, np.array([1.0])


@pytest.fixture(autouse=True)
def through_numba(monkeypatch):
    """Every test here is about the functions that numba compiles."""
    for module in selection, providers:
        monkeypatch.setattr(module, "try_to_capture", lambda *given: None)
    monkeypatch.setattr(pool, "_idle", {})


def helper(y):
    return RATES[0] * y


def test_jit_follows_globals_closures_arrays_and_helpers(monkeypatch):
    factor = 1.0

    def fun(t, y):
        return -RATE * factor * helper(y)

    def rate():
        return -np.log(nordsieck.solve_ivp(fun, (0, 0.1), [1.0], jit=True, **TIGHT).y[0, -1]) / 0.1

    assert_allclose(rate(), 1, rtol=1e-5)
    monkeypatch.setitem(globals(), "RATE", 2.0)
    assert_allclose(rate(), 2, rtol=1e-5)
    factor = 1.5
    assert_allclose(rate(), 3, rtol=1e-5)
    monkeypatch.setitem(globals(), "RATES", np.ones(1))
    RATES[0] = 2.0
    assert_allclose(rate(), 6, rtol=1e-5)
    monkeypatch.setitem(globals(), "helper", lambda y: 3 * y)
    assert_allclose(rate(), 9, rtol=1e-5)


def test_jit_does_not_recompile_for_other_args():
    def run(rate):
        fun, jac = (lambda t, y, k: -k * y), (lambda t, y, k: [[-k]])
        half = lambda t, y, k: y[0] - 0.5  # noqa: E731
        result = nordsieck.solve_ivp(
            fun, (0, 2), [1.0], "bdf", events=half, args=[rate], jac=jac, jit=True, **TIGHT
        )
        assert_allclose(result.t_events[0], np.log(2) / rate, rtol=1e-6)
        return [
            [len(each.jitted.signatures) for each in twin.family.values()]
            for twin in numba_twins._compiled.values()
        ]

    assert run(1.0) == run(2.0)


def test_jit_names_the_line_that_it_cannot_compile():
    def fun(t, y):
        rate = 2.0
        return -rate * integrate.trapezoid(y)

    with pytest.raises(TypeError, match="leave out `jit=True`") as caught:
        nordsieck.solve_ivp(fun, (0, 1), [1.0], jit=True)
    assert f"line {fun.__code__.co_firstlineno + 2} " in str(caught.value)
    assert "return -rate * integrate.trapezoid(y)" in str(caught.value)
    assert len(str(caught.value)) < 600


def test_jit_checks_indices():
    with pytest.raises(IndexError):
        nordsieck.solve_ivp(lambda t, y: [y[10**9]], (0, 1), [1.0], jit=True)


def test_jit_with_lists_of_integers():
    def fun(t, y):
        dy = [0] * 2
        dy[0], dy[1] = -y[0], -0.5 * y[1] ** 2
        return dy

    def indexed(t, y):
        order = [1, 0]
        return -y[order[1]], -0.5 * y[order[0]] ** 2

    for each in fun, indexed:
        jac = lambda t, y: np.array([[-1, 0], [0, -y[1]]])  # noqa: E731
        result = nordsieck.solve_ivp(each, (0, 1), [1, 1], "bdf", jac=jac, jit=True, **TIGHT)
        assert_allclose(result.y[:, -1], [np.exp(-1), 2 / 3], rtol=1e-6)


def test_jit_names_keyword_only_parameters():
    with pytest.raises(TypeError, match="keyword-only"):
        nordsieck.solve_ivp(lambda t, y, *, k=1.0: -k * y, (0, 1), [1], jit=True)


# From here on, what differs does so only after t = 1, where the comparison at y0 cannot see it.

LISTED, NESTED = [1.0, 2.0], [[1.0, 2.0], [3.0, 4.0]]
AVOGADRO = 602214076 * 10**15


def power(base, exponent):
    return base**exponent


def zeros(n):
    return [0] * n


def fill(values, y):
    values[0] = 0.5 * y[0]


def pick(y, order):
    return y[order[0]]


def flat(i, j):
    return 2 * i + j


def doubled(values):
    return values * 2


def same(values):
    return values


def both(a, b):
    return (a > 0) + (b > 0)


def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


def apply(function, x):
    return function(x)


def power_in_place(y, e):
    x = 10
    x **= e
    return x


def product_in_a_loop(y, n):
    product = 1
    for k in range(1, n):
        product *= k
    return 1e25 / product


def wrapping_generator(y, seed):
    for _ in range(5):
        seed = (6364136223846793005 * seed + 1442695040888963407) % 2**32
    return seed / 2**32


def inner_functions(y, e):
    def scale(x):
        return x * 10**e

    return scale(y[0]) + apply(lambda k: 2**k, e)


def comprehension(y, n):
    values = [0 for _ in range(n)]
    values[0] += 0.5 * y[0]
    return values[0]


def nested_lists(y, n):
    rows = [[0] * n for _ in range(n)]
    row = rows[1]
    row[0] = 0.5 * y[0]
    return rows[1][0]


def grown_lists(y, n):
    first, second, third = [n], [1, 2, 3], list(range(n))
    first.append(0.5 * y[0])
    second += [0.25]
    third.insert(0, 0.125)
    return sum(first) + sum(second) + sum(third)


def lists_and_helpers(y, n):
    made, given, order = zeros(n), [0] * n, [n - 1 - k for k in range(n)]
    made[0] = 0.25
    fill(given, y)
    return made[0] + given[0] + pick(y, order)


def list_of_booleans(y, n):
    values = [False] * n
    values[0] = 0.5
    return values[0]


def dicts(y, n):
    named, numbered, grown = {"a": 0, "b": 1}, {0: 1, 1: 0.5}, {}
    named["a"] = 0.5 * y[0]
    grown[0] = 1
    grown[1] = 0.25
    return named["a"] + numbered[1] + grown[1]


def array_of_integers(y, n):
    values = np.array([0, 0])
    values[0] = 1.5
    return values[0]


def changing_type(y, n):
    x = 7
    for _ in range(n):
        x = x / 2
    return x // 0.5 + x % -0.5 + -7 // n + -7 % n + round(2.5) + round(y[0] / 3, 2)


def indices_and_floats(y, n):
    order = [1, 0]
    order[1] = 0.5
    return y[order[0]] + order[1]


def write_to_list(y, p):
    p[0] = 0.5
    return p[0]


def write_to_slice(y, p):
    copy = p[:]
    copy[0] += 0.5
    return p[0]


def late_rate(rate, argument):
    """The value of ``rate(y, argument)``, as a solve sees it after t = 1."""

    def fun(t, y, argument):
        return [0.0, 0.0, rate(y, argument) if t > 1 else 0.0]

    solver = nordsieck.Solver(fun, 0, [1.0, 3.0, 0.0], args=(argument,), jit=True, **TIGHT)
    solver.reset(2, [1.0, 3.0, 0.0])
    return solver.advance(3)[2]


AS_IN_PYTHON = {
    "negative power": (lambda y, e: 10**e, -1),
    "constant negative power": (lambda y, n: n**-2 + 1, 2),
    "pow": (lambda y, e: pow(10, e), -1),
    "power in place": (power_in_place, -1),
    "power in a helper": (lambda y, e: power(10, e) + y[power(e, 2)], -1),
    "power as an exponent": (lambda y, e: y[1] ** 2**e, -1),
    "power of an item": (lambda y, p: 10 ** p[0], [-1, 2]),
    "sign": (lambda y, k: (-1) ** k + 2 * (-1) ** (k + 1), -3),
    "large power": (lambda y, n: 2**n * 1e-21, 70),
    "large constants": (lambda y, n: 10**20 * 1e-20 + 10**50 / 1e50 + AVOGADRO / 1e23, 0),
    "large product": (lambda y, n: n * n * n / 1e21, 10**7),
    "product in a loop": (product_in_a_loop, 26),
    "recursion": (lambda y, n: factorial(n) / 1e25, 25),
    "indices": (lambda y, n: y[2**n - 1] + y[flat(0, n)] + np.ones(n * 3).sum(), 1),
    "remainder": (lambda y, n: 3**n % 7, 33),
    "exact difference": (lambda y, n: n * n - (n - 1) * (n + 1), 10**9),
    "wrapping generator": (wrapping_generator, 12345),
    "NumPy's integers": (lambda y, p: (p[0] << 60) % 1000, np.array([12345])),
    "inner functions": (inner_functions, -1),
    "comprehension": (comprehension, 2),
    "nested lists": (nested_lists, 2),
    "grown lists": (grown_lists, 2),
    "lists and helpers": (lists_and_helpers, 2),
    "list of booleans": (list_of_booleans, 2),
    "dicts": (dicts, 2),
    "array of integers": (array_of_integers, 2),
    "matrix of integers": (lambda y, n: (np.array([[1, 2], [3, 4]]) @ y[:2])[0], 0),
    "list with an array": (lambda y, p: (p * y[:2] + LISTED)[1] + (np.asarray(p) * 2)[0], [1, 2]),
    "list of arrays": (lambda y, p: (p[0] * 2)[1], [np.ones(2), np.ones(2)]),
    "Python's booleans": (lambda y, a: (a > 0) + (a > 1) + both(a, a), 2.0),
    "exclusive booleans": (lambda y, a: (y[0] > 0) + (y[0] < 0), 0),
    "inverted boolean": (lambda y, a: 2.0 * ~(a > 0) + ~(y[0] > 2), np.float64(-1)),
    "arrays of booleans": (lambda y, a: (1.0 * ((y > 0) + (y > 0)))[0], 0),
    "changing type": (changing_type, 2),
}
REFUSED = {
    "repeated": (lambda y, p: (p * 2)[1], [1.0, 2.0], "p * 2"),
    "joined": (lambda y, p: (p + LISTED)[1], [1.0, 2.0], "p + LISTED"),
    "compared": (lambda y, p: np.sum(p == LISTED), [1.0, 2.0], "p == LISTED"),
    "tested": (lambda y, p: 1.0 if p else 2.0, [0.0], "if p else"),
    "row": (lambda y, p: (NESTED[0] * 2)[1], 0, "NESTED[0] * 2"),
    "slice": (lambda y, p: (p[:1] + p[1:])[0], [1.0, 2.0], "p[:1] + p[1:]"),
    "in a helper": (lambda y, p: doubled(p)[1], [1.0, 2.0], "return values * 2"),
    "from a helper": (lambda y, p: (same(p) * 2)[1], [1.0, 2.0], "same(p) * 2"),
    "written": (write_to_list, [1, 2], "p[0] = 0.5"),
    "written slice": (write_to_slice, [1.0, 2.0], "copy[0] += 0.5"),
    "huge modulus": (lambda y, n: n % AVOGADRO, 3, "n % AVOGADRO"),
    "indices and floats": (indices_and_floats, 0, "y[order[0]]"),
}
RAISING = {
    "power": (lambda y, n: 3**n % 7, 50, OverflowError),
    "product": (lambda y, n: n * n // 7, 10**10, OverflowError),
    "sum": (lambda y, n: n + n, 2**62, OverflowError),
    "shift": (lambda y, n: 1 << n, 70, OverflowError),
    "round": (lambda y, x: round(x), 1e30, OverflowError),
    "negative power": (lambda y, e: 2**e % 2, -1, ValueError),
    "np.power": (lambda y, e: np.power(10, e), -1, ValueError),
    "array of powers": (lambda y, e: (10**e)[0], np.array([-1]), ValueError),
    "division": (lambda y, n: 1 // n, 0, ZeroDivisionError),
    "booleans": (lambda y, a: (y[0] > 0) + (y[1] > 0), 0, TypeError),
    "inverted boolean": (lambda y, a: ~(a > 0), 1.0, TypeError),
    "booleans in a helper": (lambda y, a: both(y[0], a), 1.0, TypeError),
}


@pytest.mark.parametrize(("rate", "argument"), AS_IN_PYTHON.values(), ids=AS_IN_PYTHON)
def test_values_are_those_of_python(rate, argument):
    assert_allclose(late_rate(rate, argument), float(rate(np.array([1.0, 3, 0]), argument)), 1e-7)


@pytest.mark.parametrize(("rate", "argument", "source"), REFUSED.values(), ids=REFUSED)
def test_a_change_of_meaning_is_refused_at_its_line(rate, argument, source):
    with pytest.raises(TypeError, match=r"cannot compile `fun`, at line \d+ of") as caught:
        late_rate(rate, argument)
    assert source in str(caught.value)


@pytest.mark.parametrize(("rate", "argument", "error"), RAISING.values(), ids=RAISING)
def test_a_value_that_cannot_be_right_raises_at_its_line(rate, argument, error):
    with pytest.raises(error, match=r"at line \d+ of .*test_numba_fallback.py:\n    \S"):
        late_rate(rate, argument)


def test_later_args_are_treated_for_what_they_are():
    def scaled(y, e):
        return 10**e

    assert_allclose([late_rate(scaled, e) for e in (0, -1, 20)], [1, 0.1, 1e20])

    def fun(t, y, p, a):
        return [(p * 2)[1] * ((a > 0) + (a > 1)) if t > 1 else 0.0]

    def solve(*args):
        return nordsieck.solve_ivp(fun, (0, 2), [0], args=args, jit=True, **TIGHT).y[0, -1]

    assert_allclose(solve(np.ones(2), 2.0), 4, rtol=1e-6)
    with pytest.raises(TypeError, match="A list from `args`"):
        solve([1.0, 1.0], 2.0)
    with pytest.raises(TypeError, match="booleans"):
        solve(np.ones(2), np.float64(2))


def test_an_integer_too_large_for_args_is_refused():
    with pytest.raises(TypeError, match="64 bits"):
        late_rate(power, 10**19)


def test_a_jacobian_may_mix_rows_of_integers_and_of_floats():
    fun, jac = (lambda t, y, k: [y[1], -k * y[0]]), (lambda t, y, k: [[0, 1], [-k, 0]])
    result = nordsieck.solve_ivp(fun, (0, 1), [1, 0], "bdf", args=[4.0], jac=jac, jit=True, **TIGHT)
    assert_allclose(result.y[0, -1], np.cos(2), rtol=1e-5)


def test_a_small_component_is_compared_for_itself():
    def fun(t, y):
        return [-1e9 * y[0], np.random.random()]  # noqa: NPY002

    with pytest.raises(TypeError, match=r"def fun\(t, y\):\n.*other values than in Python"):
        nordsieck.solve_ivp(fun, (0, 1), [1, 1], jit=True)


def test_rounding_is_not_taken_for_a_difference():
    def fun(t, y, weights):
        terms = 1e6 * weights * y[0]
        return [-y[0], np.sum(terms) - np.sum(terms[::-1])]

    weights = np.random.default_rng(1).random(1000)
    nordsieck.Solver(fun, 0, [1, 0], args=(weights,), jit=True)


def test_the_comparison_leaves_args_as_they_were():
    def fun(t, y, memory, listed, random):
        memory[0] += 1
        listed[0] += 1
        return -y * memory[0] * listed[0] * random.random()

    args = np.ones(4)[::2], [1.0], np.random.default_rng(0)
    signature = Signature("fun", (1,), np.dtype(float), (1,), True, start=(0.0, np.ones(1)))
    binding = JittedBinding(fun, signature, kept := Arguments(args))
    assert kept.values[0].tolist() == [1, 1]
    assert kept.values[1] == [1]
    first = call_aside(binding.struct, 0.0, np.ones(1))[0]
    assert_allclose(first, -4 * np.random.default_rng(0).random())


def test_a_power_beyond_the_digits_of_a_double_is_exact_or_refused():
    if njit(lambda n: 3**n)(38) == 3**38:
        assert_allclose(late_rate(lambda y, n: 3**n % 7, 38), 2, 1e-7)
    else:  # this numba rounds it
        with pytest.raises(OverflowError):
            late_rate(lambda y, n: 3**n % 7, 38)
