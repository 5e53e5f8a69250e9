"""What a callback is given, and what it must give back."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from ..._native.calling.calls import Callback, WrongShape
from ..input.checks import REAL
from ..input.shapes import Shape


@dataclass(slots=True)
class Jit:
    """How the plain functions of one problem are to be compiled, and what has come of it."""

    captures: bool = False
    uses_numba: bool = False  # for what is not captured
    has_volatile_parameters: bool = False  # compiled code changes the first of the args
    has_new_graph: bool = False  # or a function has lost its own
    refresh: Any = None  # has the captured functions read again what they read
    reason: str | None = None  # why a function was not captured


@dataclass(slots=True)
class Signature:
    """What a function is for, and so what it takes and what it must give."""

    name: str
    state_shape: Shape
    dtype: np.dtype  # of the state
    shape: Shape  # of the result, as the engine takes it: (n,) for a state, empty for an event
    jit: Jit = field(default_factory=Jit)
    state_first: bool = False
    in_place: bool = False
    vectorized: bool = False
    start: Any = None  # t0, and the engine's argument there: y0 as a vector, and then any slope
    takes_slope: bool = False  # as a further argument after y
    spare_rows: int = 0  # that a compiled function may add below its result

    def sibling(self, name: str, shape: Shape) -> "Signature":
        """The signature of another function of the same problem."""
        start = self.start and (self.start[0], self.start[1][: self.n])
        return Signature(
            name, self.state_shape, self.dtype, shape, self.jit, self.state_first, start=start
        )

    @property
    def is_the_equation(self) -> bool:
        return self.name in ("fun", "func", "residual")

    @property
    def arrays(self) -> int:
        """How many the function is given, which the engine passes as one."""
        return 1 + self.takes_slope

    @property
    def n(self) -> int:
        return prod(self.state_shape)

    @property
    def given_shape(self) -> Shape:
        """That of y, as the function sees it."""
        return (*self.state_shape, 1) if self.vectorized else self.state_shape

    @property
    def returns_state(self) -> bool:
        return len(self.shape) == 1

    @property
    def returns_shaped_state(self) -> bool:
        return self.returns_state and len(self.state_shape) > 1

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) == 2

    @property
    def result_dtype(self) -> np.dtype:
        return self.dtype if self.shape else REAL

    def describe(self, struct: Callback) -> None:
        struct.inputs = self.arrays * self.n * self.dtype.itemsize // 8
        struct.outputs = prod(self.shape) * self.result_dtype.itemsize // 8

    def refuse_complex(self) -> TypeError:
        culprit = f"`{self.name}`" + " or `mass`" * (self.takes_slope and self.name == "fun")
        return TypeError(f"{culprit} returned complex values for a real state; make `y0` complex.")

    def refuse(self, what: object) -> WrongShape:
        if not self.shape:
            return WrongShape(
                f"An event must return one real number that changes sign at the event, "
                f"such as `y[0] - 1`, but `{self.name}` returned {what}."
            )
        shape = self.given_shape if self.returns_shaped_state else self.shape
        needed = f"{self.n} values" if len(shape) == 1 else f"shape {shape}"
        return WrongShape(f"`{self.name}` returned {what}, but must return {needed}.")

    def _accepts(self, shape: Shape) -> bool:
        """Of those with the right size. Axes of length 1 count only in a state with several."""
        if self.returns_shaped_state:
            return shape in (self.state_shape, self.given_shape, self.shape)
        return [k for k in shape if k != 1] == [k for k in self.shape if k != 1]

    def convert(self, result: Any) -> np.ndarray:
        """Make what a Python function returned into a contiguous array of the right size."""
        if result is None:
            fills = {"fun": "`dy`", "residual": "an array"}.get(self.name)
            hint = f"; pass `inplace=True` if it fills {fills}" if fills else ""
            raise self.refuse(f"None (0 values{hint})")
        if isinstance(result, Iterator) and not isinstance(result, np.flatiter):
            result = list(result)
        values = np.asarray(result.toarray() if sparse.issparse(result) else result)
        if values.dtype.kind in "SU":
            raise ValueError(f"`{self.name}` returned text, but must return numbers.")
        if not self.shape and values.dtype.kind in "bc":
            raise self.refuse(f"a value of type {values.dtype.name}")
        if values.dtype.kind == "c" and self.dtype == REAL:
            raise self.refuse_complex()
        if values.dtype.kind == "O" and any(value is None for value in values.flat):
            raise self.refuse("None among its values")
        size = prod(self.shape)
        if values.size == 1 and self.name == "fun":
            values = np.broadcast_to(values.ravel(), size)
        elif values.size != size:
            raise self.refuse(f"{values.size} values, of shape {values.shape}")
        elif not self._accepts(values.shape):
            raise self.refuse(f"shape {values.shape}")
        return np.ascontiguousarray(values, self.result_dtype)
