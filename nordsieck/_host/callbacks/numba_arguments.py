"""The ``args`` of a problem, as the callbacks that numba has compiled hold them."""

from typing import Any

import numpy as np
from numba import types

from ..._native.jitted.adaptors import COMPILE_ERRORS, Box
from ..._native.jitted.semantics.origins import PYTHON, Origin, holds_list, origin_of
from .arguments import Arguments

_NESTED = list, tuple
_NO_ARGS = types.Tuple(())


class BoxedArguments:
    def __init__(self, values: tuple[Any, ...]) -> None:
        self._values, self._box = values, _box(values) if values else None
        self.types = self._box.types if self._box else _NO_ARGS
        self.address = self._box.address if self._box else 0

    def contents(self) -> tuple[Any, ...]:
        return self._box.contents() if self._box else ()

    @property
    def origins(self) -> tuple[Origin, ...]:
        return tuple(map(origin_of, self._values))

    @property
    def list_origins(self) -> tuple[Origin, ...]:
        """Only of those that hold lists. It is asked at every `reset`, so it skips numbers."""
        return tuple([_list_origin(v) if isinstance(v, _NESTED) else PYTHON for v in self._values])

    @property
    def stand_ins(self) -> tuple[Any, ...]:
        """The contents, if there are arrays among them that stand for lists."""
        return self.contents() if any(type(value) is list for value in self._values) else ()


def boxed(args: Arguments) -> BoxedArguments:
    if args.boxed is None:
        args.boxed = BoxedArguments(args.values)
    return args.boxed


def _list_origin(value: Any) -> Origin:
    return origin if holds_list(origin := origin_of(value)) else PYTHON


def _box(args: tuple[Any, ...]) -> Box:
    try:
        # Numba has deprecated Python lists as arguments.
        return Box(tuple([np.array(a) if type(a) is list else a for a in args]))
    except (*COMPILE_ERRORS, ValueError, OverflowError):
        kinds = ", ".join(type(argument).__name__ for argument in args)
        raise TypeError(
            f"Compiled callbacks cannot take `args` of types ({kinds}). Pass numbers, arrays and "
            "tuples or named tuples of them, with integers of at most 64 bits, or use plain "
            "Python callbacks."
        ) from None
