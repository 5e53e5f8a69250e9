"""Components that must not be negative.

fun sees only states that are allowed, and cannot drive a component down from zero. A step that
still ends below zero is moved up if that is within the tolerance, and is rejected otherwise.
"""

from .._native.calls import Callback, call
from .._native.compiler import cold_kernel, kernel
from .._native.datatypes import Doubles, Packs, Ref
from .._native.simd import ZERO, larger, square, total
from .state import Family, State, Verdict


class Bounded(Callback):
    inner: Ref[Callback]
    floor: Doubles
    given: Doubles  # scratch


def invoke_bounded(bounded: Bounded, t: float, y: Doubles, dy: Doubles) -> None:
    for k in range(bounded.inputs):
        bounded.given[k] = y[k]
        if y[k] < bounded.floor[k]:
            y[k] = 0.0
    call(bounded.inner, t, y, dy)
    for k in range(bounded.inputs):
        if bounded.given[k] <= bounded.floor[k] and dy[k] < 0.0:
            dy[k] = 0.0


@kernel
def project(s: State, y: Packs) -> None:
    if s.settings.floor:
        for i in range(s.packs):
            y[i] = larger(s.settings.floor[i], y[i])


@cold_kernel
def enforce(s: State) -> Verdict:
    """For a trial step that has passed its other tests."""
    trial, squares = s.trial, ZERO
    for i in range(s.packs):
        lift = larger(s.settings.floor[i], trial.y[i]) - trial.y[i]
        squares += square(lift * s.history.weights[i])
        trial.y[i] += lift
        if s.history.family == Family.BDF:
            trial.correction[i] += lift
    return Verdict.PASSED if total(squares) * s.n <= 1.0 else Verdict.NEGATIVE
