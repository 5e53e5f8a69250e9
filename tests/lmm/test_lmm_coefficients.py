"""Construction, order, error constants and the Nordsieck form."""

import doctest
import math
import pickle
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nordsieck import lmm

quick = settings(derandomize=True, deadline=None, max_examples=60, database=None)
fractions = st.fractions(-3, 3, max_denominator=12)


def over(denominator, *numerators):
    return tuple(F(n, denominator) for n in numerators)


def test_published_coefficients():
    assert lmm.adams_bashforth(4).beta[::-1] == over(24, 0, 55, -59, 37, -9)
    assert lmm.adams_moulton(3).beta[::-1] == over(24, 9, 19, -5, 1)
    assert lmm.bdf(3) == lmm.Method([-2, 9, -18, 11], [0, 0, 0, 6])
    assert lmm.nystrom(2) == lmm.Method([-1, 0, 1], [0, 2, 0])
    assert lmm.nystrom(3).beta == over(3, 1, -2, 7, 0)
    assert lmm.milne_simpson(2).beta == over(3, 1, 4, 1)
    assert lmm.adams_moulton(0) == lmm.bdf(1) == lmm.Method([-1, 1], [0, 1])


def test_published_error_constants():
    assert lmm.adams_bashforth(2).error_constant == F(5, 12)
    adams = [-lmm.adams_moulton(k).error_constant for k in range(5)]
    assert adams == [F(1, 2), F(1, 12), F(1, 24), F(19, 720), F(3, 160)]
    bdf = [-lmm.bdf(k).error_constant for k in range(1, 6)]
    assert bdf == [F(1, 2), F(2, 9), F(3, 22), F(12, 125), F(10, 137)]
    assert lmm.milne_simpson(2).normalized_error_constant == F(-1, 180)


@pytest.mark.parametrize("k", [2, 3, 7, 12, 16])
def test_orders_of_the_families(k):
    assert lmm.adams_bashforth(k).order == lmm.bdf(k).order == lmm.nystrom(k).order == k
    assert lmm.adams_moulton(k).order == k + 1
    assert lmm.milne_simpson(k).order == max(k + 1, 4)
    assert lmm.bdf(k).normalized_error_constant == F(-1, k + 1)
    # The explicit Adams constants are the partial sums of the implicit ones.
    implicit = sum(lmm.adams_moulton(j).error_constant for j in range(k))
    assert lmm.adams_bashforth(k).error_constant == 1 + implicit


@quick
@given(st.lists(fractions, max_size=6), st.booleans())
def test_best_sigma_is_exact_on_polynomials_up_to_its_order(factor, explicit):
    rho = lmm.Polynomial([*factor, 1]) * lmm.Polynomial([-1, 1])
    method = lmm.Method.from_rho(rho, explicit=explicit)

    def residual(power):
        y = lmm.Polynomial([0] * power + [1])
        terms = enumerate(zip(method.alpha, method.beta, strict=True))
        return sum(a * y(j) - b * y.deriv()(j) for j, (a, b) in terms)

    p = method.order
    assert p >= method.steps + (not explicit)
    assert method.is_explicit or not explicit
    assert not any(residual(power) for power in range(p + 1))
    assert residual(p + 1) == method.error_constant * math.factorial(p + 1) != 0


def test_inconsistent_methods():
    wrong_slope, wrong_value = lmm.Method([-1, 1], [2, 0]), lmm.Method([-2, 1], [1, 0])
    assert (wrong_slope.order, wrong_slope.error_constant) == (0, -1)
    assert (wrong_value.order, wrong_value.error_constant) == (-1, -1)
    assert not wrong_slope.is_consistent
    assert not wrong_slope.is_convergent
    with pytest.raises(ValueError, match=r"sigma\(1\) is 0"):
        _ = lmm.Method([1, -2, 1], [-1, 1, 0]).normalized_error_constant


@pytest.mark.parametrize(
    "beta",
    [
        ["-1/12", "2/3", "5/12"],
        [-1 / 12, 1 - 1 / 3, 5 / 12],
        np.array([-1, 8, 5]) / 12,
        np.array([-1, 8, 5], dtype=np.float32) / 12,
        iter([F(-1, 12), "8/12", 5 / 12]),
    ],
)
def test_every_spelling_gives_the_exact_method(beta):
    assert lmm.Method(np.array([0, -1, 1]), beta) == lmm.adams_moulton(2)


def test_decimals_stay_decimals():
    method = lmm.Method([Decimal("-0.1"), 0.123456789012, 1], [1e-30, "0.25", 1e22])
    assert method.alpha == (F(-1, 10), F(123456789012, 10**12), 1)
    assert method.beta == (F(1, 10**30), F(1, 4), 10**22)


@pytest.mark.parametrize("method", [lmm.adams_bashforth(8), lmm.adams_moulton(8), lmm.bdf(12)])
def test_methods_survive_rounding_to_floats(method):
    assert lmm.Method(map(float, method.alpha), map(float, method.beta)) == method


@pytest.mark.parametrize(
    ("alpha", "beta", "error", "message"),
    [
        ([1], [1], ValueError, "at least 2"),
        ([-1, 1], [1], ValueError, "same length"),
        ([1, 0], [1, 0], ValueError, "must not be 0"),
        ([-1, 1], [math.nan, 0], ValueError, r"beta\[0\] must be a finite"),
        ([-1, math.inf], [1, 0], ValueError, r"alpha\[1\] must be a finite"),
        ([-1, 1], ["1/0", 0], ValueError, "finite"),
        ([-1, 1], ["half", 0], ValueError, "half"),
        ([-1, 1], [1j, 0], TypeError, "real number"),
        ([[-1, 1]], [1, 0], TypeError, "real number"),
        ("11", [1, 0], TypeError, "sequence"),
        (3, [1, 0], TypeError, "sequence"),
    ],
)
def test_invalid_coefficients(alpha, beta, error, message):
    with pytest.raises(error, match=message):
        lmm.Method(alpha, beta)


