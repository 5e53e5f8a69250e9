"""Telling the algebraic from the differential, with the factors of A = M − γJ for a very short γ.

P = A⁻¹M multiplies a differential mode by 1/(1 − γλ), which is nearly 1, and a vector with M·v = 0
by zero. So if the index is 1, P is nearly a projector, and I − P picks out the algebraic part.
"""

import math

from ..._equations.interface import Review, set_slope, times_mass
from ..._native.datatypes import Packs, Table
from ..._native.kernels import cold_kernel, entry_point, kernel
from ..._native.simd import ZERO, magnitude
from ..._native.vectors import all_finite, copy, inner, irregular, largest_term
from ..core.higher_index import scale_weights
from ..core.state import State
from ..core.weights import plain_weight
from ..methods.jacobian import factor_for, renew_jacobian, solve, solve_again
from .finder import Iterate, Obstacle, StartFinder, copy_point, evaluate, set_residual, time_span

SHORT = 1e-5  # γλ for the quickest mode. It is far above rounding, and its cube is not
FIRST_SCALE = 1e-9  # of the span: the h for differences in y', before any time scale is known
DIFFERENCE_SCALE = 1e3  # the same afterwards, in γ
PROJECTING = 0.01  # ‖P²v − Pv‖/‖Pv‖, below which P counts as a projector
MAGNIFYING = 100.0  # ‖Pv‖/‖v‖, which no rounding explains
RESCALING, RESCALINGS = 1e3, 5  # of γ
# In tolerances, the answer of y to a change of one tolerance in the equations.
ILL_CONDITIONED, HOPELESS = 1e5, 1e13
LENGTHENING, RESPONSIVE = 100.0, 0.1  # of the moves that test that; the least part to be taken back
BESIDE_LARGEST = 1e-3  # the size that a component of zero is taken to have
ALGEBRAIC = 1e-3  # the part of a component that I − P must keep
# Where J is singular at a guess, as that of z³ is at zero, it is taken further off instead; and by
# wider differences, in case it was lost in rounding.
DISTANCES, WIDENINGS = Table([0.0, 1e-3, 1.0]), Table([1.0, 1e3, 1e3])
ATTEMPTS = len(DISTANCES.values)
GENERIC = 0.03  # the distance at which the index is measured
INDEX_PROBES = 4  # since a response to one may cancel


@cold_kernel
def set_weights(finder: StartFinder, s: State) -> None:
    for i in range(s.block_packs):
        s.history.weights[i] = plain_weight(s, i, finder.now.y[i])
    y, weights, largest = finder.now.y.scalars, s.history.weights.scalars, 0.0
    for k in range(s.n):  # an infinite atol exempts a component only from the error test
        weights[k], largest = max(weights[k], 1.0 / (1.0 + abs(y[k]))), max(largest, abs(y[k]))
    for k in range(s.n):
        least = BESIDE_LARGEST * s.settings.rtol.scalars[k] * largest if y[k] == 0.0 else 0.0
        size = (0.7 + 0.25 * irregular(k)) * max(1.0 / weights[k], least)
        finder.nudge.scalars[k] = math.copysign(size, y[k] + 0.0)  # domains end at zero
    if not finder.holds:
        scale_weights(s, finder.gamma)


@cold_kernel
def split(finder: StartFinder, s: State, point: Iterate) -> None:
    """Newton's update for the residual: with x = A⁻¹r, y' takes Px, and y takes γ(I − P)²x."""
    x, image = point.move, finder.image
    solve(s, finder.residual, x)
    solve_again(s, x, point.turn)
    for i in range(s.block_packs):
        x[i] = finder.gamma * (x[i] - point.turn[i])
    solve_again(s, x, image)
    for i in range(s.block_packs):
        x[i] -= image[i]


@cold_kernel
def linearise(finder: StartFinder, s: State, point: Iterate, widening: float) -> bool:
    """A matrix-free solver goes on reading this point."""
    equations = s.equations
    at = equations.point
    at.t, at.y, at.f, at.widening = finder.t, point.y, point.f, widening
    at.h = s.trial.h = DIFFERENCE_SCALE * finder.gamma if finder.holds else finder.gamma
    if equations.implicit:
        set_slope(equations, point.slope, 1.0)
    if not all_finite(point.f, s.block_packs):
        return False
    return renew_jacobian(s) or equations.review == Review.PATTERN_IS_SHORT


