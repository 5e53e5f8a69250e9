"""Exceptions at run time, for values at which compiled code would part from Python."""

import linecache
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .operations import BOOLEAN, COPY, INTEGER, Body, Operation, insert_call
from .origins import NUMPY, Origins

#: Emits the condition on which to raise, given the context, the builder, types and values.
Test = Callable[[Any, Any, Any, Any], Any]
End = Callable[[Body, Operation, str], bool]
Guard = tuple[Test, type[Exception], str]

_AS_FLOAT = "Write one of the numbers as a float"
_TOO_LARGE = f"An integer does not fit into 64 bits. {_AS_FLOAT}"
_NEGATIVE_POWER = f"An integer has a negative power where an integer is needed. {_AS_FLOAT}"
_NO_INTEGER = "A float is NaN or too large for an integer of 64 bits. Use `np.floor` or `np.rint`"
_BOOLEANS = (
    "Two true booleans are added, which gives True in NumPy but 2 when compiled. "
    "Write `a | b` or `int(a) + int(b)`"
)
_INVERTED = "`~` of a boolean that is not NumPy's is -1 or -2 in Python. Write `not`"
_CHECKED = {operator.add: "sadd", operator.sub: "ssub", operator.mul: "smul"}
_LOGICAL = {operator.add: operator.or_, operator.mul: operator.and_}
_SMALL = 2**16  # counting in steps below this cannot reach 2**63 in any run


def add_guards(body: Body, origins: Origins) -> None:
    for operation in body.operations:
        for test, error, cause in _guards(body, origins, operation):
            place = operation.statement.loc
            source = linecache.getline(place.filename, place.line).strip()
            message = (
                f"With `jit=True`, at line {place.line} of {place.filename}:\n    {source}\n"
                f"{cause}, or leave out `jit=True`."
            )
            names = operation.operands
            insert_call(operation, _raiser(test, error, message), names[0], names[-1])


def keep_masks(body: Body) -> None:
    """In a longer expression of arrays, numba would add and multiply booleans as numbers."""
    for operation in body.operations:
        is_mask = body.is_array(operation.result) and body.rank(operation.result) == BOOLEAN
        if is_mask and operation.is_spelled("binop") and operation.is_a(*_LOGICAL):
            operation.expression.fn = _LOGICAL[operation.action]


def is_boolean_arithmetic(body: Body, operation: Operation) -> bool:
    """On which NumPy's booleans and Python's disagree."""
    if operation.is_a(operator.invert):
        return isinstance(body.type(operation.operands[0]), types.Boolean)
    return operation.is_a(operator.add) and all(_is_boolean(body, n) for n in operation.operands)


def _is_boolean(body: Body, name: str, depth: int = 16) -> bool:
    """To NumPy, for which sums and products of booleans are booleans."""
    if isinstance(body.type(name), types.Boolean):
        return True
    maker = body.makers.get(name)
    if not (depth and maker and body.is_integer(name)):
        return False
    is_closed = maker.is_a(COPY, operator.add, operator.mul)
    return is_closed and all(_is_boolean(body, each, depth - 1) for each in maker.operands)


def _guards(body: Body, origins: Origins, operation: Operation) -> list[Guard]:
    names = operation.operands
    if operation.is_a(int, round, math.floor, math.ceil, math.trunc) and len(names) == 1:
        is_float = isinstance(body.type(names[0]), types.Float)
        is_due = is_float and not _ends_only_in(_is_index, body, operation.result, set())
        return [(_compiled(_is_out_of_range), OverflowError, _NO_INTEGER)] if is_due else []
    is_numpy = any(origins.of(name) & NUMPY for name in names)
    if is_boolean_arithmetic(body, operation):
        if operation.is_a(operator.invert):
            return [] if is_numpy else [(_compiled(_always), TypeError, _INVERTED)]
        return [(_compiled(_are_both_true), TypeError, _BOOLEANS)] if is_numpy else []
    if len(names) == 2 and all(BOOLEAN <= body.rank(name) <= INTEGER for name in names):
        return _integer_guards(body, operation, is_numpy)
    return []


