"""Making y and y' consistent: at the start, and after each stop, jump and action."""

import math

from ..._equations.interface import call_fun, set_slope
from ..._native.kernels import cold_kernel, entry_point, kernel
from ..._native.simd import ZERO, larger, magnitude
from ..._native.vectors import ROUNDOFF, all_finite, copy, irregular
from ..core.clock import next_stop
from ..core.history import row
from ..core.rhs import inside
from ..core.state import State
from ..methods.jacobian import forget_jacobian
from .finder import Obstacle, StartFinder, copy_point, evaluate, set_residual, time_span
from .hidden_constraints import meet_hidden_constraints
from .iteration import iterate, settle_slow_slopes
from .pencil import forget_gamma, set_up, split

INCREMENT = 1e-7  # of t, as a part of the time in which y changes
SPACINGS = 64.0  # of t, in the least increment
CURVED = 1e-4  # a second difference, beside the values
REFINEMENTS = 3  # of a sensitivity, since J may be only as good as a difference


@kernel
def _follow_constraints(finder: StartFinder, s: State) -> None:
    """They must go on holding, which gives the slope of the algebraic variables."""
    now, later, t, settings = finder.now, finder.next, finder.t, s.settings
    speed = 1.0 / time_span(finder)
    for k in range(s.n):
        size = abs(now.y.scalars[k]) + settings.atol.scalars[k] / settings.rtol.scalars[k]
        speed = max(speed, abs(now.slope.scalars[k]) / size)
    dt = min(max(INCREMENT / speed, SPACINGS * ROUNDOFF * abs(t)), 0.5 * abs(finder.room))
    finder.t = t + math.copysign(dt, finder.room)
    dt = finder.t - t
    for i in range(s.block_packs):
        later.y[i], later.slope[i] = now.y[i] + dt * now.slope[i], now.slope[i]
    evaluate(finder, s, later)
    finder.t = t
    for i in range(s.block_packs):
        finder.residual[i] = (later.f[i] - now.f[i]) / dt
    if all_finite(finder.residual, s.block_packs):
        split(finder, s, later)
        for i in range(s.block_packs if all_finite(later.move, s.block_packs) else 0):
            now.slope[i] += later.move[i]


@kernel
def _hides_slopes(finder: StartFinder, s: State) -> bool:
    """Whether F is curved in the slope of a variable that looks algebraic, as y'³ is at zero.

    If so, the next iterate has a better guess.
    """
    now, far, near, flags, curved = finder.now, finder.given, finder.next, s.history.algebraic, 0
    for i in range(s.block_packs):
        near.y[i] = far.y[i] = now.y[i]
        move = flags[i] * larger(magnitude(now.slope[i]), ZERO + 1.0)
        near.slope[i], far.slope[i] = now.slope[i] + move, now.slope[i] + 2.0 * move
    for k in range(s.n):  # lest they cancel
        share = 0.25 * irregular(k) * flags.scalars[k]
        near.slope.scalars[k] += share
        far.slope.scalars[k] += 2.0 * share
    evaluate(finder, s, near)
    evaluate(finder, s, far)
    for k in range(s.n):
        a, b, c = now.f.scalars[k], near.f.scalars[k], far.f.scalars[k]
        curved += abs((c - b) - (b - a)) > CURVED * (abs(a) + abs(c)) + finder.nudged.scalars[k]
    return curved > 0


@entry_point
@cold_kernel
def settle(finder: StartFinder, s: State) -> bool:
    """From the finder's t and room, and its present y and y', which are guesses."""
    now, equations = finder.now, s.equations
    finder.holds, finder.watches_slopes, equations.between.share = True, False, 0.0
    if equations.implicit:
        set_slope(equations, now.slope, 1.0)
    copy(now.y, s.trial.argument, s.block_packs)
    call_fun(equations, finder.t, now.f)
    finder.obstacle = Obstacle.NOT_FINITE
    forget_gamma(finder, s)
    finder.first_attempt = 0
    if not (all_finite(now.f, s.block_packs) and set_up(finder, s, False)):
        return False
    is_misled = bool(equations.implicit) and _hides_slopes(finder, s)
    if is_misled:
        copy_point(s, finder.next, now)
    if not iterate(finder, s, not is_misled, True):
        return False
    if s.higher_index:
        return meet_hidden_constraints(finder, s)
    if equations.implicit and not settle_slow_slopes(finder, s):
        return False
    _follow_constraints(finder, s)
    return True


@kernel
def _settle_sensitivities(finder: StartFinder, s: State) -> None:
    """Each meets M·s' = J·s + ∂f/∂p. The first step finds the slopes of its algebraic part."""
    y, slope, f, update = row(s, 0), row(s, 1), s.trial.f, finder.next
    copy(finder.now.f, f, s.block_packs)
    for _ in range(REFINEMENTS):
        s.sensitivity.complete_slope(s, finder.t, y, f, False)
        for first in range(s.block_packs, s.packs, s.block_packs):
            set_residual(finder, s, f + first, slope + first)
            split(finder, s, update)
            for i in range(s.block_packs):
                y[first + i] += update.move[i]
                slope[first + i] += update.turn[i]


@kernel
def _room_ahead(s: State, t: float) -> float:
    """The first interval is opened only after the start."""
    end = s.stops.t if s.stops.t != s.history.t else s.t_end
    is_nearer = 0.0 < (next_stop(s) - t) * s.direction < (end - t) * s.direction
    return (next_stop(s) if is_nearer else end) - t


@entry_point
def find(finder: StartFinder, s: State) -> bool:
    history, now, implicit = s.history, finder.now, s.equations.implicit
    finder.t = inside(s, history.t)
    finder.room = _room_ahead(s, finder.t)
    for i in range(s.block_packs):
        now.y[i], now.slope[i] = row(s, 0)[i], ZERO
        if implicit:
            now.slope[i] = row(s, 1)[i] / history.h if s.has_begun else implicit.guess[i]
    is_found = settle(finder, s)
    if is_found:
        for i in range(s.packs):
            row(s, 1)[i] = ZERO
        for i in range(s.block_packs):
            row(s, 0)[i], row(s, 1)[i] = now.y[i], now.slope[i]
        history.h = 1.0  # since z_1 is the slope itself
        if s.sensitivity:
            _settle_sensitivities(finder, s)
    if not (is_found and finder.is_jacobian_near):
        forget_jacobian(s)
    s.newton.gamma, s.newton.age, s.control.least_first_step = 0.0, 1, abs(finder.gamma)
    return is_found
