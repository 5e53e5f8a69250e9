"""Teaching numba the kernels and the operations that have been declared.

Numba optimises every function and generates its machine code, then does both again inside each
caller. For a program of many small functions that is most of the compile time. A kernel is
instead translated into the library of its caller, which is optimised once.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from numba import types
from numba.core import compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from ..emitting import on_stack, pass_up
from ..kernels import DECLARATIONS, Declaration, Emitter, Kind
from .numba_types import StructType, declared_signature, numba_type

_ATTRIBUTES = {
    Kind.INLINED: ["alwaysinline"],
    Kind.SHARED: ["alwaysinline"],
    Kind.COLD: ["noinline", "optsize", "cold"],
}

# For each library under construction, the kernels that it holds and their descriptors.
translated: WeakKeyDictionary[Any, dict[Any, Any]] = WeakKeyDictionary()


def define(
    function: Callable[..., Any], typer: Callable[..., Any], emit: Emitter, *patterns: Any
) -> None:
    """Give ``function`` a meaning in compiled code.

    ``typer(*argument_types)`` returns the signature. An operator that numba already knows needs
    ``patterns``: the classes of the argument types for which this meaning is intended.
    """

    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[types.Type, ...], keywords: Any) -> Any:
            fits = len(arguments) == len(patterns) and all(map(isinstance, arguments, patterns))
            return typer(*map(types.unliteral, arguments)) if fits or not patterns else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = emit(context, builder, signature, values)
        return context.get_dummy_value() if result is None else result

    infer_global(function, types.Function(Template))
    lower_builtin(function, *(patterns or [types.VarArg(types.Any)]))(lower)


@global_compiler_lock
def define_declared() -> None:
    """All that have been declared since the last call."""
    while DECLARATIONS:
        function, meaning, _ = declaration = DECLARATIONS.pop()
        if isinstance(meaning, Kind):
            typer = partial(_kernel_signature, function, meaning)
            define(function, typer, partial(_emit_call, function, _ATTRIBUTES[meaning]))
        else:
            define(function, partial(_operation_signature, declaration), meaning)


def _kernel_signature(function: Callable[..., Any], kind: Kind, *given: types.Type) -> Any:
    """As declared, except that a struct with known fields may keep its own type."""
    declared = declared_signature(function)
    if kind != Kind.INLINED:
        return declared
    arguments = (
        actual if isinstance(actual, StructType) and actual.struct.known else formal
        for actual, formal in zip(given, declared.args, strict=True)
    )
    return declared.return_type(*arguments)


def _operation_signature(declaration: Declaration, *given: types.Type) -> Any:
    declared = inspect.signature(declaration.function)
    parameters = [each.annotation for each in declared.parameters.values()][declaration.unseen :]
    passed = dict(zip(parameters, given, strict=True))
    result, *arguments = (
        passed[annotation] if isinstance(annotation, TypeVar) else numba_type(annotation)
        for annotation in [declared.return_annotation, *parameters]
    )
    return result(*arguments)


def _emit_call(
    function: Any, attributes: list[str], context: Any, builder: Any, signature: Any, values: Any
) -> Any:
    library = context.active_code_library
    done, key = translated.setdefault(library, {}), (function, signature.args)
    if key not in done:
        done[key] = translate(function, signature, kernel_flags(), library, attributes).fndesc
    callee = context.declare_function(builder.module, done[key])
    return call_kernel(context, builder, callee, signature, values)


def call_kernel(context: Any, builder: Any, callee: Any, signature: Any, values: Any) -> Any:
    """As numba's own call, which would clear a new place for an exception at every use.

    No kernel catches one, so the callee can be lent the caller's place.
    """
    result = on_stack(builder, context.call_conv.get_return_type(signature.return_type).pointee)
    arguments = context.get_arg_packer(signature.args).as_arguments(builder, values)
    pass_up(builder, builder.call(callee, [result, builder.function.args[1], *arguments]))
    return context.get_returned_value(builder, signature.return_type, builder.load(result))


def kernel_flags() -> compiler.Flags:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.no_rewrites = True
    flags.nrt = False  # so a kernel that would allocate does not compile
    flags.boundscheck = False
    flags.error_model = "numpy"
    flags.fastmath = FastMathOptions({"contract"})
    return flags


def translate(
    function: Callable[..., Any], signature: Any, flags: Any, library: Any, attributes: list[str]
) -> Any:
    """Add a function to a library, with these attributes. Return numba's account of it."""
    contexts = cpu_target.typing_context, cpu_target.target_context
    arguments, result = signature.args, signature.return_type
    with _marking_functions(library, attributes):
        return compiler.compile_extra(*contexts, function, arguments, result, flags, {}, library)


@contextmanager
def _marking_functions(library: Any, attributes: list[str]) -> Iterator[None]:
    """Give attributes to what enters the library. Before llvmlite 0.48, it cannot be done later."""

    def add_marked(module: Any) -> None:
        for function in module.functions:
            if function.blocks:  # `add` would refuse the attributes that llvmlite does not list
                function.attributes.update(attributes)
        type(library).add_ir_module(library, module)

    outer, library.add_ir_module = library.add_ir_module, add_marked
    try:
        yield
    finally:
        library.add_ir_module = outer
