"""The stepping loop for q'' = f(q): one source, interpreted or compiled to suit f.

With ρ = (ζ − 1)²·ρ̃, the method is run as

    ρ̃(E)·a = σ(E)·f,    p_n = p_{n−1} + h·a_n,    q_n = q_{n−1} + h·p_n.

The double root at 1, which would amplify rounding errors, becomes two plain sums, and both are
compensated.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numba
import numpy as np

from .._native.numba_guard import is_jitted
from ._problem import as_flat

MAX_ITERATIONS = 200
# An implicit step has converged when an iteration moves q by this part of its size.
TOLERANCE = 2 * float(np.finfo(float).eps)
COMPILED_FORCES_KEPT = 32


def _advance(
    force: Callable,
    args: tuple,
    alpha: np.ndarray,
    beta: np.ndarray,
    h: float,
    rows: np.ndarray,
    lost: np.ndarray,
    first: int,
    last: int,
) -> int:
    """Fill rows first to last − 1 of q, p, a and f; return the row reached.

    `alpha` holds ρ̃ without its leading 1, and `lost` what rounding took from the sums q and p.
    """
    q, p, a, f = rows[0], rows[1], rows[2], rows[3]
    past, newest = beta[:-1], beta[-1]
    for n in range(first, last):
        known = past @ f[n - len(past) : n] - alpha @ a[n - len(alpha) : n]
        slope, converged = f[n - 1], False
        # Writing through ufuncs, not by assignment, saves temporaries and much compiling.
        for _ in range(MAX_ITERATIONS):
            np.add(known, newest * slope, a[n])
            kick = h * a[n] + lost[1]
            np.add(p[n - 1], kick, p[n])
            drift = h * p[n] + lost[0]
            np.add(q[n - 1], drift, q[n])
            used, slope = slope, force(q[n], args)
            converged = newest == 0 or (
                abs(h * h * newest) * np.abs(slope - used).max()
                <= TOLERANCE * (np.abs(q[n]) + np.abs(drift)).max()
            )
            if converged:
                break
        if not converged:
            return n
        np.positive(slope, f[n])
        np.subtract(drift, q[n] - q[n - 1], lost[0])
        np.subtract(kick, p[n] - p[n - 1], lost[1])
    return last


@cache
def _compiled_advance() -> Callable:
    return numba.njit(_advance)


@lru_cache(maxsize=COMPILED_FORCES_KEPT)
def _compiled_force(force: Callable, shape: tuple[int, ...], dtype: np.dtype) -> Callable:
    def of_scalar(q: np.ndarray, args: tuple) -> np.ndarray:
        return np.asarray(force(q[0], *args)).astype(dtype).ravel()

    def of_array(q: np.ndarray, args: tuple) -> np.ndarray:
        return np.asarray(force(q.copy().reshape(shape), *args)).astype(dtype).ravel()

    return numba.njit(of_array if shape else of_scalar)


def flat_force(force: Callable, like: np.ndarray) -> Callable:
    """Wrap the user's force as a checked Python function of a flat q and a tuple of arguments."""

    def wrapped(q: np.ndarray, args: tuple) -> np.ndarray:
        return as_flat(force(q.copy().reshape(like.shape)[()], *args), like, "the value of force")

    return wrapped


def loop_and_force(force: Any, like: np.ndarray) -> tuple[Callable, Callable]:
    """Return the loop and the flat force to pass to it, both compiled if `force` is."""
    if is_jitted(force):
        return _compiled_advance(), _compiled_force(force, like.shape, like.dtype)
    return _advance, flat_force(force, like)
