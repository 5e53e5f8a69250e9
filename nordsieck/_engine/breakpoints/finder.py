"""What a captured f tells of its conditions on t: over an interval, and at a single time."""

from enum import IntEnum

from ..._native.calling.calls import Callback, call
from ..._native.datatypes import Doubles, Ref
from ..._native.kernels import kernel
from ..core.state import BreakpointsBase

SLIGHT_CHANGE = 1e-3  # of `Sample.FORCING`


class Finding(IntEnum):
    """What the test gives for an interval."""

    PLAIN = 0  # nonzero if a comparison or a kink in which t occurs once may change
    OTHER = 1  # likewise for the rest, and for staircases
    KNOT = 2  # and for the knots of a long table, and conditions on its values
    KNOTS = 3  # how many of those, in the table that has most


class Sample(IntEnum):
    """What is known of a single time."""

    BRANCH = 0  # a number that tells the side of every condition
    FORCING = 1  # one that changes by about the relative change of any term of f in t alone


class Breakpoints(BreakpointsBase):
    test: Ref[Callback]  # its t is the low end of the interval, and its y the high end
    sample: Ref[Callback]
    scratch: Doubles  # that y, and then the results
    renews_step_limit: bool


@kernel
def test_between(finder: Breakpoints, a: float, b: float) -> Doubles:
    finder.scratch[0] = max(a, b)
    call(finder.test, min(a, b), finder.scratch, finder.scratch + 1)
    return finder.scratch + 1


@kernel
def sample_at(finder: Breakpoints, t: float, which: Sample) -> float:
    finder.scratch[0] = t
    call(finder.sample, t, finder.scratch, finder.scratch + 1)
    return finder.scratch[1 + which]
