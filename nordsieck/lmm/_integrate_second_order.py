"""Running a method on q'' = f(q) at a fixed step."""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from ._numbers import as_count
from ._polynomial import X
from ._problem import Grid, as_flat, as_state, given_start, make_grid
from ._second_order import SecondOrderMethod
from ._summed_form import flat_force, loop_and_force

# The run is made in blocks of about this many numbers, which bounds memory and lets Ctrl-C in.
BLOCK_SIZE = 2**16
# About the tightest tolerance that SciPy's Runge–Kutta methods take.
START_TOLERANCE = 3e-14


class SecondOrderTrajectory(NamedTuple):
    """The result of `integrate_second_order`.

    Attributes
    ----------
    t : ndarray, shape (m,)
        The times.
    q, v : ndarray
        The positions and velocities, with time along the last axis.
    """

    t: np.ndarray
    q: np.ndarray
    v: np.ndarray


def _flow(force: Callable, q0: np.ndarray, v0: np.ndarray, h: float, count: int) -> list:
    """Return the positions at h, 2h, ..., count·h, to nearly rounding error."""

    # Counting time in steps gives q − q0 and h·v one unit, so that one tolerance suits both.
    def slope(_: float, state: np.ndarray) -> np.ndarray:
        shift, stride = np.split(state, 2)
        return np.concatenate([stride, h * h * force(q0 + shift)])

    state, positions = np.concatenate([0 * q0, h * v0]), []
    floor = np.finfo(float).eps * (max(abs(q0).max(), abs(slope(0, state)).max()) or 1.0)
    for _ in range(count):
        result = solve_ivp(slope, (0, 1), state, "DOP853", rtol=START_TOLERANCE, atol=floor)
        if not result.success:
            raise RuntimeError(f"the starting values could not be computed: {result.message}")
        state = result.y[:, -1]
        positions.append(q0 + state[: len(q0)])
    return positions


def _first_rows(force: Callable, positions: list[np.ndarray], h: float) -> np.ndarray:
    """Return q, its first and second backward difference quotients p and a, and f."""
    q = np.array(positions)
    p = np.diff(q, axis=0, prepend=q[:1]) / h
    a = np.diff(p, axis=0, prepend=p[:1]) / h
    return np.array([q, p, a, [force(position) for position in q]])


def _velocity_weights(reach: int) -> np.ndarray:
    """Return the weights of p_{n−r+1}, ..., p_{n+r} in the central difference of order 2r."""
    # h·v_n = Σ w_j·(q_{n+j} − q_{n−j}), and each bracket is h times a sum of 2j values of p.
    w = [
        Fraction((-1) ** (j + 1) * math.comb(2 * reach, reach + j), j * math.comb(2 * reach, reach))
        for j in range(1, reach + 1)
    ]
    half = [float(sum(w[j:])) for j in range(reach)]
    return np.array(half[::-1] + half)


