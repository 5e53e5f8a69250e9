"""The ``sensitivity`` option."""

from math import prod
from typing import Any

import numpy as np

from ..._engine.core.state import SensitivityCorrector, State
from ..._engine.sensitivity import corrector
from ..._native.loading.loader import build
from ..._native.memory import address_of
from ..equations.description import Description
from ..equations.tangents import Tangents
from ..input import checks
from ..input.shapes import Shape

FINEST_RTOL = 1e-11  # for a sensitivity
FAINT = 1e-2  # a relative change in y, from a whole parameter, that the first probe may overlook
PROBE_SLACK = 30.0  # times the atol of y, for a probe: it has the size of all its parts together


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


def read_seeds(given: Any, shape: Shape, parameters: int) -> np.ndarray | None:
    """The option ``dy0_dp``, with a row for each parameter."""
    if given is None:
        return None
    seeds, needed = checks.numbers("dy0_dp", given), (*shape, parameters)
    if seeds.shape != needed or not np.isfinite(seeds).all():
        raise ValueError(f"`dy0_dp` must be finite, and have shape {needed}: (state, parameter).")
    return seeds.reshape(prod(shape), parameters).T.copy()


class Sensitivities:
    def __init__(
        self,
        state: State,
        equations: Description,
        parameters: np.ndarray,
        seeds: np.ndarray | None,
        is_endless: bool,
    ) -> None:
        """The noise of differences adds up along a conserved sum, so an endless run has least."""
        rtol = equations.workspace.blocks(state.settings.rtol)
        rtol[1:] = np.maximum(rtol[0], FINEST_RTOL)
        self.tangents = Tangents(
            equations, parameters, 0.0 if is_endless else rtol[0].min(initial=1.0)
        )
        routines = corrector.begin, corrector.complete_slope, corrector.correct
        self._struct = SensitivityCorrector(**{f.__name__: build(f).address for f in routines})
        state.sensitivity, self._seeds = address_of(self._struct), seeds
        if seeds is not None:
            self._struct.seeds = address_of(seeds)
        if state.lower_bounds:
            source = self.tangents.struct
            source.lower_bounds, source.clipped = state.lower_bounds, state.trial.clipped

    def serve_as(self, probes: "Probes") -> None:
        self.tangents.struct.slack = PROBE_SLACK
        self.tangents.mix(probes.mixtures)


class Probes:
    """The sensitivities of an adjoint run, each in a direction that mixes many.

    The first changes every initial value and parameter in proportion to its size. A parameter that
    is zero or tiny may act on a larger scale, so the second changes only those, each in inverse
    proportion to its weakest effect on f, and by one at most.
    """

    COUNT = 2

    def __init__(self, n: int, parameters: int) -> None:
        turns = np.arange(1.0, n + parameters + 1)
        self._uneven = np.sin(turns * turns) / 2 + np.sign(np.sin(turns * turns))
        self.seeds, self.mixtures = np.zeros((self.COUNT, n)), np.zeros((self.COUNT, parameters))

    def aim_at_state(self, y0: np.ndarray, sizes: np.ndarray) -> None:
        """A component at zero is moved upward, since f's domain may end there."""
        shares = self._uneven[: y0.size]
        self.seeds[0] = np.where(y0, shares, abs(shares)) * sizes

    def aim_at_parameters(
        self, parameters: np.ndarray, weakest: np.ndarray, strongest: np.ndarray
    ) -> None:
        """The effects are relative changes in a component of y, for a unit; zero if unseen."""
        by_parameter = self._uneven[self.seeds.shape[1] :]
        self.mixtures[0] = by_parameter * abs(parameters)
        is_faint = (abs(parameters) < 1.0) & (abs(parameters) * strongest < FAINT)
        shares = is_faint / np.maximum(weakest, 1.0)
        self.mixtures[1] = by_parameter[::-1] * shares / (shares.max(initial=0.0) or 1.0)

    @property
    def directions(self) -> np.ndarray:
        return np.hstack([self.seeds, self.mixtures])
