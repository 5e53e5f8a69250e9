"""What cannot be compiled with the meaning that it has in Python."""

import operator
import re

from numba import types
from numba.core.errors import TypingError

from .operations import COMPARISONS, DICT, Body, Operation, rank
from .origins import Origins, is_list, is_slice
from .widening import is_hidden

#: Numba quotes a callee's error inside its own, so the text is all that arrives.
REFUSAL = re.compile(r"<refused line (\d+) of (.+?) because (.+?) />")

_CUT = (
    "A list or dict is given a wider number than it began with, which compiled code would cut. "
    "Begin it as in `[0.0] * n` or `[0j] * n`, and keep indices in another"
)
_KEY = "A dict with integer keys is given a float as a key. Write all of its keys as floats"
_HUGE = "An integer does not fit into 64 bits. Write it as a float"
_LIST = (
    "A list from `args` or a global is an array when compiled, and this means something else "
    "for an array. Make it a tuple or an array, or work on its items"
)


def refuse_differences(body: Body, origins: Origins) -> None:
    for operation in body.operations:
        if cause := _cause(body, origins, operation):
            raise _refusal(operation, cause)


def _refusal(operation: Operation, cause: str) -> TypingError:
    place = operation.statement.loc
    return TypingError(f"<refused line {place.line} of {place.filename} because {cause} />")


def _cause(body: Body, origins: Origins, operation: Operation) -> str | None:
    if is_hidden(operation):
        return _HUGE
    names = operation.operands
    lists = [name for name in names if body.is_array(name) and is_list(origins.of(name))]
    if content := body.stored(operation):
        is_container = body.is_mutable(names[0]) or names[0] in lists
        if is_container and 0 <= body.rank(names[0]) < body.rank(content):
            return _CUT
        if names[0] in lists and is_slice(origins.of(names[0])):  # a copy, but an array's is a view
            return _LIST
    if operation.is_a(DICT) and isinstance(kind := body.type(operation.result), types.DictType):
        if any(0 <= rank(kind) < body.rank(name) for name in names[1::2]):
            return _CUT
        return _KEY if any(_cuts_key(body, kind, key) for key in names[::2]) else None
    is_lookup = operation.is_a(operator.getitem, operator.setitem, operator.contains, ".get")
    if is_lookup and len(names) > 1 and _cuts_key(body, body.type(names[0]), names[1]):
        return _KEY
    return _LIST if lists and _differs_for_lists(body, operation, lists) else None


def _cuts_key(body: Body, container: types.Type, key: str) -> bool:
    return isinstance(container, types.DictType) and 0 <= rank(container.key_type) < body.rank(key)


def _differs_for_lists(body: Body, operation: Operation, lists: list[str]) -> bool:
    others = [name for name in operation.operands if name not in lists]
    if operation.is_a(operator.add):
        extends = operation.is_spelled("inplace_binop") and operation.operands[0] in lists
        return extends or not others
    if operation.is_a(operator.mul):
        return any(map(body.is_integer, others))
    if operation.is_a(operator.eq, operator.ne):
        return not any(map(body.is_array, others))
    if operation.is_a(*COMPARISONS):
        return not others
    return operation.is_a(bool, operator.not_, operator.truth)
