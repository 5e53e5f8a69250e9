"""The C function through which Python calls a kernel. It is ten times quicker than ctypes.

It has the form ``METH_FASTCALL``, and checks little: a struct is passed as its address, and a
pointer as a contiguous NumPy array. Its ``self`` raises an exception from numba's record of one.
"""

from typing import Any

from llvmlite import ir
from numba import types

from ..datatypes import ADDRESS, BYTE, DOUBLE, INT, INT32
from ..emitting import NONE, NUMBA_ERROR, call_symbol, leave_if
from .numba_types import AddressType, PointerType

_FASTCALL = ir.FunctionType(ADDRESS, [ADDRESS, ADDRESS.as_pointer(), INT])
_FAILED = ADDRESS(None)


def _unboxed(builder: Any, kind: types.Type, thing: Any) -> Any:
    if isinstance(kind, PointerType):  # the data pointer is the first member of an array object
        member = builder.gep(thing, [INT(object.__basicsize__)])
        return builder.load(builder.bitcast(member, ADDRESS.as_pointer()))
    if isinstance(kind, AddressType):
        return call_symbol(builder, "PyLong_AsVoidPtr", ADDRESS, thing)
    if kind == types.float64:
        return call_symbol(builder, "PyFloat_AsDouble", DOUBLE, thing)
    if kind == types.boolean:
        return builder.trunc(call_symbol(builder, "PyObject_IsTrue", INT32, thing), BYTE)
    return call_symbol(builder, "PyLong_AsLongLong", INT, thing)


def _boxed(builder: Any, kind: types.Type, value: Any) -> Any:
    if kind == types.none:
        call_symbol(builder, "Py_IncRef", ir.VoidType(), NONE.address(builder))
        return NONE.address(builder)
    if kind == types.boolean:
        return call_symbol(builder, "PyBool_FromLong", ADDRESS, builder.zext(value, INT))
    maker = {types.float64: "PyFloat_FromDouble", types.int64: "PyLong_FromLongLong"}[kind]
    return call_symbol(builder, maker, ADDRESS, value)


def _check_count(builder: Any, count: Any, needed: int) -> None:
    with builder.if_then(builder.icmp_signed("!=", count, INT(needed)), likely=False):
        call_symbol(builder, "PyErr_BadArgument", INT32)
        builder.ret(_FAILED)


def _leave_on_error(builder: Any, status: Any, raiser: Any, error: Any) -> None:
    with builder.if_then(builder.icmp_signed("==", status, INT32(NUMBA_ERROR)), likely=False):
        record = _boxed(builder, types.int64, builder.ptrtoint(builder.load(error), INT))
        call_symbol(builder, "PyObject_CallOneArg", ADDRESS, raiser, record)
        call_symbol(builder, "Py_DecRef", ir.VoidType(), record)
    leave_if(builder, builder.icmp_signed("!=", status, INT32(0)), _FAILED)


def _write_entry(entry: Any, kernel: Any, descriptor: Any, releases_gil: bool) -> None:
    builder, (raiser, given, count) = ir.IRBuilder(entry.append_basic_block()), entry.args
    result, error = (builder.alloca(place.type.pointee) for place in kernel.args[:2])
    _check_count(builder, count, len(descriptor.argtypes))
    arguments = [
        _unboxed(builder, kind, builder.load(builder.gep(given, [INT(k)])))
        for k, kind in enumerate(descriptor.argtypes)
    ]
    pending = call_symbol(builder, "PyErr_Occurred", ADDRESS)
    leave_if(builder, builder.icmp_unsigned("!=", pending, ADDRESS(None)), _FAILED)
    thread = call_symbol(builder, "PyEval_SaveThread", ADDRESS) if releases_gil else None
    status = builder.call(kernel, [result, error, *arguments])
    if releases_gil:
        call_symbol(builder, "PyEval_RestoreThread", ir.VoidType(), thread)
    _leave_on_error(builder, status, raiser, error)
    builder.ret(_boxed(builder, descriptor.restype, builder.load(result)))


def python_entries(context: Any, descriptor: Any, holding_gil: str, releasing_gil: str) -> Any:
    """A module with two entries of these names, for the kernel that numba describes so."""
    module = context.create_module("entries")
    kernel = context.declare_function(module, descriptor)
    for name in holding_gil, releasing_gil:
        entry = ir.Function(module, _FASTCALL, name)
        _write_entry(entry, kernel, descriptor, name == releasing_gil)
    return module
