"""A `Solver` as the fields of a pickle, and back.

A model often holds its solver, whose callbacks are the model's own methods. In a copy, that model
gets its attributes only after the solver has been made. So such a solver is set up on first use:
any sooner, it would capture a model that is still empty.
"""

import copy
import gc
import math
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


def _set_up(kind: type, fields: dict[str, Any]) -> Any:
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


def fields_of(solver: Any) -> dict[str, Any]:
    fields = _fields(solver)
    return fields | {"is_circular": _leads_to(solver, fields)}


def from_fields(kind: type, waiting_kind: type, fields: dict[str, Any]) -> Any:
    if not fields.get("is_circular"):
        return _set_up(kind, fields)
    solver: Any = object.__new__(waiting_kind)
    solver._stored = fields
    return solver


def finish(solver: Any, kind: type) -> None:
    """Set up one that has been waiting."""
    with _filling:
        stored = vars(solver).pop("_stored", None)
        if stored is None:  # another thread has done it, or this one is doing it
            return
        try:
            ready = pickling.restore("solver", pickling.FORMAT, stored | {"is_circular": False})
        except BaseException:
            solver._stored = stored
            raise
        vars(solver).update(vars(ready))
        solver.__class__ = kind
