"""Every option: its default, its check and its meaning. `entry_points` says who takes it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._engine.core.state import MAX_ADAMS_ORDER, MAX_BDF_ORDER
from . import checks, option_checks
from .entry_points import CLASSES, SOLVE_IVP
from .option_checks import checked_later, warn

METHODS = {"auto": "auto", "lsoda": "auto", "adams": "adams", "bdf": "bdf", "mebdf": "mebdf"}

Check = Callable[[str, Any], Any]
_whole, _counting = partial(checks.integer, least=0), partial(checks.integer, least=1)


@dataclass
class Rule:
    """As an attribute of `Options`, it enters `RULES` and leaves its default in its place."""

    default: Any
    check: Check
    meaning: str  # for the docstrings
    in_scipy: bool  # whether any of SciPy's methods takes it too

    def __set_name__(self, owner: type, name: str) -> None:
        RULES[name] = self
        setattr(owner, name, self.default)


RULES: dict[str, Rule] = {}


def _own(default: Any, check: Check, meaning: str) -> Any:
    return Rule(default, check, meaning, in_scipy=False)


def _shared(default: Any, check: Check, meaning: str) -> Any:
    return Rule(default, check, meaning, in_scipy=True)


class Options:
    """Checked options."""

    rtol: float | np.ndarray = _shared(
        1e-3, option_checks.relative_tolerance, "Relative tolerance: one, or one per component."
    )
    atol: float | np.ndarray = _shared(
        1e-6, option_checks.tolerance, "Absolute tolerance. A step may err by rtol*abs(y) + atol."
    )
    first_step: float | None = _shared(None, checks.positive, "The length of the first step.")
    min_step: float = _shared(0.0, checks.nonnegative, "Fail rather than take a shorter step.")
    max_step: float = _shared(math.inf, checks.positive, "The longest step.")
    max_order: int = _own(
        MAX_ADAMS_ORDER, _counting, "Caps the order, which for BDF is at most 5 and for MEBDF 6."
    )
    inplace: bool = _own(False, checks.flag, "Whether ``fun(t, y, dy, *args)`` fills ``dy``.")
    jit: bool | str = _own(
        False,
        option_checks.jit,
        'Whether to compile plain functions. With "auto", one that is not captured runs as Python.',
    )
    jac: Any = _shared(
        None,
        checked_later,
        "The Jacobian, as ``jac(t, y, *args)`` or as a constant matrix: dense, sparse, or packed "
        "with the bands. Without it, differences are taken.",
    )
    lband: int | None = _shared(None, _whole, "The lower bandwidth of the Jacobian.")
    uband: int | None = _shared(None, _whole, "The upper bandwidth of the Jacobian.")
    jac_sparsity: Any = _shared(None, checked_later, "Nonzero wherever the Jacobian may be.")
    linear_solver: str = _own(
        "auto", option_checks.linear_solver, '"auto", "dense", "banded", "sparse" or "gmres".'
    )
    preconditioner: Any = _own(
        None,
        checks.function,
        "For GMRES: ``preconditioner(t, y, gamma, *args)`` returns a callable or a LinearOperator "
        "that applies roughly the inverse of I - gamma*J.",
    )
    step_limit: int | None = _own(
        None, _counting, "Fail after this many steps, and not when the run seems to have stalled."
    )
    timeout: float = _own(math.inf, checks.positive, "Fail after this many seconds of solving.")
    tstops: Any = _own(
        None,
        option_checks.stops,
        "Times to land on and restart from, where `fun` is not smooth; or a function of ``*args`` "
        "that returns them.",
    )
    nonnegative: bool | np.ndarray = _own(
        False, option_checks.components, "What must not go below zero: True, indices, or a mask."
    )
    mass: Any = _own(
        None,
        checked_later,
        "M in M y' = fun, which may be singular: a matrix, or ``mass(t, y, *args)``.",
    )
    index: np.ndarray | None = _own(
        None, option_checks.index, "The differentiation index of each variable: 1, 2 or 3."
    )
    jumps: Any = _own(
        None,
        option_checks.jumps,
        "Pairs ``(t, change)``: an array to add at that time, or ``change(t, y, *args)``, which "
        "returns the new state. Or a function of ``*args`` that returns such pairs.",
    )
    sensitivity: tuple[str, ...] = _own(
        (),
        option_checks.sensitivity,
        '"p" for ``dy_dp``, with respect to the first of ``args``; "y0" for ``dy_dy0``; or both.',
    )
    dy0_dp: np.ndarray | None = _own(
        None, option_checks.seeds, "The derivative of ``y0`` in p, shaped (state, parameter)."
    )
    progress: Any = _own(
        False,
        option_checks.progress,
        "True for a tqdm bar; or a function of the fraction done, which returns True to stop.",
    )
    trace: bool = _own(False, checks.flag, "Whether to return every attempted step, as ``trace``.")
    lanes: bool = _own(
        False,
        checks.flag,
        "Permits a captured `fun` to be solved for one member in each SIMD lane.",
    )

    # Not options, but ways in which the front ends differ.
    vectorized = False
    state_first = False
    fun_name = "fun"  # only under this name may it return one value for all components
    renews_step_limit = False  # at each requested time, and each breakpoint
    max_adams_order = MAX_ADAMS_ORDER
    max_bdf_order = MAX_BDF_ORDER


def is_default(name: str, value: Any) -> bool:
    """None asks for the default of any option."""
    default = getattr(Options, name)
    return value is None or (type(value) is type(default) and value == default)


def parse(given: Mapping[str, Any], entry_point: str) -> Options:
    """Check the value of each option of a call. Whether they combine is left to `combinations`."""
    options, unknown = Options(), []
    for name, value in given.items():
        rule = RULES.get(name)
        if rule is None:
            unknown.append(f"`{name}`")
        elif not is_default(name, value):
            setattr(options, name, rule.check(name, value))
    if unknown and entry_point not in (SOLVE_IVP, CLASSES):
        raise TypeError(f"{entry_point} has no option {', '.join(unknown)}.")
    if unknown:
        warn(f"The following arguments have no effect for a chosen solver: {', '.join(unknown)}.")
    if options.min_step > options.max_step:
        raise ValueError("`min_step` must not exceed `max_step`.")
    return options


def method_name(method: Any) -> str:
    """One of "auto", "adams", "bdf" and "mebdf"."""
    name = METHODS.get(method.lower()) if isinstance(method, str) else None
    if name is None:
        raise ValueError(f'`method` must be "auto", "adams", "bdf" or "mebdf", not {method!r:.60}.')
    return name
