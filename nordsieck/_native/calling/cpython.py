"""Calling a Python function from the compiled loop, through the C API.

This is many times quicker than a ctypes callback, and leaves the user's own exception to be
raised when the loop returns.
"""

import sysconfig
from typing import Any

from llvmlite import ir

from ..datatypes import ADDRESS, DOUBLE, INT, INT32, Doubles, Ints, Pointer, Ref, Struct
from ..emitting import call_symbol
from ..kernels import cold_kernel, entry_point, instruction, kernel
from ..memory import load
from .calls import Callback
from .exceptions import raise_unless, return_gil, take_gil

_HEADER = object.__basicsize__  # bytes; its last word is the address of the object's type
_WORD = 8
# Without a GIL, the first word of an object is not its reference count.
_COUNTS_REFERENCES = not sysconfig.get_config_var("Py_GIL_DISABLED")
_CONTIGUOUS_ALIGNED_WRITEABLE = 0x501  # NumPy's array flags
_ALIGNED = 0x100


class Object(Struct):
    """Any Python object."""


class _ArrayBody(Struct):
    """What follows the header of a NumPy array; this layout is part of NumPy's stable ABI."""

    data: Doubles
    ndim: int  # a C int, so only the low half
    shape: Ints
    strides: Ints
    base: int
    dtype: int
    flags: int  # also a C int


class PythonCallback(Callback):
    """A Python function. Objects are borrowed from the Python side, which keeps them alive."""

    function: Ref[Object]
    arguments: Ref[Object]  # a list that is kept from call to call
    time_slot: int
    state_slot: int
    holds_gil: bool  # whether the loop around it does
    new_state: Ref[Object]  # makes an array for the state slot
    convert: Ref[Object]  # makes any other result into a plain array, or raises
    array_type: int
    float_type: int
    numpy_float_type: int
    list_type: int
    tuple_type: int
    state_dtype: int
    result_dtype: int
    state_width: int  # doubles in an element: 2 if it is complex
    result_width: int


@instruction
def _type_of(builder: Any, thing: Object) -> int:
    return load(builder, builder.gep(thing, [INT(_HEADER - _WORD)]), INT, "type")


@instruction
def _references(builder: Any, thing: Object) -> int:
    return builder.zext(load(builder, thing, INT32, "references"), INT)


@instruction
def _body(builder: Any, array: Object) -> _ArrayBody:
    return builder.gep(array, [INT(_HEADER)])


@instruction
def _length(builder: Any, sequence: Object) -> int:
    return load(builder, builder.gep(sequence, [INT(_HEADER)]), INT, "length")


@instruction
def _list_items(builder: Any, items: Object) -> Pointer[Object]:
    return load(builder, builder.gep(items, [INT(_HEADER + _WORD)]), ADDRESS, "items")


@instruction
def _tuple_item(builder: Any, items: Object, index: int) -> Object:
    return call_symbol(builder, "PyTuple_GetItem", ADDRESS, items, index)


@instruction
def _replace_item(builder: Any, items: Object, index: int, new: Object) -> None:
    """The list takes over the reference to ``new``."""
    call_symbol(builder, "PyList_SetItem", INT32, items, index, new)


@instruction
def _new_float(builder: Any, number: float) -> Object:
    return call_symbol(builder, "PyFloat_FromDouble", ADDRESS, number)


@instruction
def _float_value(builder: Any, number: Object) -> float:
    return load(builder, builder.gep(number, [INT(_HEADER)]), DOUBLE, "value")


@instruction
def _call(builder: Any, function: Object, arguments: Pointer[Object], count: int) -> Object:
    no_keywords = ADDRESS(None)
    return call_symbol(
        builder, "PyObject_Vectorcall", ADDRESS, function, arguments, count, no_keywords
    )


@instruction
def _call_with(builder: Any, function: Object, argument: Object) -> Object:
    return call_symbol(builder, "PyObject_CallOneArg", ADDRESS, function, argument)


