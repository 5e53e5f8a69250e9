"""Checking the grid, states and callbacks of a fixed-step run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._numbers import as_count

# How far, relative to the span, a whole number of steps may miss it.
SPAN_TOLERANCE = 1e-9
# Balances truncation against rounding in a forward difference.
DIFFERENCE_STEP = math.sqrt(np.finfo(float).eps)
# A component smaller than this part of the largest is differenced as if it were that large.
DIFFERENCE_FLOOR = 1e-4


@dataclass(frozen=True)
class Grid:
    """Evenly spaced times, forward or backward."""

    first: float
    last: float
    steps: int

    @property
    def h(self) -> float:
        return (self.last - self.first) / self.steps

    def times(self, indices: np.ndarray) -> np.ndarray:
        return np.where(indices == self.steps, self.last, self.first + indices * self.h)


def make_grid(t_span: Sequence[float], h: float | None, steps: int | None) -> Grid:
    try:
        first, last = map(float, t_span)
    except (TypeError, ValueError):
        raise ValueError(f"t_span must be two real numbers, not {t_span!r}") from None
    span = last - first
    if not math.isfinite(span) or span == 0:
        raise ValueError(f"t_span must be two different finite times, not {t_span!r}")
    if (h is None) == (steps is None):
        raise TypeError("give either the step size h or the number of steps")
    if h is None:
        return Grid(first, last, as_count(steps, "steps", 1))
    if not math.isfinite(h) or h == 0 or h < 0 < span:
        raise ValueError(f"h must be finite and positive (or negative, going backward), not {h}")
    ratio = abs(span / h)
    slack = SPAN_TOLERANCE * ratio + math.ulp(max(abs(first), abs(last))) / abs(h)
    if round(ratio) == 0 or abs(ratio - round(ratio)) > slack:
        raise ValueError(
            f"h = {h} does not divide t_span: it would take {ratio:.10g} steps; "
            "change h, or give steps instead"
        )
    return Grid(first, last, round(ratio))


def as_numbers(values: Any, name: str) -> np.ndarray:
    """Copy into an array of float, or of complex if any value is."""
    try:
        if values is not None:
            return np.array(values, dtype=complex if np.iscomplexobj(values) else float)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be a number or an array of numbers, not {values!r}")


def as_state(values: Any, name: str) -> np.ndarray:
    state = as_numbers(values, name)
    if state.size == 0 or not np.isfinite(state).all():
        raise ValueError(f"{name} must be finite and not empty, but it is {values!r}")
    return state


def as_flat(values: Any, like: np.ndarray, name: str) -> np.ndarray:
    """Flatten a value that must have the shape and type of the state `like`."""
    array = as_numbers(values, name)
    if array.shape != like.shape and not array.size == like.size == 1:
        raise ValueError(f"{name} has shape {array.shape}, but the state has shape {like.shape}")
    if array.dtype.kind == "c" and like.dtype.kind != "c":
        raise TypeError(f"{name} is complex, so the initial state must be complex too")
    return array.astype(like.dtype, copy=False).ravel()


def given_start(start: Any, grid: Grid, count: int, like: np.ndarray) -> list[np.ndarray]:
    """Return the `count` flat states after the first, from a sequence or a function of t."""
    if callable(start):
        start = [start(grid.first + i * grid.h) for i in range(1, count + 1)]
    if isinstance(start, str) or not np.iterable(start):
        raise TypeError(f"start must be a sequence of states or a function of t, not {start!r}")
    states = list(start)
    if len(states) != count:
        raise ValueError(
            f"too {'few' if len(states) < count else 'many'} starting values: a {count + 1}-step "
            f"method needs {count} after the initial value, but start has {len(states)}"
        )
    names = (f"start[{i}]" for i in range(count))
    return [as_flat(as_state(s, name), like, name) for s, name in zip(states, names, strict=True)]


class Problem:
    """The user's y' = f(t, y) as a function of flat real vectors.

    A complex state is seen as real and imaginary parts in turn, so f need not be analytic.
    """

    def __init__(
        self, fun: Callable, jac: Any, args: Sequence[Any], t0: float, y0: np.ndarray
    ) -> None:
        self._fun, self._jac, self._args = fun, jac, tuple(args)
        is_complex = np.iscomplexobj(fun(t0, y0.copy()[()], *self._args))
        self.initial = y0.astype(complex) if is_complex else y0

    def states(self, vectors: np.ndarray) -> np.ndarray:
        """Copy vectors, along the last axis, into the user's shape and type."""
        values = vectors.copy().view(self.initial.dtype)
        return values.reshape(vectors.shape[:-1] + self.initial.shape)[()]

    def slope(self, t: float, y: np.ndarray) -> np.ndarray:
        value = self._fun(t, self.states(y), *self._args)
        return as_flat(value, self.initial, "the value of fun").view(float)

    def jacobian(self, t: float, y: np.ndarray, slope: np.ndarray) -> np.ndarray:
        if self._jac is None:
            return self._differenced_jacobian(t, y, slope)
        value = self._jac(t, self.states(y), *self._args) if callable(self._jac) else self._jac
        dense = value.toarray() if hasattr(value, "toarray") else value
        matrix, n = as_numbers(dense, "jac"), self.initial.size
        if matrix.shape != (n, n) and not matrix.size == n == 1:
            raise ValueError(f"jac must have shape {(n, n)}, not {matrix.shape}")
        matrix = matrix.reshape(n, n)
        if self.initial.dtype.kind == "c":
            return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])
        return matrix.real

    def _differenced_jacobian(self, t: float, y: np.ndarray, slope: np.ndarray) -> np.ndarray:
        sizes = np.maximum(abs(y), DIFFERENCE_FLOOR * abs(y).max())
        sizes[sizes < np.finfo(float).tiny] = 1.0
        columns = []
        for j, size in enumerate(sizes):
            moved = y.copy()
            moved[j] += math.copysign(DIFFERENCE_STEP * size, y[j])
            columns.append((self.slope(t, moved) - slope) / (moved[j] - y[j]))
        return np.stack(columns, axis=1)
