"""Leaving a surface g = 0 after an action, and noticing when actions accumulate: Zeno behaviour.

Just after a root, the sign of g is only rounding. The tangent says for which side the solution
sets out. If it is first seen on the other one, it has come back unseen, and that is a new root.
So no bounce is too small to count, and actions that leave no time between them form a chain.
"""

import math

from ..._native.datatypes import Packs
from ..._native.kernels import cold_kernel, kernel
from ..._native.vectors import ROUNDOFF, copy
from ..core.nonnegative import project
from ..core.rhs import inside
from ..core.state import State
from .event import Event, evaluate, mark_root, value

# Events accumulate when the gaps between them have kept shrinking, down to this part of the first,
VANISHING = 1e-7
SHRINKING_RUN = 3
MOST_REPEATS = 3  # or when one acts more often than this in a chain.
BLUR = 256.0  # a gap in a chain moves g by less than so many roundings of y would,
INSTANT = 1e-11  # or is this part of the time since the start
FIRST_STEP_SHARE = 1e-3  # the first step after an action, as a part of the gap before it
REST_SHARE = 1e-3  # of the longest gap: a solution that has not moved by then is at rest
INCREMENT = 1e-4  # along the tangent, as a part of the step
INCREMENT_GROWTH = 16.0  # while that moves g by no more than rounding
STOPPED = 1e-7  # a rate that is this part of the one before the action counts as zero
SMALL_BOUNCE = 0.5  # its gap, as a part of the longest
SMALL_GAP = 0.05  # of the longest: the crossings may be dying away below the tolerance
NOISE_MARGIN = 4.0
FIRST_PROBE, PROBE_GROWTH = 1e-6, 4.0  # the first is a part of the step
SMALLEST = math.ulp(0.0)


@kernel
def _spacing(t: float) -> float:
    """About that of the doubles. It is never zero, so a length that starts from it can grow."""
    return max(ROUNDOFF * abs(t), SMALLEST)


@kernel
def note_gap(event: Event) -> None:
    """At a root, before it becomes the last one."""
    gap = abs(event.t - event.last_root)
    if gap < event.gap:
        event.shrinking += 1
    else:
        event.shrinking, event.first_gap = 0, gap
    event.gap, event.longest_gap = gap, max(event.longest_gap, gap)


@kernel
def accumulates(event: Event) -> bool:
    vanishes = event.shrinking >= SHRINKING_RUN and event.gap < VANISHING * event.first_gap
    return event.repeats > MOST_REPEATS or (vanishes and event.repeats == 1)


@kernel
def end_of_instant(s: State) -> float:
    """After a restart: an action up to this time continues a chain, whatever g does."""
    t = s.history.t
    return t + s.direction * max(16.0 * ROUNDOFF * abs(t), INSTANT * abs(t - s.t_start))


@cold_kernel
def _through(event: Event, s: State, y: Packs, increment: float) -> float:
    """A central difference of g along the trial's f; positive if it goes through the surface."""
    difference, point = 0.0, s.trial.argument
    for sign in range(-1, 2, 2):
        shift = sign * s.direction * increment
        for i in range(s.packs):
            point[i] = y[i] + shift * s.trial.f[i]
        project(s, point)
        difference += sign * evaluate(event, s, inside(s, event.t_action + shift), point)
    return -event.side * difference


@kernel
def _blur(event: Event, s: State, y: Packs) -> float:
    """The change in g when each component moves on by `BLUR` of its own roundings."""
    point, f = s.trial.argument, s.trial.f.scalars
    copy(y, point, s.packs)
    g = evaluate(event, s, s.reached, point)
    copy(y, point, s.packs)
    for k in range(s.n):
        if f[k] != 0.0:
            point.scalars[k] += s.direction * math.copysign(BLUR * ROUNDOFF * y.scalars[k], f[k])
    return abs(evaluate(event, s, s.reached, point) - g)


