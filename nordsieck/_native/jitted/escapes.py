"""Whether an array that a compiled function is given can outlive the call.

Compiled code has no variables of its own that last. So an array has just two ways out: into a
container among the ``args``, or over to Python, in an exception or an ``objmode`` block.
"""

import re
from typing import Any

from numba import types

from ..translation.adaptor_compiler import Adaptor

# What numba calls to box an array or a container, to enter ``objmode``, and to free a jitclass.
_REACHES_PYTHON = re.compile(
    r"NRT_adapt_ndarray_to_python|NRT_meminfo_as_pyobject|cached_objmode|_Dtor\.instance"
)
_SIMPLE = (
    types.Number, types.Boolean, types.NoneType, types.UnicodeType, types.Record, types.EnumMember,
    types.NPDatetime, types.NPTimedelta, types.Dispatcher, types.NumPyRandomGeneratorType,
)  # fmt: skip


def may_store_arrays(kind: Any, is_replaceable: bool = False) -> bool:
    """Whether a value of this type has a place to put one. A type that is not known may have."""
    if isinstance(kind, types.Array):
        return is_replaceable
    if isinstance(kind, types.BaseTuple):
        return any(may_store_arrays(member, is_replaceable) for member in kind)
    if isinstance(kind, types.ListType):
        return may_store_arrays(kind.item_type, True)
    if isinstance(kind, types.DictType):
        return may_store_arrays(kind.keyvalue_type, True)
    if isinstance(kind, types.ClassInstanceType):
        return any(may_store_arrays(field, True) for field in kind.struct.values())
    return not isinstance(kind, _SIMPLE)


def may_hand_arrays_to_python(function: Adaptor) -> bool:
    return _REACHES_PYTHON.search(function.library.get_llvm_str()) is not None
