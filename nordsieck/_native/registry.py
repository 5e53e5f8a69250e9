"""Teaching numba an operation whose code is emitted directly, with nothing to compile."""

import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from .datatypes import numba_type

P = ParamSpec("P")
R = TypeVar("R")


def define(
    function: Callable[..., Any],
    typer: Callable[..., Any],
    emit: Callable[..., Any],
    *patterns: Any,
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

    infer_global(function, types.Function(Template))
    lower_builtin(function, *(patterns or [types.VarArg(types.Any)]))(emit)


def instruction(emitter: Callable[Concatenate[Any, P], R]) -> Callable[P, R]:
    """Turn ``emitter(builder, *llvm_values)`` into an operation of compiled code.

    The annotations give its signature; a type variable stands for the type that is passed.
    """

    def typer(*given: types.Type) -> Any:
        declared = inspect.signature(emitter)
        parameters = [parameter.annotation for parameter in declared.parameters.values()][1:]
        passed = dict(zip(parameters, given, strict=True))
        result, *arguments = (
            passed[annotation] if isinstance(annotation, TypeVar) else numba_type(annotation)
            for annotation in [declared.return_annotation, *parameters]
        )
        return result(*arguments)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = emitter(builder, *values)  # type: ignore[call-arg]
        return context.get_dummy_value() if result is None else result

    define(emitter, typer, emit)
    return emitter  # type: ignore[return-value]


def call_symbol(builder: Any, name: str, result: ir.Type, *values: Any) -> Any:
    """Emit a call of an LLVM intrinsic, or of a C function that the process has loaded."""
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)