@instruction
def _release(builder: Any, thing: Object) -> None:
    call_symbol(builder, "Py_DecRef", ir.VoidType(), thing)


@kernel
def _is_vector(array: _ArrayBody, dtype: int, length: int) -> bool:
    return array.dtype == dtype and array.ndim & 0xFFFFFFFF == 1 and array.shape[0] == length


@kernel
def _is_reusable(callback: PythonCallback, state: Object) -> bool:
    """Whether the function has neither kept the array nor changed what kind of array it is."""
    array = _body(state)
    return (
        _COUNTS_REFERENCES
        and _references(state) == 1
        and _is_vector(array, callback.state_dtype, callback.inputs // callback.state_width)
        and array.flags & _CONTIGUOUS_ALIGNED_WRITEABLE == _CONTIGUOUS_ALIGNED_WRITEABLE
    )


@kernel
def _is_float(callback: PythonCallback, thing: Object) -> bool:
    kind = _type_of(thing)
    return kind == callback.float_type or kind == callback.numpy_float_type


@kernel
def _read_array(callback: PythonCallback, result: Object, out: Doubles) -> bool:
    array, width = _body(result), callback.result_width
    if not _is_vector(array, callback.result_dtype, callback.outputs // width):
        return False
    if not array.flags & _ALIGNED or (array.strides[0] != _WORD * width and array.shape[0] > 1):
        return False
    for i in range(callback.outputs):
        out[i] = array.data[i]
    return True


@kernel
def _read_floats(callback: PythonCallback, result: Object, out: Doubles) -> bool:
    if callback.result_width != 1 or _length(result) != callback.outputs:
        return False
    is_list = _type_of(result) == callback.list_type
    for i in range(callback.outputs):
        item = _list_items(result)[i] if is_list else _tuple_item(result, i)
        if not _is_float(callback, item):
            return False
        out[i] = _float_value(item)
    return True


@kernel
def _read_result(callback: PythonCallback, result: Object, out: Doubles) -> bool:
    """Copy a result of one of the common kinds; false if it is of any other."""
    kind = _type_of(result)
    if kind == callback.array_type:
        return _read_array(callback, result, out)
    if kind == callback.list_type or kind == callback.tuple_type:
        return _read_floats(callback, result, out)
    if callback.outputs == 1 and _is_float(callback, result):
        out[0] = _float_value(result)
        return True
    return False


@cold_kernel
def _read_converted(callback: PythonCallback, result: Object, out: Doubles) -> bool:
    converted = _call_with(callback.convert, result)
    if not converted:
        return False
    data = _body(converted).data
    for i in range(callback.outputs):
        out[i] = data[i]
    _release(converted)
    return True


@kernel
def _call_python(callback: PythonCallback, t: float, y: Doubles, out: Doubles) -> bool:
    """False if an exception is pending."""
    arguments = _list_items(callback.arguments)
    if not _is_reusable(callback, arguments[callback.state_slot]):
        fresh = _call(callback.new_state, arguments, 0)
        if not fresh:
            return False
        _replace_item(callback.arguments, callback.state_slot, fresh)
    state = _body(arguments[callback.state_slot]).data
    for i in range(callback.inputs):
        state[i] = y[i]
    time = _new_float(t)
    if not time:
        return False
    _replace_item(callback.arguments, callback.time_slot, time)
    result = _call(callback.function, arguments, _length(callback.arguments))
    if not result:
        return False
    succeeded = _read_result(callback, result, out) or _read_converted(callback, result, out)
    _release(result)
    return succeeded


@entry_point
def invoke_python(callback: PythonCallback, t: float, y: Doubles, out: Doubles) -> None:
    previous = 0 if callback.holds_gil else take_gil()
    succeeded = _call_python(callback, t, y, out)
    if not callback.holds_gil:
        return_gil(previous)
    raise_unless(succeeded)
