"""Operators, ufuncs, `math`, `cmath` and `scipy.special`. Each is one line of a table."""

import cmath
import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from ..._native.graphs.machine_code import c_function
from ..core import functions as f
from ..core import nodes as n
from ..core.limits import Refusal
from ..core.nodes import Real, both, either, equal, negate, select
from ..python.operators import NUMERIC
from ..python.protocols import set_item
from ..values import complexes as c
from ..values.arrays import as_array
from ..values.complexes import I
from ..values.elementwise import Elementwise
from ..values.numbers import Number, checked_integer, item_of, kind_of, number, truth_of
from ..values.recording import FUNCTIONS, now, stands_for

#: By ufunc.
UFUNCS: dict[Any, Elementwise] = {}


def _same(x: Any) -> Any:
    return x


def _multiply(a: Real, b: Real) -> Real:
    """A factor of zero is kept, since 0·∞ is NaN."""
    return b if a == 1 else a if b == 1 else n.multiply(a, b)


def _sign(x: Real) -> Real:
    return select(x > 0.0, 1.0, select(x < 0.0, -1.0, abs(x)))


def _differ(a: Real, b: Real) -> Real:
    return negate(equal(n.truth(a), n.truth(b)))


def _bitwise(a: Real, b: Real) -> Real:
    raise Refusal("it takes the bits of an integer that varies", "Use `%` and `//`.")


def _and(a: Real, b: Real) -> Real:
    return (
        f.remainder(a, b + 1) if type(b) is int and b >= 0 and not b & (b + 1) else _bitwise(a, b)
    )


def _log_add_exp(a: Real, b: Real) -> Real:
    return select(equal(a, b), a + math.log(2.0), f.maximum(a, b) + f.log1p(f.exp(-abs(a - b))))


def _fmod(a: Real, b: Real) -> Real:
    return f.copysign(f.remainder(abs(a), abs(b)), a)


def _ignoring_nan(op: Callable[..., Real]) -> Callable[..., Real]:
    return lambda a, b: select(f.is_nan(a), b, select(f.is_nan(b), a, op(a, b)))


def _logical(op: Callable[..., Real]) -> dict[str, Any]:
    def rule(*items: Any) -> Real:
        return op(*map(truth_of, items))

    return _rules(rule, rule)


def _rules(real: Any, complex: Any = None, logical: Any = None, **more: Any) -> dict[str, Any]:
    return {"real": real, "complex": complex, "logical": logical, **more}


def _exact(real: Any, complex: Any = None, logical: Any = None) -> dict[str, Any]:
    return _rules(real, complex, logical, can_overflow=True)


_COMPLEX = {
    np.sqrt: c.sqrt,
    np.exp: c.exp,
    np.log: c.log,
    np.sinh: c.sinh,
    np.cosh: c.cosh,
    np.tanh: c.tanh,
    np.sin: lambda z: -I * c.sinh(I * z),
    np.cos: lambda z: c.cosh(I * z),
    np.tan: lambda z: -I * c.tanh(I * z),
    np.log10: lambda z: c.log(z) / math.log(10.0),
    np.float_power: c.power,
}

