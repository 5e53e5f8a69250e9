"""`odeint`, with SciPy's signature."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import ODEintWarning

from .._engine.core.state import MAX_ADAMS_ORDER, MAX_BDF_ORDER
from .._engine.recorder import Detail, note_details
from .._host.input import checks
from .._host.input.entry_points import ODEINT
from .._host.input.option_checks import warn
from .._host.input.options import Options, parse
from .._host.input.problem import Problem
from .._host.integrator import Integrator
from .._host.output.recorder import Recording
from .._native.calling.calls import WrongShape
from .._native.loading.loader import build
from . import odepack, pool
from .odepack import DEFAULT_STEP_LIMIT, FINEST_RTOL, LSODA_MESSAGES, renamed

DEFAULT_TOLERANCE = 1.49012e-8
FEWEST_STEPS = 32  # over a span with at least that many outputs
OWN_NAMES = {
    "fun": "func", "jac": "Dfun", "lband": "ml", "uband": "mu",
    "min_step": "hmin", "max_step": "hmax", "step_limit": "mxstep",
}  # fmt: skip
NOTHING_DONE = "Nothing was done; the integration time was 0."  # as SciPy has it


def odeint(
    func: Any,
    y0: ArrayLike,
    t: ArrayLike,
    args: tuple[Any, ...] = (),
    Dfun: Any = None,
    col_deriv: int = 0,
    full_output: int = 0,
    ml: int | None = None,
    mu: int | None = None,
    rtol: ArrayLike | None = None,
    atol: ArrayLike | None = None,
    tcrit: ArrayLike | None = None,
    h0: float = 0.0,
    hmax: float = 0.0,
    hmin: float = 0.0,
    ixpr: int = 0,
    mxstep: int = 0,
    mxhnil: int = 0,
    mxordn: int = 12,
    mxords: int = 5,
    printmessg: int = 0,
    tfirst: bool = False,
    *,
    jit: bool | Literal["auto"] = False,
) -> Any:
    """Solve y' = func(y, t) at the times `t`, as `scipy.integrate.odeint` does.

    Parameters
    ----------
    func : callable
        The right-hand side ``func(y, t, *args)``. A function under ``numba.njit`` runs natively.
    y0 : array_like, shape (n,)
        The real state at ``t[0]``.
    t : array_like
        The times, in order either way. Repeats are allowed.
    args : tuple, optional
        Further arguments for `func` and `Dfun`.
    Dfun : callable, optional
        The Jacobian ``Dfun(y, t, *args)``; packed if `ml` or `mu` is given.
    col_deriv : bool, optional
        Whether `Dfun` returns the transpose.
    full_output : bool, optional
        Whether to return a dict of diagnostics too.
    ml, mu : int, optional
        The lower and upper bandwidths of the Jacobian.
    rtol, atol : float or array_like, optional
        The tolerances, 1.49012e-8 by default.
    tcrit : array_like, optional
        Times to land on and restart from, where `func` is not smooth.
    h0, hmax, hmin : float, optional
        The first step, which is signed, and the longest and shortest. Zero is the default.
    ixpr : bool, optional
        Whether to print the switches between Adams and BDF that show at the times `t`.
    mxstep : int, optional
        The most steps between two of the times. Zero means 500.
    mxhnil : int, optional
        Without effect: steps shorter than the spacing of `t` need no warning here.
    mxordn, mxords : int, optional
        The highest orders of Adams and of BDF.
    printmessg : bool, optional
        Whether to report success as a warning too.
    tfirst : bool, optional
        Whether `func` and `Dfun` take ``(t, y, *args)``.
    jit : bool or "auto", optional
        Whether to compile `func` and `Dfun`, as for `solve_ivp`. SciPy has no such argument.

    Returns
    -------
    y : numpy.ndarray, shape (len(t), n)
        The solution. After a failure, which gives an ``ODEintWarning``, the rest is NaN.
    infodict : dict
        With `full_output`: SciPy's diagnostics.
    """
    if not isinstance(args, tuple):
        raise TypeError("Extra arguments must be in a tuple.")
    state = checks.initial_vector(np.atleast_1d(checks.numbers("y0", y0)))
    times = checks.times("t", np.atleast_1d(t))
    gaps = times[1:] - times[:-1]
    if np.count_nonzero(gaps < 0) and np.count_nonzero(gaps > 0):
        raise ValueError("The values in `t` must be monotonically increasing or decreasing.")
    t0, t_end = (times.item(0), times.item(-1)) if times.size else (0.0, 0.0)

    options = parse({"jit": jit}, ODEINT)
    options.state_first, options.fun_name, options.renews_step_limit = not tfirst, "func", True
    _set_limits(options, t_end - t0, h0, hmax, hmin, mxstep, mxordn, mxords)
    if tcrit is not None:
        critical = np.atleast_1d(checks.numbers("tcrit", tcrit))
        options.tstops = checks.times("tcrit", critical[~np.isinf(critical)])
    if not hmax and t_end != t0:
        # The times hint at the scale of what may happen, which a flat start would not show.
        options.max_step = float(
            max(abs(gaps).max(), abs(t_end - t0) / FEWEST_STEPS, options.min_step)
        )
    if Dfun is not None:
        checks.function("Dfun", Dfun)
        options.jac = (lambda *given: np.transpose(Dfun(*given))) if col_deriv else Dfun
    for name, band, value in ("ml", "lband", ml), ("mu", "uband", mu):
        if value is not None and checks.number(name, value) >= 0:
            setattr(options, band, checks.integer(name, value, least=0))
            if value >= max(state.size, 1):
                raise ValueError(f"`{name}` must be less than the {state.size} components.")
    relative = odepack.tolerance("rtol", rtol, DEFAULT_TOLERANCE)
    options.atol = odepack.tolerance("atol", atol, DEFAULT_TOLERANCE)
    options.rtol = np.maximum(relative, FINEST_RTOL)

    key = pool.key_for(func, ODEINT, state, vars(options))
    recording = Recording(t0, state, times, by_time=True)
    recording.struct.renews_step_limit = options.renews_step_limit
    details = recording.keep_details() if full_output or ixpr else None
    try:
        if integrator := pool.take(key, func, args):
            integrator.reset(t0, state, t_end)
        else:
            integrator = Integrator(
                Problem(ODEINT, func, state, "auto", options), t0, state, t_end, args
            )
        integrator.assembly.record(recording)
        integrator.run(t_end)
    except WrongShape as error:
        raise RuntimeError(renamed(str(error), OWN_NAMES)) from None
    y = recording.all_rows()

    message = LSODA_MESSAGES[odepack.SUCCESS] if t_end != t0 else NOTHING_DONE
    reason = integrator.failure
    if odepack.is_below_roundoff(relative) and odepack.is_too_fine(relative, options.atol, y):
        message, reason = LSODA_MESSAGES[odepack.EXCESS_ACCURACY], odepack.TOO_FINE
    elif reason:
        message = LSODA_MESSAGES[odepack.failure_code(integrator.state)]
    if reason:
        advice = "Run with full_output = 1 to get quantitative information."
        warn(f"{message} {advice} {renamed(reason, OWN_NAMES)}", ODEintWarning)
    elif printmessg:
        warn(message, ODEintWarning)
    if details is None:
        pool.keep(key, integrator)
        return y
    info = _diagnostics(details, integrator, recording.struct.count) | {"message": message}
    if ixpr:
        for k in np.flatnonzero(np.diff(info["mused"], prepend=1)):
            family = "BDF" if info["mused"][k] == 2 else "Adams"
            print(f"odeint: switched to {family} at t = {info['tsw'][k]}")
    return (y, info) if full_output else y


def _set_limits(
    options: Options,
    span: float,
    h0: Any,
    hmax: Any,
    hmin: Any,
    mxstep: Any,
    mxordn: Any,
    mxords: Any,
) -> None:
    """Zero asks for the default of each."""
    first_step = checks.finite("h0", h0)
    if first_step * span < 0:
        raise ValueError("`h0` must have the sign of the direction of `t`.")
    if first_step:
        options.first_step = min(abs(first_step), abs(span))
    options.max_step = checks.positive("hmax", hmax or math.inf)
    options.min_step = checks.nonnegative("hmin", hmin)
    options.step_limit = checks.integer("mxstep", mxstep, least=0) or DEFAULT_STEP_LIMIT
    options.max_adams_order = checks.integer("mxordn", mxordn, least=0) or MAX_ADAMS_ORDER
    options.max_bdf_order = checks.integer("mxords", mxords, least=0) or MAX_BDF_ORDER


def _diagnostics(details: np.ndarray, integrator: Integrator, reached: int) -> dict[str, Any]:
    if reached < len(details):  # those rows describe the failure
        build(note_details).call(integrator.address, details[reached])
        details[reached:] = details[reached]
    column = {detail.name.lower(): details[1:, detail] for detail in Detail}
    column["family"] += 1
    floats = {"hu": "h", "tcur": "t", "tsw": "t_switch"}
    counts = {"nst": "steps", "nfe": "calls", "nje": "jacobians", "nqu": "order", "mused": "family"}
    return {
        **{key: column[name].copy() for key, name in floats.items()},
        **{key: column[name].astype(np.int32) for key, name in counts.items()},
        "tolsf": np.zeros(len(column["t"])),
        "imxer": integrator.diagnosis().worst() + 1 if integrator.failure else -1,
        "lenrw": integrator.assembly.workspace.size,
        "leniw": 0,
    }
