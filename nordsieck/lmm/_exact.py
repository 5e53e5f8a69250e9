"""Where the roots of a polynomial lie, decided in integer arithmetic.

A polynomial is a sequence of coefficients, constant first. Positive constant factors do not move
roots or change signs, so they are divided out at every stage to keep the integers short.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise

Rationals = Iterable[Fraction | int]

ROOT_PRECISION = Fraction(1, 2**80)
# A root known to ROOT_PRECISION can be recognised as a fraction with a denominator up to this.
RECOGNISABLE_DENOMINATOR = 2**32


def coprime_integers(values: Rationals) -> list[int]:
    """Scale by the positive number that makes the values coprime integers."""
    values = list(values)
    denominator = math.lcm(*(value.denominator for value in values))
    integers = [value.numerator * (denominator // value.denominator) for value in values]
    content = math.gcd(*integers) or 1
    return [integer // content for integer in integers]


def _primitive(polynomial: Rationals) -> list[int]:
    """Return coprime coefficients with a nonzero last one; the zero polynomial is empty."""
    integers = coprime_integers(polynomial)
    while integers and integers[-1] == 0:
        integers.pop()
    return integers


def _derivative(polynomial: Sequence[int]) -> list[int]:
    return [power * c for power, c in enumerate(polynomial)][1:]


def _remainder(dividend: list[int], divisor: list[int]) -> list[int]:
    """Return a positive multiple of the remainder."""
    if divisor[-1] < 0:
        divisor = [-c for c in divisor]
    while len(dividend) >= len(divisor):
        shifted = [0] * (len(dividend) - len(divisor)) + divisor
        top = dividend[-1]
        dividend = [divisor[-1] * a - top * b for a, b in zip(dividend, shifted, strict=True)][:-1]
    return _primitive(dividend)


def common_divisor(*polynomials: Rationals) -> list[int]:
    """Return the greatest common divisor, up to a constant."""
    divisor: list[int] = []
    for polynomial in map(_primitive, polynomials):
        while polynomial:
            divisor, polynomial = polynomial, _remainder(divisor, polynomial)
    return divisor


def _sign(polynomial: Sequence[int], x: Fraction) -> int:
    value, scale = 0, 1
    for coefficient in reversed(polynomial):
        value = value * x.numerator + coefficient * scale
        scale *= x.denominator
    return (value > 0) - (value < 0)


def _sturm_chain(polynomial: list[int]) -> list[list[int]]:
    chain, following = [polynomial], _derivative(polynomial)
    while following:
        chain.append(following)
        following = [-c for c in _remainder(chain[-2], chain[-1])]
    return chain


def _sign_changes(chain: list[list[int]], x: Fraction) -> int:
    signs = [sign for member in chain if (sign := _sign(member, x))]
    return sum(a != b for a, b in pairwise(signs))


def _refine(polynomial: list[int], low: Fraction, high: Fraction) -> Fraction:
    """Bisect for the only root in (low, high], which is simple."""
    if low < 0 <= high and polynomial[0] == 0:
        return Fraction(0)
    sign_above = _sign(polynomial, high)
    if sign_above == 0:
        return high
    while high - low > ROOT_PRECISION * abs(high):
        middle = (low + high) / 2
        low, high = (low, middle) if _sign(polynomial, middle) == sign_above else (middle, high)
    simple = high.limit_denominator(RECOGNISABLE_DENOMINATOR)
    return simple if low < simple <= high and _sign(polynomial, simple) == 0 else high


def real_roots(square_free: Rationals, low: int | None, high: int) -> Iterator[Fraction]:
    """Yield the roots in (low, high], largest first; `low=None` stands for −∞.

    Simple rational roots are exact and the others good to ROOT_PRECISION. By Sturm's theorem an
    interval holds as many roots as the chain loses sign changes across it.
    """
    polynomial = _primitive(square_free)
    if len(polynomial) < 2:
        return
    if low is None:
        low = -2 - max(map(abs, polynomial)) // abs(polynomial[-1])  # beyond Cauchy's bound
    chain = _sturm_chain(polynomial)
    pending = [(Fraction(low), Fraction(high))]
    while pending:
        left, right = pending.pop()
        count = _sign_changes(chain, left) - _sign_changes(chain, right)
        if count == 1:
            yield _refine(polynomial, left, right)
        elif count > 1:
            middle = (left + right) / 2
            pending += [(left, middle), (middle, right)]


def _schur_transform(real: list[int], imag: list[int]) -> tuple[list[int], list[int]]:
    """Return (p̄_n·p − p_0·p*)/ζ, where p* has the conjugate coefficients in reverse order."""
    terms = list(zip(real, imag, reversed(real), reversed(imag), strict=True))[1:]
    return (
        [real[-1] * a + imag[-1] * b - real[0] * c - imag[0] * d for a, b, c, d in terms],
        [real[-1] * b - imag[-1] * a + real[0] * d - imag[0] * c for a, b, c, d in terms],
    )


def roots_in_disc(real: Rationals, imag: Rationals | None = None, *, strict: bool = False) -> bool:
    """Whether all roots have |ζ| ≤ 1, and are simple where |ζ| = 1; if `strict`, whether |ζ| < 1.

    This is the Schur–Cohn recursion with Miller's extension to the circle. A zero leading
    coefficient counts as a root at infinity.
    """
    real = list(real)
    parts = coprime_integers([*real, *([0] * len(real) if imag is None else imag)])
    while len(parts) > 2:
        re, im = parts[: len(parts) // 2], parts[len(parts) // 2 :]
        lower_re, lower_im = _schur_transform(re, im)
        if lower_re[-1] > 0:  # |p_n| > |p_0|: the transform has one root fewer inside the circle
            parts = coprime_integers(lower_re + lower_im)
        elif strict or any(lower_re + lower_im):
            return False
        else:
            # The roots are symmetric about the circle. They are on it and simple exactly when
            # those of the derivative are strictly inside.
            parts, strict = _derivative(re) + _derivative(im), True
    return any(parts)


def determinant(matrix: list[list[int]]) -> int:
    """Eliminate by Bareiss's rule, in which every division is exact."""
    rows, sign, previous = list(matrix), 1, 1
    while rows:
        index = next((i for i, row in enumerate(rows) if row[0]), None)
        if index is None:
            return 0
        pivot, *top = rows.pop(index)
        rows = [
            [(pivot * a - row[0] * b) // previous for a, b in zip(row[1:], top, strict=True)]
            for row in rows
        ]
        sign, previous = sign * (-1) ** index, pivot
    return sign * previous