def _blocks(
    method: SecondOrderMethod,
    advance: Callable,
    grid: Grid,
    first_rows: np.ndarray,
    reach: int,
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Step to `reach` past the end; yield overlapping blocks of q and p, with their first index."""
    _, kept, size = first_rows.shape
    alpha = np.array((method.rho // (X - 1) ** 2).coef[:-1], dtype=float).astype(first_rows.dtype)
    beta = np.array(method.beta, dtype=float).astype(first_rows.dtype)
    rows = np.empty((4, kept + max(BLOCK_SIZE // size, 1), size), first_rows.dtype)
    rows[:, :kept], lost, offset = first_rows, np.zeros((2, size), first_rows.dtype), -reach
    while True:
        needed = grid.steps + reach + 1 - offset
        last = max(kept, min(needed, rows.shape[1]))
        reached = advance(alpha, beta, grid.h, rows, lost, kept, last)
        if reached < last:
            t = grid.first + (offset + reached) * grid.h
            raise RuntimeError(f"the implicit step to t = {t:g} does not converge; try a smaller h")
        yield offset, rows[0, :last], rows[1, :last]
        if last >= needed:
            return
        rows[:, :kept] = rows[:, last - kept : last]
        offset += last - kept


def _sample(
    blocks: Iterator[tuple[int, np.ndarray, np.ndarray]], indices: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Collect the positions and velocities of the steps `indices`."""
    weights, done, positions, velocities = _velocity_weights(reach), 0, [], []
    for offset, q, p in blocks:
        ready = int(np.searchsorted(indices, offset + len(q) - reach))
        rows, done = indices[done:ready] - offset, ready
        positions.append(q[rows])
        velocities.append(sum(w * p[rows + j] for j, w in enumerate(weights, start=1 - reach)))
    return np.concatenate(positions), np.concatenate(velocities)


def _initial_state(
    force: Callable, args: tuple, q0: ArrayLike, v0: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Return q0 in the user's shape and v0 flat, complex if either of them or the force is."""
    q, v = as_state(q0, "q0"), as_state(v0, "v0")
    value = force(q.copy()[()], *args)
    if np.iscomplexobj(v) or np.iscomplexobj(value):
        q = q.astype(complex)
    if not np.isfinite(as_flat(value, q, "the value of force")).all():
        raise ValueError("force is not finite at q0")
    return q, as_flat(v, q, "v0")


def integrate_second_order(
    method: SecondOrderMethod,
    force: Callable,
    t_span: Sequence[float],
    q0: ArrayLike,
    v0: ArrayLike,
    h: float | None = None,
    *,
    steps: int | None = None,
    start: Any = None,
    every: int = 1,
    args: Sequence[Any] = (),
) -> SecondOrderTrajectory:
    """Solve q'' = force(q) at a fixed step, with compensated summation.

    Velocities are symmetric differences of the method's order p. To form them near the ends, the
    solution is continued for about p/2 steps beyond each end of `t_span`.

    Parameters
    ----------
    method : SecondOrderMethod
        A consistent method. An implicit one is solved by fixed-point iteration.
    force : callable
        ``force(q, *args)``, which takes and returns the shape of `q0`. If it is compiled with
        `numba.njit`, so is the whole loop.
    t_span : pair of float
        The first and last time, in either direction.
    q0, v0 : array_like
        The initial position and velocity: scalars, or arrays of one shape.
    h : float, optional
        The step size, which must divide the span.
    steps : int, optional
        The number of steps, instead of `h`.
    start : sequence or callable, optional
        The k − 1 positions after `q0`, or a function of t that returns them. By default they are
        computed to nearly rounding error.
    every : int, optional
        Keep only every so many steps, and the last. The others take no memory.
    args : tuple, optional
        Further arguments of `force`.

    Returns
    -------
    SecondOrderTrajectory
        The times `t`, positions `q` and velocities `v`.

    Raises
    ------
    RuntimeError
        If the starting values cannot be computed, or an implicit step does not converge.
    """
    if not isinstance(method, SecondOrderMethod):
        raise TypeError(f"method must be a SecondOrderMethod, not {method!r}")
    if not method.is_consistent:
        raise ValueError(f"the method is not consistent with q'' = f(q): {method}")
    grid, args, every = make_grid(t_span, h, steps), tuple(args), as_count(every, "every", 1)
    like, velocity = _initial_state(force, args, q0, v0)
    checked, (loop, loop_force) = flat_force(force, like), loop_and_force(force, like)

    def acceleration(q: np.ndarray) -> np.ndarray:
        return checked(q, args)

    def advance(*state: Any) -> int:
        return loop(loop_force, args, *state)

    position, reach = like.ravel(), (method.order + 1) // 2
    if start is None:
        later = _flow(acceleration, position, velocity, grid.h, method.steps - 1)
    else:
        later = given_start(start, grid, method.steps - 1, like)
    earlier = _flow(acceleration, position, velocity, -grid.h, reach)[::-1]
    first_rows = _first_rows(acceleration, [*earlier, position, *later], grid.h)

    indices = np.append(np.arange(0, grid.steps, every), grid.steps)
    q, v = _sample(_blocks(method, advance, grid, first_rows, reach), indices, reach)
    v[0] = velocity
    shape = (*like.shape, len(indices))
    return SecondOrderTrajectory(grid.times(indices), *(x.T.reshape(shape).copy() for x in (q, v)))
