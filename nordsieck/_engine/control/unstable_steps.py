"""The steps at which BDF and MEBDF amplify a weakly damped oscillation.

Their regions of instability reach across the imaginary axis, but only over a bounded range of |hλ|,
and only so far to its left. A step may be short of that range, or beyond it.
"""

from ..._native.datatypes import Table
from ..._native.kernels import cold_kernel, kernel
from ..core.codes import Family
from ..core.state import MAX_BDF_ORDER, State

# For 1 to 5 past values, of BDF and then of MEBDF: the range of h·ω in which an undamped mode grows
# by more than 0.1% a step; and the ratio of decay rate to frequency above which no mode does.
LOWER_EDGE = Table([0.0, 0.0, 0.25, 0.37, 0.71, 0.0, 0.0, 0.0, 0.53, 0.63])
UPPER_EDGE = Table([0.0, 0.0, 1.94, 4.71, 9.38, 0.0, 0.0, 0.0, 1.89, 3.19])
SAFE_DAMPING = Table([0.0, 0.0, 0.07, 0.3, 0.79, 0.0, 0.0, 0.0, 0.029, 0.122])
SHORT, BEYOND = 0.9, 1.1  # of those edges
INSIDE = 0.999  # so that a step on the edge is not cut again
MOST_MODES, SAME = 12, 1.3  # a ratio of frequencies


@kernel
def entry(family: Family, order: int) -> int:
    return (family == Family.MEBDF) * MAX_BDF_ORDER + order - 1


@kernel
def amplifies(k: int, turn: float, damping: float) -> bool:
    """Whether the method with this entry is too near to doing so, for a mode with this h·ω."""
    return damping < SAFE_DAMPING[k] and SHORT * LOWER_EDGE[k] < turn < BEYOND * UPPER_EDGE[k]


@cold_kernel
def note_mode(s: State, frequency: float, damping: float) -> None:
    """It takes the place of any that is nearly the same; and of the oldest, if there are many."""
    limit, kept = s.stability, 0
    for i in range(limit.modes == MOST_MODES, limit.modes):
        if not 1.0 / SAME < limit.frequencies[i] / frequency < SAME:
            limit.frequencies[kept], limit.dampings[kept] = limit.frequencies[i], limit.dampings[i]
            kept += 1
    limit.frequencies[kept], limit.dampings[kept], limit.modes = frequency, damping, kept + 1


@cold_kernel
def stable_step(s: State, order: int, h: float) -> float:
    """The longest up to this one that amplifies none of the modes that have been seen."""
    limit, k, i = s.stability, entry(s.history.family, order), 0
    while i < limit.modes:
        if amplifies(k, h * limit.frequencies[i] * INSIDE, limit.dampings[i]):
            h, limit.is_holding, i = SHORT * LOWER_EDGE[k] / limit.frequencies[i], True, 0
        else:
            i += 1
    return h


@kernel
def damping_order(s: State) -> int:
    """The highest, up to the present one, that amplifies none of them at any step."""
    order = s.history.order
    for i in range(s.stability.modes):
        while s.stability.dampings[i] < SAFE_DAMPING[entry(s.history.family, order)]:
            order -= 1
    return order
