"""Choosing a linear solver, pricing it, and allocating it when BDF first needs it."""

from typing import Any

from .._engine.state import State
from .._linear import dense
from .._native.compiler import build
from .._native.datatypes import Pack
from .._native.lapack import lapack_address
from .._native.memory import address_of, aligned_zeros
from .callbacks import Binding, Role, bind
from .options import Options

LARGEST_INVERSE = 32  # beyond this size LAPACK's factors are quicker than our inverse

# Operation counts, in multiply-adds. The cost of fun is not known, so it is taken to be typical.
ITERATION_OVERHEAD = 150.0
CALL_COST = 30.0  # per component


class LinearSolver:
    """A full Jacobian."""

    def __init__(self, state: State, role: Role, options: Options, args: tuple[Any, ...]) -> None:
        self._state, self._args = state, args
        self._role = role.sibling("jac", (role.n, role.n))
        self._jac = options.jac
        self.bindings: list[Binding] = []
        self._constant = None
        if callable(self._jac):
            self.bindings = [bind(self._jac, self._role, args)]
        elif self._jac is not None:
            self._constant = self._role.convert(self._jac).copy()
            state.newton.constant_jacobian = True
        n = state.n
        iteration = ITERATION_OVERHEAD + CALL_COST * n + n * n
        differences = n * (CALL_COST * n) / iteration
        state.newton.form_cost = 1.0 + (differences if self._jac is None else 0.0)
        state.newton.factor_cost = 1.0 + n**3 / (1 if n <= LARGEST_INVERSE else 6) / iteration

    def allocate(self) -> None:
        state = self._state
        n, width = state.n, state.packs * Pack.lanes
        self._system = system = dense.Dense(n=n, packs=state.packs, fun=state.fun)
        system.weights, system.argument = state.history.weights, state.trial.argument
        system.is_complex = state.settings.is_complex
        self._block = aligned_zeros((2 * n + 3) * width)
        rows = (address_of(self._block) + 8 * width * k for k in (0, 1, 2, 3, 3 + n))
        system.pivots, system.multipliers, system.keep, system.jacobian, system.matrix = rows
        system.form = build(dense.form).address
        if n <= LARGEST_INVERSE:
            system.factor = build(dense.invert).address
            system.solve = build(dense.multiply_by_inverse).address
        else:
            system.factor = build(dense.factor).address
            system.solve = build(dense.substitute).address
            system.getrf_address, system.getrs_address = map(lapack_address, ["dgetrf", "dgetrs"])
        if self._constant is not None:
            system.given = address_of(self._constant)
        elif self.bindings:
            # The factors are renewed along with J, so their space is free at that moment.
            system.jac, system.given = address_of(self.bindings[0].struct), system.matrix
        state.linear = address_of(system)
