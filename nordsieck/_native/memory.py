"""Loads and stores through pointers and structs, and the addresses that Python puts in them."""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir

from .datatypes import ADDRESS, INT, Ints, Pack, Struct
from .kernels import instruction

S = TypeVar("S", bound=Struct)

NULL: Any = None  # for a pointer field
CACHE_LINE = 128  # bytes; two lines on processors that fetch them in pairs
_HEADER, _word_at = object.__basicsize__, ctypes.c_size_t.from_address
_ELEMENTS = "array elements"


def address_of(owner: np.ndarray | ctypes.Structure) -> Any:
    """The value for a pointer field. The caller keeps ``owner`` alive."""
    if type(owner) is not np.ndarray and isinstance(owner, ctypes.Structure):
        return ctypes.addressof(owner)
    # The data pointer is the first member of an array object; ``.ctypes`` is ten times slower.
    return _word_at(id(owner) + _HEADER).value


def padded(n: int) -> int:
    """The length of a row that holds n components in whole packs."""
    return -(-n // Pack.lanes) * Pack.lanes


def aligned_zeros(size: int) -> np.ndarray:
    """Zeros in their own cache lines: no pack straddles two, and no thread shares one."""
    block = np.zeros(size + 2 * CACHE_LINE // 8)
    start = -address_of(block) % CACHE_LINE // 8
    return block[start : start + size]


def _alias_class(builder: Any, name: str) -> Any:
    # Accesses of different classes never overlap, so a store to an array leaves LLVM free to
    # keep the fields of a struct in registers.
    node = builder.module.add_metadata
    kind = node([name, node(["nordsieck"]), INT(0)])
    return node([kind, kind, INT(0)])


def load(builder: Any, address: Any, kind: ir.Type, alias: str = _ELEMENTS) -> Any:
    value = builder.load(builder.bitcast(address, kind.as_pointer()), align=_alignment(kind))
    value.set_metadata("tbaa", _alias_class(builder, alias))
    return value


def store(builder: Any, address: Any, value: Any, alias: str = _ELEMENTS) -> None:
    pointer = builder.bitcast(address, value.type.as_pointer())
    access = builder.store(value, pointer, align=_alignment(value.type))
    access.set_metadata("tbaa", _alias_class(builder, alias))


def _alignment(kind: ir.Type) -> int | None:
    return 8 if isinstance(kind, ir.VectorType) else None


def element_address(builder: Any, address: Any, kind: ir.Type, index: Any) -> Any:
    element = builder.gep(builder.bitcast(address, kind.as_pointer()), [index], inbounds=True)
    return builder.bitcast(element, ADDRESS)


def view_as(struct: type[S]) -> Callable[[Any], S]:
    """An operation that takes a struct for this subclass of it, unchecked."""

    def view(builder: Any, address: S) -> Any:
        return address

    view.__annotations__["return"] = struct
    return instruction(view)


@instruction
def take_next(builder: Any, counter: Ints) -> int:
    """Add one to a counter that threads share, and return what it was."""
    return builder.atomic_rmw(
        "add", builder.bitcast(counter, INT.as_pointer()), INT(1), "monotonic"
    )
