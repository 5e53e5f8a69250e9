"""The integrators "dopri5" and "dop853", which are SciPy's own."""

from typing import Any, Self

import numpy as np
from scipy.integrate import complex_ode, ode

from .integer_work import IntegerWork
from .script import Point, Script, WithOwnParams, initial_state


class HandedOn:
    iwork = IntegerWork()

    def __init__(self, name: str, options: dict[str, Any], is_complex: bool) -> None:
        self.is_complex = is_complex
        self._solver = (complex_ode if is_complex else ode)(None)
        self._solver.set_integrator(name, **options)
        self._is_new, self._has_solout = True, False
        self._y = np.empty(0)  # the last result

    def __copy__(self) -> Self:
        """Copies can share it, since each call looks at whose `y` it is given."""
        return self

    @property
    def code(self) -> int | None:
        return self._solver.get_return_code()

    @property
    def is_successful(self) -> bool:
        return self._is_new or self._solver.successful()

    def start_afresh(self) -> None:
        self._is_new = True

    def set_solout(self, solout: Any) -> None:
        self._solver.set_solout(solout)
        self._has_solout = solout is not None
        self.start_afresh()

    def integrate(self, script: Script, goal: float, step: bool, relax: bool) -> Point:
        solver = self._solver
        if self._is_new or not (script._y is self._y or np.may_share_memory(script._y, self._y)):
            solver.set_initial_value(initial_state(script, self.is_complex), script.t)
            self._is_new = False
        f, params = script.f, tuple(script.f_params)
        if params and (self._has_solout or self.is_complex):  # some versions of SciPy fail on these
            f, params = WithOwnParams(f, params), ()
        setattr(solver, "cf" if self.is_complex else "f", f)
        solver.t, solver.f_params = script.t, params
        self._y = solver.integrate(goal)
        return self._y, solver.t
