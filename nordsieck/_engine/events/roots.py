"""Moving an event from one sample of g to the next, and stopping at a root on the way.

Between samples, every turning point that comes near zero is followed to its extreme, and a finite
g is followed to the edge of its domain.
"""

import math

from ..._native.datatypes import Doubles
from ..._native.kernels import cold_kernel, kernel
from ..._native.vectors import ROUNDOFF
from ..core.clock import next_double
from ..core.state import State
from .event import Event, mark_root, value

SUBINTERVALS = 16  # between two samples, in which to look for turning points
TURN_BISECTIONS = 30
DIP_ITERATIONS = 12
SHALLOW = 0.1  # a dip is given up if it stops short of zero by this part of its depth
QUARTIC_ERROR, LOWER_ERROR = 4.0, 0.1  # the error of that polynomial, per unit of its terms
BISECT_EVERY = 4  # iterations, unless the bracket has shrunk enough by itself
RESOLUTION = 0.01 * ROUNDOFF  # of a root near t = 0, as a part of the step
EDGE_REACH = 8.0  # g vanishes at an edge if it is within this many of its last changes of zero


@kernel
def crosses(before: float, after: float) -> bool:
    return (before > 0.0 and after <= 0.0) or (before < 0.0 and after >= 0.0)


@cold_kernel
def _refine(event: Event, s: State, b: float, g_b: float) -> None:
    """Move the event to the first double at or past its root, which lies before b.

    This is regula falsi with the Illinois weights, and bisection whenever that is slow.
    """
    a, g_a = event.t, event.g
    weight_a, weight_b, side = g_a, g_b, 0
    width, iteration = abs(b - a), 0
    resolution = RESOLUTION * abs(s.history.h)
    while g_b != 0.0 and abs(b - a) > resolution and next_double(a, s.direction) != b:
        iteration += 1
        t = a + (b - a) * (weight_a / (weight_a - weight_b))
        if iteration % BISECT_EVERY == 0:
            if abs(b - a) > 0.25 * width:
                t = math.nan
            width = abs(b - a)
        if math.isnan(t):
            t = a + 0.5 * (b - a)
        if (t - a) * s.direction <= 0.0:
            t = next_double(a, s.direction)
        elif (b - t) * s.direction <= 0.0:
            t = next_double(b, -s.direction)
        g = value(event, s, t)
        if crosses(g_a, g):
            b, g_b, weight_b = t, g, g
            weight_a, side = 0.5 * weight_a if side > 0 else weight_a, 1
        else:
            a, weight_a = t, g
            weight_b, side = 0.5 * weight_b if side < 0 else weight_b, -1
    mark_root(event, b, g_b, g_a)


@cold_kernel
def _pass(event: Event, s: State, t: float, g: float) -> bool:
    """`move`, going by the signs alone."""
    fresh_zero, event.fresh_zero = event.fresh_zero, False
    # A g that goes the wrong way and lingers at zero, by rounding, must not set off an action.
    lingers = g == 0.0 and bool(event.action) and event.t != s.t_start
    if fresh_zero and g * event.direction >= 0.0 and not lingers:
        event.is_root = True
        return True
    if crosses(event.g, g):
        if event.g * event.direction <= 0.0:
            _refine(event, s, t, g)
            return True
        event.fresh_zero = g == 0.0
    event.t, event.g = t, g
    return False


@cold_kernel
def _pass_edge(event: Event, s: State, b: float, g_b: float) -> bool:
    """Bisect up to where g ceases or begins to be finite, and step over; true at a root."""
    was_finite, earlier = math.isfinite(event.g), event.g
    resolution = RESOLUTION * abs(s.history.h)
    while abs(b - event.t) > resolution and next_double(event.t, s.direction) != b:
        t = event.t + 0.5 * (b - event.t)
        g = value(event, s, t)
        if math.isfinite(g) != was_finite:
            b, g_b = t, g
            continue
        if g != event.g:
            earlier = event.g
        if _pass(event, s, t, g):
            return True
    # The root may be the edge itself, as that of a square root is.
    g = event.g
    vanishes = 0.0 < abs(g) < EDGE_REACH * (abs(earlier) - abs(g))
    if vanishes and math.isnan(g_b) and g * event.direction <= 0.0:
        mark_root(event, event.t, 0.0, g)
        return True
    return _pass(event, s, b, g_b)


