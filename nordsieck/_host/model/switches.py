"""What a jump in f does to the derivatives."""

from collections.abc import Iterator

import numpy as np

from ..._graph.core.linearisation import Variables
from ..callbacks.captured_binding import CapturedBinding
from ..equations.partials import run_program
from .slopes import Slopes
from .transitions import Transition, crossing_delay

NUDGE = 1e-4  # relative, of the parameters and of y
VISIBLE = 1e-6  # a jump in a component of f, beside the size of its terms; less may be rounding
HALTED, HALVINGS = 0.1, 40  # the part of a speed, or of a jump, that counts as none
TOGETHER = 1e-9  # a relative difference between delays
RESTING = 1e-6  # of the rate at which a surface was reached: a slower return does not count

Point = tuple[float, np.ndarray]


class NoDerivative(Exception):
    """Its argument says why, as the end of a sentence."""


SLIDING = "`fun` switches, and drives y back to the switch from both sides"
GRAZING = "y only touches a switch of `fun`"
ALGEBRAIC = "`fun` switches on an algebraic variable, or in two ways at once in a system with them"
NOT_DERIVED = (
    "`fun` switches, and has no derivative that the capture can take: it is too large, or calls "
    "one of the rarer functions of `scipy.special`"
)
UNSEEN = (
    "`fun` jumps at a time that depends on y or on the parameters, by a switch that was not "
    "captured. Write it with `if` and use `jit=True`; or use `jumps`, or an event's `action`"
)


def captured_switches(
    binding: CapturedBinding,
    slopes: Slopes,
    before: Point,
    after: Point,
    variables: Variables,
    lowest: np.ndarray,
) -> Iterator[Transition]:
    """For the switches that change by themselves. Those that could part are let go in turn.

    ``lowest`` is the state that tells which components rest on their bounds.
    """
    held = binding.capture.held(variables) if binding.capture else None
    if held is None:
        raise NoDerivative(NOT_DERIVED)
    n, matrix, given = variables.n, held.arguments, np.full(held.switches, np.nan)

    def run(point: Point, given: np.ndarray) -> list[np.ndarray]:
        inputs = np.concatenate([slopes.feasible(point[1]), given])
        return np.split(run_program(binding, matrix.program, point[0], inputs), [n, n + len(given)])

    f, old, entries = run(before, given)
    changed = np.flatnonzero(abs(run(after, old)[1] - old) > 0.0)
    gradients = [
        np.bincount(matrix.columns[is_own], entries[is_own], variables.columns)
        for is_own in (matrix.rows == k for k in changed)
    ]
    if slopes.start:
        yield from _with_constraints(slopes, before, after, gradients, lowest)
        return
    arriving = slope = slopes.from_fun(f, lowest)
    given[changed] = old[changed]
    for group in _by_delay([crossing_delay(gradient, arriving)[0] for gradient in gradients]):
        given[changed[group]], gradient = np.nan, gradients[group[0]]
        earlier, slope = slope, slopes.from_fun(run(after, given)[0], lowest)
        if gradient[:-1].any() and (earlier != slope).any():
            yield _transition(gradient, arriving, earlier - slope)


def _by_delay(delays: list[np.ndarray]) -> list[list[int]]:
    """The indices of those that are equal, and so stay together under any change."""
    groups: list[list[int]] = []
    for k, delay in enumerate(delays):
        same = [group for group in groups if np.allclose(delays[group[0]], delay, TOGETHER, 0.0)]
        if same:
            same[0].append(k)
        else:
            groups.append([k])
    return groups


def _transition(gradient: np.ndarray, arriving: np.ndarray, shift: np.ndarray) -> Transition:
    delay, rate = crossing_delay(gradient, arriving)
    if not rate:
        raise NoDerivative(GRAZING)
    if crossing_delay(gradient, arriving - shift)[1] / rate < -RESTING:
        raise NoDerivative(SLIDING)
    return Transition(None, shift, delay)


def _with_constraints(
    slopes: Slopes, before: Point, after: Point, gradients: list[np.ndarray], lowest: np.ndarray
) -> Iterator[Transition]:
    """The algebraic variables follow all the switches at once."""
    assert slopes.start
    if not any(gradient[:-1].any() for gradient in gradients):
        return
    arriving = slopes.resting(slopes.at(*before, is_before=True), lowest)
    delays = [crossing_delay(gradient, arriving)[0] for gradient in gradients]
    is_algebraic = any(g[: arriving.size] @ slopes.start.algebraic for g in map(abs, gradients))
    if is_algebraic or len(_by_delay(delays)) > 1:
        raise NoDerivative(ALGEBRAIC)
    yield _transition(gradients[0], arriving, arriving - slopes.resting(slopes.at(*after), lowest))


def _is_steep_in_y(slopes: Slopes, before: Point, far: np.ndarray, k: int) -> bool:
    """Whether component k of f changes on the way to that state, but without a jump."""
    t, near = before
    f_near, f_far = slopes.fun(t, near)[k], slopes.fun(t, far)[k]
    whole = abs(f_far - f_near)
    for _ in range(HALVINGS):
        middle = 0.5 * (near + far)
        f = slopes.fun(t, middle)[k]
        if abs(f - f_near) > abs(f_far - f):
            far, f_far = middle, f
        else:
            near, f_near = middle, f
    return bool(abs(f_far - f_near) < HALTED * whole and whole > HALTED * abs(f_near))


def _slopes_on(slopes: Slopes, before: Point, after: Point, jump: np.ndarray) -> np.ndarray:
    """Where f changes as much just outside these states as between them: a kink, and no jump."""
    way = after[1] - before[1]
    sides = (before, -way), (after, way)
    changes = sum(abs(slopes.fun(t, y + move) - slopes.fun(t, y)) for (t, y), move in sides)
    return changes >= 0.5 * jump


def check_hidden_switch(
    slopes: Slopes, before: Point, after: Point, parameters: np.ndarray
) -> None:
    """A jump does no harm if it lies between the same two times, whatever y and p are."""
    f_before, f_after = slopes.fun(*before), slopes.fun(*after)
    jump, nominal = abs(f_after - f_before), parameters.copy()
    nearby = before[1] * (1.0 + NUDGE * np.sin(np.arange(1.0, jump.size + 1)))
    terms = np.nan_to_num(abs(slopes.fun(before[0], nearby) - f_before)) / NUDGE
    half = 0.5 * jump * (jump > VISIBLE * (abs(f_before) + abs(f_after) + terms))
    half[_slopes_on(slopes, before, after, jump)] = 0.0
    is_halted = (abs(f_before) > half) & (f_before * f_after <= HALTED * f_before**2) & (half > 0)
    if is_halted.any() and _is_steep_in_y(
        slopes, before, after[1], int(np.argmax(is_halted * half))
    ):
        return  # y stays within such a change, where J accounts for it
    nudges = NUDGE * np.where(nominal, nominal, 1.0) * (1.5 + np.sin(np.arange(nominal.size)))
    try:
        for moves in (0.0 * nudges, nudges) if half.any() else ():
            parameters[:] = nominal + moves
            if (abs(slopes.fun(after[0], before[1]) - slopes.fun(*before)) < half).any():
                raise NoDerivative(UNSEEN)
    finally:
        parameters[:] = nominal
