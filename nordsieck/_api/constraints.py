"""Consistent starting values for M·y' = f with a singular M.

Let NᵀM = 0 and MV = 0. The constraints are Nᵀf = 0, and y may be moved along V without changing
M·y. The system has index 1 if G = NᵀJV is regular.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .nullspace import equilibrated, regular_factors
from .sparse_backend import colours_of

ROOT_ROUNDOFF = float(np.sqrt(np.finfo(float).eps))
ITERATIONS = 60
HALVINGS = 40
CONVERGED = 1e-4  # an update this small, in tolerances
SINGULAR = 1e-6  # a pivot of G, or its size beside its terms, that differencing cannot tell from 0

HIGHER_INDEX = (
    "At t = {!r} the algebraic equations do not determine the algebraic variables: the system has "
    "an index higher than 1, or no consistent start. Differentiate the constraints to reduce the "
    "index, or give a `y0` nearer to a solution of them."
)
INCONSISTENT = (
    "No consistent start was found at t = {!r}: the algebraic equations have no solution near the "
    "given state, least of all equation {}. Check them, or give a `y0` nearer to a solution."
)


class Unsolvable(Exception):
    pass


class Constraints:
    def __init__(self, mass: Any, left: Any, right: Any, pattern: Any) -> None:
        """``pattern`` is that of J, or None if it is full."""
        self._left, self._right = sparse.csr_array(left.T), sparse.csr_array(right)
        # M + N·Vᵀ is regular, and solves M·x = f for any f that meets the constraints.
        size = abs(mass).max() or 1.0
        self._regular = splu(sparse.csc_matrix(mass + size * left @ right.T))
        k = right.shape[1]
        full = pattern is None
        self._pattern = sparse.coo_array(
            np.ones((k, k)) if full else abs(left.T) @ abs(pattern) @ abs(right)
        )
        self._colours = np.arange(k) if full else colours_of(self._pattern)

    def _matrix(
        self, fun: Callable[..., Any], y: np.ndarray, f: np.ndarray, tolerance: np.ndarray
    ) -> Any:
        """G by differences, with zeros where its terms cancel."""
        least = np.minimum(tolerance, ROOT_ROUNDOFF * max(abs(y).max(), tolerance.max()))
        sizes = np.maximum(
            ROOT_ROUNDOFF * abs(y), np.maximum(least, 1e-4 * ROOT_ROUNDOFF * abs(y).max())
        )
        steps = (abs(self._right).T.multiply(sizes)).max(axis=1).toarray().ravel()
        rows, columns, values = self._pattern.row, self._pattern.col, np.zeros(self._pattern.nnz)
        for colour in range(self._colours.max() + 1):
            chosen = self._colours == colour
            shifted = fun(y + self._right @ (steps * chosen))
            change = self._left @ (shifted - f)
            noise = abs(self._left) @ (SINGULAR * abs(shifted - f) + 1e-15 * abs(f))
            entries = chosen[columns]
            change[abs(change) <= noise] = 0.0
            values[entries] = change[rows[entries]] / steps[columns[entries]]
        return sparse.csr_array((values, (rows, columns)), shape=self._pattern.shape)

    def _correction(self, t: float, matrix: Any) -> Callable[[np.ndarray], np.ndarray]:
        """The map from f to the move along V that cancels Nᵀf, to first order."""
        scaled, rows, columns = equilibrated(matrix)
        factors = regular_factors(scaled, SINGULAR) if np.isfinite(matrix.data).all() else None
        if factors is None:
            raise Unsolvable(HIGHER_INDEX.format(t))
        return lambda f: self._right @ (-columns * factors.solve(rows * (self._left @ f)))

    def settle(
        self, fun: Callable[[float, np.ndarray], np.ndarray], t: float, horizon: float,
        y: np.ndarray, rtol: np.ndarray, atol: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
        """Return a consistent y and its slope, by damped Newton iteration.

        ``horizon`` is the signed time beyond t for which fun may be asked.
        """
        f = fun(t, y)
        for _ in range(ITERATIONS):
            tolerance = rtol * abs(y) + atol
            correction = self._correction(t, self._matrix(lambda x: fun(t, x), y, f, tolerance))
            update = correction(f)
            size = abs(update / tolerance).max()
            if size <= CONVERGED:
                break
            for damping in 0.5 ** np.arange(HALVINGS):
                f_new = fun(t, y + damping * update)
                if abs(correction(f_new) / tolerance).max() < (1 - 0.1 * damping) * size:
                    y, f = y + damping * update, f_new
                    break
            else:
                break
        if not size <= 1.0:
            worst = abs(self._left.T @ (self._left @ f))
            raise Unsolvable(INCONSISTENT.format(t, int(np.argmax(worst))))
        if size <= CONVERGED:
            y = y + update
            f = fun(t, y)
        # The constraints must go on holding, which gives the slope along V.
        slope = self._regular.solve(f)
        speed = max(abs(slope / (abs(y) + atol / rtol)).max(), 1 / abs(horizon))
        dt = np.copysign(
            min(max(ROOT_ROUNDOFF / speed, 64 * np.spacing(abs(t))), abs(horizon)), horizon
        )
        drift = correction(fun(t + dt, y + dt * slope) - f) / dt
        return y, slope + drift if np.isfinite(drift).all() else slope
