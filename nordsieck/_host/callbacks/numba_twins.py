"""``jit=True``: compiling a plain function, and knowing when that must be done again.

Numba freezes the globals and closure values that a function refers to. So a compiled function
is remembered under a fingerprint of all of them, and is reused only while that is unchanged.
"""

import hashlib
import inspect
import linecache
import re
from collections.abc import Callable, Hashable
from functools import lru_cache
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ..._native.jitted.bytecode import returning_tuples
from ..._native.jitted.overloads import has_own_overload
from ..._native.jitted.semantics.origins import FrozenList
from ..._native.jitted.semantics.pipeline import Program, Twin
from ..._native.jitted.semantics.refusals import REFUSAL

REMEMBERED = 256  # functions
HASHED_ABOVE = 1024  # bytes; a smaller array is its own fingerprint
# Numba has its own versions of the functions in these.
_LIBRARIES = frozenset({"numpy", "math", "cmath", "numba", "scipy", "operator", "random"})

_compiled: dict[Hashable, Twin] = {}


@lru_cache(maxsize=4 * REMEMBERED)
def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that a function may refer to, in nested functions too."""
    nested = (
        name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part)
    )
    return tuple(dict.fromkeys((*code.co_names, *nested)))


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _is_helper(value: Any) -> bool:
    return type(value) is FunctionType and not _is_library(value.__module__)


def _is_own_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and not _is_library(value.__name__)


def _contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not assigned yet
        return None


class _Identity:
    """Compares by identity, and keeps the object alive so that no other takes its address."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


def _fingerprint(value: Any, names: tuple[str, ...], path: tuple[Any, ...]) -> Any:
    """``names`` are the attributes that may be asked of it; ``path`` is how it was reached."""
    if isinstance(value, float | int | complex | str | np.generic) or value is None:
        return type(value), value.tobytes() if isinstance(value, np.generic) else repr(value)
    if isinstance(value, np.ndarray):
        data = value.tobytes()
        digest = data if len(data) <= HASHED_ABOVE else hashlib.sha256(data).digest()
        return value.dtype, value.shape, digest
    for depth, outer in enumerate(path):
        if outer is value:
            return depth
    path += (value,)
    if isinstance(value, tuple | list):
        return type(value), *[_fingerprint(item, names, path) for item in value]
    if _is_helper(value):
        names, scope = _names(value.__code__), value.__globals__
        used = [scope[name] for name in names if name in scope]
        used += map(_contents, value.__closure__ or ())
        used += value.__defaults__ or ()
        return value.__code__, *[_fingerprint(item, names, path) for item in used]
    if _is_own_module(value):
        scope = vars(value)
        return tuple(_fingerprint(scope[name], names, path) for name in names if name in scope)
    return _Identity(value)


class _Twins(dict[int, Twin]):
    """The numba versions made so far, by the id of the plain function."""

    def __init__(self, program: Program) -> None:
        self.program = program


def _frozen(value: Any, names: tuple[str, ...], done: _Twins) -> Any:
    """A copy that numba can use, with plain helper functions compiled too."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, list) and all(isinstance(item, int | float | complex) for item in value):
        return np.array(value).view(FrozenList)
    if type(value) in (tuple, list):
        return tuple(_frozen(item, names, done) for item in value)
    if _is_helper(value) and not has_own_overload(value):
        return (done.get(id(value)) or _compile(value, done)).jitted
    if _is_own_module(value):
        module = ModuleType(value.__name__)
        for name in vars(value).keys() & names:
            others = tuple(other for other in names if other != name)  # modules may form cycles
            setattr(module, name, _frozen(getattr(value, name), others, done))
        return module
    return value


def _compile(function: FunctionType, done: _Twins, is_callback: bool = False) -> Twin:
    names, original = _names(function.__code__), function.__globals__
    scope = {"__name__": original.get("__name__", "__main__")}
    cells = tuple(CellType() for _ in function.__closure__ or ())
    defaults = _frozen(function.__defaults__, names, done)
    code = returning_tuples(function.__code__) if is_callback else function.__code__
    copy = FunctionType(code, scope, function.__name__, defaults, cells)
    done[id(function)] = twin = Twin(copy, done.program)
    scope |= {name: _frozen(original[name], names, done) for name in names if name in original}
    for cell, source in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = _frozen(_contents(source), names, done)
    return twin


def compiled(function: Callable[..., Any], name: str, is_eager: bool) -> Twin:
    """The numba version of a plain function, as its globals and closure are now."""
    if type(function) is not FunctionType:
        raise TypeError(
            f"`jit=True` compiles plain functions, but `{name}` is a {type(function).__name__}. "
            "Write it as a function that takes its parameters from `args`, or leave out `jit`."
        )
    if function.__code__.co_kwonlyargcount or function.__code__.co_flags & inspect.CO_VARKEYWORDS:
        cause = "It has keyword-only parameters or `**`. Make them positional"
        raise refusal(name, function.__code__.co_filename, function.__code__.co_firstlineno, cause)
    key = is_eager, _fingerprint(function, (), ())
    twin = _compiled.pop(key, None) or _compile(function, _Twins(Program(is_eager)), True)
    _compiled[key] = twin  # now the most recently used
    for oldest in list(_compiled)[:-REMEMBERED] if len(_compiled) > REMEMBERED else ():
        _compiled.pop(oldest, None)
    return twin


def explain(error: Exception, function: Any, name: str) -> TypeError:
    """Cut one of numba's long reports down to the line, the cause, and the way out."""
    report = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    if found := REFUSAL.search(report):
        return refusal(name, found[2], int(found[1]), found[3])
    code = function.__code__
    place = re.search(r'File "([^"]+)", line (\d+)|(?:at|in) (\S+) \((\d+)\)', report)
    places = re.findall(rf"{re.escape(code.co_filename)} \((\d+)\)", report)
    path, line = code.co_filename, int(places[0]) if places else code.co_firstlineno
    if not places and place:
        line = int(place[2] or place[4])
    causes = [text.strip() for text in report.splitlines() if not text.startswith("Failed in")]
    causes.append(type(error).__name__)
    cause = " ".join([text for text in causes if text][: 2 if "found for sig" in report else 1])
    return refusal(name, path, line, f"{cause:.200}\nRewrite that line with what numba supports")


def refusal(name: str, path: str, line: int, advice: str) -> TypeError:
    source = linecache.getline(path, line).strip()
    return TypeError(
        f"`jit=True` cannot compile `{name}`, at line {line} of {path}:\n    {source}\n"
        f"{advice}, or leave out `jit=True`."
    )