def test_invalid_families():
    with pytest.raises(ValueError, match="at least 1"):
        lmm.bdf(0)
    with pytest.raises(ValueError, match="at least 2"):
        lmm.nystrom(1)
    with pytest.raises(TypeError, match="integer"):
        lmm.adams_bashforth(2.5)
    with pytest.raises(ValueError, match="root of rho"):
        lmm.Method.from_rho([1, 1])


def test_polynomials_are_exact_on_fractions_and_floating_on_arrays():
    rho, sigma = lmm.bdf(6).rho, lmm.bdf(6).sigma
    assert rho(1) == 0
    assert rho.deriv()(1) == sigma(1) == F(20, 49)
    assert rho(np.array([0.0, 1j])).dtype == complex
    assert abs((rho + 0.5j * sigma).roots()).max() == pytest.approx(
        abs(lmm.bdf(6).roots(-0.5j)).max()
    )
    assert list((lmm.Polynomial([1, 1]) ** 5).roots()) == [-1] * 5


def test_published_nordsieck_vectors():
    assert lmm.adams_moulton(0).nordsieck_vector == (1, 1)
    assert lmm.adams_moulton(2).nordsieck_vector == over(5, 5, 12, 9, 2)
    assert lmm.bdf(3).nordsieck_vector == over(6, 6, 11, 6, 1)
    assert lmm.Method([0, -1, 1], [0, 0, 1]).nordsieck_vector == (1, 1)
    with pytest.raises(ValueError, match="Nordsieck form"):
        _ = lmm.Method([-1, 0, 1], [0, 0, 2]).nordsieck_vector


@pytest.mark.parametrize("q", range(1, 13))
def test_nordsieck_vectors_match_their_defining_polynomials(q):
    def rising(count):
        return math.prod((lmm.Polynomial([i + 1, 1]) for i in range(count)), start=one)

    one = lmm.Polynomial([1])
    adams = rising(q - 1).integ(lbnd=-1)
    assert lmm.adams_moulton(q - 1).nordsieck_vector == tuple(adams.coef / adams(0))
    assert lmm.bdf(q).nordsieck_vector == tuple(rising(q).coef / math.factorial(q))


@pytest.mark.parametrize("method", [lmm.adams_bashforth(3), lmm.nystrom(4), lmm.milne_simpson(2)])
def test_nordsieck_form_obeys_the_recurrence(method):
    l, z = np.array(method.nordsieck_vector), F(-1, 7)
    pascal = np.array([[F(math.comb(j, i)) for j in range(len(l))] for i in range(len(l))])
    array, values = np.array([F(1), z, *[F(1, 3)] * (len(l) - 2)]), []
    for _ in range(12):
        array = pascal @ array
        array = array + l * (z * array[0] - array[1]) / (l[1] - z * l[0])
        values.append(array[0])
    terms = zip(method.alpha, method.beta, values[-method.steps - 1 :], strict=True)
    assert sum((a - z * b) * y for a, b, y in terms) == 0


def test_printing():
    method = lmm.adams_bashforth(2)
    assert str(method) == "y[n+2] - y[n+1] = h (3/2 f[n+1] - 1/2 f[n])"
    assert method._repr_latex_() == (
        r"$y_{n+2} - y_{n+1} = h \left(\frac{3}{2} f_{n+1} - \frac{1}{2} f_{n}\right)$"
    )
    assert str(lmm.Method([-1, 1], [-1, 0])) == "y[n+1] - y[n] = h (-f[n])"


@pytest.mark.parametrize(
    "value",
    [
        lmm.bdf(3),
        lmm.symmetric8(),
        lmm.PredictorCorrector(lmm.nystrom(2), lmm.bdf(2), "P(EC)^2"),
    ],
)
def test_methods_are_values(value):
    for copy in (pickle.loads(pickle.dumps(value)), eval(repr(value), vars(lmm).copy())):
        assert (copy, hash(copy), copy.name) == (value, hash(value), value.name)
    assert value != lmm.bdf(2)
    with pytest.raises(AttributeError):
        value.steps = 1


def test_pickles_name_only_the_public_module():
    run = lmm.integrate(lmm.bdf(1), lambda t, y: -y, (0, 1), 1.0, steps=1)
    swing = lmm.integrate_second_order(lmm.stormer_verlet(), np.negative, (0, 1), 1, 0, steps=2)
    pair = lmm.PredictorCorrector(lmm.nystrom(2), lmm.bdf(2))
    data = pickle.dumps([pair, lmm.symmetric8(), lmm.bdf(2).rho, run, swing, lmm.bdf])
    assert b"lmm._" not in data
    assert pickle.loads(data)[2] == lmm.bdf(2).rho


@pytest.mark.parametrize("name", [n for n in lmm.__all__ if ">>>" in getattr(lmm, n).__doc__])
def test_docstring_examples(name):
    text = getattr(lmm, name).__doc__
    examples = doctest.DocTestParser().get_doctest(text, vars(lmm).copy(), name, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


def test_importing_compiles_nothing_and_leaves_matplotlib_alone():
    script = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as compilations:
    import nordsieck.lmm, nordsieck.plot
assert not compilations.buffer and "matplotlib" not in sys.modules
"""
    root = Path(lmm.__file__).parents[2]
    assert subprocess.run([sys.executable, "-c", script], cwd=root).returncode == 0
