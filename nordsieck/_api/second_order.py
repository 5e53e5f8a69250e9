"""`solve_second_order`, for q'' = f(t, q, v)."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import LowLevelCallable

from .._host.equations.second_order import first_order_form
from .._host.input import checks, combinations
from .._host.input.docstrings import with_options
from .._host.input.entry_points import SECOND_ORDER, SecondOrderOptions
from .._host.output.results import OdeResult
from . import pool
from .runs import Run, integrator_for, run_to_result

NUMBERING = "Components and shapes are those of y = (q, v), joined along the first axis."
_COUNTS_COMPONENTS = re.compile(r"component [\d(]|`.* shape:? \(")


@with_options(SECOND_ORDER)
def solve_second_order(
    fun: Any,
    t_span: Iterable[float],
    q0: ArrayLike,
    v0: ArrayLike,
    *,
    t_eval: ArrayLike | None = None,
    dense_output: bool = False,
    events: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None,
    args: Iterable[Any] | None = None,
    **options: Unpack[SecondOrderOptions],
) -> OdeResult:
    """Solve q'' = fun(t, q, v), where v = q', by integrating twice directly.

    While the problem is stiff, it is solved in first-order form.

    Parameters
    ----------
    fun : callable
        The acceleration ``fun(t, q, v, *args)``, shaped like `q0`. With ``inplace=True`` it is
        ``fun(t, q, v, out, *args)``. A function under ``numba.njit`` runs natively.
    t_span : pair of floats
        The start and the end. The end may be earlier than the start, or infinite.
    q0, v0 : array_like
        The initial positions and velocities: real or complex, and of any one shape. A number counts
        as a vector of length 1.
    t_eval, dense_output, events, args : optional
        As for `solve_ivp`. Events and dense output see y = (q, v), joined along the first axis.
    **options
        As for `solve_ivp`. Tolerances, jumps and ``jac`` are those of y' = (v, fun) too.

    Returns
    -------
    OdeResult
        That of `solve_ivp`, with the halves of ``y`` as ``q`` and ``v``.

    Examples
    --------
    >>> result = solve_second_order(lambda t, q, v: -q, (0, 1), [0], [1], rtol=1e-8, atol=1e-10)
    >>> result.q[:, -1].round(6), result.v[:, -1].round(6)
    (array([0.841471]), array([0.540302]))
    """
    (t0, t_end), (q, v) = checks.span(t_span), checks.positions_and_velocities(q0, v0)
    times = None if t_eval is None else checks.requested_times(t_eval, t0, t_end)
    if isinstance(fun, LowLevelCallable):
        combinations.refuse_conflicts({SECOND_ORDER, combinations.C_FUNCTION})
    in_place = checks.flag("inplace", options.pop("inplace", None) or False)
    slope, fills = first_order_form(checks.function("fun", fun), q.shape, in_place)
    if fills:
        options["inplace"] = True
    state, arguments = np.concatenate((q, v)), checks.arguments(args)
    run = Run(slope, "auto", t0, state, t_end, times, arguments, events, options)
    try:
        integrator, key = integrator_for(SECOND_ORDER, run)
        result = run_to_result(integrator, run, dense_output)
    except ValueError as error:
        if _COUNTS_COMPONENTS.search(str(error)):
            error.add_note(NUMBERING)
        raise
    pool.keep(key, integrator)
    if integrator.failure and _COUNTS_COMPONENTS.search(integrator.failure):
        result["message"] = f"{integrator.failure} {NUMBERING}"
    result["q"], result["v"] = result.y[: len(q)], result.y[len(q) :]
    return result
