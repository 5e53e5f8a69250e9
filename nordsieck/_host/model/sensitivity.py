"""The ``sensitivity`` option."""

from math import prod
from typing import Any

import numpy as np

from ..._engine.core.state import SensitivityCorrector, State
from ..._engine.sensitivity import corrector
from ..._native.loading.loader import build
from ..._native.memory import address_of
from ..equations.derivatives import Derivatives
from ..input import checks
from ..input.shapes import Shape

FINEST_RTOL = 1e-11  # for a sensitivity


class Blocks:
    """Which blocks follow the state."""

    def __init__(self, wanted: tuple[str, ...], shape: Shape, parameters: int) -> None:
        self.wanted, self.n = wanted, prod(shape)
        self.parameters = parameters if "p" in wanted else 0
        self.count = 1 + self.parameters + self.n * ("y0" in wanted)
        self._shape = shape

    @property
    def shapes(self) -> dict[str, Shape]:
        """Those of y and of the sensitivities that are wanted, at one time."""
        shape = self._shape
        columns = {"p": (self.parameters,), "y0": shape}
        return {"y": shape} | {f"dy_d{name}": shape + columns[name] for name in self.wanted}

    def split(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Name the parts of an array that has all the blocks, one after another, in its rows."""
        times = values.shape[1:]
        blocks = values.reshape(self.count, self.n, *times).swapaxes(0, 1)
        y, by_p, by_y0 = np.split(blocks, [1, 1 + self.parameters], axis=1)
        parts = {"y": y, "dy_dp": by_p, "dy_dy0": by_y0}
        return {k: parts[k].copy().reshape(shape + times) for k, shape in self.shapes.items()}


def parameters_of(args: tuple[Any, ...]) -> np.ndarray:
    if not args or np.ndim(args[0]) != 1:
        raise ValueError(
            '`sensitivity="p"` needs a 1-D array of parameters as the first of `args`.'
        )
    parameters = checks.numbers("args[0]", args[0])
    if not np.isfinite(parameters).all():
        raise ValueError('`sensitivity="p"` needs finite parameters.')
    return parameters


class Sensitivities:
    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self.parameters, self._nominal = np.zeros((2, blocks.parameters))

    def attach(self, state: State, derivatives: Derivatives) -> None:
        rtol = derivatives.equations.workspace.blocks(state.settings.rtol)
        rtol[1:] = np.maximum(rtol[0], FINEST_RTOL)
        self.tangents = derivatives.supply_tangents(self.parameters, rtol[0].min(initial=1.0))
        routines = corrector.begin, corrector.complete_slope, corrector.correct
        self._struct = SensitivityCorrector(**{f.__name__: build(f).address for f in routines})
        state.sensitivity = address_of(self._struct)

    def adopt(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        """The callbacks get our own copy of the parameters, since differencing changes them."""
        if "p" not in self._blocks.wanted:
            return args
        given = parameters_of(args)
        if given.shape != self.parameters.shape:
            raise ValueError(f"`args[0]` must still hold {self.parameters.size} parameters.")
        self.parameters[:] = self._nominal[:] = given
        return self.parameters, *args[1:]

    def restore_parameters(self) -> None:
        """After an exception in the middle of a difference."""
        self.parameters[:] = self._nominal
