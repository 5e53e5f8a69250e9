"""The options that the engine reads, written into its state."""

import math

import numpy as np

from .._engine.control.step_and_order import bdf_target
from .._engine.core.codes import Family
from .._engine.core.state import LEAST_ATOL, MAX_ADAMS_ORDER, MAX_BDF_ORDER, State
from .input.options import Options
from .input.shapes import Shape, per_component
from .memory.workspace import Workspace


def configure(
    state: State,
    method: str,
    options: Options,
    shape: Shape,
    is_complex: bool,
    blocks: int,
    is_dae: bool,
) -> Workspace:
    """Fill in the settings, and return the memory that they call for."""
    settings, rtol, atol = state.settings, options.rtol, options.atol
    doubles = math.prod(shape) * (1 + is_complex)
    adams = min(options.max_order, options.max_adams_order, MAX_ADAMS_ORDER)
    bdf = min(options.max_order, options.max_bdf_order, MAX_BDF_ORDER)
    settings.max_adams_order, settings.max_bdf_order = adams, bdf
    settings.max_mebdf_order = max(min(options.max_order - 1, bdf), 1)
    first = method if method != "auto" else "bdf" if is_dae else "adams"
    settings.first_family = Family[first.upper()]
    settings.may_switch = method == "auto" and not is_dae
    settings.may_extend = method == "auto" and blocks == 1
    settings.first_step, settings.step_limit = options.first_step or 0.0, options.step_limit or 0
    settings.min_step, settings.max_step = options.min_step, options.max_step
    settings.bdf_target = bdf_target(rtol if isinstance(rtol, float) else rtol.max(initial=0.0))
    settings.is_complex, settings.root_mean = is_complex, 1.0 / math.sqrt(doubles or 1)
    workspace = Workspace(
        state, doubles, blocks, max(adams, bdf) if settings.first_family == Family.ADAMS else bdf
    )
    workspace.rows(settings.atol).fill(1.0)  # so that the padding has finite weights
    workspace.vector(settings.rtol)[:] = _tolerance("rtol", rtol, 0.0, shape, is_complex)
    workspace.vector(settings.atol)[:] = _tolerance("atol", atol, LEAST_ATOL, shape, is_complex)
    return workspace


def sizes_of(y: np.ndarray, rtol: np.ndarray, atol: np.ndarray) -> np.ndarray:
    """A component counts as small below atol/rtol, unless that is beyond all of them, and 1."""
    return abs(y) + np.minimum(atol / rtol, max(abs(y).max(initial=0.0), 1.0))


def _tolerance(
    name: str, given: float | np.ndarray, least: float, shape: Shape, is_complex: bool
) -> float | np.ndarray:
    """For the real view of the state."""
    if isinstance(given, float):
        return max(given, least)
    return np.maximum(per_component(name, given, shape), least).repeat(1 + is_complex)
