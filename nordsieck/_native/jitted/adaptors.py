"""Wrappers that give a user's native function the one signature that the engine calls.

The engine is compiled once. Only these few lines are compiled for each function, and for each
combination of types in its ``args``; the values of the ``args`` are data.

A function is normally lent the engine's own memory, with no counting of references, which would be
atomic and slow. One that could keep an array is given copies instead, which it may keep.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import errors
from numba.core.registry import cpu_target
from numba.experimental import structref
from numba.extending import intrinsic, overload
from numba.np.arrayobj import populate_array

from ..calling.c_calls import NativeCallback, mark_unset
from ..calling.calls import WrongShape
from ..datatypes import INT, Doubles
from ..numba_guard import numba_internals
from ..translation.adaptor_compiler import Adaptor, build_adaptor
from .escapes import may_hand_arrays_to_python, may_store_arrays
from .shaped_arrays import fill, shape_of, shaped_view

COMPILE_ERRORS = errors.NumbaError, errors.UnsupportedBytecodeError


@structref.register
class _BoxType(types.StructRef):
    pass


class Box(structref.StructRefProxy):
    """Keeps a tuple of args alive in numba's representation."""

    @property
    def address(self) -> int:
        return int(self._meminfo.data)

    @property
    def types(self) -> Any:
        return self._type.field_dict["args"]

    def contents(self) -> tuple[Any, ...]:
        return tuple(_contents(self))


structref.define_proxy(Box, _BoxType, ["args"])
_contents = numba.njit(lambda box: box.args)


