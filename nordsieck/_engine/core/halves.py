"""The two halves of y = (q, v), in the direct steps for q'' = f.

The Nordsieck array of q is q_n and the v half of the rows, since q's z_{j+1} is h/(j + 1) times v's
z_j. So a direct step works on that half alone, and the other is filled in for whoever reads it.
One pack may hold the last positions and the first velocities.
"""

from ..._native.datatypes import Pack, Packs
from ..._native.kernels import kernel
from ..._native.simd import ZERO, gather, where_negative
from .codes import Family
from .polynomials import RECIPROCAL
from .state import State

LANES = Pack.lanes
LANE_NUMBERS = Pack(float(lane) for lane in range(LANES))


@kernel
def is_halved(s: State) -> bool:
    """BDF works on the first-order form."""
    return s.is_direct and s.history.family == Family.ADAMS


@kernel
def first_stepped_pack(s: State) -> int:
    return s.positions // LANES if is_halved(s) and not s.is_small else 0


@kernel
def has_positions(s: State, i: int) -> bool:
    return s.is_small or LANES * i < s.positions


@kernel
def by_half(s: State, i: int, for_positions: Pack, for_velocities: Pack) -> Pack:
    """Pack i, with each lane taken from one or the other."""
    beyond_positions = LANE_NUMBERS + float(LANES * i - s.positions)
    return where_negative(beyond_positions, for_positions, for_velocities)


@kernel
def stepped(s: State, i: int, pack: Pack) -> Pack:
    """With zeros in the lanes that this step does not keep up."""
    return by_half(s, i, ZERO, pack) if is_halved(s) else pack


@kernel
def velocities(s: State, vector: Packs, i: int) -> Pack:
    """The entries that belong to the positions in pack i.

    Its other lanes are for `by_half` to drop. They may come from the next array of the workspace.
    """
    return gather((vector.scalars + s.positions).packs, i)


@kernel
def fill_positions(s: State, rows: int) -> None:
    """Give z_1 to this row their q halves."""
    history, packs = s.history, s.packs
    for j in range(1, rows + 1):
        row, factor = history.z + j * packs, history.h * RECIPROCAL[j]
        below = history.z + (j - 1) * packs
        for i in range(1 if s.is_small else (s.positions + LANES - 1) // LANES):
            # The sum keeps LLVM from a masked store, for which the next load would have to wait.
            row[i] = by_half(s, i, factor * velocities(s, below, i), row[i]) + ZERO