def _integer_guards(body: Body, operation: Operation, is_numpy: bool) -> list[Guard]:
    names = operation.operands
    guards: list[Guard] = []
    if body.is_sign(operation):
        return guards
    if operation.is_a(operator.pow, np.power) and (body.literal(names[1]) or -1) < 0:
        test = _any_is_negative if body.is_array(names[1]) else _is_negative
        if body.is_array(names[1]) or body.is_integer(names[1]):
            guards.append((_compiled(test), ValueError, _NEGATIVE_POWER))
    if is_numpy or not all(map(body.is_integer, names)):
        return guards  # NumPy's integers wrap around and divide by zero, as numba's do
    is_division = operation.is_a(operator.floordiv, operator.mod, divmod)
    if is_division and not body.literal(names[1]):
        cause = "An integer is divided by zero. Test for that first"
        guards.append((_compiled(_is_zero), ZeroDivisionError, cause))
    if overflows := _overflow_test(body, operation):
        guards.append((overflows, OverflowError, _TOO_LARGE))
    return guards


def _overflow_test(body: Body, operation: Operation) -> Test | None:
    # Unsigned integers are NumPy's, whether or not that is known.
    kinds = map(body.type, (*operation.operands, operation.result))
    if not all(getattr(kind, "signed", True) for kind in kinds):
        return None
    if not operation.is_a(*_CHECKED, operator.pow, operator.lshift):
        return None
    steps = [step for step in map(body.literal, operation.operands) if step is not None]
    is_counting = operation.is_a(operator.add, operator.sub) and any(abs(s) < _SMALL for s in steps)
    if is_counting or _ends_only_in(_forgives_wrapping, body, operation.result, set()):
        return None
    if operation.is_a(*_CHECKED):
        return partial(_overflows, _CHECKED[operation.action])
    return _compiled(_power_overflows if operation.is_a(operator.pow) else _shift_overflows)


def _ends_only_in(is_end: End, body: Body, name: str, seen: set[str]) -> bool:
    """Whether all that is made of it, by arithmetic that keeps the low bits right, ends so."""

    def leads_there(user: Operation) -> bool:
        is_ring = user.is_a(COPY, operator.xor, *_CHECKED) and body.is_integer(user.result)
        return is_ring and (user.result in seen or _ends_only_in(is_end, body, user.result, seen))

    seen.add(name)
    return all(is_end(body, user, name) or leads_there(user) for user in body.users.get(name, ()))


def _is_index(body: Body, user: Operation, name: str) -> bool:
    """Indices are checked anyway, and a second test would slow the tightest loops."""
    is_access = user.is_a(operator.getitem, operator.setitem) and body.is_array(user.operands[0])
    return is_access and name not in user.operands[2:]


def _forgives_wrapping(body: Body, user: Operation, name: str) -> bool:
    """A hash or a random number generator keeps only the low bits."""
    constants = [value for value in map(body.literal, user.operands) if value is not None]
    if user.is_a(operator.and_) and constants:
        return constants[0] >= 0
    if user.is_a(operator.mod):
        return (body.literal(user.operands[1]) or 0).bit_count() == 1
    return _is_index(body, user, name)


def _raiser(test: Test, error: type[Exception], message: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with cgutils.if_unlikely(builder, test(context, builder, signature.args, values)):
            context.call_conv.return_user_exc(builder, error, (message,))
        return context.get_dummy_value()

    return intrinsic(lambda typing, first, last: (types.none(first, last), emit))


def _overflows(name: str, context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    wide = [context.cast(builder, v, k, types.int64) for v, k in zip(values, kinds, strict=True)]
    return builder.extract_value(getattr(builder, f"{name}_with_overflow")(*wide), 1)


def _compiled(test: Callable[[Any, Any], Any]) -> Test:
    def emit(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
        return context.compile_internal(builder, test, types.boolean(*kinds), values)

    return emit


def _always(first: Any, last: Any) -> bool:
    return True


def _is_out_of_range(value: float, _: float) -> bool:
    return not abs(value) < 2.0**63


def _are_both_true(first: int, second: int) -> bool:
    return first != 0 and second != 0


def _is_negative(_: Any, exponent: int) -> bool:
    return exponent < 0


def _any_is_negative(_: Any, exponents: np.ndarray) -> bool:
    for exponent in exponents.flat:  # noqa: SIM110, since numba has no generator expressions
        if exponent < 0:
            return True
    return False


def _is_zero(_: int, divisor: int) -> bool:
    return divisor == 0


def _power_overflows(base: int, exponent: int) -> bool:
    """Or is rounded, as older versions of numba pass it through a double."""
    size, exact = abs(base * 1.0) ** exponent, 1
    if not 2.0**53 <= size < 2.0**63:
        return size >= 2.0**63
    for _ in range(exponent):
        exact *= base
    return base**exponent != exact


def _shift_overflows(value: int, count: int) -> bool:
    return value != 0 and (count > 63 or (value << count) >> count != value)