@kernel
def _quickest_rate(finder: StartFinder, s: State, point: Iterate) -> float:
    """Of the rows with mass: how fast f changes with y there, or y with t."""
    nudged, rate = finder.next, 0.0
    for i in range(s.block_packs):
        nudged.y[i], nudged.slope[i] = point.y[i] + finder.nudge[i], point.slope[i]
    evaluate(finder, s, nudged)
    for i in range(s.block_packs):
        finder.nudged[i] = magnitude(nudged.f[i] - point.f[i])
    set_residual(finder, s, point.f, point.slope)
    inertia = times_mass(s.equations, finder.nudge).scalars
    for k in range(s.n):
        motion = s.settings.rtol.scalars[k] * abs(finder.residual.scalars[k])
        own = (finder.nudged.scalars[k] + motion) / abs(inertia[k])
        if rate < own < math.inf:
            rate = own
    return rate if rate > 0.0 else 1.0 / time_span(finder)


@kernel
def _test_projector(finder: StartFinder, s: State) -> tuple[bool, bool]:
    """Whether P is one, and whether it magnifies. Note the components that it changes."""
    once, twice, size, defect = finder.image, finder.residual, 0.0, 0.0
    solve_again(s, finder.nudge, once)
    solve_again(s, once, twice)
    for k in range(s.n):
        first, second = (once.scalars[k], twice.scalars[k])
        scale = 1.0 / finder.nudge.scalars[k]
        s.history.algebraic.scalars[k] = abs(first * scale - 1.0) > ALGEBRAIC
        size, defect = max(size, abs(first * scale)), max(defect, abs((second - first) * scale))
    return defect <= PROJECTING * size, size > MAGNIFYING


@kernel
def _choose_gamma(finder: StartFinder, s: State, point: Iterate) -> bool:
    """A mode that is far quicker than any row looks like a higher index, until γ is short for it.

    If instead rounding has lost γJ beside a singular M, γ must be longer.
    """
    gamma, change = s.direction * SHORT / _quickest_rate(finder, s, point), 0.0
    if s.is_matrix_free and s.equations.implicit:  # whose products with M move y' by 1/h
        s.equations.point.h = s.direction * min(DIFFERENCE_SCALE * abs(gamma), time_span(finder))
        gamma = s.direction * SHORT / _quickest_rate(finder, s, point)
    for _ in range(RESCALINGS + 1):
        is_projector = magnifies = False
        if factor_for(s, gamma):
            is_projector, magnifies = _test_projector(finder, s)
            if is_projector or s.higher_index:
                finder.gamma = gamma
                return True
        if change == 0.0:
            change = 1.0 / RESCALING if magnifies else RESCALING
        gamma *= change
    return False


@cold_kernel
def _set_disturbance(finder: StartFinder, s: State, gamma: float, probe: int, out: Packs) -> None:
    """A change in each row of f, of the size that a tolerance in y makes."""
    inertia = times_mass(s.equations, finder.nudge).scalars
    for k in range(s.n):
        size = finder.nudged.scalars[k] + abs(inertia[k] * SHORT / gamma)
        out.scalars[k] = size * irregular(probe * s.n + k)


@kernel
def _response(finder: StartFinder, s: State, way: Packs, length: float) -> float:
    """The part of a move that the iteration would take back, by a central difference."""
    point, moved, weights = finder.linearised, finder.next, s.history.weights
    for sign in -1.0, 1.0:
        copy(moved.f, finder.residual, s.block_packs)
        for i in range(s.block_packs):
            moved.y[i], moved.slope[i] = point.y[i] + (sign * length) * way[i], point.slope[i]
        evaluate(finder, s, moved)
    for i in range(s.block_packs):
        finder.residual[i] = (finder.residual[i] - moved.f[i]) * (0.5 / length)
    split(finder, s, moved)
    packs = s.block_packs
    return inner(moved.move, way, weights, packs) / inner(way, way, weights, packs)


@cold_kernel
def _amplification(finder: StartFinder, s: State) -> float:
    """The tolerances by which y answers such a change. The answer is the point's move.

    Poor tolerances alone can make it large, so it is then measured again with the answer as the
    nudge. That leaves only what is due to cancellation.
    """
    point, apart, weights = finder.linearised, finder.next, s.history.weights
    _set_disturbance(finder, s, finder.gamma, 1, finder.residual)
    split(finder, s, point)
    size = largest_term(point.move, weights, s.n)
    if not size > ILL_CONDITIONED:
        return size
    copy_point(s, point, apart)
    for k in range(s.n):
        share = math.copysign((0.7 + 0.25 * irregular(k)) / size, finder.nudge.scalars[k])
        apart.y.scalars[k] += share * abs(point.move.scalars[k])
    evaluate(finder, s, apart)
    for k in range(s.n):
        change = abs(apart.f.scalars[k] - point.f.scalars[k])
        finder.residual.scalars[k] = change * irregular(s.n + k)
    split(finder, s, apart)
    return min(size, largest_term(apart.move, weights, s.n))


