"""The ``nonnegative`` option."""

import numpy as np

from ..._engine.core.nonnegative import Bounded, invoke_bounded
from ..._engine.core.state import State
from ..._native.datatypes import Pack
from ..._native.loading.loader import build
from ..._native.memory import address_of
from ..equations.description import Description
from ..input.shapes import per_component


class Bounds:
    """Stands between the engine and fun."""

    def __init__(self, state: State, equations: Description, chosen: bool | np.ndarray) -> None:
        n, shape = state.n, equations.signature.state_shape
        if isinstance(chosen, np.ndarray):
            if chosen.dtype == bool:
                chosen = per_component("nonnegative", chosen, shape)
            elif ((chosen < -n) | (chosen >= n)).any():
                raise ValueError(f"`nonnegative` must hold indices of the {n} components.")
        self._padded = np.full(state.packs * Pack.lanes, -np.inf)
        self.lower = self._padded[:n]
        self.lower[slice(None) if chosen is True else chosen] = 0.0
        self._active_at = self.lower.copy()
        if equations.implicit:
            self._active_at[:] = -np.inf
        elif equations.mass:  # in any other row, the sign of f says nothing about that of y'
            mass = equations.mass.matrix
            self._active_at[(np.diff(mass.indptr) != 1) | (mass.diagonal() <= 0)] = -np.inf
        struct = Bounded(invoke=build(invoke_bounded).address, inputs=n, outputs=n)
        struct.inner, struct.state = address_of(equations.fun), address_of(state)
        struct.active_at = address_of(self._active_at)
        state.lower_bounds = address_of(self._padded)
        equations.struct.clipped = state.trial.clipped
        equations.call_through(struct)
