"""Damped Newton iteration for y and y' together. Each update is judged by the one that follows."""

import math

from ..._native.kernels import cold_kernel, kernel
from ..._native.simd import ZERO, larger
from ..._native.vectors import all_finite, largest_term
from ..core.state import State
from ..methods.jacobian import solve
from .finder import Iterate, Obstacle, StartFinder, copy_point, evaluate, set_residual, time_span
from .pencil import SHORT, is_determined, set_up, split

ITERATIONS, POLISHES = 60, 3
HALVINGS = DOUBLINGS = 40
DECREASE = 0.1  # the part of the expected progress that a damped step must make
SLOW = 0.3  # a full step that leaves this much of the update to do is lengthened, and J renewed
# In tolerances.
CONVERGED, POLISHED = 1e-4, 1e-9
NEGLIGIBLE = 1e-7  # so that a component that is held stays exactly as it is


@kernel
def _drop_moves(finder: StartFinder, s: State, point: Iterate) -> None:
    """At a higher index, only variables of index 1 can be settled without a step in time."""
    for k in range(s.n):
        is_negligible = abs(point.move.scalars[k]) * s.history.weights.scalars[k] < NEGLIGIBLE
        if is_negligible or (s.higher_index and s.higher_index.index.scalars[k] > 1.0):
            point.move.scalars[k] = 0.0
    for i in range(s.block_packs if s.higher_index else 0):
        point.turn[i] = ZERO


@kernel
def _slope_weight(finder: StartFinder, s: State, k: int) -> float:
    """The usual weight over 1/λ. A watched slope has `rtol`, and a tolerance of y over the span."""
    weight = s.history.weights.scalars[k]
    quick = weight * abs(finder.gamma) / SHORT
    if not finder.watches_slopes:
        return quick
    relative = s.settings.rtol.scalars[k] * abs(finder.now.slope.scalars[k])
    return max(quick, 1.0 / (relative + 1.0 / (weight * time_span(finder))))


@kernel
def _term(finder: StartFinder, s: State, point: Iterate, k: int) -> float:
    """Of the update, in tolerances. Those of y' follow those of y."""
    if k < s.n:
        return point.move.scalars[k] * s.history.weights.scalars[k]
    return point.turn.scalars[k - s.n] * _slope_weight(finder, s, k - s.n)


@cold_kernel
def _find_update(finder: StartFinder, s: State, point: Iterate) -> tuple[float, int]:
    """Return its size, and the term that has it. With a constant M, y' needs no watching."""
    set_residual(finder, s, point.f, point.slope)
    if not all_finite(finder.residual, s.block_packs):
        return math.inf, 0
    if finder.holds:
        split(finder, s, point)
        _drop_moves(finder, s, point)
    else:
        solve(s, finder.residual, point.turn)
        for i in range(s.block_packs):
            point.move[i] = finder.gamma * point.turn[i]
    size, worst = 0.0, 0
    for k in range(2 * s.n if finder.holds and s.equations.implicit else s.n):
        if abs(_term(finder, s, point, k)) > size:
            size, worst = abs(_term(finder, s, point, k)), k
    is_finite = all_finite(point.move, s.block_packs) and all_finite(point.turn, s.block_packs)
    return size if is_finite else math.inf, worst


@cold_kernel
def _try_step(finder: StartFinder, s: State, length: float) -> float:
    """Return the size of the update that would be left."""
    now, next_, turned = finder.now, finder.next, min(length, 1.0) if finder.holds else length
    for i in range(s.block_packs):
        next_.y[i] = now.y[i] + length * now.move[i]
        next_.slope[i] = now.slope[i] + turned * now.turn[i]
        if s.lower_bounds:  # beyond which J would be zero
            next_.y[i] = larger(s.lower_bounds[i], next_.y[i])
    evaluate(finder, s, next_)
    return _find_update(finder, s, next_)[0]


@kernel
def _lengthen(finder: StartFinder, s: State, left: float, worst: int) -> float:
    """From far up an exponential, Newton's method comes down by only one e-folding a step."""
    length, whole = 1.0, _term(finder, s, finder.now, worst)
    if not _term(finder, s, finder.next, worst) / whole > SLOW:
        return left
    for _ in range(DOUBLINGS):
        further = _try_step(finder, s, 2.0 * length)
        if not (further < left and _term(finder, s, finder.next, worst) / whole > 0.0):
            break
        length, left = 2.0 * length, further
    return _try_step(finder, s, length)


@kernel
def _line_search(finder: StartFinder, s: State, size: float, worst: int) -> float:
    """Find the next iterate, and return what is left there; infinity if there is no better."""
    length = 1.0
    for _ in range(HALVINGS):
        left = _try_step(finder, s, length)
        # A full step that falls far short may be from the steep side of a kink.
        if left < (1.0 - DECREASE * length * (length < 1.0)) * size:
            return _lengthen(finder, s, left, worst) if length == 1.0 else left
        length *= 0.5
        if length * size < CONVERGED:
            break
    return math.inf


@kernel
def _polish(finder: StartFinder, s: State, size: float) -> None:
    """Full steps with the same J, until rounding is all that is left."""
    for _ in range(POLISHES):
        turn = largest_term(finder.now.turn, s.history.weights, s.n) * abs(finder.gamma) / SHORT
        if size < POLISHED and (turn < POLISHED or not finder.holds):
            return
        if not _try_step(finder, s, 1.0) <= max(size, CONVERGED):
            return
        copy_point(s, finder.next, finder.now)
        size = _find_update(finder, s, finder.now)[0]


@cold_kernel
def iterate(finder: StartFinder, s: State, is_set_up: bool, is_new: bool) -> bool:
    """From the present iterate, whose f is there. ``is_new`` says that J is from there too."""
    now, size, finder.first_attempt = finder.now, math.inf, 0
    for _ in range(ITERATIONS):
        if not is_set_up and not set_up(finder, s, False):
            return False
        is_new |= not is_set_up
        size, worst = _find_update(finder, s, now)
        if size <= CONVERGED:
            break
        left = _line_search(finder, s, size, worst) if size < math.inf else size
        if left == math.inf and (is_new or (size <= 1.0 and not finder.holds)):
            if size <= 1.0 or finder.first_attempt > 0 or not finder.holds:
                break
            finder.first_attempt = 1  # J may be mostly rounding
        has_moved = finder.holds and largest_term(now.move, s.history.weights, s.n) > CONVERGED
        is_set_up, is_new = left < SLOW * size and not has_moved, False
        if left < math.inf:
            copy_point(s, finder.next, now)
            finder.first_attempt = 0
    finder.obstacle = Obstacle.NO_SOLUTION
    if not size <= 1.0:
        return False
    _polish(finder, s, size)
    return bool(s.higher_index) or is_determined(finder, s) or set_up(finder, s, True)


@cold_kernel
def settle_slow_slopes(finder: StartFinder, s: State) -> bool:
    """Over the time scale of a far quicker mode, any y' would have passed for a slow variable.

    Rounding in the quick rows may defeat this stricter test, so what has been found then stands.
    """
    finder.watches_slopes, unsettled = True, 0
    for k in range(s.n):
        unsettled += abs(_term(finder, s, finder.now, s.n + k)) > 1.0
    copy_point(s, finder.now, finder.given)  # to fall back on
    is_settled = unsettled == 0 or iterate(finder, s, True, False)
    finder.watches_slopes = False
    if is_settled:
        return True
    copy_point(s, finder.given, finder.now)
    finder.first_attempt = 0
    return set_up(finder, s, False)