@cold_kernel
def is_determined(finder: StartFinder, s: State) -> bool:
    """Errors in J can make singular constraints look merely ill-conditioned. But f can tell.

    Those of wide differences can even make them look sound.
    """
    if not _amplification(finder, s) > (ILL_CONDITIONED if finder.is_jacobian_near else 1.0):
        return True
    point, longest = finder.linearised, math.inf
    length = LENGTHENING / largest_term(point.move, s.history.weights, s.n)
    for k in range(s.n):  # a shorter move would be lost in the rounding of f
        length = max(length, 1.0 / (HOPELESS * s.settings.rtol.scalars[k]))
        longest = min(longest, max(abs(point.y.scalars[k]), 1.0) / abs(point.move.scalars[k]))
    while length < LENGTHENING * longest:
        if not _response(finder, s, point.move, min(length, longest)) < RESPONSIVE:
            return True
        length *= LENGTHENING
    return False


@kernel
def _is_usable(finder: StartFinder, s: State, is_solution: bool) -> bool:
    """On the way to a solution, factors will do unless they have no digit left."""
    if not _choose_gamma(finder, s, finder.linearised):
        return False
    if is_solution:
        return is_determined(finder, s)
    return bool(s.higher_index) or _amplification(finder, s) < HOPELESS


@cold_kernel
def _stand_off(finder: StartFinder, s: State, distance: float) -> None:
    """Put the point for J this far from the iterate, as a part of each component or of 1."""
    now, point = finder.now, finder.linearised
    copy_point(s, now, point)
    if distance > 0.0:
        for k in range(s.n):
            share = math.copysign(distance * (0.7 + 0.25 * irregular(k)), finder.nudge.scalars[k])
            point.y.scalars[k] += share * max(abs(now.y.scalars[k]), 1.0)
            point.slope.scalars[k] += share * max(abs(now.slope.scalars[k]), 1.0)
        evaluate(finder, s, point)


@cold_kernel
def _find_usable_factors(finder: StartFinder, s: State, is_solution: bool) -> bool:
    finder.obstacle = Obstacle.SINGULAR if finder.first_attempt else Obstacle.NO_JACOBIAN
    for attempt in range(finder.first_attempt, ATTEMPTS):
        _stand_off(finder, s, DISTANCES[attempt])
        finder.is_jacobian_near = attempt == 0
        is_finite = linearise(finder, s, finder.linearised, WIDENINGS[attempt])
        if is_finite:
            finder.obstacle = Obstacle.SINGULAR
            if _is_usable(finder, s, is_solution):
                return True
    return False


@cold_kernel
def set_up(finder: StartFinder, s: State, is_solution: bool) -> bool:
    """Form J at the iterate, and factor A."""
    set_weights(finder, s)
    if not finder.holds:
        _stand_off(finder, s, 0.0)
        return linearise(finder, s, finder.linearised, 1.0) and factor_for(s, finder.gamma)
    is_usable = _find_usable_factors(finder, s, is_solution)
    if not is_usable and s.linear.keeps_pivots:  # which may leave P too few digits
        s.linear.needs_best_pivots = True
        is_usable = _find_usable_factors(finder, s, is_solution)
        s.linear.needs_best_pivots = False
    return is_usable


@kernel
def forget_gamma(finder: StartFinder, s: State) -> None:
    finder.gamma = s.direction * min(time_span(finder), 1.0) * (FIRST_SCALE / DIFFERENCE_SCALE)


@entry_point
def measure_growth(finder: StartFinder, s: State, ratio: float, growth: Packs) -> bool:
    """By how much the response of each variable to a change in f grows as γ falls by this ratio.

    That is ratio^index. J is taken off the iterate, where no coupling vanishes by chance.
    """
    point, source, before = finder.linearised, finder.now.move, finder.now.turn
    _stand_off(finder, s, GENERIC)
    if not linearise(finder, s, point, 1.0):
        return False
    gamma = s.direction * SHORT / _quickest_rate(finder, s, point)
    for turn in range(2):
        if not factor_for(s, gamma * ratio ** (2 - turn)):
            return False
        for i in range(s.block_packs):
            before[i], growth[i] = growth[i], ZERO
        for probe in range(1, INDEX_PROBES + 1):
            _set_disturbance(finder, s, gamma, probe * probe, source)
            solve(s, source, finder.image)
            for i in range(s.block_packs):
                growth[i] += magnitude(finder.image[i])
    for k in range(s.n):
        growth.scalars[k] /= before.scalars[k]
    return True
