"""`solve_ivp`, with its whole loop compiled."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate

from .._engine.state import NO_EVENT
from . import checks, reuse
from .classes import BDF, Adams, Auto
from .events import specs
from .integrator import Integrator
from .options import METHODS, RULES, SOLVE_IVP, parse
from .recording import Recording
from .results import MESSAGES, Result
from .solution import Solution, Steps

_SCIPY_METHODS = "RK23", "RK45", "DOP853", "Radau"
_CLASSES: dict[type, str] = {Auto: "auto", Adams: "adams", BDF: "bdf"}


def solve_ivp(
    fun: Any,
    t_span: Iterable[float],
    y0: ArrayLike,
    method: str | type = "auto",
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Callable[..., float] | Sequence[Callable[..., float]] | None = None,
    vectorized: bool = False,
    args: Iterable[Any] | None = None,
    **options: Any,
) -> Result:
    """Solve y' = fun(t, y) with y(t0) = y0, as `scipy.integrate.solve_ivp` does.

    Parameters
    ----------
    fun : callable or scipy.LowLevelCallable
        The right-hand side ``fun(t, y, *args)``. A function under ``numba.njit`` runs natively.
    t_span : pair of floats
        The start and the end. The end may be earlier than the start, or infinite.
    y0 : array_like, shape (n,)
        The initial state, real or complex.
    method : str or OdeSolver class, optional
        "auto" (also "LSODA"), "adams" or "bdf", in any letter case. SciPy's other methods, and
        other solver classes, are handed on to SciPy.
    t_eval : array_like, optional
        The times at which to return the solution. The default is the end of every step.
    dense_output : bool, optional
        Whether to return ``sol``, the solution as a function of time.
    events : callable or sequence of callables, optional
        Functions ``event(t, y, *args)`` whose zeros are located. Each may have the attributes
        ``terminal`` (true, or the occurrence at which to stop) and ``direction``.
    vectorized : bool, optional
        Whether `fun` expects ``y`` of shape (n, k). It is then called with k = 1.
    args : iterable, optional
        Further arguments for all callbacks.
    **options
        ``rtol``, ``atol``, ``jac`` and the others that ``docs/reference.md`` lists.

    Returns
    -------
    result
        SciPy's fields: ``t``, ``y`` (states by times), ``sol``, ``t_events``, ``y_events``,
        ``nfev``, ``njev``, ``nlu``, ``status``, ``message`` and ``success``; and ``stats``.
        A failure has status -1 and keeps the trajectory so far.

    Examples
    --------
    >>> result = solve_ivp(lambda t, y: -y, (0, 1), [1.0], rtol=1e-8, atol=1e-10)
    >>> result.y[:, -1].round(6)
    array([0.367879])
    """
    name = _own_method(method)
    if name is None:
        if any(event.action is not None for event in specs(events)):
            raise ValueError(f"An event's `action` needs a method of nordsieck, not {method!r}.")
        for option in [
            option for option in options if option in RULES and not RULES[option].in_scipy
        ]:
            if (value := options.pop(option)) is not None and value is not False:
                raise ValueError(f"`{option}` needs a method of nordsieck, not {method!r}.")
        return integrate.solve_ivp(
            fun, t_span, y0, method, t_eval, dense_output, events, vectorized, args, **options
        )

    (t0, t_end), state = checks.span(t_span), checks.initial_state(y0)
    times = None if t_eval is None else checks.requested_times(t_eval, t0, t_end)
    parsed, arguments = parse(options, SOLVE_IVP), checks.arguments(args)
    parsed.vectorized = bool(vectorized)
    key = None if vectorized or events is not None else reuse.key_for(fun, name, state, options)
    if integrator := reuse.take(key, fun):
        integrator.set_args(arguments)
        integrator.reset(t0, state, t_end)
    else:
        integrator = Integrator(fun, t0, state, t_end, name, parsed, arguments, specs(events))
    if integrator.events:
        integrator.events.keep_roots()
    if t0 == t_end or state.size == 0:
        start = state if state.size == 0 else integrator.run(t0)
        if integrator.sensitivities:
            start = integrator.workspace.blocks(integrator.state.history.z).ravel()
        t, y, sol = _standing_still(t0, t_end, state if start is None else start, times, state.size)
    else:
        recording = Recording(t0, state, times, integrator.layout.blocks)
        if dense_output:
            recording.keep_steps(integrator.workspace.width)
        integrator.record(recording)
        integrator.run(t_end)
        if integrator.failure:
            integrator.failure += integrator.drop_doubtful_output()
        t, y = recording.points()
        sol = (
            recording.solution(integrator.floor, not integrator.state.has_constraints)
            if dense_output
            else None
        )

    status = -1 if integrator.failure else int(integrator.state.stopped_by != NO_EVENT)
    roots: Any = (None, None) if events is None else ([], [])
    t_events, y_events = integrator.events.roots() if integrator.events else roots
    stats = integrator.stats
    extras: dict[str, Any] = integrator.layout.split(y) if parsed.sensitivity else {}
    y = extras.pop("y", y)
    if integrator.tracer:
        extras["trace"] = integrator.tracer.trace()
    result = Result(
        message=integrator.failure or MESSAGES[status],
        success=status >= 0,
        status=status,
        t=t if t.size else [],
        y=y if t.size else [],
        sol=sol if dense_output else None,
        t_events=t_events,
        y_events=y_events,
        nfev=integrator.nfev,
        njev=stats.jacobians,
        nlu=stats.factorizations,
        stats=stats,
        **extras,
    )
    reuse.keep(key, integrator)
    return result


def _own_method(method: Any) -> str | None:
    """Our name for a method, or None if it is for SciPy to run."""
    if isinstance(method, str):
        if method.lower() in METHODS or method in _SCIPY_METHODS:
            return METHODS.get(method.lower())
    elif isinstance(method, type) and issubclass(method, integrate.OdeSolver):
        return _CLASSES.get(method)
    raise ValueError(
        f'`method` must be "auto", "adams", "bdf", one of SciPy\'s {_SCIPY_METHODS}, '
        f"or an OdeSolver class, not {method!r:.60}."
    )


def _standing_still(
    t0: float, t_end: float, y0: np.ndarray, times: np.ndarray | None, n: int
) -> tuple[np.ndarray, np.ndarray, Solution | None]:
    """The output for an empty span or an empty system, shaped as SciPy shapes it."""
    t = np.array([t0, t_end]) if times is None else times[: 0 if t0 == t_end else None].copy()
    return t, np.repeat(y0[:, None], t.size, axis=1), Solution(Steps.constant(t0, t_end, y0[:n]))
