"""The codes with which the engine names its methods, and reports."""

from enum import IntEnum


class Family(IntEnum):
    ADAMS = 0
    BDF = 1
    MEBDF = 2  # whose `order` is that of its BDF, and one less than its own


class Verdict(IntEnum):
    """How an attempted step ended."""

    PASSED = 0
    INACCURATE = 1
    NOT_FINITE = 2
    DIVERGED = 3
    SINGULAR = 4
    JACOBIAN_NOT_FINITE = 5
    UNSTABLE = 6
    NEGATIVE = 7
    CROSSED = 8  # a component crossed zero, where f does not carry it
    OFF_BRANCH = 9  # the algebraic equations were solved by another root
    AT_POLE = 10  # f is infinite where a component crosses zero


class Status(IntEnum):
    """Why the driver returned."""

    OK = 0
    # It can go on once Python has done its part.
    PAUSED = 1
    NEEDS_LINEAR_SOLVER = 2
    OUTPUT_FULL = 3
    ROOTS_FULL = 4
    TRACE_FULL = 5
    # A terminal event.
    EVENT = 6
    NEEDS_LANES = 7  # only from an ensemble
    NEEDS_MEBDF = 8
    # It has failed.
    NOT_FINITE = 10
    STEP_TOO_SMALL = 11
    MIN_STEP = 12
    STALLED = 13
    TOO_STIFF = 14
    STEP_LIMIT = 15
    OUT_OF_TIMES = 16
    BAD_CHANGE = 17
    ACCUMULATING = 18
    INCONSISTENT = 19
    ENDLESS = 20
    POLE = 21
    OUT_OF_REACH = 22


class Attempted(IntEnum):
    """The columns of a trace."""

    T = 0
    STEP_SIZE = 1
    ORDER = 2
    FAMILY = 3
    VERDICT = 4
