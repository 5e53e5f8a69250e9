"""The functions that a graph can call. To add one, add a line.

Each is named as C's library names it, or as `scipy.special` does, with its derivative and its
shape. NumPy's and `math`'s functions of that meaning are then captured, as is any other function
of `scipy.special` on doubles. Without a derivative, the Jacobian comes from differences.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from .nodes import Node, Operation, Real, Shape, both, divide, equal, flat, negate, select

MONOTONE, EVEN, STAIRCASE = Shape.MONOTONE, Shape.EVEN, Shape.STAIRCASE
SPECIAL = "scipy.special."
ERF_SLOPE = 2.0 / math.sqrt(math.pi)  # at zero
LARGEST_PRODUCT = 16  # a whole power up to this is multiplied out

#: By the ufunc that means the same.
OPERATIONS: dict[Any, Operation] = {}


def _define(name: str, ufunc: Any, partials: Any = None, shape: Shape = Shape.UNKNOWN) -> Operation:
    OPERATIONS[ufunc] = Operation(name, ufunc, partials, shape)
    return OPERATIONS[ufunc]


def _special(name: str, partials: Any = None, shape: Shape = Shape.UNKNOWN) -> Operation:
    return _define(SPECIAL + name, getattr(special, name), partials, shape)


def _first_if(test: Real) -> tuple[Real, Real]:
    return select(test, 1.0, 0.0), select(test, 0.0, 1.0)


def _power_partials(r: Real, x: Real, p: Real) -> tuple[Real, Real]:
    return p * power(x, p - 1.0), select(equal(r, 0.0), 0.0, r * log(abs(x)))


maximum = _define("maximum", np.maximum, lambda r, a, b: _first_if(a > b))
minimum = _define("minimum", np.minimum, lambda r, a, b: _first_if(a < b))
floor = _define("floor", np.floor, flat, STAIRCASE)
ceil = _define("ceil", np.ceil, flat, STAIRCASE)
trunc = _define("trunc", np.trunc, flat, STAIRCASE)
rint = _define("rint", np.rint, flat, STAIRCASE)
floor_divide = _define("floor_divide", np.floor_divide, flat)
remainder = _define("remainder", np.remainder, lambda r, a, b: (1.0, -floor_divide(a, b)))
is_negative = Operation("is_negative", np.signbit, flat, STAIRCASE, gives_truth=True)
to_single = Operation("to_single", np.float32, lambda r, x: 1.0, MONOTONE)
# These have a `Column` as their detail. The index of a lookup is clipped to it.
lookup = Operation(
    "lookup", lambda column, k: column[int(np.nan_to_num(k).clip(0, len(column) - 1))], flat
)
count_below = Operation("count_below", lambda column, x: column.searchsorted(x), flat, STAIRCASE)
count_up_to = Operation("count_up_to", lambda c, x: c.searchsorted(x, "right"), flat, STAIRCASE)

sqrt = _define("sqrt", np.sqrt, lambda r, x: 0.5 / r, MONOTONE)
cbrt = _define("cbrt", np.cbrt, lambda r, x: 1.0 / (3.0 * r * r), MONOTONE)
general_power = _define("pow", np.float_power, _power_partials)
hypot = _define("hypot", np.hypot, lambda r, a, b: (a / r, b / r))
exp = _define("exp", np.exp, lambda r, x: r, MONOTONE)
exp2 = _define("exp2", np.exp2, lambda r, x: math.log(2.0) * r, MONOTONE)
expm1 = _define("expm1", np.expm1, lambda r, x: exp(x), MONOTONE)
log = _define("log", np.log, lambda r, x: 1.0 / x, MONOTONE)
log2 = _define("log2", np.log2, lambda r, x: math.log2(math.e) / x, MONOTONE)
log10 = _define("log10", np.log10, lambda r, x: math.log10(math.e) / x, MONOTONE)
log1p = _define("log1p", np.log1p, lambda r, x: 1.0 / (1.0 + x), MONOTONE)
sin: Operation = _define("sin", np.sin, lambda r, x: cos(x))
cos: Operation = _define("cos", np.cos, lambda r, x: -sin(x))
tan = _define("tan", np.tan, lambda r, x: 1.0 + r * r)
asin = _define("asin", np.arcsin, lambda r, x: 1.0 / sqrt(1.0 - x * x), MONOTONE)
acos = _define("acos", np.arccos, lambda r, x: -1.0 / sqrt(1.0 - x * x), MONOTONE)
atan = _define("atan", np.arctan, lambda r, x: 1.0 / (1.0 + x * x), MONOTONE)
atan2 = _define("atan2", np.arctan2, lambda r, y, x: (x / (x * x + y * y), -y / (x * x + y * y)))
sinh: Operation = _define("sinh", np.sinh, lambda r, x: cosh(x), MONOTONE)
cosh: Operation = _define("cosh", np.cosh, lambda r, x: sinh(x), EVEN)
tanh = _define("tanh", np.tanh, lambda r, x: 1.0 - r * r, MONOTONE)
asinh = _define("asinh", np.arcsinh, lambda r, x: 1.0 / sqrt(x * x + 1.0), MONOTONE)
acosh = _define("acosh", np.arccosh, lambda r, x: 1.0 / sqrt(x * x - 1.0), MONOTONE)
atanh = _define("atanh", np.arctanh, lambda r, x: 1.0 / (1.0 - x * x), MONOTONE)
erf = _define("erf", special.erf, lambda r, x: ERF_SLOPE * exp(-x * x), MONOTONE)
erfc = _define("erfc", special.erfc, lambda r, x: -ERF_SLOPE * exp(-x * x), MONOTONE)

expit: Operation = _special("expit", lambda r, x: r * expit(-x), MONOTONE)
logit = _special("logit", lambda r, x: 1.0 / (x * (1.0 - x)), MONOTONE)
ndtr = _special("ndtr", lambda r, x: exp(-0.5 * x * x) / math.sqrt(math.tau), MONOTONE)
erfcx = _special("erfcx", lambda r, x: 2.0 * x * r - ERF_SLOPE, MONOTONE)
erfinv = _special("erfinv", lambda r, x: exp(r * r) / ERF_SLOPE, MONOTONE)
dawsn = _special("dawsn", lambda r, x: 1.0 - 2.0 * x * r)
exprel = _special("exprel", lambda r, x: select(abs(x) < 1e-6, 0.5, (exp(x) - r) / x), MONOTONE)
psi = _special("psi")
gamma = _special("gamma", lambda r, x: r * psi(x))
gammaln = _special("gammaln", lambda r, x: psi(x))
exp1 = _special("exp1", lambda r, x: -exp(-x) / x, MONOTONE)
expi = _special("expi", lambda r, x: exp(x) / x)
xlogy = _special("xlogy", lambda r, x, y: (log(y), x / y))
wrightomega = _special("wrightomega", lambda r, x: r / (1.0 + r), MONOTONE)
# The Bessel functions have no derivative here with respect to their order.
jv: Operation = _special("jv", lambda r, v, x: (None, 0.5 * (jv(v - 1, x) - jv(v + 1, x))))
yv: Operation = _special("yv", lambda r, v, x: (None, 0.5 * (yv(v - 1, x) - yv(v + 1, x))))
iv: Operation = _special("iv", lambda r, v, x: (None, 0.5 * (iv(v - 1, x) + iv(v + 1, x))))
kv: Operation = _special("kv", lambda r, v, x: (None, -0.5 * (kv(v - 1, x) + kv(v + 1, x))))
j1: Operation = _special("j1", lambda r, x: 0.5 * (j0(x) - jv(2.0, x)))
j0: Operation = _special("j0", lambda r, x: -j1(x))
y1: Operation = _special("y1", lambda r, x: y0(x) - r / x)
y0: Operation = _special("y0", lambda r, x: -y1(x))
i1: Operation = _special("i1", lambda r, x: 0.5 * (i0(x) + iv(2.0, x)), MONOTONE)
i0: Operation = _special("i0", lambda r, x: i1(x), EVEN)
k1: Operation = _special("k1", lambda r, x: -k0(x) - r / x, MONOTONE)
k0: Operation = _special("k0", lambda r, x: -k1(x), MONOTONE)


@cache
def other_special(ufunc: Callable[..., Any]) -> Operation:
    return Operation(SPECIAL + ufunc.__name__, ufunc)


def whole_power(x: Any, p: int) -> Any:
    """By repeated squaring, for p ≥ 0."""
    if p < 2:
        return x if p else 1.0
    half = whole_power(x, p // 2)
    return half * half * x if p % 2 else half * half


def power(x: Real, p: Real) -> Real:
    if type(x) is not Node or type(p) is Node or not (abs(p) <= LARGEST_PRODUCT and 2 * p % 1 == 0):
        return general_power(x, p)
    if p < 0:
        return divide(1.0, power(x, -p))
    return whole_power(x, int(p)) * (sqrt(x) if p % 1 else 1.0)


def copysign(size: Real, sign: Real) -> Real:
    return select(is_negative(sign), -abs(size), abs(size))


def is_nan(x: Real) -> Real:
    return negate(equal(x, x))


def is_finite(*parts: Real) -> Real:
    return both(abs(parts[0]) < math.inf, is_finite(*parts[1:])) if parts else True
