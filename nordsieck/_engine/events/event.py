"""An event function g, and what is remembered about it."""

import math

from ..._native.calling.calls import Callback, call
from ..._native.datatypes import Isolated, Packs, Ref
from ..._native.fields import Essential
from ..._native.kernels import cold_kernel, kernel
from ..core.interpolant import value_at
from ..core.state import State


class Event(Isolated):
    function: Ref[Callback]
    action: Ref[Callback]  # null if it has none
    direction: float
    terminal: int  # the occurrence that ends the run; zero for none
    occurrences: Essential[int] = 0
    # The search has come as far as t.
    t: Essential[float]
    g: Essential[float]
    fresh_zero: Essential[bool] = False  # g is zero there, and that has not been reported
    is_root: Essential[bool] = False  # t is a root that has not been reported
    side: Essential[float] = 0.0  # the sign of g before that root
    # How g has been changing.
    slope: float = math.nan  # over the window before; NaN if there was none
    swing: float = 0.0  # the largest change over a recent window
    size: float = 0.0  # the largest finite |g| so far
    window: float = math.inf  # the longest that the next window may be
    scale: float = math.inf  # a window that resolves g, if that is much shorter than a step
    rough_windows: int = 0  # recent ones that were left unresolved, less those that were not
    is_piecewise: bool = False  # g has been constant, or rough, over some window
    # After a root that has been reported.
    last_root: Essential[float]
    noise: Essential[float] = 0.0  # |g| there
    is_due: Essential[bool] = False  # its action has yet to be applied
    gap: float = 0.0  # between the last two roots
    longest_gap: float = 0.0
    first_gap: float = 0.0  # of a run of shrinking ones
    shrinking: int = 0  # the length of that run
    repeats: int = 0  # actions in a chain of them, with no time to speak of between
    # After an action that has left the solution on the surface g = 0.
    is_leaving: Essential[bool] = False  # g is still within the noise
    t_action: float = 0.0
    g_action: float = 0.0  # just after it
    increment: float = 0.0  # of time, for differences along the tangent
    arrival: float = 0.0  # such a difference before the action; positive if it goes through
    least_rate: float = 0.0  # a difference no larger than this counts as zero
    turned_back: bool = False  # the action stopped or reversed that motion
    heading: float = 0.0  # the side for which the solution set out; zero if it rests
    rest_after: float = math.inf  # a solution that has not moved for this long is at rest


@cold_kernel
def evaluate(event: Event, s: State, t: float, y: Packs) -> float:
    """y is spent afterwards."""
    out = s.trial.spare.scalars
    call(event.function, t, y.scalars, out)
    s.pause_at -= 1
    return out[0]


@cold_kernel
def value(event: Event, s: State, t: float) -> float:
    """Within the last step."""
    return evaluate(event, s, t, value_at(s, t))


@kernel
def mark_root(event: Event, t: float, g: float, side: float) -> None:
    event.t, event.g, event.is_root, event.side = t, g, True, math.copysign(1.0, side)
