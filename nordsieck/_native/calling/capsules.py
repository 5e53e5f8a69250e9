"""The addresses of C functions, as SciPy and Cython hand them out."""

import ctypes
from typing import Any


def _c_api(name: str, result: Any, *further: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, ctypes.py_object, *further)((name, ctypes.pythonapi))


def capsule_pointer(capsule: Any) -> int:
    name = _c_api("PyCapsule_GetName", ctypes.c_char_p)(capsule)
    return int(_c_api("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.c_char_p)(capsule, name))


def capsule_context(capsule: Any) -> int:
    return _c_api("PyCapsule_GetContext", ctypes.c_void_p)(capsule) or 0
