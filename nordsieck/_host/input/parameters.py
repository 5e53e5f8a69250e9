"""Parameters as people hold them, and as the one array in which the solver does."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..._native.numba_guard import is_jitted
from . import checks

KINDS = "a number, a sequence, a named tuple, a dict or a dataclass of real numbers"
_WRAPPER = """
def wrap(function, kind, names):
    def with_parameters({leading}p, *rest):
        return function({leading}{rebuilt}, *rest)
    return with_parameters
"""


class Form(NamedTuple):
    """A sequence has the form of an array, and the callbacks get it as one."""

    kind: type
    names: tuple[Any, ...]  # of its fields; for an array, its length

    def wrapped(self, function: Any, leading: int) -> Any:
        """For a function that takes the parameters after so many arguments: one of the array."""
        if self.kind is np.ndarray or not callable(function):
            return function
        wrapper = _wrapper(self, leading)(function, *self)
        if not (is_jitted(function) and issubclass(self.kind, float | tuple)):
            return wrapper
        from numba import njit

        known = vars(function).setdefault("_nordsieck_wrappers", {})
        return known.setdefault((self, leading), njit(wrapper))

    def rebuilt(self, values: np.ndarray) -> Any:
        return self.wrapped(lambda parameters: parameters, 0)(values)


@lru_cache(maxsize=64)
def _wrapper(form: Form, leading: int) -> Callable[..., Any]:
    """It is written out, so that Python, the capture and numba can all run it."""
    if form.kind is float:
        rebuilt = "p[0]"
    elif form.kind is dict:
        rebuilt = "{" + ", ".join(f"names[{k}]: p[{k}]" for k in range(len(form.names))) + "}"
    else:
        rebuilt = "kind(" + ", ".join(f"{name}=p[{k}]" for k, name in enumerate(form.names)) + ")"
    source = _WRAPPER.format(leading="".join(f"x{k}, " for k in range(leading)), rebuilt=rebuilt)
    exec(compile(source, "<nordsieck parameters>", "exec"), scope := {"__name__": "parameters"})
    return scope["wrap"]  # type: ignore[return-value]


def _fields(given: Any) -> tuple[type, dict[Any, Any]] | None:
    if isinstance(given, Mapping):
        return dict, dict(given)
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return type(given), dict(zip(given._fields, given, strict=True))
    if dataclasses.is_dataclass(given) and not isinstance(given, type):
        names = [field.name for field in dataclasses.fields(given) if field.init]
        return type(given), {name: getattr(given, name) for name in names}
    return None


def _is_number(value: Any) -> bool:
    is_scalar_array = isinstance(value, np.ndarray) and value.ndim == 0
    return isinstance(value.item() if is_scalar_array else value, Real)


def read_parameters(args: tuple[Any, ...]) -> tuple[Form, np.ndarray]:
    """The form of the first of the args, and a copy of its values."""
    needs = f"Derivatives need the parameters as the first of `args`: {KINDS}"
    given: Any = args[0] if args else None
    if type(given) is not np.ndarray and (record := _fields(given)):
        for name in (name for name, value in record[1].items() if not _is_number(value)):
            raise TypeError(f"{needs}. Move {name!r} to another of the `args`.")
        form, values = Form(record[0], tuple(record[1])), np.array([*record[1].values()], float)
    elif _is_number(given):
        form, values = Form(float, (0,)), np.array([given], float)
    elif np.ndim(given) == 1:
        values = checks.numbers("args[0]", given)
        form = Form(np.ndarray, (values.size,))
    else:
        raise ValueError(f"{needs}.")
    if not np.isfinite(values).all():
        raise ValueError("Derivatives need finite parameters in `args`.")
    if dataclasses.is_dataclass(given):
        _require_rebuilding(given, form.rebuilt(values))
    return form, values


def _require_rebuilding(given: Any, rebuilt: Any) -> None:
    for name in (field.name for field in dataclasses.fields(given)):
        if not np.array_equal(getattr(given, name, None), getattr(rebuilt, name, None)):  # type: ignore[arg-type]
            raise ValueError(
                "A dataclass in `args` is made again from its fields for derivatives, and "
                f"{name!r} then has another value. Leave fields as they are given, or pass a dict."
            )
