"""A Python object as an argument of a user's compiled function: a struct and its `Loan`."""

from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import (
    NativeValue,
    intrinsic,
    make_attribute_wrapper,
    models,
    register_model,
    unbox,
)

from ..claim import IN_USE, Loan, give_back, try_to_take
from ..datatypes import Doubles
from ..embedding import HandleType
from ..numba_guard import numba_internals
from ..translation.definitions import define_declared
from ..translation.numba_types import declared_signature, numba_type
from .adaptors import boxed_value


def define_handles(struct: type) -> None:
    """For objects whose ``_addresses`` are those of such a struct and of a `Loan`."""
    members = [("state", numba_type(struct)), ("loan", numba_type(Loan))]

    @register_model(HandleType)
    class HandleModel(models.StructModel):
        def __init__(self, manager: Any, handle: HandleType) -> None:
            super().__init__(manager, handle, members)

    make_attribute_wrapper(HandleType, "state", "_state")
    make_attribute_wrapper(HandleType, "loan", "_loan")
    define_declared()


@unbox(HandleType)
def _unbox_handle(kind: HandleType, thing: Any, boxing: Any) -> NativeValue:
    python, handle = boxing.pyapi, cgutils.create_struct_proxy(kind)(boxing.context, boxing.builder)
    addresses = python.object_getattr_string(thing, "_addresses")
    handle.state = python.long_as_voidptr(python.tuple_getitem(addresses, 0))
    handle.loan = python.long_as_voidptr(python.tuple_getitem(addresses, 1))
    python.decref(addresses)
    return NativeValue(handle._getvalue())


def with_claim(function: Callable[..., Any]) -> Any:
    """Make ``function(handle, *arguments)`` into ``claimed(handle, arguments)``.

    The claim is given back after an exception too, which numba's ``finally`` cannot do.
    """
    compiled = njit(function)

    @intrinsic
    def claimed(typing: Any, handle: Any, arguments: Any) -> Any:
        kinds = (handle, *map(types.unliteral, arguments))
        compiled.compile(kinds)
        inner = compiled.overloads[kinds]

        @numba_internals()
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            loan = [cgutils.create_struct_proxy(handle)(context, builder, values[0]).loan]
            with builder.if_then(builder.not_(_call(context, builder, try_to_take, loan))):
                context.call_conv.return_user_exc(builder, RuntimeError, (IN_USE,))
            context.add_linking_libs([inner.library])
            given = values[0], *cgutils.unpack_tuple(builder, values[1])
            status, result = context.call_internal_no_propagate(
                builder, inner.fndesc, inner.signature, given
            )
            _call(context, builder, give_back, loan)
            with builder.if_then(status.is_error, likely=False):
                context.call_conv.return_status_propagate(builder, status)
            return result

        return inner.signature.return_type(handle, types.Tuple(kinds[1:])), emit

    return claimed


def _call(context: Any, builder: Any, kernel: Callable[..., Any], values: list[Any]) -> Any:
    return context.get_function(kernel, declared_signature(kernel))(builder, values)


def _holds_record(kind: Any) -> bool:
    is_tuple = isinstance(kind, types.BaseTuple)
    return any(map(_holds_record, kind)) if is_tuple else isinstance(kind, types.Record)


@intrinsic
def replace_args(typing: Any, handle: Any, address: Any, args: Any) -> Any:
    """Overwrite the boxed ``args``, converting to their types."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = handle.args
        if kind:
            pointer = boxed_value(context, builder, kind, values[1])
            context.nrt.incref(builder, kind, values[2])
            context.nrt.decref(builder, kind, builder.load(pointer))
            builder.store(values[2], pointer)

    if _holds_record(handle.args):  # it would be kept by its address, and may be gone by then
        raise TypingError("Compiled code cannot replace `args` that hold a record; use an array.")
    fits = typing.can_convert(args, handle.args)
    return (types.void(handle, types.int64, handle.args), emit) if fits else None


@intrinsic
def data_of(typing: Any, array: Any) -> Any:
    """The pointer to a contiguous array, which the caller must keep alive."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, cgutils.voidptr_t)

    return numba_type(Doubles)(array), emit
