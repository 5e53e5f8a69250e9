"""Whether a compiled function gives the values of its Python original, but for rounding."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numba import typed

from ..._native.calling.calls import Callback
from .binding import call_aside

AGREEMENT = 1e-6  # relative, in each component; it leaves room for `args` in single precision
# Terms that cancel whatever y is leave a trace that cannot be measured. It is taken to be this
# much of the largest component of the result, and of y.
TRACE_OF_RESULT, TRACE_OF_STATE = 4e-15, 1e-12
NUDGES = 8

Evaluate = Callable[[np.ndarray], np.ndarray]


def agree(plain: Callback, compiled: Callback, t: float, y0: np.ndarray, args: Any) -> bool:
    """At and near ``y0``. Each call starts from the ``args`` as they are, and leaves them so."""
    undo = list(_undoers(args))

    def evaluate(callback: Callback, y: np.ndarray) -> np.ndarray:
        try:
            return call_aside(callback, t, y)
        finally:
            for step in undo:
                step()

    near = y0 + 0.01 * (abs(y0) + 0.1) * (1.5 + np.sin(np.arange(len(y0))))
    functions = partial(evaluate, plain), partial(evaluate, compiled)
    with np.errstate(all="ignore"):
        return all(_agree_at(*functions, y) for y in (y0, near))


def _agree_at(plain: Evaluate, compiled: Evaluate, y: np.ndarray) -> bool:
    try:
        expected = plain(y)
    except Exception:  # the solve will show whether that matters
        return True
    actual, finite = compiled(y), np.isfinite(expected)
    allowed = AGREEMENT * abs(expected) + TRACE_OF_STATE * abs(y).max(initial=0.0)
    allowed += TRACE_OF_RESULT * abs(expected[finite]).max(initial=0.0)
    error = abs(actual - expected)
    if (error <= allowed)[finite].all():
        return True
    if not np.array_equal(plain(y), expected, equal_nan=True):
        return False  # its scatter would be chance, and not rounding
    allowed += 4 * (_scatter(plain, y, expected) + _scatter(compiled, y, actual))
    return bool((error <= allowed)[finite].all())


def _scatter(function: Evaluate, y: np.ndarray, value: np.ndarray) -> np.ndarray:
    """How far each component moves when y barely does: a small one may be made of large terms."""
    scatter, random = np.zeros_like(value), np.random.default_rng(0)
    for _ in range(NUDGES):
        nudge = 0.1 * AGREEMENT * random.uniform(-1, 1, len(y))
        try:
            change = abs(function(y + nudge * np.where(y == 0, AGREEMENT, y)) - value)
        except Exception:  # outside its domain
            continue
        scatter = np.maximum(scatter, np.where(np.isfinite(change), change, 0.0))
    return scatter


def _undoers(value: Any) -> Iterator[Callable[[], Any]]:
    """What puts it back as it is now. A copy would not do, since its numba type may differ."""
    members: Any = ()
    if isinstance(value, np.ndarray | np.void) and value.flags.writeable:
        yield partial(_restore_array, np.asarray(value), np.array(value))
    elif isinstance(value, np.random.Generator):
        yield partial(setattr, value.bit_generator, "state", value.bit_generator.state)
    elif isinstance(value, tuple):
        members = value
    elif isinstance(value, list | typed.List):
        members = list(value)
        yield from (value.clear, partial(value.extend, members))
    elif isinstance(value, typed.Dict):
        members = list(value.values())
        yield from (value.clear, partial(value.update, dict(value)))
    elif fields := getattr(getattr(value, "_numba_type_", None), "struct", None):  # a jitclass
        members = [getattr(value, name) for name in fields]
        yield from (partial(setattr, value, *pair) for pair in zip(fields, members, strict=True))
    for member in members:
        yield from _undoers(member)


def _restore_array(array: np.ndarray, saved: np.ndarray) -> None:
    if array.tobytes() != saved.tobytes():  # an array that is only read may be a mapped file
        array[...] = saved
