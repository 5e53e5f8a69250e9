"""Callbacks that are machine code already: a C function, or what numba has made of a user's."""

from typing import Any

import numpy as np
from llvmlite import ir

from ..datatypes import ADDRESS, DOUBLE, INT, INT32, Doubles, Ints, Pack
from ..kernels import entry_point, instruction, kernel
from .calls import Callback
from .capsules import capsule_context, capsule_pointer

#: The NaN that fills ``dy`` before an in-place call. It survives where nothing is written.
UNSET_BITS = 0x7FF8_0000_0DE5_0DE5
UNSET = float(np.array(UNSET_BITS).view(np.float64))
LANES = Pack.lanes
ALL_UNSET = Pack([UNSET] * LANES)


class NativeCallback(Callback):
    arguments: int  # the address of the args, in numba's representation
    state_doubles: int  # of the inputs; any others are y'
    lengths: Ints  # of the axes of y, unless it is a vector
    rows: int  # of the result
    spare_rows: int  # that it may have besides
    blank: Doubles  # the last pack of dy before an in-place call: UNSET, then the padding's zeros
    function: int  # the address of a C function
    user_data: int


@kernel
def mark_unset(callback: NativeCallback, dy: Doubles) -> None:
    last = (callback.outputs - 1) // LANES
    for i in range(last):
        dy.packs[i] = ALL_UNSET
    dy.packs[max(last, 0)] = callback.blank.packs[0]


def c_addresses(function: Any) -> tuple[int, int]:
    """The function and the user data of a ``LowLevelCallable``, which is a tuple of a capsule."""
    capsule = tuple.__getitem__(function, 0)
    return capsule_pointer(capsule), capsule_context(capsule)


@instruction
def _call_c(builder: Any, function: int, t: float, y: Doubles, dy: Doubles, data: int) -> int:
    kind = ir.FunctionType(INT32, [DOUBLE, ADDRESS, ADDRESS, ADDRESS])
    arguments = t, y, dy, builder.inttoptr(data, ADDRESS)
    return builder.sext(builder.call(builder.inttoptr(function, kind.as_pointer()), arguments), INT)


@entry_point
def invoke_c(callback: NativeCallback, t: float, y: Doubles, dy: Doubles) -> None:
    """Call ``int f(double t, double *y, double *dy, void *data)``."""
    mark_unset(callback, dy)
    if _call_c(callback.function, t, y, dy, callback.user_data) != 0:
        dy[0] = np.nan  # it could not be evaluated here, so a shorter step is tried
