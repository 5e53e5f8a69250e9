"""Dense output: the kept interpolants of one step or of a whole run."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy.integrate import DenseOutput, OdeSolution

from ..._engine.core.interpolant import evaluate_steps
from ..._native.datatypes import Pack
from ..._native.loading.loader import build
from ..._native.memory import padded
from ..input import checks
from ..input.shapes import Shape, stored_shape, unflatten
from . import pickling
from .checksum import seal, unseal


class Steps:
    """Interpolants, in the arrays that `evaluate_steps` reads. ``rows`` is padded."""

    def __init__(
        self,
        breaks: np.ndarray,
        ends: np.ndarray,
        first_rows: np.ndarray,
        rows: np.ndarray,
        shape: Shape,
        dtype: np.dtype,
        lower_bounds: np.ndarray | None = None,
    ) -> None:
        self.breaks, self.ends, self.first_rows, self.rows = breaks, ends, first_rows, rows
        self.shape, self.n, self.dtype, self.lower_bounds = shape, prod(shape), dtype, lower_bounds

    @classmethod
    def single(cls, t_old: float, t: float, rows: np.ndarray, *state: Any) -> "Steps":
        breaks = np.array([t_old, t])
        return cls(breaks, breaks[1:], np.array([0, len(rows)], np.int64), rows, *state)

    @classmethod
    def constant(cls, t_old: float, t: float, y: np.ndarray) -> "Steps":
        steps = cls.single(t_old, t, _pad(np.array([y.ravel()] * 2)), y.shape, y.dtype)
        steps.ends = steps.breaks[:1]  # a step of no width has one value everywhere
        return steps

    def __call__(self, t: Any) -> np.ndarray:
        times = checks.numbers("t", t)
        if times.ndim > 1:
            raise ValueError("`t` must be a float or a 1-D array.")
        width = self.rows.shape[1]
        out = np.empty((times.size, width))
        build(evaluate_steps).call(
            self.breaks, self.ends, self.first_rows, len(self.ends),
            self.rows, width // Pack.lanes, times, times.size, out,
        )  # fmt: skip
        values = out.view(self.dtype)[:, : self.n]
        if self.lower_bounds is not None:
            values = np.maximum(values, self.lower_bounds)
        y = values[0].copy() if times.ndim == 0 else values.T.copy(order="F")
        return y if len(self.shape) == 1 else unflatten(y, self.shape)

    def step(self, k: int) -> "Steps":
        rows = self.rows[self.first_rows[k] : self.first_rows[k + 1]]
        return Steps.single(
            self.breaks[k], self.ends[k], rows, self.shape, self.dtype, self.lower_bounds
        )

    def preceded_by(self, y0: np.ndarray) -> "Steps":
        """Add a step of no width, which holds the state before a jump at the very start."""
        times = (np.r_[self.breaks[0], array] for array in (self.breaks, self.ends))
        rows = np.zeros((2 + len(self.rows), self.rows.shape[1]))
        rows.view(self.dtype)[:2, : self.n], rows[2:] = y0.ravel(), self.rows
        first_rows = np.r_[0, self.first_rows + 2]
        return Steps(
            next(times), next(times), first_rows, rows, self.shape, self.dtype, self.lower_bounds
        )

    def fields(self) -> dict[str, Any]:
        return {
            "breaks": self.breaks,
            "ends": self.ends,
            "floor": self.lower_bounds,
            "orders": np.diff(self.first_rows) - 1,
            "rows": self.rows.view(self.dtype)[:, : self.n].copy(),
            "shape": self.shape,
        }

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Steps":
        breaks, ends = (checks.numbers(name, fields[name]) for name in ("breaks", "ends"))
        rows = checks.numbers("rows", fields["rows"], allow_complex=True)
        orders = np.asarray(fields["orders"]).astype(np.int64, casting="safe")
        steps = len(orders)
        if (breaks.shape, ends.shape, orders.ndim, rows.ndim) != ((steps + 1,), (steps,), 1, 2):
            raise ValueError("its arrays do not fit together")
        first_rows = np.concatenate([[0], np.cumsum(orders + 1)])
        if not 1 <= orders.min() <= orders.max() < first_rows[-1] == len(rows):
            raise ValueError("its orders do not fit its coefficients")
        shape = stored_shape(fields, rows.shape[1])
        return cls(breaks, ends, first_rows, _pad(rows), shape, rows.dtype, fields["floor"])


def _pad(rows: np.ndarray) -> np.ndarray:
    real = rows.view(float)
    result = np.zeros((len(real), padded(real.shape[1])))
    result[:, : real.shape[1]] = real
    return result


class Interpolant(DenseOutput):
    """The solution over one step."""

    def __init__(self, steps: Steps) -> None:
        super().__init__(*steps.breaks.tolist())
        self._steps = steps

    def _call_impl(self, t: np.ndarray) -> np.ndarray:
        return self._steps(t)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.reduce("interpolant", seal(self._steps.fields()))


class Solution(OdeSolution):
    """SciPy's ``OdeSolution``, evaluating any number of times in one compiled call."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self.ts = steps.breaks.copy()
        self.n_segments = len(steps.ends)
        self.ascending = bool(self.ts[-1] >= self.ts[0])
        self.ts_sorted = self.ts if self.ascending else self.ts[::-1]
        self.side = "left" if self.ascending else "right"
        self.t_min, self.t_max = self.ts_sorted[0], self.ts_sorted[-1]

    @cached_property
    def interpolants(self) -> list[Interpolant]:
        return [Interpolant(self._steps.step(k)) for k in range(self.n_segments)]

    def __call__(self, t: Any) -> np.ndarray:
        """Return y(t), in the state's shape; for k times, with a last axis of length k."""
        return self._steps(t)

    def __repr__(self) -> str:
        return f"<solution from t = {self.ts[0]:g} to {self.ts[-1]:g}, in {self.n_segments} steps>"

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.reduce("solution", seal(self._steps.fields()))


pickling.register("interpolant", lambda fields: Interpolant(Steps.from_fields(unseal(fields))))
pickling.register("solution", lambda fields: Solution(Steps.from_fields(unseal(fields))))
