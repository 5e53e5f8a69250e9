"""A variable-step, variable-order Adams and BDF solver for ordinary differential equations."""

import typing as _typing
from importlib import import_module as _import_module

from ._api.adjoint import solve_adjoint
from ._api.dae import solve_dae
from ._api.ensemble import solve_ensemble
from ._api.ivp import solve_ivp
from ._api.ode import complex_ode, ode
from ._api.odeint import odeint
from ._api.scipy_methods import BDF, MEBDF, Adams, Auto
from ._api.second_order import solve_second_order
from ._api.solver import Solver
from ._api.steady_state import steady_state
from ._host.diagnosis import IntegrationError
from ._host.output.pickling import restore
from ._host.output.results import EnsembleResult, OdeResult, Plan, Stats, SteadyState

__version__ = "0.2.0"

__all__ = [
    "BDF",
    "MEBDF",
    "Adams",
    "Auto",
    "EnsembleResult",
    "IntegrationError",
    "OdeResult",
    "Plan",
    "Solver",
    "Stats",
    "SteadyState",
    "complex_ode",
    "ode",
    "odeint",
    "restore",
    "solve_adjoint",
    "solve_dae",
    "solve_ensemble",
    "solve_ivp",
    "solve_second_order",
    "steady_state",
]


if _typing.TYPE_CHECKING:  # where a `__getattr__` would let any misspelt name through
    from . import lmm as lmm
    from . import plot as plot
else:

    def __getattr__(name: str) -> object:
        """Import `lmm` and `plot` on first use, so that solving does not wait for them."""
        if name in ("lmm", "plot"):
            return _import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
