"""Compiling, for this process only, the few lines that stand between kernels and a user's code."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from llvmlite import ir
from numba import njit, types
from numba.core.registry import cpu_target

from ..datatypes import INT, INT32
from ..emitting import NUMBA_ERROR, leave_if
from ..kernels import instruction
from ..loading.processor import host
from ..numba_guard import numba_internals
from .definitions import define_declared, kernel_flags, translate, translated
from .numba_types import numba_type
from .settings import numba_settings


class Adaptor(NamedTuple):
    address: Any  # for a ``Callable`` field of a struct
    library: Any  # owns the code, which includes all that it calls
    environment: Any  # the Python objects to which it refers
    has_parallel_loop: bool


def _tuning() -> list[str]:
    """The features that the engine is compiled for, if numba would not know of one."""
    features = host().features
    return [f'"target-features"="{features}"'] if features.endswith("-vzeroupper") else []


def build_adaptor(function: Callable[..., Any], *arguments: Any) -> Adaptor:
    """``arguments`` are annotations. Unlike a kernel, it may allocate and call user code."""
    context, flags = cpu_target.target_context, kernel_flags()
    flags.nrt, flags.no_rewrites = True, False
    with numba_internals(), numba_settings(DISABLE_JIT=0):
        define_declared()
        library = context.codegen().create_library(function.__qualname__)
        signature = types.none(*map(numba_type, arguments))
        result = translate(function, signature, flags, library, _tuning())
        for descriptor in translated.pop(library, {}).values():
            library.get_function(descriptor.mangled_name).linkage = "internal"
        library.finalize()
        library.codegen.set_env(context.get_env_name(result.fndesc), result.environment)
        address = library.get_pointer_to_function(result.fndesc.mangled_name)
        is_parallel = "numba_parallel_for" in library.get_llvm_str()
        return Adaptor(int(address), library, result.environment, is_parallel)


@instruction
def _fail_with(builder: Any, record: int) -> None:
    builder.store(record, builder.bitcast(builder.function.args[1], INT.as_pointer()))
    leave_if(builder, ir.IntType(1)(True), INT32(NUMBA_ERROR))


def _fail(record: int) -> None:
    _fail_with(record)


@cache
def _compiled_fail() -> Any:
    with numba_settings(DISABLE_JIT=0):
        define_declared()
        return njit((types.int64,))(_fail)


def raise_from_record(record: int) -> None:
    """Raise an exception from a user's compiled function. Only numba can read its record."""
    _compiled_fail()(record)
