"""A variable-step, variable-order Adams and BDF solver for ordinary differential equations."""

from ._api import embedded as _embedded  # noqa: F401 (it teaches numba the type Solver)
from ._api.classes import BDF, Adams, Auto
from ._api.ensemble import solve_ensemble
from ._api.failures import IntegrationError
from ._api.ivp import solve_ivp
from ._api.odeint import odeint
from ._api.solver import Solver
from ._api.storage import restore

__version__ = "0.1.0"

__all__ = [
    "BDF",
    "Adams",
    "Auto",
    "IntegrationError",
    "Solver",
    "odeint",
    "restore",
    "solve_ensemble",
    "solve_ivp",
]