@cold_kernel
def move(event: Event, s: State, t: float, g: float) -> bool:
    """Move the search to a sample; or, and then true, to a root on the way that counts."""
    if math.isfinite(g) != math.isfinite(event.g) and _pass_edge(event, s, t, g):
        return True
    return event.t != t and _pass(event, s, t, g)


@kernel
def _vertex(
    a: float, g_a: float, m: float, g_m: float, b: float, g_b: float
) -> tuple[float, float]:
    """The turning point of the parabola through three points, and its value there."""
    u, v = (a - m) / (b - a), (b - m) / (b - a)
    curvature = (g_b - g_m) / v - (g_a - g_m) / u
    slope = (g_b - g_m) / v - curvature * v
    x = -0.5 * slope / curvature
    return m + x * (b - a), g_m + 0.5 * slope * x


@kernel
def _bottom(
    event: Event, s: State, m: float, g_m: float, b: float, g_b: float
) -> tuple[float, float]:
    """Follow a dip between the event's t and b by parabolas, from a guess, until it crosses."""
    a, g_a = event.t, event.g
    sign = math.copysign(1.0, g_a)
    for _ in range(DIP_ITERATIONS):
        if not g_m * sign > 0.0:
            break
        t, expected = _vertex(a, g_a, m, g_m, b, g_b)
        # Give up once the bottom is clearly short of zero.
        room = min(g_a * sign, g_b * sign) - expected * sign
        if not (min(a, b) < t < max(a, b) and t != m and SHALLOW * abs(room) > expected * sign):
            break
        g = value(event, s, t)
        if g * sign < g_m * sign:
            t, g, m, g_m = m, g_m, t, g
        if (t - m) * s.direction < 0.0:
            a, g_a = t, g
        else:
            b, g_b = t, g
    return m, g_m


@kernel
def quartic_at(g: Doubles, x: float) -> tuple[float, float, float]:
    """The polynomial through the samples at x = 0..4, its slope, and a bound on its error."""
    odd, even, u = g[3] - g[1], g[3] - 2.0 * g[2] + g[1], x - 2.0
    cubic = (g[4] - g[0] - 2.0 * odd) / 12.0
    quartic = (g[4] - 2.0 * g[2] + g[0] - 4.0 * even) / 24.0
    linear, square = 0.5 * odd - cubic, 0.5 * even - quartic
    height = g[2] + u * (linear + u * (square + u * (cubic + u * quartic)))
    slope = linear + u * (2.0 * square + u * (3.0 * cubic + u * 4.0 * quartic))
    return height, slope, QUARTIC_ERROR * abs(quartic) + LOWER_ERROR * (abs(cubic) + abs(square))


@kernel
def _turning_point(g: Doubles, x: float, slope_before: float) -> float:
    """Bisect the last subinterval, which ended at x."""
    width = 1.0 / SUBINTERVALS
    for _ in range(TURN_BISECTIONS):
        width *= 0.5
        if crosses(slope_before, quartic_at(g, x - width)[1]):
            x -= width
    return x


@kernel
def cross_part(event: Event, s: State, g: Doubles, k: int, b: float) -> bool:
    """Move to sample k + 1, at time b, by way of the turning points; true at a root."""
    a, before = event.t, quartic_at(g, k)[1]
    for j in range(1, SUBINTERVALS + 1):
        after = quartic_at(g, k + j / SUBINTERVALS)[1]
        if crosses(before, after):
            x = _turning_point(g, k + j / SUBINTERVALS, before) - k
            t, opening = a + x * (b - a), -math.copysign(1.0, before)  # upward at a minimum
            height, _, error = quartic_at(g, k + x)
            if height * opening < error and min(event.t, b) < t < max(event.t, b):
                g_t = value(event, s, t)
                if event.g * opening > 0.0 and g[k + 1] * opening > 0.0:
                    t, g_t = _bottom(event, s, t, g_t, b, g[k + 1])
                if move(event, s, t, g_t):
                    return True
        before = after
    return move(event, s, b, g[k + 1])
