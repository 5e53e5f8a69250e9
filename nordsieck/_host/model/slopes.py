"""y', at a point that Python chooses."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._engine.core.state import State
from ..callbacks.binding import value_or_nan
from ..equations.description import Description
from .consistent_start import ConsistentStart


class Slopes:
    def __init__(
        self, state: State, equations: Description, lower: Any, start: ConsistentStart | None
    ) -> None:
        """``lower`` holds the bounds, if there are any."""
        self._state, self._equations, self._lower, self.start = state, equations, lower, start
        mass = equations.mass
        self._factors = splu(sparse.csc_matrix(mass.matrix)) if mass and not start else None

    def feasible(self, y: np.ndarray) -> np.ndarray:
        return y if self._lower is None else np.maximum(y, self._lower)

    def fun(self, t: float, y: np.ndarray) -> np.ndarray:
        return value_or_nan(self._equations.binding.struct, t, self.feasible(y))

    def from_fun(self, f: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Without constraints."""
        return self.resting(self._factors.solve(f) if self._factors else f, y)

    def resting(self, slope: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Zero where it would take y below its bound."""
        if self._lower is None:
            return slope
        return np.where((y <= self._lower) & (slope * self._state.direction < 0.0), 0.0, slope)

    def at(self, t: float, y: np.ndarray, is_before: bool = False) -> np.ndarray:
        """``is_before`` says that f must be asked for no later time."""
        if self.start:
            return self.start.settle(t, self.feasible(y), is_before)[1]
        return self.from_fun(self.fun(t, y), y)
