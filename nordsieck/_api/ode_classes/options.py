"""The names and options of `ode.set_integrator`, in the engine's terms."""

import copy
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._engine.core.state import MAX_ADAMS_ORDER, MAX_BDF_ORDER
from ..._host.input import checks
from ..._host.input.options import Options, parse
from .. import odepack

ODE = "nordsieck.ode"
NAMES = "vode", "zvode", "dopri5", "dop853", "lsoda"  # in the order in which SciPy tries them
HANDED_ON = "dopri5", "dop853"
DEFAULT_RTOL, DEFAULT_ATOL = 1e-6, 1e-12

_COMMON = "method with_jacobian rtol atol lband uband nsteps first_step min_step max_step".split()
_TAKEN_BY_VODE = (*_COMMON, "order")
_TAKEN_BY_LSODA = (*_COMMON, "max_order_ns", "max_order_s", "max_hnil", "ixpr")


def first_match(what: str, pattern: Any, names: tuple[str, ...]) -> str | None:
    """SciPy takes a name as a regular expression for the start of its own, in either case."""
    if not isinstance(pattern, str):
        raise TypeError(f"`{what}` must be a string, not {pattern!r:.60}.")
    return next((name for name in names if re.match(pattern, name, re.IGNORECASE)), None)


@dataclass
class Setup:
    """What was asked of "vode", "zvode" or "lsoda"."""

    name: str
    method: str
    options: Options  # with `rtol` as it was given
    prints_switches: bool

    def options_for(self, y: np.ndarray) -> Options:
        options = copy.copy(self.options)
        options.rtol = np.maximum(self._fitted(options.rtol, y), odepack.FINEST_RTOL)
        options.atol = self._fitted(options.atol, y)
        return options

    def is_too_fine_for(self, y: np.ndarray) -> bool:
        rtol, atol = self.options.rtol, self.options.atol
        return odepack.is_too_fine(self._fitted(rtol, y), self._fitted(atol, y), y)

    def _fitted(self, tolerance: Any, y: np.ndarray) -> Any:
        """SciPy's `complex_ode` has one for each real and each imaginary part."""
        is_split = self.name != "zvode" and y.dtype == checks.COMPLEX
        if is_split and np.shape(tolerance) == (2 * y.size,):
            return np.minimum(tolerance[::2], tolerance[1::2])
        return tolerance


def read_setup(name: str, given: dict[str, Any], jit: bool | str) -> Setup:
    is_lsoda = name == "lsoda"
    taken = _TAKEN_BY_LSODA if is_lsoda else _TAKEN_BY_VODE
    if unknown := [f"`{key}`" for key in given if key not in taken]:
        raise TypeError(f'The integrator "{name}" has no option {", ".join(unknown)}.')
    options = parse(_lengths_and_bands(given) | {"jit": jit}, ODE)
    options.fun_name = "func"
    options.rtol = odepack.tolerance("rtol", given.get("rtol"), DEFAULT_RTOL)
    options.atol = odepack.tolerance("atol", given.get("atol"), DEFAULT_ATOL)
    options.renews_step_limit = True
    options.step_limit = _count(given, "nsteps") or odepack.DEFAULT_STEP_LIMIT
    options.max_order = _count(given, "order") or MAX_ADAMS_ORDER
    options.max_adams_order = _count(given, "max_order_ns") or MAX_ADAMS_ORDER
    options.max_bdf_order = _count(given, "max_order_s") or MAX_BDF_ORDER
    method = "auto" if is_lsoda else _method(given.get("method", "adams"))
    return Setup(name, method, options, bool(given.get("ixpr")))


def _lengths_and_bands(given: dict[str, Any]) -> dict[str, Any]:
    """A length of zero asks for the default. SciPy's first step has the sign of the direction."""
    return {
        "first_step": abs(checks.finite("first_step", given.get("first_step") or 0.0)) or None,
        "min_step": given.get("min_step"),
        "max_step": given.get("max_step") or math.inf,
        "lband": given.get("lband"),
        "uband": given.get("uband"),
    }


def _count(given: dict[str, Any], name: str) -> int:
    """SciPy rounds a float down."""
    return checks.integer(name, int(checks.finite(name, given.get(name) or 0)), least=0)


def _method(given: Any) -> str:
    """VODE's Adams can use Newton's iteration, and so solve stiff problems, which ours cannot."""
    family = first_match("method", given, ("adams", "bdf"))
    if family is None:
        raise ValueError(f'Unknown integration method {given}. It must be "adams" or "bdf".')
    return "auto" if family == "adams" else "bdf"
