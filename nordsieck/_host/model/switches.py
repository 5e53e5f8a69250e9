"""What a jump in f does to the derivatives."""

from collections.abc import Iterator

import numpy as np

from ..._graph.core.linearisation import Variables
from ..callbacks.captured_binding import CapturedBinding
from ..equations.partials import run_program
from .slopes import Slopes
from .transitions import Transition, crossing_delay

NUDGE = 1e-7  # relative, of the parameters
VISIBLE = 1e-5  # a jump in a component of f, beside its size
RESTING = 1e-6  # of the rate at which a surface was reached: a slower return does not count

Point = tuple[float, np.ndarray]


class NoDerivative(Exception):
    """Its argument says why, as the end of a sentence."""


SLIDING = "`fun` switches, and drives y back to the switch from both sides"
GRAZING = "y only touches a switch of `fun`"
ALGEBRAIC = "`fun` switches on an algebraic variable, or in two ways at once in a system with them"
TOO_LARGE = "`fun` switches, and has no derivative that the capture can take"
UNSEEN = (
    "`fun` jumps at a time that depends on y or on the parameters, and was not captured. Use "
    "`jit=True`, or make the change with `jumps` or an event's `action`"
)


def captured_switches(
    binding: CapturedBinding, slopes: Slopes, before: Point, after: Point, variables: Variables
) -> Iterator[Transition]:
    """One for each switch that changes by itself. They are let go one after another."""
    held = binding.capture.held(variables) if binding.capture else None
    if held is None:
        raise NoDerivative(TOO_LARGE)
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
    arriving = slope = slopes.from_fun(f, before[1])
    if slopes.start:
        yield from _with_constraints(slopes, arriving, before, after, gradients)
        return
    given[changed] = old[changed]
    for k, gradient in zip(changed, gradients, strict=True):
        given[k] = np.nan
        earlier, slope = slope, slopes.from_fun(run(after, given)[0], after[1])
        if gradient[:-1].any() and (earlier != slope).any():
            yield _transition(gradient, arriving, earlier - slope)


def _transition(gradient: np.ndarray, arriving: np.ndarray, shift: np.ndarray) -> Transition:
    delay, rate = crossing_delay(gradient, arriving)
    if not rate:
        raise NoDerivative(GRAZING)
    if crossing_delay(gradient, arriving - shift)[1] / rate < -RESTING:
        raise NoDerivative(SLIDING)
    return Transition(None, shift, delay)


def _with_constraints(
    slopes: Slopes, arriving: np.ndarray, before: Point, after: Point, gradients: list[np.ndarray]
) -> Iterator[Transition]:
    """The algebraic variables follow all the switches at once."""
    assert slopes.start
    delays = [crossing_delay(gradient, arriving)[0] for gradient in gradients]
    if not any(gradient[:-1].any() for gradient in gradients):
        return
    is_algebraic = any(g[: arriving.size] @ slopes.start.algebraic for g in map(abs, gradients))
    if is_algebraic or not np.allclose(delays, delays[0], 1e-9, 0.0):
        raise NoDerivative(ALGEBRAIC)
    t, y = after
    y = slopes.start.settle(t, y)[0] if np.array_equal(y, before[1]) else y
    yield _transition(gradients[0], arriving, arriving - slopes.from_fun(slopes.fun(t, y), y))


def check_opaque_switch(
    slopes: Slopes, before: Point, after: Point, parameters: np.ndarray
) -> None:
    """A jump in an f without a graph does no harm if it is at a fixed time."""
    f_before, f_after = slopes.fun(*before), slopes.fun(*after)
    jump = abs(f_after - f_before)
    half = np.where(jump > VISIBLE * (abs(f_before) + abs(f_after)), 0.5 * jump, np.inf)

    def has_moved() -> bool:
        """Each time is given the other side's y."""
        changes = (
            slopes.fun(before[0], after[1]) - f_before,
            slopes.fun(after[0], before[1]) - f_after,
        )
        return bool((np.abs(changes) > half).any())

    if np.isinf(half).all():
        return
    nominal = parameters.copy()
    nudges = NUDGE * np.where(nominal, nominal, 1.0) * (1.5 + np.sin(np.arange(nominal.size)))
    try:
        for sign in 0.0, 1.0, -1.0:
            parameters[:] = nominal + sign * nudges * ((nominal != 0.0) | (sign > 0.0))
            if has_moved():
                raise NoDerivative(UNSEEN)
    finally:
        parameters[:] = nominal
