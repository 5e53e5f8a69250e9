"""The pattern of J: as it was given, as a graph shows it, or as calls of f do."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._engine.core.state import State
from ..._equations.colouring import colour_columns, distribute
from ..._equations.interface import Review
from ..._native.calling.calls import call
from ..._native.loading.loader import build
from ..callbacks.binding import call_counted
from ..equations.derivatives import Derivatives
from ..equations.patterns import SMALLEST_SEARCHED, Function, Search, find_pattern, trial_moves
from .dense import DenseBackend
from .selection import favours_gmres

FIRST_CALLS = 600  # that a search may take, where GMRES can be tried instead
SHORT_STEP = 1e-3  # of the span, before the first step


def compile_search() -> None:
    """Ahead of it, so that a `timeout` does not count that."""
    for function in call, colour_columns, distribute:
        build(function)


class Structure:
    def __init__(self, state: State, derivatives: Derivatives, kind: str) -> None:
        self._state, self._derivatives, self._is_optional = state, derivatives, kind == "auto"
        self.found = Search(None)  # by the present run

    @cached_property
    def given(self) -> Search:
        """By the user or by a graph."""
        pattern = self._derivatives.pattern
        pattern = self._derivatives.exact_pattern() if pattern is None else pattern
        return Search(None if pattern is None else sparse.coo_array(pattern))

    @property
    def known(self) -> bool:
        """As well as it need be."""
        is_small = self._is_optional and self._state.n < SMALLEST_SEARCHED
        return self.given.pattern is not None or is_small or not self._derivatives.calls_fun

    def search(self, reason: Review) -> None:
        state = self._state
        if reason == Review.PATTERN_IS_SHORT:
            self._search_again()
        elif reason != Review.GMRES_IS_COSTLY:
            has_rival = favours_gmres(self._derivatives, DenseBackend.choice(state.n).work)
            self.found = self._near_last_step(
                FIRST_CALLS if has_rival and self._is_optional else math.inf
            )
        elif self.found.is_cut_short:
            self.found, state.newton.has_left_gmres = self._near_last_step(math.inf), False

    def _near_last_step(self, most_calls: float) -> Search:
        history, stops = self._state.history, self._state.stops
        return self._near(min(max(history.t, stops.low), stops.high), history.z, False, most_calls)

    def _search_again(self) -> None:
        """Add what there is where J was last formed; and its mirror image, as for upwind fluxes.

        Every other search keeps close to that point, in case a branch hides entries further off.
        """
        point, newton = self._state.equations.point, self._state.newton
        found = self._near(point.t, point.y, newton.searches % 2 == 1, math.inf).pattern
        newton.next_search = self._state.counts.jacobians + 1 + 2**newton.searches
        newton.searches += 1
        if found is None or self.found.pattern is None:
            self.found = Search(None)
        elif (new := sparse.csc_array(found) > sparse.csc_array(self.found.pattern)).nnz:
            self.found = Search(sparse.coo_array(self.found.pattern + new + new.T))

    def _near(self, t: float, pointer: Any, is_local: bool, most_calls: float) -> Search:
        equations, settings = self._derivatives.equations, self._state.settings
        y, rtol, atol = map(equations.workspace.vector, (pointer, settings.rtol, settings.atol))
        moves, calls = trial_moves(y, rtol * abs(y) + atol, is_local), equations.fun.count
        try:
            with self._mover(t, y) as moved:
                return find_pattern(moved, moves, most_calls)
        finally:
            equations.struct.difference_calls += equations.fun.count - calls

    @contextmanager
    def _mover(self, t: float, y: np.ndarray) -> Iterator[Function]:
        """What gives f after a move of y; and of y', as over a short step, for the pattern of M."""
        equations, state = self._derivatives.equations, self._state
        slope = equations.implicit.slope if equations.implicit else np.zeros(y.size)
        held = slope.copy() if state.has_begun else 0.0
        step = abs(state.control.h) or SHORT_STEP * min(abs(state.t_end - t) or 1.0, 1.0)

        def moved(move: np.ndarray) -> np.ndarray:
            if equations.implicit:
                slope[:] = held + move / step
            return call_counted(equations.fun, t, y + move)[: y.size]

        try:
            yield moved
        finally:
            slope[:] = held

    def save(self) -> dict[str, Any]:
        pattern, is_cut_short = self.found
        return {"is_cut_short": is_cut_short} if pattern is None else {"pattern": pattern}

    def restore(self, fields: dict[str, Any]) -> None:
        pattern = fields["pattern"].astype(bool) if "pattern" in fields else None
        self.found = Search(pattern, fields.get("is_cut_short", False))
