"""`solve_ensemble`: one model, many parameters or starting states."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._host.ensemble.batch import Batch
from .._host.ensemble.lanes import notes_on_lanes
from .._host.input import checks
from .._host.input.docstrings import with_options
from .._host.input.entry_points import ENSEMBLE, EnsembleOptions
from .._host.input.options import method_name, parse
from .._host.input.problem import Problem, specs
from .._host.memory.cgroups import cores
from .._host.output.results import EnsembleResult
from .._host.progress import Progress
from .ensemble_executor import run_on_executor
from .ensemble_threads import run_on_threads


@with_options(ENSEMBLE)
def solve_ensemble(
    fun: Any,
    t_span: Iterable[float],
    y0: ArrayLike,
    params: ArrayLike | None = None,
    *,
    method: str = "auto",
    t_eval: ArrayLike | None = None,
    events: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None,
    workers: int | None = None,
    executor: Any = None,
    **options: Unpack[EnsembleOptions],
) -> EnsembleResult:
    """Solve many independent problems that share their equations.

    Each member gets exactly the values that `solve_ivp` would give it alone, unless ``lanes`` is
    set. Even then its values depend on no other member, nor on the workers.

    Parameters
    ----------
    fun : callable
        ``fun(t, y, p)``, where ``p`` is the member's row of `params`; or ``fun(t, y)`` without.
    t_span : pair of floats
        The start and the end.
    y0 : array_like, shape (n,) or (members, *shape)
        One initial vector or number for all, or a state for each along the first axis. To start
        all from one matrix or grid, give that axis length 1.
    params : array_like, shape (members, k), optional
        The parameters. A 1-D array is taken as one column.
    method : {"auto", "adams", "bdf", "mebdf"}, optional
    t_eval : array_like, shape (times,) or (members, times), optional
        The times at which to return the solutions. The default is the end of the span. A member's
        own row may repeat a time, so as to be as long as the others.
    events : callable or sequence of callables, optional
        As for `solve_ivp`. A terminal event ends its own member.
    workers : int, optional
        Threads, for compiled callbacks. The default is the cores that the process may use, or
        one in each task of an `executor`. Python callbacks run in the calling thread.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to send the members, in chunks.
    **options
        Those of `solve_ivp`, except ``trace``. ``step_limit`` and ``timeout`` apply to each member.
        ``jumps`` and ``tstops`` may be functions of ``p``, so that each member has its own.

    Returns
    -------
    EnsembleResult
        ``y`` is shaped ``(members, *shape, times)``. Only terminal events are reported.
    """
    (t0, t_end), parsed = checks.span(t_span), parse(options, ENSEMBLE)
    states, rows = _members(y0, params)
    if "p" in parsed.sensitivity and rows is not None and not np.isfinite(rows).all():
        raise ValueError("Derivatives need finite `params`.")
    times = np.array([t_end]) if t_eval is None else _times(t_eval, t0, t_end, len(states))
    if workers is not None:
        workers = checks.integer("workers", workers, least=1)
    with ExitStack() as stack:
        progress = (
            stack.enter_context(closing(Progress(parsed.progress))) if parsed.progress else None
        )
        parsed.progress = False
        like = np.empty(states.shape[1:], states.dtype)
        problem = Problem(ENSEMBLE, fun, like, method_name(method), parsed, specs(events))
        batch = Batch(problem, t0, t_end, states, rows, times)
        if executor is None:
            outcome = run_on_threads(batch, workers or cores(), progress)
        else:
            outcome = run_on_executor(batch, executor, workers or 1, progress)
    notes = [outcome.plan.reason]
    if (workers or 1) > 1 and outcome.why_serial:
        notes.append(f"`workers` was not used, since {outcome.why_serial}.")
    if parsed.lanes:
        notes += notes_on_lanes(outcome)
    outcome.plan.reason = " ".join(filter(None, notes)) or None
    return outcome.result(times)


def _members(y0: ArrayLike, params: ArrayLike | None) -> tuple[np.ndarray, np.ndarray | None]:
    """A row of each for every member. Large inputs are not copied if they need not be."""
    states = checks.numbers("y0", y0, allow_complex=True, copy=False)
    rows = None if params is None else checks.numbers("params", params, copy=False)
    if not np.isfinite(states).all():
        raise ValueError(checks.NOT_FINITE)
    is_shared = states.ndim < 2 or (states.ndim > 2 and len(states) == 1)
    if states.ndim < 2:
        states = states[None]
    if rows is None:
        return states, None
    if rows.ndim not in (1, 2):
        raise ValueError("`params` must have one row for each member.")
    if not is_shared and len(states) != len(rows):
        raise ValueError(f"`y0` has {len(states)} rows, but `params` has {len(rows)}.")
    states = np.broadcast_to(states, (len(rows), *states.shape[1:]))
    return states, rows[:, None] if rows.ndim == 1 else rows


def _times(t_eval: Any, t0: float, t_end: float, members: int) -> np.ndarray:
    is_nested = isinstance(t_eval, list | tuple) and all(map(np.iterable, t_eval))
    if is_nested and len({np.shape(row) for row in t_eval}) > 1:
        raise ValueError(
            "The rows of `t_eval` differ in length. Repeat the last time of short ones."
        )
    times = checks.numbers("t_eval", t_eval)
    if times.ndim != 2:
        return checks.requested_times(times, t0, t_end)
    if len(times) != members:
        raise ValueError(f"`t_eval` has {len(times)} rows, but there are {members} members.")
    onward = times if t_end >= t0 else -times
    faults = {
        "must hold finite times; to fill a short one, repeat its last time": ~np.isfinite(times),
        "is not properly sorted": onward[:, 1:] < onward[:, :-1],
        "is not within `t_span`": (times < min(t0, t_end)) | (times > max(t0, t_end)),
    }
    for fault, places in faults.items():
        if places.any():
            raise ValueError(f"Row {places.any(axis=1).argmax()} of `t_eval` {fault}.")
    return times
