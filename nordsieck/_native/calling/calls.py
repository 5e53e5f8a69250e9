"""Calls through addresses that are data, so that shipped code can reach any function."""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from ..datatypes import ADDRESS, INT, INT32, Doubles, Isolated, Ref
from ..emitting import PYTHON_ERROR, on_stack
from ..kernels import cold_kernel, entry_point, instruction, kernel
from .exceptions import drop_domain_error
from .timer import Timer, check_deadline


class Callback(Isolated):
    """A user's function, whatever its form, as ``invoke(callback, t, y, out)``.

    It may overwrite ``y``. Subclasses add what their ``invoke`` needs.
    """

    invoke: Callable[..., None]
    inputs: int  # doubles in y
    outputs: int  # doubles in out
    count: int = 0  # calls so far
    timer: Ref[Timer]  # null unless there is a timeout


class WrongShape(ValueError):
    """A callback returned too many values or too few, or in the wrong shape."""

    def __init__(self, *details: Any) -> None:
        if len(details) == 3:  # as compiled code raises it
            details = (_wrong_shape_message(*details),)
        super().__init__(*details)


def _wrong_shape_message(name: str, returned: Any, needed: int | tuple[int, ...]) -> str:
    if not isinstance(needed, tuple):
        return f"`{name}` returned {returned} values, but must return {needed}."
    what = "a sequence of another shape" if returned is None else f"shape {returned}"
    return f"`{name}` returned {what}, but must return shape {needed}."


@entry_point
@kernel
def call(callback: Callback, t: float, y: Doubles, out: Doubles) -> None:
    if callback.timer:
        check_deadline(callback.timer)
    callback.count += 1
    callback.invoke(callback, t, y, out)


@instruction
def _status_of(
    builder: Any,
    invoke: Callable[..., None],
    callback: Callback,
    t: float,
    y: Doubles,
    out: Doubles,
) -> int:
    """Call it, and stay even if it fails."""
    result, error = on_stack(builder, ADDRESS), on_stack(builder, ADDRESS)
    arguments: list[Any] = [result, error, callback, t, y, out]
    kind = ir.FunctionType(INT32, [argument.type for argument in arguments])
    return builder.sext(builder.call(builder.bitcast(invoke, kind.as_pointer()), arguments), INT)


@cold_kernel
def probe(callback: Callback, t: float, y: Doubles, out: Doubles) -> None:
    """`call`, at a point that the solution need not come near. Outside the domain it gives NaN."""
    if callback.timer:
        check_deadline(callback.timer)
    callback.count += 1
    status = _status_of(callback.invoke, callback, t, y, out)
    if status == PYTHON_ERROR:
        drop_domain_error()
    if status != 0:
        for k in range(callback.outputs):
            out[k] = math.nan
