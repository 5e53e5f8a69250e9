"""Calling the machine code of a captured function from the engine."""

from typing import Any

from llvmlite import ir

from ..datatypes import ADDRESS, DOUBLE, INT32, Doubles, Isolated, Ref
from ..kernels import entry_point, instruction, kernel
from .calls import Callback

_BYTES_HEADER = bytes.__basicsize__ - 1


def address_of_bytes(data: bytes) -> Any:
    return id(data) + _BYTES_HEADER


class Reads(Isolated):
    """What a function has read, for its own code and for all that is derived from it."""

    table: Doubles


class GraphCallback(Callback):
    code: int  # its address; zero while there is none
    constants: Doubles
    reads: Ref[Reads]
    python: Ref[Callback]  # the function itself, for a trap


@instruction
def _is_trapped(
    builder: Any, code: int, callback: GraphCallback, t: float, y: Doubles, out: Doubles
) -> bool:
    kind, unused = ir.FunctionType(INT32, [*[ADDRESS] * 3, DOUBLE, ADDRESS, ADDRESS]), ADDRESS(None)
    arguments = [unused, unused, callback, t, y, out]
    status = builder.call(builder.inttoptr(code, kind.as_pointer()), arguments)
    return builder.icmp_signed("!=", status, INT32(0))


@entry_point
@kernel
def run_graph(callback: GraphCallback, t: float, y: Doubles, out: Doubles) -> bool:
    """False if ``out`` is not to be used. It leaves y as it is."""
    if callback.code == 0:
        return False
    return not _is_trapped(callback.code, callback, t, y, out)


@entry_point
def invoke_graph(callback: GraphCallback, t: float, y: Doubles, out: Doubles) -> None:
    """Code that has no trap is called directly instead."""
    if not run_graph(callback, t, y, out):
        callback.python.invoke(callback.python, t, y, out)