@kernel
def _measure_arrival(event: Event, s: State, y: Packs, blur: float) -> float:
    step = abs(s.history.t - s.history.t_old)
    if not event.turned_back or event.increment == 0.0:  # later bounces go by the first one's scale
        event.increment = max(INCREMENT * step, 16.0 * _spacing(s.reached))
        event.least_rate = 0.0
    arrival = _through(event, s, y, event.increment)
    while abs(arrival) < blur and event.increment * INCREMENT_GROWTH < step:
        event.increment *= INCREMENT_GROWTH
        arrival = _through(event, s, y, event.increment)
    # A bounce below the tolerance may end on the interpolant while f says that it still rises. It
    # tells nothing about the action, which is judged as it was before. DAEs have no f to ask.
    is_small = event.turned_back and event.gap < SMALL_BOUNCE * event.longest_gap
    is_doubtful = is_small and s.equations.has_constraints
    event.arrival = arrival if abs(arrival) >= blur and not is_doubtful else -blur
    event.least_rate = max(event.least_rate, STOPPED * event.arrival)
    return arrival


@kernel
def arrive(event: Event, s: State, y: Packs, elapsed: float) -> bool:
    """Before the actions at a root, where the state is y and the trial's f is its slope.

    True if g has moved by no more than rounding in the time since the last action.
    """
    event.is_leaving, event.t_action = True, s.reached
    step, blur = abs(s.history.t - s.history.t_old), _blur(event, s, y)
    event.rest_after = REST_SHARE * event.longest_gap if event.longest_gap > 0.0 else step
    if not abs(_measure_arrival(event, s, y, blur)) * elapsed < 2.0 * event.increment * blur:
        return False
    return abs(_through(event, s, y, 0.5 * elapsed)) < blur  # that may have been only rounding


@kernel
def check_mirrored(event: Event, s: State, y: Packs) -> None:
    """After them, with the same slope. An action that swaps the sides of g turns it back too."""
    if event.arrival > event.least_rate and _through(event, s, y, event.increment) < 0.0:
        event.arrival, event.turned_back = 0.0, True


@kernel
def set_out(event: Event, s: State, y: Packs) -> None:
    """At the restart, with the new slope."""
    event.g_action, rate = event.g, _through(event, s, y, event.increment)
    if event.arrival > event.least_rate:
        event.turned_back = rate <= event.least_rate
    # If the tangent pointed back nearly as much before, that is not the action's doing.
    goes_back = event.turned_back or rate < NOISE_MARGIN * min(event.arrival, 0.0)
    event.heading = event.side if goes_back else -event.side


@kernel
def share_surface(event: Event, t: float, rest_after: float) -> None:
    """For an event that is zero where another has acted. It fires if it leaves in its direction."""
    event.is_leaving, event.turned_back, event.noise = True, True, 0.0
    event.side = event.heading = -event.direction
    event.t_action, event.g_action, event.rest_after = t, 0.0, rest_after


@cold_kernel
def leave_surface(event: Event, s: State) -> float:
    """Move an event on to where its sign means something, if the last step goes so far.

    Return the time up to which another action would continue a chain.
    """
    start, end = event.t, s.history.t
    distance = max(4.0 * _spacing(start), FIRST_PROBE * abs(end - start))
    distance = max(distance, abs(start - event.t_action))
    # If f pointed back before the action, a stiff component is shedding the interpolant's error.
    may_settle = event.arrival < 0.0 and not event.turned_back
    may_settle = may_settle and event.gap > SMALL_GAP * event.longest_gap
    while event.is_leaving and event.t != end:
        t = event.t = start + s.direction * distance if distance < abs(end - start) else end
        g = value(event, s, t)
        is_late = abs(t - event.t_action) > event.rest_after
        is_settling = may_settle and not is_late
        is_clear = not (abs(g) <= NOISE_MARGIN * event.noise or is_settling)
        # What creeps towards zero for so long was no noise, but the far side of a discontinuity.
        if is_clear or g * event.heading > 0.0 or (is_late and abs(g) < abs(event.g_action)):
            event.g, event.is_leaving = g, False
        if is_clear and g * event.heading < 0.0 and event.heading * event.direction <= 0.0:
            if event.turned_back or event.heading != event.side:
                mark_root(event, t, g, event.heading)
        elif is_late and abs(g) <= abs(event.g_action):
            event.heading = 0.0
        distance *= PROBE_GROWTH
    event.slope = math.nan
    if event.is_leaving or event.heading == 0.0:
        return event.t_action
    return event.t + (event.t - event.t_action)
