"""A Python object as an argument of a user's compiled function: a struct and its ``args``."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import (
    NativeValue,
    intrinsic,
    make_attribute_wrapper,
    models,
    register_model,
    unbox,
)

from .datatypes import Doubles, numba_type


class HandleType(types.Type):
    """For objects whose ``_addresses`` are those of a ``struct`` and of a boxed ``args``."""

    def __init__(self, struct: type, dtype: Any, args: Any) -> None:
        self.struct, self.dtype, self.args = numba_type(struct), dtype, args
        super().__init__(f"Solver({dtype}, args={args})")


@register_model(HandleType)
class _HandleModel(models.StructModel):
    def __init__(self, manager: Any, handle: HandleType) -> None:
        super().__init__(manager, handle, [("state", handle.struct), ("args", types.int64)])


make_attribute_wrapper(HandleType, "state", "_state")
make_attribute_wrapper(HandleType, "args", "_args")


@unbox(HandleType)
def _unbox_handle(kind: HandleType, thing: Any, boxing: Any) -> NativeValue:
    python, handle = boxing.pyapi, cgutils.create_struct_proxy(kind)(boxing.context, boxing.builder)
    addresses = python.object_getattr_string(thing, "_addresses")
    handle.state = python.long_as_voidptr(python.tuple_getitem(addresses, 0))
    handle.args = python.long_as_longlong(python.tuple_getitem(addresses, 1))
    python.decref(addresses)
    return NativeValue(handle._getvalue())


@intrinsic
def replace_args(typing: Any, handle: Any, args: Any) -> Any:
    """Overwrite the boxed ``args``, converting to their types."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = handle.args
        if kind:
            address = cgutils.create_struct_proxy(handle)(context, builder, values[0]).args
            pointer = builder.inttoptr(address, context.get_data_type(kind).as_pointer())
            context.nrt.incref(builder, kind, values[1])
            context.nrt.decref(builder, kind, context.unpack_value(builder, kind, pointer))
            context.pack_value(builder, kind, values[1], pointer)

    return (
        (types.void(handle, handle.args), emit) if typing.can_convert(args, handle.args) else None
    )


@intrinsic
def data_of(typing: Any, array: Any) -> Any:
    """The pointer to a contiguous array, which the caller must keep alive."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, cgutils.voidptr_t)

    return numba_type(Doubles)(array), emit
