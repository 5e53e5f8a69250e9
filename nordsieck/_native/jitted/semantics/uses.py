"""What becomes of an integer, and so whether a float may take its place.

A container is not told apart from its items. An operation that is not known needs the integer,
so a gap here costs an exception or a refusal, and never a wrong value.
"""

import operator
from collections import defaultdict
from collections.abc import Callable
from enum import Flag, auto
from typing import Any

import numpy as np
from numba import types
from numba.extending import is_jitted

from .operations import (
    COMPARISONS,
    COPY,
    DICT,
    INTEGER,
    ITEM,
    LIST,
    REAL,
    RETURN,
    TUPLE,
    Body,
    Operation,
)  # fmt: skip


class Use(Flag):
    NONE = 0
    NEEDS_INTEGER = auto()  # an index, a count, a remainder
    PREFERS_INTEGER = auto()  # a float would be slower there, or lose digits that may count
    GIVEN_FLOATS = auto()  # of a list or a dict
    RETURNED = auto()


#: The uses that one of the user's own functions makes of each operand, or None for any other.
Callees = Callable[[Operation], list[Use] | None]

_CARRIERS = COPY, ITEM, LIST, TUPLE, list, zip, enumerate, reversed, sorted, ".copy", ".values"
_ARITHMETIC = (
    operator.add, operator.sub, operator.mul, operator.truediv, operator.matmul, operator.pow,
    operator.neg, operator.pos, abs, min, max, sum, float, complex, np.float64, *COMPARISONS,
)  # fmt: skip
_LOOKUPS = operator.getitem, ".get", ".pop"
_BLIND = len, bool, operator.not_, ".shape", ".size", ".ndim"
_WHOLE = operator.mod, operator.floordiv, divmod, np.mod, np.fmod, np.floor_divide, np.gcd, np.lcm


def _is_real_function(action: Any) -> bool:
    if isinstance(action, np.ufunc):
        return "d" * action.nin in (loop.partition("-")[0] for loop in action.types)
    is_math = getattr(action, "__module__", None) in ("math", "cmath")
    return is_math and action.__name__ not in ("gcd", "ldexp")


class Uses:
    def __init__(self, body: Body, callees: Callees) -> None:
        self._body, self._callees = body, callees
        self._marks: dict[str, Use] = defaultdict(lambda: Use.NONE)
        self._flows: dict[str, set[str]] = defaultdict(set)
        for operation in body.operations:
            self._note(operation)

    def of(self, name: str) -> Use:
        """All that is done with this variable and with what is computed from it."""
        use = self._gather(name, lambda _: True) & ~Use.GIVEN_FLOATS
        # A number that is read from one list and put into another does not tie the two together.
        if self._may_hold_lists(name):
            use |= self._gather(name, self._may_hold_lists) & Use.GIVEN_FLOATS
        return use

    def _may_hold_lists(self, name: str) -> bool:
        kind = self._body.type(name)
        return not isinstance(kind, types.Number | types.Boolean | types.Array)

    def _gather(self, start: str, passes: Callable[[str], bool]) -> Use:
        use, seen, waiting = Use.NONE, {start}, [start]
        while waiting:
            use |= self._marks[name := waiting.pop()]
            waiting += (new := set(filter(passes, self._flows[name] - seen)))
            seen |= new
        return use

    def _mark(self, use: Use, *names: str) -> None:
        for name in names:
            self._marks[name] |= use

    def _flow(self, result: str, *names: str) -> None:
        for name in names:
            self._flows[name].add(result)
            if self._body.is_mutable(name) and self._body.is_mutable(result):
                self._flows[result].add(name)  # they may be one object, or must have one type

    def _note(self, operation: Operation) -> None:
        operands, result = operation.operands, operation.result
        if content := self._body.stored(operation):
            self._note_store(operation, content)
        elif operation.is_a(RETURN):
            self._mark(Use.RETURNED, *operands)
        elif operation.is_a(*_CARRIERS, ".items"):
            self._note_collection(result, operands)
        elif operation.is_a(DICT):
            self._mark(Use.NEEDS_INTEGER, *operands[::2])
            self._note_collection(result, operands[1::2])
        elif operation.is_a(*_LOOKUPS):
            self._mark(Use.NEEDS_INTEGER, *operands[1:2])
            self._flow(result, operands[0], *operands[2:])
        elif operation.is_a(*_WHOLE, ".dtype"):
            self._mark(Use.NEEDS_INTEGER, *operands if self._body.rank(result) < REAL else ())
        elif operation.is_a(*_ARITHMETIC) or _is_real_function(operation.action):
            self._note_arithmetic(operation)
        elif (uses := self._callees(operation)) is not None:
            for name, use in zip(operands, uses, strict=True):
                self._mark(use & ~Use.RETURNED, name)
                self._flow(result, *[name] if use & Use.RETURNED else [])
        elif not operation.is_a(*_BLIND):
            self._note_other(operation)

    def _note_collection(self, result: str, members: list[str]) -> None:
        self._flow(result, *members)
        if self._body.is_mutable(result) and any(self._body.rank(m) >= REAL for m in members):
            self._mark(Use.GIVEN_FLOATS, result)

    def _note_store(self, operation: Operation, content: str) -> None:
        body, container = self._body, operation.operands[0]
        self._mark(Use.NEEDS_INTEGER, *operation.operands[1:-1])
        if body.is_array(container):
            if body.rank(container) <= INTEGER:  # NumPy cuts what it is given, and so must we
                self._mark(Use.NEEDS_INTEGER, container, content)
            return
        self._flow(container, content)
        if operation.is_spelled("inplace_binop"):
            self._flow(operation.result, container)
        if body.rank(content) >= REAL:
            self._mark(Use.GIVEN_FLOATS, container)

    def _note_arithmetic(self, operation: Operation) -> None:
        body, operands, result = self._body, operation.operands, operation.result
        if operation.is_a(operator.add, operator.mul) and any(map(body.is_mutable, operands)):
            self._mark(Use.NEEDS_INTEGER, *filter(body.is_integer, operands))
            self._note_collection(result, [name for name in operands if not body.is_integer(name)])
            return
        if operation.is_a(operator.pow):
            self._mark(Use.PREFERS_INTEGER, *operands[1:])
        may_cancel = operation.is_a(operator.add, operator.sub, *COMPARISONS)
        if may_cancel and all(map(body.is_integer, operands)):
            self._mark(Use.PREFERS_INTEGER, *operands)
        if body.rank(result) == INTEGER or not body.is_typed(result):
            self._flow(result, *operands)

    def _note_other(self, operation: Operation) -> None:
        body, operands, result = self._body, operation.operands, operation.result
        if not body.is_typed(result) and all(map(body.is_typed, operands)):
            self._flow(result, *operands)  # it fails as it is, as `np.dot` does with integers
            return
        for position, name in enumerate(operands):
            is_data = position == 0 and not body.is_integer(name) and not operation.is_a(range)
            if is_data and not isinstance(body.type(name), types.BaseTuple):  # that is a shape
                self._flow(result, *[name] if body.rank(result) < REAL else [])
            elif not (is_jitted(operation.action) and body.is_mutable(name)):
                self._mark(Use.NEEDS_INTEGER, name)
