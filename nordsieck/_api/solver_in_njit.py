"""`Solver` inside a user's ``@njit`` function."""

import hashlib
import math
import uuid
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import (
    overload,
    overload_attribute,
    overload_method,
    register_jitable,
    typeof_impl,
)

from .._engine.core.codes import Status
from .._engine.core.interpolant import interpolate
from .._engine.core.state import NO_EVENT, State
from .._host import checkpoint
from .._host.callbacks.arguments import NO_ARGUMENTS
from .._host.callbacks.numba_arguments import boxed
from .._host.diagnosis import IntegrationError
from .._native.embedding import HandleType
from .._native.jitted.adaptors import view
from .._native.jitted.handles import data_of, define_handles, replace_args, with_claim
from .._native.loading.stamp import STAMP, digest_of
from .._native.memory import address_of
from .claims import when_idle

UNLIMITED = 2**60  # calls; there is no Python to return to
FAILED = (
    "The solver failed inside compiled code. Call its `step` from Python, before any `reset`, "
    "to get the full reason."
)
OTHER_ARGS = "Python has given this solver other `args` since it was passed to compiled code."
LEFT_TO_NUMBA = (
    "The solver was passed to a compiled function, which may replace its `args`, so numba runs "
    '`fun` and its switches are not found. List them in `tstops`, or use `jit="auto"`.'
)
# Of all that goes into a user's function. Without sources to tell by, none is used a second time.
_SOURCES = (STAMP or uuid.uuid4().bytes) + digest_of("_api/solver_in_njit.py")
_STAMP = hashlib.sha256(_SOURCES).hexdigest()[:16]

define_handles(State)


def first_type_of(solver: Any) -> HandleType:
    """For numba's first attempt, which hides any error. Its second then finds `_type_of` itself."""
    try:
        return _type_of(solver, None)
    except Exception as error:
        typeof_impl.register(type(solver), _type_of)
        raise AttributeError("_numba_type_") from error


def _leave_to_numba(solver: Any) -> None:
    """Compiled code can replace only the ``args`` that numba holds."""
    state, args = checkpoint.save(solver._integrator), solver._assembly.given_args
    y = solver._assembly.interpolate(solver.t)
    solver._set_up(solver._problem, solver.t, y, math.inf, args, captures=False)
    checkpoint.load(solver._integrator, state)
    solver._assembly.jit.reason = LEFT_TO_NUMBA


@when_idle
def _type_of(solver: Any, context: Any) -> HandleType:
    """Numba asks for the type at every call: the last moment in Python."""
    assembly = solver._assembly
    if assembly.captured and assembly.given_args and assembly.jit.uses_numba:
        with suppress(TypeError):  # then it stays captured, and its args cannot be replaced
            _leave_to_numba(solver)
    integrator, loan = solver._integrator, solver._claim.lend()
    args = NO_ARGUMENTS if solver._assembly.captured else integrator.assembly.equations.args
    integrator.detach()
    box = boxed(args)
    args.is_exposed = args is not NO_ARGUMENTS
    kind = HandleType(numba.from_dtype(integrator.dtype), box.types, _STAMP)
    loan.args, loan.args_code = box.address, kind.args_code
    solver._addresses = integrator.address, address_of(loan)
    return kind


def _new_state(solver: Any) -> Any: ...


@overload(_new_state, strict=False)
def _new_state_for(solver: Any) -> Any:
    dtype, width = solver.dtype, solver.dtype.bitwidth // 64
    return lambda solver: np.empty(solver._state.n // width, dtype)


@overload_attribute(HandleType, "t", strict=False)
def _t(solver: Any) -> Any:
    return lambda solver: solver._state.reached


@overload_attribute(HandleType, "event", strict=False)
def _event(solver: Any) -> Any:
    return lambda solver: None if solver._state.stopped_by == NO_EVENT else solver._state.stopped_by


@register_jitable
def _present_state(solver: Any) -> Any:
    out = _new_state(solver)
    interpolate(solver._state, solver._state.reached, data_of(out))
    return out


@register_jitable
def _run(solver: Any, goal: float) -> Any:
    state, out = solver._state, _new_state(solver)
    if state.failed == Status.OK:
        state.engine(state, goal, UNLIMITED, data_of(out))
    if state.failed != Status.OK:
        raise IntegrationError(FAILED, state.reached, _present_state(solver))
    return out


@with_claim
def _read(solver: Any) -> Any:
    return _present_state(solver)


@with_claim
def _step(solver: Any) -> None:
    if solver._state.reached == solver._state.t_end and solver._state.halt == NO_EVENT:
        raise RuntimeError("The solver has reached `t_bound`; call `reset` to go on.")
    _run(solver, math.nan)


@with_claim
def _advance(solver: Any, t: float) -> Any:
    first, last = solver._state.history.t_old, solver._state.t_end
    if not (first <= t <= last or last <= t <= first):
        raise ValueError("`t` must lie between the start of the last step and `t_bound`.")
    return _run(solver, t)


@with_claim
def _reset(solver: Any, t0: float, y0: Any, t_bound: Any, args: Any, args_code: int) -> None:
    state, start = solver._state, _scratch(solver)
    t_end = state.t_end if t_bound is None else float(t_bound)
    if len(y0) != len(start) or not math.isfinite(t0) or math.isnan(t_end):
        raise ValueError("`y0` must have the solver's size, and the times must be numbers.")
    if args is not None and solver._loan.args_code != args_code:
        raise RuntimeError(OTHER_ARGS)
    for k in range(len(start)):
        start[k] = y0[k]
    if not state.reset(state, t0, data_of(start), t_end):
        raise ValueError("`y0` must be finite, and not negative where `nonnegative` says so.")
    if args is not None:
        replace_args(solver, solver._loan.args, args)


@overload_attribute(HandleType, "y", strict=False)
def _y(solver: Any) -> Any:
    return lambda solver: _read(solver, ())


@overload_method(HandleType, "step", strict=False)
def _step_for(solver: Any) -> Any:
    return lambda solver: _step(solver, ())


@overload_method(HandleType, "advance", strict=False)
def _advance_for(solver: Any, t: Any) -> Any:
    return lambda solver, t: _advance(solver, (float(t),))


@overload_method(HandleType, "reset", strict=False)
def _reset_for(solver: Any, t0: Any, y0: Any, t_bound: Any = None, args: Any = None) -> Any:
    args_code = solver.args_code

    def reset(solver: Any, t0: Any, y0: Any, t_bound: Any = None, args: Any = None) -> None:
        _reset(solver, (float(t0), y0, t_bound, args, args_code))

    return reset


def _scratch(solver: Any) -> Any: ...


@overload(_scratch, strict=False)
def _scratch_for(solver: Any) -> Any:
    kind = types.Array(solver.dtype, 1, "C")
    return lambda solver: view(solver._state.trial.argument.scalars, solver._state.n, 1, kind)