_RULES = {
    **{ufunc: _rules(op, _COMPLEX.get(ufunc)) for ufunc, op in f.OPERATIONS.items()},
    np.add: _exact(operator.add, operator.add, either),
    np.subtract: _exact(operator.sub, operator.sub),
    np.multiply: _exact(_multiply, operator.mul, both),
    np.divide: _rules(n.divide, operator.truediv),
    np.power: _exact(f.power, c.power),
    np.negative: _exact(operator.neg, operator.neg),
    np.positive: _rules(_same, _same),
    np.absolute: _rules(abs, abs, _same),
    np.conjugate: _rules(_same, c.Complex.conjugate),
    np.square: _exact(lambda x: x * x, lambda z: z * z),
    np.reciprocal: _rules(partial(n.divide, 1.0), lambda z: 1.0 / z),
    np.maximum: _rules(f.maximum, None, either),
    np.minimum: _rules(f.minimum, None, both),
    np.fmax: _rules(_ignoring_nan(f.maximum)),
    np.fmin: _rules(_ignoring_nan(f.minimum)),
    np.fabs: _rules(abs),
    np.fmod: _rules(_fmod),
    np.sign: _rules(_sign),
    np.copysign: _rules(f.copysign),
    np.signbit: _rules(f.is_negative),
    np.heaviside: _rules(lambda x, h: select(x > 0.0, 1.0, select(x < 0.0, 0.0, h + abs(x)))),
    np.logaddexp: _rules(_log_add_exp),
    **dict.fromkeys((np.radians, np.deg2rad), _rules(lambda x: x * (math.pi / 180.0))),
    **dict.fromkeys((np.degrees, np.rad2deg), _rules(lambda x: x * (180.0 / math.pi))),
    np.less: _rules(operator.lt),
    np.less_equal: _rules(operator.le),
    np.greater: _rules(operator.gt),
    np.greater_equal: _rules(operator.ge),
    np.equal: _rules(equal, c.are_equal),
    np.not_equal: _rules(lambda a, b: negate(equal(a, b)), lambda a, b: negate(c.are_equal(a, b))),
    np.isnan: _rules(f.is_nan, lambda z: either(f.is_nan(z.real), f.is_nan(z.imag))),
    np.isinf: _rules(lambda x: equal(abs(x), math.inf)),
    np.isfinite: _rules(f.is_finite, lambda z: f.is_finite(z.real, z.imag)),
    np.logical_and: _logical(both),
    np.logical_or: _logical(either),
    np.logical_xor: _logical(_differ),
    np.logical_not: _logical(negate),
    np.bitwise_and: _rules(_and, None, both),
    np.bitwise_or: _rules(_bitwise, None, either),
    np.bitwise_xor: _rules(_bitwise, None, _differ),
    np.invert: _rules(lambda x: -1 - x, None, negate),
    np.left_shift: _exact(lambda a, b: a * f.exp2(b)),
    np.right_shift: _rules(lambda a, b: f.floor(a / f.exp2(b))),
    special.cbrt: _rules(f.cbrt),
}

_OPERATORS = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "pow": np.power,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "neg": np.negative,
    "pos": np.positive,
    "abs": np.absolute,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "invert": np.invert,
    "lshift": np.left_shift,
    "rshift": np.right_shift,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}

# The functions of `math` that NumPy or SciPy has under another name, and those that give no float.
_IN_MATH = {
    **{
        name: getattr(np, f"arc{name[1:]}")
        for name in "asin acos atan atan2 asinh acosh atanh".split()
    },
    "pow": np.power,
    "erf": special.erf,
    "erfc": special.erfc,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
}
_MATH_KINDS: dict[str, type] = dict.fromkeys(("floor", "ceil", "trunc"), int)
_MATH_KINDS |= dict.fromkeys(("isnan", "isinf", "isfinite"), bool)
_UNLIKE_NUMPY = "remainder", "hypot", "log"


def _ufunc(
    rule: Elementwise, /, *given: Any, out: Any = None, where: Any = True, dtype: Any = None
) -> Any:
    operands, (out, *_) = given[: rule.function.nin], (*given[rule.function.nin :], out)  # type: ignore[attr-defined]
    result = rule(*(x if dtype is None else as_array(x).as_type(dtype) for x in operands))
    if out is None:
        return result
    out = out[0] if type(out) is tuple else out
    set_item(out, ..., result if where is True else FUNCTIONS[np.where](where, result, out))
    return out


for _function, _rule in _RULES.items():
    UFUNCS[_function] = Elementwise(_function, **_rule)
    FUNCTIONS[_function] = partial(_ufunc, UFUNCS[_function])
for _name, _function in _OPERATORS.items():
    NUMERIC[_name] = Elementwise(getattr(operator, f"__{_name}__"), **_RULES[_function])
for _name in vars(math).keys() - _UNLIKE_NUMPY:
    _function = _IN_MATH.get(_name, vars(np).get(_name))
    if isinstance(_function, np.ufunc) and _function in _RULES:
        _real, _complex = _RULES[_function]["real"], _RULES[_function]["complex"]
        _own = vars(math)[_name]
        FUNCTIONS[_own] = Elementwise(_own, _real, kind=_MATH_KINDS.get(_name, float))
        if _complex and _name in vars(cmath):
            _own = vars(cmath)[_name]
            FUNCTIONS[_own] = Elementwise(
                _own, _real, _complex, kind=_MATH_KINDS.get(_name, complex)
            )


