"""The LLVM module of an entry point: from the wheel, or else from its source."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import binding as llvm

from ..numba_guard import numba_internals
from .stamp import SHIPPED, sealed, unsealed

_LLVM = llvm.llvm_version_info[0]  # it reads the bitcode of older versions, but not of newer


def name_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}"


def symbols_of(function: Callable[..., Any]) -> list[str]:
    """Its own, and those by which Python calls it: holding the GIL, and releasing it."""
    return [name_of(function) + suffix for suffix in ("", ".python", ".python_without_gil")]


def from_source(function: Callable[..., Any]) -> tuple[bytes, bool]:
    with numba_internals():
        from .. import translation

        return translation.compile_module(function, symbols_of(function)), translation.FITS_STAMP


def for_shipping(function: Callable[..., Any]) -> bytes:
    """The content of its file in the wheel."""
    return sealed(name_of(function), bytes([_LLVM]) + from_source(function)[0])


def module_of(function: Callable[..., Any]) -> tuple[bytes, bool]:
    """The bitcode, and whether the stamp is true of it."""
    file = SHIPPED / f"{name_of(function)}.bc"
    content = unsealed(name_of(function), file)
    if content and content[0] <= _LLVM:
        return content[1:], True
    if content:
        _announce("it was built with a newer numba than this")
    elif file.is_file():
        _announce("it was built from other sources, or for another kind of Python")
    else:
        _announce("it was not installed from a wheel")
    return from_source(function)


@cache
def _announce(reason: str) -> None:
    if sys.stderr is not None:
        notice = "This may take a minute; later runs load it from disk."
        print(f"nordsieck: compiling the engine, since {reason}. {notice}", file=sys.stderr)
        sys.stderr.flush()
