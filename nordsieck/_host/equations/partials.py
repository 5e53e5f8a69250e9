"""The derivatives of a callback at one point, with respect to y, p and t: for a jump in the run."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from ..._graph.core.linearisation import Variables
from ..._graph.core.program import Program
from ..._native.calling.graph_calls import run_graph
from ..._native.loading.loader import build
from ..._native.memory import address_of
from ..._native.vectors import ROUNDOFF
from ..callbacks.binding import Binding, call_aside
from ..callbacks.captured_binding import CapturedBinding, Runner

INCREMENT = ROUNDOFF ** (1 / 3)  # relative; it balances the two errors of a central difference
KINK = 1e-2  # a relative difference between the slopes on the two sides
NOISE = 30.0  # roundings

Function = Callable[[np.ndarray], np.ndarray]


class _Differences:
    def __init__(self, function: Function, x: np.ndarray, allows_kinks: bool) -> None:
        self._allows_kinks = allows_kinks
        self._function, self._x, self._value = function, x, function(x.copy())
        self._sizes = np.maximum(abs(x), 1.0)  # a small one may act on its own scale, or on this

    def _moved(self, places: Any, steps: Any) -> np.ndarray | None:
        """None outside the domain, or if the result has another length there."""
        x = self._x.copy()
        x[places] += steps
        with suppress(Exception):
            value = self._function(x)
            return value if value.shape == self._value.shape and np.isfinite(value).all() else None
        return None

    def _two_sides(self, j: int, step: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The slope, and the gap between its two estimates. From zero, both are taken upward."""
        step = (self._x[j] + step) - self._x[j]
        sides = [(self._moved(j, h), h) for h in (step, -step if self._x[j] else 2.0 * step)]
        slopes = [(value - self._value) / h for value, h in sides if value is not None]
        if not slopes:
            return None
        first, second = slopes[0], slopes[-1]
        return 0.5 * (first + second) if self._x[j] else 2.0 * first - second, abs(first - second)

    def _slope(self, j: int, step: float) -> np.ndarray | None:
        """A gap that comes from curvature shrinks with the step; one from a kink does not."""
        if (found := self._two_sides(j, step)) is None:
            return None
        slope, gap = found
        is_smooth = gap <= KINK * abs(slope) + self._noise(step)
        if self._allows_kinks or is_smooth.all():
            return slope
        closer, less = self._two_sides(j, step / 4.0) or found
        is_steady = (abs(closer - slope) < gap / 10.0) | (self._x[j] == 0.0)  # not so beside a kink
        return np.where(is_smooth | (is_steady & (less < gap / 3.0)), slope, np.nan)

    def _noise(self, step: float) -> np.ndarray:
        return NOISE * ROUNDOFF * abs(self._value) / step

    def _column(self, j: int) -> np.ndarray:
        """The long difference stands where the short one, for all its noise, bears it out."""
        long, step = self._slope(j, INCREMENT * self._sizes[j]), INCREMENT * abs(self._x[j])
        short = self._slope(j, step) if 0.0 < abs(self._x[j]) < 1.0 else None
        if long is not None and short is not None:
            noise = self._noise(step) + NOISE * ROUNDOFF * abs(long) / step
            return np.where(abs(long - short) <= noise, long, short)
        found = short if long is None else long
        return np.full_like(self._value, np.nan) if found is None else found

    def columns(self, places: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Those among these that are not zero. Most are, and a group shows that in one call."""
        if len(places) == 1:
            yield int(places[0]), self._column(places[0])
            return
        steps = INCREMENT * self._sizes[places] * (1.5 + np.sin(places))
        if len(places) and not np.array_equal(self._moved(places, steps), self._value):  # type: ignore[arg-type]
            yield from self.columns(places[: len(places) // 2])
            yield from self.columns(places[len(places) // 2 :])

    def matrix(self) -> Any:
        rows, columns, entries = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for j, column in self.columns(np.arange(self._x.size)):
            rows.append(np.flatnonzero(column))
            columns.append(np.full(rows[-1].size, j))
            entries.append(column[rows[-1]])
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.coo_array((np.concatenate(entries), places), (self._value.size, self._x.size))


def by_differences(function: Function, x: np.ndarray, allows_kinks: bool = True) -> Any:
    """The Jacobian, as a sparse array. It has NaN where there is no slope."""
    with np.errstate(all="ignore"):
        return _Differences(function, x, allows_kinks).matrix()


def run_program(
    binding: CapturedBinding, program: Program, t: float, inputs: np.ndarray
) -> np.ndarray:
    """One that is derived from the function. At a trap, the results are NaN."""
    runner, out = Runner(binding.reads), np.empty(program.size)
    runner.load(program)
    is_done = build(run_graph).call(address_of(runner.struct), t, np.array(inputs), out)
    return out if is_done else np.full_like(out, np.nan)


def partials(binding: Binding, t: float, y: np.ndarray, parameters: np.ndarray) -> Any:
    """A row for each result. ``parameters`` is the array that the function is given."""
    n, outputs, nominal = y.size, binding.struct.outputs, parameters.copy()
    variables = Variables(n, parameters.size, has_time=True)
    capture = binding.capture if isinstance(binding, CapturedBinding) else None
    if matrix := capture and capture.linearisation(variables):
        entries = run_program(binding, matrix.program, t, y)  # type: ignore[arg-type]
        if np.isfinite(entries).all():
            shape = outputs, variables.columns
            return sparse.coo_array((entries, (matrix.rows, matrix.columns)), shape)

    def function(x: np.ndarray) -> np.ndarray:
        parameters[:] = x[n:-1]
        return call_aside(binding.struct, x[-1], x[:n])[:outputs]

    try:
        return by_differences(function, np.r_[y, nominal, t])
    finally:
        parameters[:] = nominal
