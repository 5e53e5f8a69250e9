"""`solve_adjoint`: a solve, and the gradient of any loss that is computed from it."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._host.input import checks
from .._host.input.docstrings import with_options
from .._host.input.entry_points import ADJOINT, SOLVE_IVP, AdjointOptions
from .._host.input.options import method_name
from .._host.input.parameters import read_parameters
from .._host.model.sensitivity import Probes, read_seeds
from .._host.output.results import OdeResult, Reals
from .._host.pullback import KeptRun, Unreliable, begin_run, why_no_adjoint
from . import pool
from .runs import Run, integrator_for, run_to_result

Pullback = Callable[[ArrayLike], tuple[Reals, Reals]]
Gradient = Callable[
    [np.ndarray], np.ndarray
]  # from a row of weights for each time, to y0's and p's


@with_options(ADJOINT)
def solve_adjoint(
    fun: Any,
    t_span: Iterable[float],
    y0: ArrayLike,
    *,
    t_eval: ArrayLike,
    args: Iterable[Any],
    method: str = "auto",
    events: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None,
    **options: Unpack[AdjointOptions],
) -> tuple[OdeResult, Pullback]:
    """Solve as `solve_ivp` does, and return a function that gives the gradient of a loss.

    With ``jit``, its cost hardly grows with the number of parameters. For a function that is not
    captured it comes from forward sensitivities, and ``plan.reason`` says so.

    Parameters
    ----------
    fun : callable
        The right-hand side ``fun(t, y, p, ...)``.
    t_span : pair of floats
        The start and the end.
    y0 : array_like
        The initial state, which must be real.
    t_eval : array_like
        The times at which the loss looks at the solution.
    args : iterable
        Further arguments for all callbacks. The first holds the parameters: a number, a sequence,
        a named tuple, a dict or a dataclass.
    method : {"auto", "adams", "bdf"}, optional
    events : callable or sequence of callables, optional
        As for `solve_ivp`.
    **options
        Those of `solve_ivp`, except ``sensitivity``.

    Returns
    -------
    result : OdeResult
    pullback : callable
        ``pullback(dL_dy)`` takes the derivative of a loss with respect to ``result.y``, in the
        same shape. It returns ``dL_dp``, an array in the order of the parameters, and ``dL_dy0``.
        It can be called any number of times, and raises RuntimeError if the solve has failed.

    Examples
    --------
    >>> result, pullback = solve_adjoint(
    ...     lambda t, y, k: -k * y, (0, 1), [1.0], t_eval=[1], args=(2.0,), rtol=1e-8, jit=True
    ... )
    >>> pullback([[1.0]])[0].round(4)
    array([-0.1353])
    """
    (t0, t_end), state = checks.span(t_span), checks.initial_state(y0)
    times, arguments = checks.requested_times(t_eval, t0, t_end), checks.arguments(args)
    (form, values), given = read_parameters(arguments), dict(options)
    seeds = read_seeds(given.pop("dy0_dp", None), state.shape, values.size)
    # The pullback may have to solve again, by when an optimiser has changed its own arrays.
    arguments = form.rebuilt(values), *arguments[1:]
    run = Run(fun, method_name(method), t0, state.copy(), t_end, times, arguments, events, given)
    result, gradient = _solve(run)
    failure = None if result.success else result.message
    return result, partial(_pull_back, gradient, (*state.shape, len(result.t)), seeds, failure)


def _solve(run: Run) -> tuple[OdeResult, Gradient]:
    integrator, key = integrator_for(ADJOINT, run)
    assembly, has_steps = integrator.assembly, run.t0 != run.t_end and run.y0.size
    if reason := why_no_adjoint(assembly) if has_steps else "there are no steps":
        result, gradient = _solve_with_sensitivities(run)
        note = f"The gradient comes from forward sensitivities, since {reason}."
        result.plan.reason = f"{result.plan.reason or ''} {note}".lstrip()
    else:
        begin_run(assembly, run.y0, np.r_[run.t0, run.times][-1] - run.t0)
        result = run_to_result(integrator, run, keeps_steps=True)
        probed = result.pop("dy_dp").reshape(run.y0.size, Probes.COUNT, len(result.t))
        kept = KeptRun(assembly, np.asarray(result.t), probed) if result.success else None
        gradient = partial(_with_rescue, kept, cache(partial(_solve_with_sensitivities, run)))
    pool.keep(key, integrator)
    return result, gradient


def _solve_with_sensitivities(run: Run) -> tuple[OdeResult, Gradient]:
    run = run._replace(options={**run.options, "sensitivity": ("p", "y0")})
    result = run_to_result(integrator_for(SOLVE_IVP, run)[0], run)
    by_y0, by_p, n, count = result.pop("dy_dy0"), result.pop("dy_dp"), run.y0.size, len(result.t)
    parts = by_y0.reshape(n, n, count), by_p.reshape(n, by_p.shape[-2], count)
    return result, partial(np.einsum, "ijt,ti->j", np.concatenate(parts, axis=1))


def _with_rescue(
    kept: Any, forward: Callable[[], tuple[OdeResult, Gradient]], weights: np.ndarray
) -> np.ndarray:
    """The steps cannot be reversed where a derivative of f is infinite. Differences can do it."""
    try:
        return kept.gradient(weights)
    except Unreliable:
        kept.require_unchanged()
        result, gradient = forward()
        if not result.success:
            raise RuntimeError(f"No gradient could be found. {result.message}") from None
        return gradient(weights)


def _pull_back(
    gradient: Gradient,
    shape: tuple[int, ...],
    seeds: np.ndarray | None,
    failure: str | None,
    dL_dy: ArrayLike,
) -> tuple[Reals, Reals]:
    if failure:
        raise RuntimeError(f"There is no gradient, since the solve failed. {failure}")
    weights = checks.numbers("dL_dy", dL_dy, copy=False)
    if (weights.shape != shape and (weights.size or shape[-1])) or not np.isfinite(weights).all():
        raise ValueError(f"`dL_dy` must be finite, and have the shape of `result.y`, {shape}.")
    n = math.prod(shape[:-1])
    by_y0, by_p = np.split(gradient(weights.reshape(n, shape[-1]).T), [n])
    return by_p if seeds is None else by_p + seeds @ by_y0, by_y0.reshape(shape[:-1])
