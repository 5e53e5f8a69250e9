"""A `Solver` as the fields of a pickle, and back.

A model often holds its solver, whose callbacks are the model's own methods. In a copy, that model
gets its attributes only after the solver has been made. So such a solver is set up on first use:
any sooner, it would capture a model that is still empty.
"""

import copy
import gc
import math
import pickle
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .._host import checkpoint
from .._host.input.checks import COMPLEX
from .._host.input.entry_points import SOLVER
from .._host.input.options import method_name, parse
from .._host.input.problem import EventSpec, Problem
from .._host.input.shapes import stored_shape
from .._host.output import pickling
from .._native.claim import Claim
from .._native.locks import lock_for_process
from .._native.numba_guard import is_jitted
from .claims import when_idle

# Any other attribute is the user's.
_INTERNAL = {
    "_claim", "_integrator", "_problem", "_assembly", "_state", "_history", "_shape",
    "_remakes_stops", "_rereads_args", "_needs_completing", "_addresses",
}  # fmt: skip

_filling = lock_for_process()


@when_idle
def _fields(solver: Any) -> dict[str, Any]:
    problem, args = solver._problem, solver._assembly.present_args
    if solver._assembly.parameters:  # they may be the solver's own array, which a reset overwrites
        args = copy.copy(args[0]), *args[1:]
    return {
        "fun": problem.fun,
        "method": problem.method,
        "options": vars(problem.options).copy(),
        "args": args,
        "events": [event._asdict() for event in problem.events],
        "size": problem.n,
        "shape": problem.shape,
        "is_complex": bool(problem.dtype == COMPLEX),
        "is_residual": problem.is_residual,
        "state": checkpoint.save(solver._integrator),
    }


def from_fields(kind: type, fields: dict[str, Any]) -> Any:
    solver: Any = object.__new__(kind)
    solver._claim = Claim()
    y0 = np.zeros(stored_shape(fields, fields["size"]), complex if fields["is_complex"] else float)
    method, options = method_name(fields["method"]), parse(fields["options"], SOLVER)
    events = [EventSpec(**event) for event in fields["events"]]
    is_residual = fields.get("is_residual", False)
    problem = Problem(SOLVER, fields["fun"], y0, method, options, events, is_residual)
    solver._set_up(problem, 0.0, y0, math.inf, tuple(fields["args"]))
    checkpoint.load(solver._integrator, fields["state"])
    return solver


def _own_attributes(solver: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(solver).items() if name not in _INTERNAL}


def _parts(value: Any) -> list[Any]:
    """What a pickle of it may hold."""
    if isinstance(value, FunctionType):
        return [value.__closure__, value.__defaults__, value.__kwdefaults__]
    is_opaque = isinstance(value, type | ModuleType) or is_jitted(value)
    return [] if is_opaque else gc.get_referents(value)


def _leads_to(target: Any, root: Any) -> bool:
    met, waiting = {id(root): root}, [root]
    while waiting and id(target) not in met:
        new = {id(x): x for x in filter(gc.is_tracked, _parts(waiting.pop())) if id(x) not in met}
        met |= new
        waiting += new.values()
    return id(target) in met


def _contents(solver: Any) -> dict[str, Any]:
    """What an empty solver is given."""
    fields = _fields(solver)
    return {
        "format": pickling.FORMAT,
        "fields": fields,
        "attributes": _own_attributes(solver),
        "is_circular": _leads_to(solver, fields),
    }


def _can_be_stored(solver: Any, extras: Any) -> bool:
    if _leads_to(solver, extras):  # a trial would never end
        return True
    try:
        pickle.dumps(extras)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def reduce(solver: Any, is_subclass: bool) -> tuple[Any, ...]:
    """A class or an attribute that does not pickle must not cost the user a checkpoint."""
    contents = _contents(solver)
    has_extras = is_subclass or contents["attributes"]
    extras = type(solver), contents["attributes"]
    if contents["is_circular"] or (has_extras and _can_be_stored(solver, extras)):
        return *pickling.reduce("empty solver", {"class": type(solver)}), contents
    return pickling.reduce("solver", contents["fields"])


def shallow_copy(solver: Any) -> Any:
    fields = _fields(solver)  # which gives one that was waiting its own class back
    twin = from_fields(type(solver), fields)
    vars(twin).update(_own_attributes(solver))
    return twin


def deep_copy(solver: Any, memo: dict[int, Any]) -> Any:
    if not callable(fun := solver._problem.fun):  # a C function cannot be copied, and need not be
        memo[id(fun)] = fun
    contents = _contents(solver)
    twin = memo[id(solver)] = _empty(type(solver))
    for value in contents["attributes"].values():
        try:
            copy.deepcopy(value, memo)
        except TypeError:  # such as an open file, which they then share
            memo[id(value)] = value
    twin.__setstate__(copy.deepcopy(contents, memo))
    return twin


class _Empty:
    """Mixed into the class of a solver only until it is set up, as `__getattr__` slows a step."""

    def __setstate__(self, contents: dict[str, Any]) -> None:
        vars(self).update(contents["attributes"], _stored=(contents["format"], contents["fields"]))
        if not contents["is_circular"]:
            _fill(self)

    def __getattr__(self, name: str) -> Any:
        if name in _INTERNAL:
            _fill(self)
        return object.__getattribute__(self, name)


def _fill(solver: Any) -> None:
    with _filling:
        stored = vars(solver).pop("_stored", None)
        if stored is None:  # another thread has done it, or this one is doing it
            return
        try:
            vars(solver).update(vars(pickling.restore("solver", *stored)))
        except BaseException:
            solver._stored = stored
            raise
        solver.__class__ = type(solver).__bases__[-1]


@cache
def _empty_kind(kind: type) -> type:
    return type(kind.__name__, (_Empty, kind), {})


def _empty(kind: type) -> Any:
    return object.__new__(_empty_kind(kind))


pickling.register("empty solver", lambda fields: _empty(fields["class"]))
