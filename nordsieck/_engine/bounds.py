"""Components that must not be negative.

fun sees only states that are allowed, and cannot drive down a component that rests at zero.
A step that still ends below zero is moved up if that is within the tolerance, or else rejected.
"""

from .._native.calls import Callback, call
from .._native.compiler import cold_kernel, kernel
from .._native.datatypes import Doubles, Packs, Ref
from .._native.simd import ZERO, larger, smaller, square, total
from .state import Family, State, Verdict


class Bounded(Callback):
    inner: Ref[Callback]
    floor: Doubles
    y: Doubles  # z_0 and z_1 of the last step
    slope: Doubles


def invoke_bounded(bounded: Bounded, t: float, y: Doubles, dy: Doubles) -> None:
    for k in range(bounded.inputs):
        if y[k] < bounded.floor[k]:
            y[k] = 0.0
    call(bounded.inner, t, y, dy)
    for k in range(bounded.inputs):
        # Going by the last step keeps f smooth within this one, as Newton's method needs.
        if bounded.y[k] <= bounded.floor[k] and bounded.slope[k] <= 0.0 and dy[k] < 0.0:
            dy[k] = 0.0


@kernel
def project(s: State, y: Packs) -> None:
    if s.settings.floor:
        for i in range(s.packs):
            y[i] = larger(s.settings.floor[i], y[i])


@cold_kernel
def enforce(s: State) -> Verdict:
    """For a trial step that has passed its other tests."""
    trial, squares, pushing = s.trial, ZERO, ZERO
    for i in range(s.packs):
        lift = larger(s.settings.floor[i], trial.y[i]) - trial.y[i]
        squares += square(lift * s.history.weights[i])
        pushing += smaller(lift * trial.f[i], ZERO)
        trial.y[i] += lift
        if s.history.family == Family.BDF:
            trial.correction[i] += lift
    if total(squares) * s.n > 1.0:
        return Verdict.NEGATIVE
    if total(pushing) < 0.0:  # the solution has a corner here, which the history cannot follow
        s.control.started = False
    return Verdict.PASSED
