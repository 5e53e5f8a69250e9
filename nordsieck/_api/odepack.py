"""The conventions of ODEPACK that `odeint` and `ode` share: tolerances, codes and messages."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._engine.core.codes import Status, Verdict
from .._engine.core.state import State
from .._host.input import option_checks
from .._native.vectors import ROUNDOFF

DEFAULT_STEP_LIMIT = 500
FINEST_RTOL = 8 * ROUNDOFF
TOO_FINE = "The tolerances are finer than the spacing of doubles."

SUCCESS = 2
EXCESS_WORK, EXCESS_ACCURACY, ILLEGAL_INPUT, ERROR_FAILURES, NEWTON_FAILURES = -1, -2, -3, -4, -5

# Clients compare these with SciPy's.
LSODA_MESSAGES = {
    SUCCESS: "Integration successful.",
    EXCESS_WORK: "Excess work done on this call (perhaps wrong Dfun type).",
    EXCESS_ACCURACY: "Excess accuracy requested (tolerances too small).",
    ILLEGAL_INPUT: "Illegal input detected (internal error).",
    ERROR_FAILURES: "Repeated error test failures (internal error).",
    NEWTON_FAILURES: "Repeated convergence failures (perhaps bad Jacobian or tolerances).",
}
VODE_MESSAGES = {
    EXCESS_WORK: "Excess work done on this call. (Perhaps wrong MF.)",
    EXCESS_ACCURACY: "Excess accuracy requested. (Tolerances too small.)",
    ILLEGAL_INPUT: "Illegal input detected. (See printed message.)",
    ERROR_FAILURES: "Repeated error test failures. (Check all input.)",
    NEWTON_FAILURES: "Repeated convergence failures. (Perhaps bad Jacobian supplied or wrong "
    "choice of MF or tolerances.)",
}


def tolerance(name: str, value: Any, default: float) -> Any:
    """An array of one serves for all components."""
    result = default if value is None else option_checks.tolerance(name, value)
    return result.item() if isinstance(result, np.ndarray) and result.size == 1 else result


def is_below_roundoff(rtol: Any) -> bool:
    return bool(np.count_nonzero(rtol < ROUNDOFF))


def is_too_fine(rtol: Any, atol: Any, y: np.ndarray) -> bool:
    return bool(((ROUNDOFF - rtol) * abs(y) > atol).any())


def failure_code(state: State) -> int:
    if state.failed == Status.STEP_LIMIT:
        return EXCESS_WORK
    is_newton = state.control.verdict in (Verdict.DIVERGED, Verdict.SINGULAR)
    return NEWTON_FAILURES if is_newton else ERROR_FAILURES


def renamed(message: str, names: Mapping[str, str]) -> str:
    """With the names in backquotes as a front end has them."""
    return re.sub(r"`(\w+)`", lambda name: f"`{names.get(name[1], name[1])}`", message)