@stands_for(np.ufunc)
def _other_ufunc(ufunc: np.ufunc) -> Any:
    """A stand-in for any function of `scipy.special` that has a version on doubles."""
    op = f.other_special(ufunc)
    if vars(special).get(ufunc.__name__) is ufunc and c_function(op.name, ufunc.nin):
        FUNCTIONS[ufunc] = partial(_ufunc, Elementwise(ufunc, op))
    return FUNCTIONS.get(ufunc)


def _power(base: Any, exponent: Any) -> Any:
    """Python's numbers may change type: 2 ** -1 is a float, and (-2) ** 0.5 is complex."""
    kinds = {kind_of(base), kind_of(exponent)}
    if kinds <= {bool, int, float} and Number in (type(base), type(exponent)):
        p = item_of(exponent)
        now().trap_if(kind_of(exponent) is float and both(item_of(base) < 0, f.floor(p) < p))
    if kinds <= {bool, int} and not now().can_pin(item_of(base), item_of(exponent)):
        is_negative = type(exponent) is Number or exponent < 0
        return number(
            checked_integer(f.power(item_of(base), item_of(exponent))),
            float if is_negative else int,
        )
    return _ANY_POWER(base, exponent)


_ANY_POWER, NUMERIC["pow"] = NUMERIC["pow"], _power
_LOG = Elementwise(math.log, f.log, kind=float)
_HYPOT = Elementwise(math.hypot, f.hypot, kind=float)
_ANGLE = Elementwise(np.angle, partial(f.atan2, 0.0), c.angle)


def _sinc(x: Real) -> Real:
    return select(x, n.divide(f.sin(math.pi * x), math.pi * x), 1.0)


def _lambert(z: c.Complex) -> c.Complex:
    """Its principal branch, on the positive axis."""
    now().trap_if(either(z.real < 0.0, z.imag))
    return c.lift(f.wrightomega(f.log(z.real)))


def _is_close(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    size = FUNCTIONS[max](rel_tol * FUNCTIONS[max](abs(a), abs(b)), abs_tol)
    return FUNCTIONS[bool]((a == b) | (abs(a - b) <= size))


def _are_close(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    a, b = as_array(a), as_array(b)
    return (a == b) | (abs(a - b) <= atol + rtol * abs(b))


def _nan_to_num(x: Any, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    where, largest, x = FUNCTIONS[np.where], float(np.finfo(float).max), as_array(x)
    x = where(x == math.inf, largest if posinf is None else posinf, where(x != x, nan, x))
    return where(x == -math.inf, -largest if neginf is None else neginf, x)[()]


_ROUND_COPIES = np.round(_integers := np.arange(2)) is not _integers  # it depends on the version


def _around(x: Any, decimals: Any = 0) -> Any:
    scale = 10.0 ** operator.index(decimals)
    if as_array(x).dtype.kind in "iu" and scale >= 1:
        return NUMERIC["pos"](x) if _ROUND_COPIES else x
    return UFUNCS[np.rint](as_array(x) * scale) / scale


_STAND_INS: dict[Any, Any] = {
    math.log: lambda x, base=None: _LOG(x) if base is None else _LOG(x) / _LOG(base),
    math.hypot: lambda *parts: reduce(_HYPOT, parts, 0.0) if len(parts) != 2 else _HYPOT(*parts),
    math.dist: lambda p, q: FUNCTIONS[math.hypot](*(as_array(p) - as_array(q))),
    math.fsum: lambda terms: FUNCTIONS[float](FUNCTIONS[sum](terms)),
    math.isclose: _is_close,
    cmath.log: Elementwise(cmath.log, f.log, c.log, kind=complex),
    cmath.phase: Elementwise(cmath.phase, _ANGLE.real, c.angle, kind=float),
    cmath.rect: lambda r, phi: r * FUNCTIONS[cmath.exp](1j * phi),
    np.angle: lambda z, deg=False: _ANGLE(z) * (180.0 / math.pi) if deg else _ANGLE(z),
    np.sinc: Elementwise(np.sinc, _sinc),
    np.fix: FUNCTIONS[np.trunc],
    np.isclose: _are_close,
    np.allclose: lambda *given, **named: FUNCTIONS[np.all](_are_close(*given, **named)),
    np.nan_to_num: _nan_to_num,
    np.round: _around,
    np.around: _around,
    special.lambertw: Elementwise(special.lambertw, _same, _lambert),
}
FUNCTIONS |= _STAND_INS
