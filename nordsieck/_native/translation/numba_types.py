"""What numba knows the types of compiled code as."""

import inspect
from collections.abc import Callable
from enum import IntEnum
from functools import cache
from typing import Annotated, Any, get_args, get_origin

from llvmlite import ir
from numba import types
from numba.core.typing import signature
from numba.extending import models, register_model

from ..datatypes import ADDRESS, DOUBLE, Pointer, Struct, is_struct


class VectorType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"Vector{lanes}")


class AddressType(types.Type):
    """Base of the types whose machine value is an address; false if that is null."""


class PointerType(AddressType):
    def __init__(self, element: types.Type) -> None:
        self.element = element
        super().__init__(f"Pointer[{element}]")


class StructType(AddressType):
    def __init__(self, struct: type[Struct]) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__name__}")

    def can_convert_to(self, context: Any, other: types.Type) -> Any:
        if isinstance(other, StructType) and issubclass(self.struct, other.struct):
            return types.Conversion.safe
        return None


class RoutineType(AddressType, types.Callable):
    """The address of a kernel. The arguments at the call must be those that it declares."""

    def __init__(self, result: types.Type) -> None:
        self.result = result
        super().__init__(f"Routine[{result}]")

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        return signature(self.result, *map(types.unliteral, arguments), recvr=self)

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], True

    def get_impl_key(self, signature: Any) -> type:
        return RoutineType


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(DOUBLE, vector.lanes))


@register_model(PointerType)
@register_model(StructType)
@register_model(RoutineType)
class _AddressModel(models.PrimitiveModel):
    def __init__(self, manager: Any, address: AddressType) -> None:
        super().__init__(manager, address, ADDRESS)


_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, None: types.none}


def numba_type(annotation: Any) -> types.Type:
    """Translate an annotation."""
    origin, parameters = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return numba_type(parameters[0])
    if origin is Pointer:
        return PointerType(numba_type(parameters[0]))
    if origin is Callable:
        return RoutineType(numba_type(parameters[1]))
    if origin is tuple:
        return types.BaseTuple.from_types([numba_type(part) for part in parameters])
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if is_struct(annotation):
        return StructType(annotation)
    if issubclass(annotation, IntEnum):
        return types.int64
    return VectorType(annotation.lanes)


@cache
def declared_signature(function: Callable[..., Any]) -> Any:
    declared = inspect.signature(function)
    arguments = (numba_type(parameter.annotation) for parameter in declared.parameters.values())
    return numba_type(declared.return_annotation)(*arguments)
