"""The clock, as compiled code reads it: to end a slice of work, and to keep a ``timeout``.

A reading costs as much as a call of a small function, so it is taken only every so many calls.
Nothing that is computed depends on it.
"""

import ctypes
import math
import sys
from typing import Any

from llvmlite import ir

from ..datatypes import INT, Isolated
from ..kernels import cold_kernel, entry_point, instruction, kernel
from .exceptions import raising

SLICE_SECONDS = 0.03
FIRST_ALLOWANCE, LARGEST_ALLOWANCE = 4, 128  # calls between two readings in a slice
# Before a deadline it is read at every call, unless they come so fast that this would show.
QUICK_SECONDS, QUICK_CALLS = 4e-6, 8

# CPython's own `perf_counter_ns`, which needs no GIL. The new one fills in its argument.
_FILLS_ARGUMENT = sys.version_info >= (3, 13)
_SYMBOL = "PyTime_PerfCounterRaw" if _FILLS_ARGUMENT else "_PyTime_GetPerfCounter"
_CLOCK = ctypes.cast(getattr(ctypes.pythonapi, _SYMBOL), ctypes.c_void_p).value


class OutOfTime(Exception):
    """It leaves compiled code as a callback's exception would, from anywhere within a step."""


class Timer(Isolated):
    nanoseconds: int  # for the clock to fill in
    clock: int  # the address of a C function
    fills_argument: bool
    allowance: int  # calls until the slice next looks at the clock
    slice_end: float
    timeout: float
    deadline: float  # infinite between runs
    checked_at: float
    unchecked_calls: int  # that may still pass


def new_timer(timeout: float) -> Timer:
    return Timer(clock=_CLOCK, fills_argument=_FILLS_ARGUMENT, timeout=timeout, deadline=math.inf)


_raise_out_of_time = raising(OutOfTime)


@instruction
def _read(builder: Any, clock: int, timer: Timer) -> int:
    place = builder.gep(timer, [INT(Timer.nanoseconds.offset)])  # type: ignore[attr-defined]
    kind = ir.FunctionType(INT, [place.type])
    return builder.call(builder.inttoptr(clock, kind.as_pointer()), [place])


@entry_point
@kernel
def now(timer: Timer) -> float:
    """In seconds."""
    returned = _read(timer.clock, timer)
    return 1e-9 * (timer.nanoseconds if timer.fills_argument else returned)


@kernel
def begin_slice(timer: Timer) -> None:
    """The clock is not read yet, so that a single step pays nothing."""
    timer.allowance = FIRST_ALLOWANCE


@kernel
def extend_slice(timer: Timer) -> bool:
    """When its allowance is spent: give it another, or false if it is time to return to Python."""
    time = now(timer)
    if timer.allowance == FIRST_ALLOWANCE:
        timer.slice_end = time + SLICE_SECONDS
    timer.allowance = min(2 * timer.allowance, LARGEST_ALLOWANCE)
    return time < timer.slice_end


@entry_point
@kernel
def set_deadline(timer: Timer, spent: float) -> None:
    """For a run that has already taken so many seconds."""
    timer.deadline, timer.unchecked_calls = now(timer) + (timer.timeout - spent), 0


@cold_kernel
def check_deadline(timer: Timer) -> None:
    if timer.unchecked_calls > 0:
        timer.unchecked_calls -= 1
        return
    time = now(timer)
    if time > timer.deadline:
        _raise_out_of_time()
    if time - timer.checked_at < QUICK_SECONDS:
        timer.unchecked_calls = QUICK_CALLS - 1
    timer.checked_at = time
