"""The types in which compiled code is written.

An annotation on a kernel or on a field of a `Struct` is its machine type. Nothing here is
reference counted or bounds checked: Python owns the memory and checks what goes into it.
"""

import ctypes
from collections.abc import Iterable
from enum import IntEnum
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    Self,
    TypeVar,
    get_args,
    get_origin,
)

from llvmlite import ir

T = TypeVar("T")

DOUBLE, INT, INT32, BYTE = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.IntType(8)
ADDRESS = BYTE.as_pointer()


class Vector:
    """Doubles held in SIMD registers. An instance made in Python is a constant."""

    lanes: ClassVar[int]

    def __init__(self, values: Iterable[float] = ()) -> None:
        given = [float(value) for value in values]
        self.values = given + [0.0] * (self.lanes - len(given))

    if TYPE_CHECKING:

        def __add__(self, other: Self | float) -> Self: ...
        def __sub__(self, other: Self | float) -> Self: ...
        def __mul__(self, other: Self | float) -> Self: ...
        def __truediv__(self, other: Self | float) -> Self: ...
        def __radd__(self, other: float) -> Self: ...
        def __rsub__(self, other: float) -> Self: ...
        def __rmul__(self, other: float) -> Self: ...
        def __rtruediv__(self, other: float) -> Self: ...


class Pack(Vector):
    """Four consecutive components of a state. States are padded with zeros to whole packs."""

    lanes = 4


class Poly(Vector):
    """The coefficients of a polynomial, lowest power first, or one number per past step."""

    lanes = 16


class Pointer(Generic[T]):
    """The address of an array. ``scalars`` and ``packs`` view the same memory differently."""

    if TYPE_CHECKING:
        scalars: "Pointer[float]"
        packs: "Pointer[Pack]"

        def __getitem__(self, index: int) -> T: ...
        def __setitem__(self, index: int, value: T) -> None: ...
        def __add__(self, offset: int) -> Self: ...


class Table(Pointer[float]):
    """Constants that compiled code looks up by index."""

    def __init__(self, values: Iterable[float]) -> None:
        self.values = [float(value) for value in values]


Doubles = Pointer[float]
Ints = Pointer[int]
Packs = Pointer[Pack]

#: A field that holds the address of a `Struct`, where a plain annotation would embed it.
Ref = Annotated[T, "reference"]


Gap = Annotated[None, "padding"]
GAP_BYTES = 128

if TYPE_CHECKING:
    from _ctypes import _PyCStructType as _CStructMeta
else:
    _CStructMeta = type(ctypes.Structure)


class _StructMeta(_CStructMeta):
    def __init__(cls, *definition: Any) -> None:
        super().__init__(*definition)
        own = {name: kind for name, kind in cls.__annotations__.items() if name != "known"}
        cls.annotations: dict[str, Any] = getattr(cls, "annotations", {}) | own
        starts = {name: vars(cls)[name] for name in own if name in vars(cls)}
        cls.starting_values: dict[str, Any] = getattr(cls, "starting_values", {}) | starts
        cls._fields_ = [(name, _ctypes_type(annotation)) for name, annotation in own.items()]


class Struct(ctypes.Structure, metaclass=_StructMeta):
    """Named fields that Python and compiled code share. Kernels receive it by reference.

    A subclass starts with the fields of its base, so it can stand in for it. A field annotated
    ``Callable[..., result]`` holds the address of a kernel, and can be called.

    A value after an annotation is the field's starting value, which `fields` explains. A new struct
    is all zeros.

    A subclass may list, as ``known``, the values of some fields. A kernel that is given such a
    struct is compiled again, with those fields as constants. For a struct that is embedded, the
    value is a subclass of it that has known fields in turn.
    """

    known: ClassVar[dict[str, Any]] = {}

    @classmethod
    def describes(cls, struct: "Struct") -> bool:
        """Whether a struct has the values that this class takes as known."""
        return all(
            value.describes(getattr(struct, name))
            if is_struct(value)
            else getattr(struct, name) == value
            for name, value in cls.known.items()
        )


def is_struct(annotation: Any) -> bool:
    return isinstance(annotation, _StructMeta)


def _ctypes_type(annotation: Any) -> Any:
    if annotation is Gap:
        return ctypes.c_char * GAP_BYTES
    if is_struct(annotation):
        return annotation
    plain = get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
    is_enum = isinstance(plain, type) and issubclass(plain, IntEnum)
    scalars = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}
    return scalars.get(int if is_enum else plain, ctypes.c_void_p)


class Isolated(Struct):
    """A struct that shares no cache line with another, which some other thread may be writing."""

    _gap: Gap
