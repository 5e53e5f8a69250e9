"""Reading what users type as exact numbers."""

import math
import numbers
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

Coefficients = Iterable[Fraction | float | str | Decimal]

# How far a float may be from the fraction it stands for: 1 - 1/3 is not the float nearest 2/3.
ROUNDING_ULPS = 4


def _simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """Follow the continued fractions of two positive bounds until they part."""
    if math.ceil(low) <= high:
        return Fraction(math.ceil(low))
    whole = math.floor(low)
    return whole + 1 / _simplest_between(1 / (high - whole), 1 / (low - whole))


def _intended_fraction(value: float | np.floating) -> Fraction:
    """Read a float as its decimal digits, or as a nearby fraction if that is shorter to write."""
    decimal = Decimal(str(value))
    size = abs(Fraction(decimal))
    slack = ROUNDING_ULPS * size * Fraction(float(np.finfo(type(value)).eps)) / 2
    simple = _simplest_between(size - slack, size + slack)
    if simple.numerator * simple.denominator < 10 ** (len(decimal.as_tuple().digits) - 1):
        return simple if value > 0 else -simple
    return Fraction(decimal)


def as_fraction(value: Any, name: str) -> Fraction:
    """Convert one real number, or a string that spells one."""
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not isinstance(value, float | np.floating | Decimal | str):
        raise TypeError(f"{name} must be a real number or a string such as '5/12', not {value!r}")
    try:
        if isinstance(value, str):
            return Fraction(value.replace("−", "-"))
        return Fraction(value) if isinstance(value, Decimal) else _intended_fraction(value)
    except (ValueError, ArithmeticError):
        raise ValueError(f"{name} must be a finite number, not {value!r}") from None


def as_fractions(values: Coefficients, name: str) -> tuple[Fraction, ...]:
    """Convert a sequence of coefficients."""
    if isinstance(values, str | bytes | Mapping | Set) or not np.iterable(values):
        raise TypeError(f"{name} must be a sequence of coefficients, oldest first, not {values!r}")
    return tuple(as_fraction(value, f"{name}[{j}]") for j, value in enumerate(values))


def as_count(value: Any, name: str, minimum: int) -> int:
    """Check an integer argument."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)
