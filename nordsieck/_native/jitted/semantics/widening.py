"""Putting floats in the place of integers that could overflow, be fractions, or cut a float."""

import operator
from collections.abc import Callable, Iterator
from typing import Any

from numba import types
from numba.core import ir
from numba.extending import overload

from .operations import CONSTANT, DICT, INTEGER, LIST, Body, Operation, insert, insert_call
from .uses import Use

#: An operation, the variable whose uses decide, and the uses that forbid widening it.
Site = tuple[Operation, str, Use]
_SMALL_EXPONENTS = range(8)


class Huge(int):
    """Stands for a constant beyond 64 bits, with which numba would not begin to infer types."""

    nearest: float


def hide_huge_constants(body: Body) -> None:
    for operation in filter(_is_huge, body.operations):
        if not 0 < operation.detail < 2**64:
            stand_in = Huge(1)
            stand_in.nearest = float(operation.detail)
            operation.statement.value = ir.Const(stand_in, operation.statement.loc, False)


def is_hidden(operation: Operation) -> bool:
    return isinstance(operation.detail, Huge)


def sites(body: Body) -> Iterator[Site]:
    for operation in body.operations:
        operands, result = operation.operands, operation.result
        if _is_huge(operation) or is_hidden(operation) or _makes_integer_list(body, operation):
            yield operation, result, Use.NEEDS_INTEGER
        elif operation.is_a(operator.mul, operator.pow) and _is_signed(body, operation):
            if body.is_sign(operation):
                continue
            # One that can only overflow is rarely wrong, so it is kept if that has any merit.
            exponent = body.literal(operands[1])
            is_whole = operation.is_a(operator.mul) or exponent in _SMALL_EXPONENTS
            merit = Use.PREFERS_INTEGER if is_whole else Use.NONE
            yield operation, result, Use.NEEDS_INTEGER | merit
        elif _integer_contents(body, operation):
            container = result if operation.is_a(LIST, DICT) else operands[0]
            yield operation, container, Use.NEEDS_INTEGER


def _is_huge(operation: Operation) -> bool:
    value = operation.detail
    return operation.is_a(CONSTANT) and type(value) is int and 63 < value.bit_length() < 1024


def _is_widened(body: Body, operation: Operation) -> bool:
    return any(user.is_a(_floats) for user in body.users.get(operation.result, ()))


def _is_signed(body: Body, operation: Operation) -> bool:
    is_scalar = len(operation.operands) == 2 and all(map(body.is_integer, operation.operands))
    return is_scalar and types.unliteral(body.type(operation.result)) == types.int64


def _makes_integer_list(body: Body, operation: Operation) -> bool:
    if not (operation.is_a(list, sorted) and operation.operands):
        return False
    # Not by the type of the result, which `append` may already have changed.
    source = body.type(operation.operands[0])
    item = getattr(getattr(source, "iterator_type", None), "yield_type", None)
    return isinstance(item, types.Integer) and not _is_widened(body, operation)


def _integer_contents(body: Body, operation: Operation) -> list[str]:
    """The integers that it puts into a list or a dict."""
    if operation.is_a(LIST):
        contents = operation.operands
    elif operation.is_a(DICT) and isinstance(body.type(operation.result), types.DictType):
        contents = operation.operands[1::2]
    elif (content := body.stored(operation)) and body.is_mutable(operation.operands[0]):
        contents = [content] if body.rank(operation.operands[0]) <= INTEGER else []
    else:
        return []
    return list(filter(body.is_integer, contents))


def holds_booleans(body: Body, operation: Operation) -> bool:
    """They may be a mask, so they stay unless floats join them."""
    contents = _integer_contents(body, operation)
    return bool(contents) and all(body.rank(name) < INTEGER for name in contents)


def widen(body: Body, operation: Operation) -> None:
    statement = operation.statement
    if operation.is_a(CONSTANT):
        value = operation.detail.nearest if is_hidden(operation) else float(operation.detail)
        statement.value = ir.Const(value, statement.loc)
    elif operation.is_a(list, sorted):
        statement.value = insert_call(operation, _floats, insert(operation, statement.value).name)
    elif operation.is_a(operator.mul, operator.pow):
        # The exponent stays an integer, for which the power is a few multiplications.
        first, second = operation.operands
        other = ir.Var(operation.block.scope, second, statement.loc)
        base = insert_call(operation, _floats, first)
        statement.value = ir.Expr.binop(operation.action, base, other, statement.loc)
    else:
        _widen_contents(operation, _integer_contents(body, operation))


def _widen_contents(operation: Operation, names: list[str]) -> None:
    def widened(variable: Any) -> Any:
        is_due = variable.name in names
        return insert_call(operation, _floats, variable.name) if is_due else variable

    expression = operation.expression
    if operation.is_a(LIST):
        expression.items = [widened(item) for item in expression.items]
    elif operation.is_a(DICT):
        expression.items = [(key, widened(value)) for key, value in expression.items]
        expression.literal_value = None
    elif operation.is_a(operator.setitem):
        operation.statement.value = widened(expression)
    else:
        expression.args = [*expression.args[:-1], widened(expression.args[-1])]


def _floats(integers: Any) -> Any:
    """A number or a list, as floats."""


@overload(_floats, jit_options={"forceinline": True}, strict=False)
def _floats_for(integers: Any) -> Callable[..., Any]:
    if isinstance(integers, types.List):
        return lambda integers: [item * 1.0 for item in integers]
    return lambda integers: integers * 1.0
