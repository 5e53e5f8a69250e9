"""Entry points as machine code, made on first need."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from ..kernels import ENTRY_POINTS
from ..locks import lock_for_process
from ..numba_guard import numba_internals
from . import cache as disk
from .modules import module_of, name_of, symbols_of
from .processor import link, object_code

_FASTCALL = 0x80  # CPython's flag for a C function that takes an array of arguments


class Native(NamedTuple):
    """From Python it is called unchecked: with structs by address, and pointers as arrays."""

    address: Any  # for a ``Callable`` field of a struct
    call: Callable[..., Any]
    call_without_gil: Callable[..., Any]

    def entry(self, releases_gil: bool) -> Callable[..., Any]:
        return self.call_without_gil if releases_gil else self.call


class _MethodDefinition(ctypes.Structure):
    """CPython's ``PyMethodDef``."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.POINTER(_MethodDefinition), ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))
_keep_for_ever = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))


def _raise_from_numba(record: int) -> None:
    with numba_internals():
        from ..translation.adaptor_compiler import raise_from_record
    raise_from_record(record)


def _python_function(name: str, address: int) -> Callable[..., Any]:
    definition = _MethodDefinition(name.encode(), address, _FASTCALL)
    _keep_for_ever(definition)  # the function reads it until it is freed, perhaps late in an exit
    return _new_function(definition, _raise_from_numba, None)


def stored_code(function: Callable[..., Any]) -> bytes:
    """The object code from the cache, where it is put if it is not there."""
    code = disk.read(name_of(function))
    if code is None:
        module, fits_stamp = module_of(function)
        code = object_code(module)
        if fits_stamp:
            disk.write(name_of(function), code)
    return code


_loaded: dict[Callable[..., Any], Native] = {}
_lock = lock_for_process()


@cache
def build(function: Callable[..., Any]) -> Native:
    """Load an `entry_point`. Threads that ask for it at once get the same code."""
    if function not in ENTRY_POINTS:
        raise LookupError(f"{name_of(function)} is not marked as an entry point")
    with _lock:
        if function not in _loaded:
            address, *entries = link(stored_code(function), symbols_of(function))
            calls = (_python_function(function.__name__, entry) for entry in entries)
            _loaded[function] = Native(address, *calls)
        return _loaded[function]
