"""What a value would be in Python, where numba's type does not tell.

A list in ``args`` or in a global is an array to numba, and NumPy's scalars are like Python's.
"""

import operator
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types

from .operations import CONSTANT, COPY, ITEM, LIST, PARAMETER, RETURN, TUPLE, Body, Operation


class Form(NamedTuple):
    kind: str  # "numpy", "tuple", a "list" that became an array, its "slice", or a list "made" here
    members: tuple["Origin", ...] = ()  # one for each item of a tuple, one for all of a list


#: The forms that a value may have. It is empty for Python's own numbers.
Origin = frozenset[Form]
PYTHON: Origin = frozenset()
NUMPY: Origin = frozenset({Form("numpy")})
_ROUNDS = 20  # a loop that nests a value ever deeper would never settle
_GIVE_PYTHON = (
    float,
    int,
    bool,
    complex,
    len,
    range,
    round,
    operator.not_,
    ".item",
    ".shape",
    ".size",
)


class FrozenList(np.ndarray):
    """A list of numbers that a function refers to, as the array that numba can take."""


def _single(kind: str, *members: Origin) -> Origin:
    return frozenset({Form(kind, members)})


def origin_of(value: Any) -> Origin:
    if isinstance(value, FrozenList):
        return _single("list", PYTHON)
    if isinstance(value, np.ndarray | np.generic):
        return NUMPY
    if type(value) is list:
        return _single("list", origin_of(value[0]) if value else PYTHON)
    if isinstance(value, tuple):
        return _single("tuple", *map(origin_of, value))
    return PYTHON


def is_list(origin: Origin) -> bool:
    return any(form.kind in ("list", "slice") for form in origin)


def is_slice(origin: Origin) -> bool:
    return any(form.kind == "slice" for form in origin)


def holds_list(origin: Origin) -> bool:
    return is_list(origin) or any(holds_list(each) for form in origin for each in form.members)


def item_of(origin: Origin, index: Any = None) -> Origin:
    found = origin & NUMPY
    for kind, members in origin:
        is_known = kind == "tuple" and type(index) is int and -len(members) <= index < len(members)
        found = found.union(*[members[index]] if is_known else members)
    return found


def _slice_of(origin: Origin, index: Any) -> Origin:
    def cut(form: Form) -> Form:
        if form.kind == "tuple" and isinstance(index, slice):
            return Form("tuple", form.members[index])
        return Form("slice", form.members) if form.kind == "list" else form

    return frozenset(map(cut, origin))


class Origins:
    """``returned`` tells what one of the user's own functions gives, and None for any other."""

    def __init__(
        self, body: Body, parameters: list[Origin], returned: Callable[[Operation], Origin | None]
    ) -> None:
        self._body, self._parameters, self._returned = body, parameters, returned
        self._found: dict[str, Origin] = defaultdict(frozenset)
        self._settle()
        # Only now is it known which arrays are no lists.
        for name in filter(body.is_array, body.makers):
            self._found[name] |= PYTHON if is_list(self._found[name]) else NUMPY
        self._settle()

    def _settle(self) -> None:
        for _ in range(_ROUNDS):
            before = dict(self._found)
            for operation in self._body.operations:
                self._found[operation.result] |= self._derive(operation)
                content = self._body.stored(operation)
                if content and self._body.is_mutable(container := operation.operands[0]):
                    self._found[container] |= _single("made", self.of(content))
            if before == self._found:
                break

    def of(self, name: str) -> Origin:
        return self._found[name]

    def of_operands(self, operation: Operation) -> list[Origin]:
        """The items of a starred tuple each get their own."""
        found = list(map(self.of, operation.operands))
        if rest := operation.is_spelled("call") and operation.expression.vararg:
            places = [k for k, name in enumerate(operation.operands) if name == rest.name]
            for index, k in enumerate(places):
                found[k] = item_of(found[k], index)
        return found

    def of_result(self) -> Origin:
        returns = (each for each in self._body.operations if each.is_a(RETURN))
        return PYTHON.union(*[self.of(each.operands[0]) for each in returns])

    def _derive(self, operation: Operation) -> Origin:
        given = self.of_operands(operation)
        if not operation.result:
            return PYTHON
        if operation.is_a(PARAMETER):
            return self._parameters[operation.detail]
        if operation.is_a(CONSTANT):
            return origin_of(operation.detail)
        if operation.is_a(COPY):
            return PYTHON.union(*given)
        if operation.is_a(".copy"):
            return frozenset(Form("list", f.members) if f.kind == "slice" else f for f in given[0])
        if operation.is_a(TUPLE):
            return _single("tuple", *given)
        if operation.is_a(LIST):
            return _single("made", *given)
        if operation.is_a(ITEM, operator.getitem):
            return self._derive_item(operation, given[0])
        if (returned := self._returned(operation)) is not None:
            return returned
        return self._derive_other(operation, given)

    def _derive_item(self, operation: Operation, whole: Origin) -> Origin:
        index = self._body.type(operation.operands[-1])
        if isinstance(index, types.SliceType) or isinstance(operation.detail, slice):
            return _slice_of(whole, operation.detail)
        return item_of(whole, operation.detail)

    def _derive_other(self, operation: Operation, given: list[Origin]) -> Origin:
        action = operation.action
        module = getattr(action, "__module__", None) or ""
        if operation.is_a(*_GIVE_PYTHON) or module in ("math", "cmath"):
            return PYTHON
        if operation.is_a(zip, enumerate):
            counter = [PYTHON] if action is enumerate else []
            return _single("made", _single("tuple", *counter, *map(item_of, given)))
        fields = getattr(self._body.type(operation.operands[0]), "fields", ()) if given else ()
        if type(action) is str and isinstance(fields, tuple) and action[1:] in fields:
            return item_of(given[0], fields.index(action[1:]))
        if isinstance(action, np.ufunc) or module.startswith("numpy"):
            return NUMPY
        is_numpy = any((each | item_of(each)) & NUMPY for each in given)
        return NUMPY if is_numpy or self._body.is_array(operation.result) else PYTHON
