"""Pieces of LLVM code that several instructions need.

Every kernel is a C function ``int32 f(result *, error **, arguments...)``, as numba's own are. It
returns zero, `PYTHON_ERROR`, or `NUMBA_ERROR` with numba's record of an exception in ``error``.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir

from .datatypes import BYTE, INT, INT32

PYTHON_ERROR, NUMBA_ERROR = -1, 1


def call_symbol(builder: Any, name: str, result: ir.Type, *values: Any) -> Any:
    """Call an LLVM intrinsic, or a C function that the process has loaded."""
    kind = ir.FunctionType(result, [value.type for value in values])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, values)


class Exported:
    """A Python object that compiled code knows by name, since its address varies between runs."""

    def __init__(self, name: str, thing: object) -> None:
        self._symbol, self._thing = f"nordsieck.{name}", thing
        llvm.add_symbol(self._symbol, id(thing))

    def address(self, builder: Any) -> Any:
        module = builder.module
        return module.globals.get(self._symbol) or ir.GlobalVariable(module, BYTE, self._symbol)


NONE = Exported("None", None)


def on_stack(builder: Any, kind: ir.Type) -> Any:
    """A place for one value, which a loop does not allocate again."""
    with builder.goto_block(entry := builder.function.entry_basic_block):
        builder.position_at_start(entry)
        return builder.alloca(kind)


def leave_if(builder: Any, condition: Any, status: Any) -> None:
    with builder.if_then(condition, likely=False):
        builder.ret(status)


def pass_up(builder: Any, status: Any) -> None:
    """Leave with a callee's status, unless it is zero."""
    leave_if(builder, builder.icmp_signed("!=", status, INT32(0)), status)


@contextmanager
def counting(builder: Any, count: Any) -> Iterator[Any]:
    """The body of a loop, and its index."""
    before = builder.block
    test, body, after = map(builder.append_basic_block, ("test", "body", "after"))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(INT)
    index.add_incoming(INT(0), before)
    builder.cbranch(builder.icmp_signed("<", index, count), body, after)
    builder.position_at_end(body)
    yield index
    index.add_incoming(builder.add(index, INT(1), flags=["nsw"]), builder.block)
    builder.branch(test)
    builder.position_at_end(after)
