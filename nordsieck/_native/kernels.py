"""Marking functions as compiled code.

These marks are only noted here. Numba hears of them if something has to be translated.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")
R = TypeVar("R")

#: ``emit(context, builder, signature, llvm_values)``, as numba calls it. None stands for no result.
Emitter = Callable[[Any, Any, Any, Any], Any]


class Kind(Enum):
    INLINED = auto()
    SHARED = auto()
    COLD = auto()


class Declaration(NamedTuple):
    function: Callable[..., Any]
    meaning: Kind | Emitter
    unseen: int = 0  # leading parameters that compiled code does not pass


DECLARATIONS: list[Declaration] = []
ENTRY_POINTS: set[Callable[..., Any]] = set()


def entry_point(function: F) -> F:
    """Let Python `build` an annotated function, to call it or to hand out its address.

    Each becomes a module of its own, with all that it calls, and is shipped in the wheel.
    """
    ENTRY_POINTS.add(function)
    return function


def kernel(function: F) -> F:
    """Make an annotated function callable from compiled code, where it is inlined."""
    DECLARATIONS.append(Declaration(function, Kind.INLINED))
    return function


def shared_kernel(function: F) -> F:
    """Like `kernel`, for code that gains nothing from known fields: it is translated only once."""
    DECLARATIONS.append(Declaration(function, Kind.SHARED))
    return function


def cold_kernel(function: F) -> F:
    """Like `kernel`, for code that is kept out of line and out of the way of the step loop."""
    DECLARATIONS.append(Declaration(function, Kind.COLD))
    return function


def emitted_by(emit: Emitter) -> Callable[[F], F]:
    """Make a function an operation of compiled code, for which ``emit`` writes the instructions.

    The annotations give its signature; a type variable stands for the type that is passed.
    """

    def declare(function: F) -> F:
        DECLARATIONS.append(Declaration(function, emit))
        return function

    return declare


def instruction(emitter: Callable[Concatenate[Any, P], R]) -> Callable[P, R]:
    """The same, for a function ``emitter(builder, *llvm_values)`` that writes them itself."""
    untyped: Any = emitter

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return untyped(builder, *values)

    DECLARATIONS.append(Declaration(emitter, emit, unseen=1))
    return untyped
