"""The memory of the search for a consistent y and y'."""

import math
from enum import IntEnum

from ..._equations.interface import probe_with_slope, times_mass
from ..._native.datatypes import Packs, Struct
from ..._native.fields import Block
from ..._native.kernels import cold_kernel, kernel
from ..._native.vectors import copy
from ..core.state import StartFinderBase, State


class Obstacle(IntEnum):
    NOT_FINITE = 0  # f, at the given point
    SINGULAR = 1  # the constraints, in the variables that they are to determine
    NO_SOLUTION = 2
    NO_JACOBIAN = 3  # that is finite


class Iterate(Struct):
    y: Block
    slope: Block
    f: Block
    move: Block  # Newton's update of y
    turn: Block  # and of y'


class StartFinder(StartFinderBase):
    t: float
    room: float  # the signed time from there for which f may be asked
    gamma: float
    holds: bool  # whether M·y stays as it is; else the iteration is that of an Euler step
    watches_slopes: bool  # each against its own size, and not only over the quickest time scale
    obstacle: Obstacle
    now: Iterate
    next: Iterate
    linearised: Iterate  # where J is taken
    first_attempt: int  # of those to find a usable J
    is_jacobian_near: bool  # enough for the first step
    given: Iterate  # for a higher index: its move and its turn sum the extrapolation
    is_beyond_three: bool  # the index, as those steps show it
    nudge: Block  # a move of about a tolerance in each component
    nudged: Block  # by how much that changes each row of f
    residual: Block
    image: Block


@cold_kernel
def evaluate(finder: StartFinder, s: State, point: Iterate) -> None:
    copy(point.y, s.trial.argument, s.block_packs)
    probe_with_slope(s.equations, finder.t, point.slope, point.f)


@cold_kernel
def set_residual(finder: StartFinder, s: State, f: Packs, slope: Packs) -> None:
    """f − M·y'."""
    copy(f, finder.residual, s.block_packs)
    if not s.equations.implicit:
        product = times_mass(s.equations, slope)
        for i in range(s.block_packs):
            finder.residual[i] -= product[i]


@kernel
def copy_point(s: State, source: Iterate, target: Iterate) -> None:
    for i in range(s.block_packs):
        target.y[i], target.slope[i], target.f[i] = source.y[i], source.slope[i], source.f[i]


@kernel
def time_span(finder: StartFinder) -> float:
    """What stands in for a time scale, where nothing shows one."""
    room = abs(finder.room)
    return room if 0.0 < room < math.inf else max(abs(finder.t), 1.0)
