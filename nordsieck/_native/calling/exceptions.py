"""Python's exceptions, as compiled code meets them. It need not hold the GIL."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from ..datatypes import INT, INT32
from ..emitting import PYTHON_ERROR, Exported, call_symbol, leave_if
from ..kernels import instruction, kernel

# What a function raises outside its domain. One that numba has compiled may raise anything there.
_DOMAIN_ERRORS = Exported(
    "domain_errors", (ArithmeticError, ValueError, AssertionError, RuntimeWarning)
)


@instruction
def take_gil(builder: Any) -> int:
    return builder.sext(call_symbol(builder, "PyGILState_Ensure", INT32), INT)


@instruction
def return_gil(builder: Any, previous: int) -> None:
    call_symbol(builder, "PyGILState_Release", ir.VoidType(), builder.trunc(previous, INT32))


@instruction
def raise_unless(builder: Any, succeeded: bool) -> None:
    """Leave compiled code with the Python exception that is pending."""
    leave_if(builder, builder.not_(succeeded), INT32(PYTHON_ERROR))


def raising(error: type[Exception]) -> Callable[[], None]:
    """An operation that raises it. A plain ``raise`` would allocate, which kernels cannot."""
    exported = Exported(error.__name__, error)

    @instruction
    def raise_error(builder: Any) -> None:
        previous = call_symbol(builder, "PyGILState_Ensure", INT32)
        call_symbol(builder, "PyErr_SetNone", ir.VoidType(), exported.address(builder))
        call_symbol(builder, "PyGILState_Release", ir.VoidType(), previous)
        leave_if(builder, ir.IntType(1)(True), INT32(PYTHON_ERROR))

    return raise_error


@instruction
def _is_domain_error(builder: Any) -> bool:
    matches = call_symbol(builder, "PyErr_ExceptionMatches", INT32, _DOMAIN_ERRORS.address(builder))
    return builder.icmp_signed("!=", matches, INT32(0))


@instruction
def _forget_error(builder: Any) -> None:
    call_symbol(builder, "PyErr_Clear", ir.VoidType())


@kernel
def drop_domain_error() -> None:
    """Forget the pending exception if it is one; otherwise leave with it."""
    previous = take_gil()
    is_dropped = _is_domain_error()
    if is_dropped:
        _forget_error()
    return_gil(previous)
    raise_unless(is_dropped)
