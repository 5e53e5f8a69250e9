"""NumPy's polynomial class, kept exact."""

from fractions import Fraction
from numbers import Rational
from typing import Any, Self

import numpy as np

from ._exact import common_divisor
from ._numbers import as_fraction
from ._printing import printable


class Polynomial(np.polynomial.Polynomial):
    """A `numpy.polynomial.Polynomial` whose rational coefficients stay exact.

    Integers and fractions are held as `Fraction`, through arithmetic, `deriv` and `integ`. The
    value at an integer or a fraction is a `Fraction`; at floats and arrays it is floating point.

    Parameters
    ----------
    coef : array_like
        The coefficients, constant first.
    domain, window, symbol : optional
        As in NumPy.
    """

    coef: np.ndarray
    domain = np.array([Fraction(-1), Fraction(1)])
    window = domain

    def __init__(self, coef: Any, domain: Any = None, window: Any = None, symbol: str = "ζ"):
        given = np.atleast_1d(np.array(coef, dtype=object))
        if all(isinstance(c, Rational) for c in given):
            coef = [as_fraction(c, "a coefficient") for c in given]
        else:
            coef = _floating(given)
        super().__init__(np.polynomial.polyutils.trimseq(coef), domain, window, symbol)

    def __call__(self, arg: Any) -> Any:
        if isinstance(arg, Rational):
            return super().__call__(as_fraction(arg, "the argument"))  # type: ignore[call-overload]
        if isinstance(arg, Polynomial):
            return super().__call__(arg)
        return self._rounded()(arg)

    def __str__(self) -> str:
        text = super().__str__()
        if printable(text) == text:
            return text
        return printable(format(self, "ascii").replace("ζ", "zeta"))

    def __repr__(self) -> str:
        return printable(super().__repr__())

    def integ(self, m: Any = 1, k: Any = (), lbnd: Any = None) -> Self:
        """Integrate m times from `lbnd`, with the constants k; NumPy's own version would round."""
        offset, scale = self.mapparms()
        low = 0 if lbnd is None else offset + scale * lbnd
        coef = np.polynomial.polynomial.polyint(self.coef, m, k, low, 1 / scale)
        return type(self)(coef, self.domain, self.window, self.symbol)

    def roots(self) -> np.ndarray:
        """Return the roots, each as often as it occurs; multiple roots lose no accuracy."""
        if self.coef.dtype != object or self.degree() == 0:
            return self._rounded().roots()
        repeated = common_factor(self, self.deriv())
        return np.sort(np.concatenate([(self // repeated)._rounded().roots(), repeated.roots()]))

    def _rounded(self) -> np.polynomial.Polynomial:
        coef, domain, window = map(_floating, (self.coef, self.domain, self.window))
        return np.polynomial.Polynomial(coef, domain, window)


def _floating(values: np.ndarray) -> np.ndarray:
    converted = values.astype(complex)
    return converted if converted.imag.any() else converted.real


X = Polynomial([0, 1])


def is_zero(polynomial: Polynomial) -> bool:
    return not any(polynomial.coef)


def common_factor(*polynomials: Polynomial) -> Polynomial:
    """Return the greatest common divisor, up to a constant; 1 if all the polynomials are zero."""
    return Polynomial(common_divisor(*(polynomial.coef for polynomial in polynomials)) or [1])


def without_common_factor(*polynomials: Polynomial) -> list[Polynomial]:
    factor = common_factor(*polynomials)
    return [polynomial // factor for polynomial in polynomials]


def square_free(polynomial: Polynomial) -> Polynomial:
    """Return the polynomial that has each root once."""
    return without_common_factor(polynomial, polynomial.deriv())[0]


def padded(polynomial: Polynomial, length: int) -> tuple[Fraction, ...]:
    """Return the first `length` coefficients, zeros included."""
    return (*polynomial.coef, *[Fraction(0)] * length)[:length]


def binomial(top: Polynomial, count: int) -> Polynomial:
    """Return top·(top − 1)···(top − count + 1)/count!."""
    product = Polynomial([1])
    for i in range(count):
        product = product * (top - i) / (i + 1)
    return product