def boxed_value(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    """A box holds the args as registers do: a record by its address, and not as an array would."""
    return builder.inttoptr(address, context.get_value_type(kind).as_pointer())


@intrinsic(prefer_literal=True)
def _unbox(typing: Any, address: Any, kind: Any, lends: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        args_type = signature.return_type
        if not args_type:
            return context.make_tuple(builder, args_type, [])
        args = builder.load(boxed_value(context, builder, args_type, values[0]))
        for k, member in enumerate(args_type):
            if isinstance(member, types.Array) and lends.literal_value:
                array = context.make_array(member)(context, builder, builder.extract_value(args, k))
                array.meminfo = array.meminfo.type(None)
                args = builder.insert_value(args, array._getvalue(), k)
        context.nrt.incref(builder, args_type, args)
        return args

    return kind.instance_type(address, kind, lends), emit


@intrinsic
def view(typing: Any, data: Any, doubles: Any, rows: Any, kind: Any) -> Any:
    """An array of this kind on memory of this many doubles; only a matrix needs ``rows``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array_type = signature.return_type
        array = context.make_array(array_type)(context, builder)
        itemsize = array_type.dtype.bitwidth // 8
        shape, strides = [builder.udiv(values[1], INT(itemsize // 8))], [INT(itemsize)]
        if array_type.ndim == 2:
            columns = builder.udiv(shape[0], values[2])
            shape, strides = [values[2], columns], [builder.mul(columns, INT(itemsize)), *strides]
        pointer = builder.bitcast(values[0], array.data.type)
        populate_array(array, pointer, shape, strides, INT(itemsize), meminfo=None)
        return array._getvalue()

    return kind.instance_type(data, types.int64, types.int64, kind), emit


@intrinsic
def _uniform(typing: Any, numbers: Any, out: Any) -> Any:
    """A tuple of mixed numbers, converted to the element type of ``out``."""
    uniform = types.UniTuple(out.dtype, len(numbers))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, values[0], numbers, uniform)

    return uniform(numbers, out), emit


def write_result(result: Any, out: Any, name: str, slack: int) -> None:
    """Copy a number, or a possibly nested sequence of numbers, into an array.

    A matrix may have ``slack`` more rows than the array, and only `fun` may broadcast.
    """


@overload(write_result, jit_options={"forceinline": True}, prefer_literal=True, strict=False)
def _write_for(result: Any, out: Any, name: Any, slack: Any) -> Callable[..., None]:
    label = name.literal_value
    broadcasts = label == "fun" and out.ndim == 1

    def number(result: Any, out: Any, name: str, slack: int) -> None:
        if out.size != 1 and not broadcasts:
            raise WrongShape(label, 1, out.size)
        for i in range(out.size):
            out.flat[i] = result

    def no_dimensions(result: Any, out: Any, name: str, slack: int) -> None:
        write_result(result.item(), out, name, slack)

    def mixed(result: Any, out: Any, name: str, slack: int) -> None:
        write_result(_uniform(result, out), out, name, slack)

    def flat(result: Any, out: Any, name: str, slack: int) -> None:
        if len(result) == len(out):
            for i in range(len(result)):
                out[i] = result[i]
        elif len(result) == 1 and broadcasts:
            for i in range(len(out)):
                out[i] = result[0]
        else:
            raise WrongShape(label, len(result), len(out))

    def column(result: Any, out: Any, name: str, slack: int) -> None:
        if len(result) != len(out):
            raise WrongShape(label, len(result), len(out))
        for i in range(len(out)):
            write_result(result[i], out[i : i + 1], name, 0)

    def rows(result: Any, out: Any, name: str, slack: int) -> None:
        if len(result) != len(out) and len(result) != len(out) + slack:
            raise WrongShape(label, len(result), len(out))
        for i in range(len(out)):
            write_result(result[i], out[i], name, 0)

    def unfit(result: Any, out: Any, name: str, slack: int) -> None:
        raise TypeError("A callback must return numbers, and real ones for a real state.")

    real = types.Float | types.Integer | types.Boolean
    allowed = types.Complex | real if isinstance(out.dtype, types.Complex) else real
    if not all(isinstance(element, allowed) for element in element_types(result)):
        return unfit
    if isinstance(result, types.Number | types.Boolean):
        return number
    if isinstance(result, types.Array) and result.ndim == 0:
        return no_dimensions
    if out.ndim == 2:
        return rows
    if isinstance(result, types.Array):
        return flat if result.ndim == 1 else column
    if isinstance(result, types.Tuple | types.NamedTuple):
        return mixed
    return flat if isinstance(result.dtype, types.Number | types.Boolean) else column


def array_type(is_complex: bool, ndim: int) -> Any:
    return types.Array(types.complex128 if is_complex else types.float64, ndim, "C")


def result_type(function: Any, *arguments: Any) -> Any:
    """Compile a user's function for these types if need be, and tell what it returns."""
    with numba_internals():
        context = cpu_target.typing_context
        context.refresh()
        signature = numba.typeof(function).get_call_type(context, arguments, {})
    if signature is None:
        listed = ", ".join(map(str, arguments))
        raise TypeError(f"{function.__name__} has no signature that takes ({listed}).")
    return signature.return_type


def element_types(result: Any) -> list[Any]:
    """The types at the bottom of a possibly nested sequence."""
    if isinstance(result, types.BaseTuple):
        return [element for member in result for element in element_types(member)]
    if isinstance(result, types.Array | types.List | types.ListType):
        return element_types(result.dtype)
    return [result]


def _adapt(wrap: Callable[[bool], Callable[..., None]], args: Any) -> Adaptor:
    """Compile ``wrap(lends)``, so that it lends its arrays if that is safe."""
    if not may_store_arrays(args):
        lending = build_adaptor(wrap(True), NativeCallback, float, Doubles, Doubles)
        if not may_hand_arrays_to_python(lending):
            return lending
    return build_adaptor(wrap(False), NativeCallback, float, Doubles, Doubles)


def _pass(array: Any, lends: bool) -> Any:
    """The array itself, or a copy."""


@overload(_pass, jit_options={"forceinline": True}, prefer_literal=True, strict=False)
def _pass_for(array: Any, lends: Any) -> Callable[..., Any]:
    return (
        (lambda array, lends: array) if lends.literal_value else lambda array, lends: array.copy()
    )


def _as_state(callback: NativeCallback, data: Doubles, kind: Any) -> Any:
    """This memory, as an array of the state's shape."""


@overload(_as_state, jit_options={"forceinline": True}, strict=False)
def _as_state_for(callback: Any, data: Any, kind: Any) -> Callable[..., Any]:
    if kind.instance_type.ndim == 1:
        return lambda callback, data, kind: view(data, callback.state_doubles, 1, kind)
    return lambda callback, data, kind: shaped_view(data, callback.lengths, kind)


def _leading(
    callback: NativeCallback, t: float, y: Doubles, state: Any, lends: bool, order: str
) -> Any:
    """The arguments before the ``args``. ``order`` is "t y", "y t" or "t y yp"."""


@overload(_leading, jit_options={"forceinline": True}, prefer_literal=True, strict=False)
def _leading_for(callback: Any, t: Any, y: Any, state: Any, lends: Any, order: Any) -> Any:
    kind, is_lent = state.instance_type, lends.literal_value

    def time_first(callback: Any, t: float, y: Any, state: Any, lends: bool, order: str) -> Any:
        return t, _pass(_as_state(callback, y, kind), is_lent)

    def state_first(callback: Any, t: float, y: Any, state: Any, lends: bool, order: str) -> Any:
        return _pass(_as_state(callback, y, kind), is_lent), t

    def with_slope(callback: Any, t: float, y: Any, state: Any, lends: bool, order: str) -> Any:
        slope = _as_state(callback, y + callback.state_doubles, kind)
        return t, _pass(_as_state(callback, y, kind), is_lent), _pass(slope, is_lent)

    return {"t y": time_first, "y t": state_first, "t y yp": with_slope}[order.literal_value]


def adapt_returning(
    function: Any, name: str, state: Any, out: Any, args: Any, order: str
) -> Adaptor:
    """Wrap ``function(t, y, *args)``. ``state``, ``out`` and ``args`` are numba types."""

    def wrap(lends: bool) -> Callable[..., None]:
        def invoke(callback: NativeCallback, t: float, y: Doubles, result: Doubles) -> None:
            leading = _leading(callback, t, y, state, lends, order)
            value = function(*(leading + _unbox(callback.arguments, args, lends)))
            values = view(result, callback.outputs, callback.rows, out)
            write_result(value, values, name, callback.spare_rows)

        return invoke

    return _adapt(wrap, args)


def adapt_returning_shaped(
    function: Any, name: str, state: Any, out: Any, args: Any, order: str
) -> Adaptor:
    """The same, for a function that returns a state with several axes."""

    def wrap(lends: bool) -> Callable[..., None]:
        def invoke(callback: NativeCallback, t: float, y: Doubles, result: Doubles) -> None:
            leading = _leading(callback, t, y, state, lends, order)
            value = function(*(leading + _unbox(callback.arguments, args, lends)))
            values = _as_state(callback, result, out)
            if not fill(values, value):
                raise WrongShape(name, shape_of(value), values.shape)

        return invoke

    return _adapt(wrap, args)


def adapt_in_place(function: Any, state: Any, args: Any, order: str) -> Adaptor:
    """Wrap ``function(t, y, dy, *args)``."""

    def wrap(lends: bool) -> Callable[..., None]:
        def invoke(callback: NativeCallback, t: float, y: Doubles, dy: Doubles) -> None:
            mark_unset(callback, dy)
            out = _as_state(callback, dy, state)
            leading, filled = _leading(callback, t, y, state, lends, order), _pass(out, lends)
            function(*(leading + (filled,) + _unbox(callback.arguments, args, lends)))  # noqa: RUF005
            for i in range(0 if lends else out.size):
                out.flat[i] = filled.flat[i]

        return invoke

    return _adapt(wrap, args)
