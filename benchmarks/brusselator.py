"""The Brusselator with diffusion on grids of any size, with u and v interleaved.

The coupling between neighbours is given, and the initial state repeats. So a larger grid is more
of the same problem, no stiffer and no smoother.
"""

from typing import Any

import numba
import numpy as np
from scipy import sparse

WAVELENGTH = 56  # cells


@numba.njit(inline="always")
def _react(y: np.ndarray, dy: np.ndarray, k: int) -> None:
    u, v = y[k], y[k + 1]
    dy[k] += 1.0 + u * u * v - 4.4 * u
    dy[k + 1] += 3.4 * u - u * u * v


@numba.njit
def on_line(t: float, y: np.ndarray, dy: np.ndarray, coupling: float) -> None:
    """Nothing flows through the ends. The Jacobian has two diagonals on each side."""
    n = y.size
    for k in range(n):
        left, right = y[k - 2 if k >= 2 else k], y[k + 2 if k + 2 < n else k]
        dy[k] = coupling * (left - 2.0 * y[k] + right)
    for k in range(0, n, 2):
        _react(y, dy, k)


@numba.njit
def on_torus(y: np.ndarray, side: int, coupling: float) -> np.ndarray:
    dy, row = np.empty(y.size), 2 * side
    for i in range(side):
        here, above, below = i * row, (i - 1) % side * row, (i + 1) % side * row
        for j in range(row):
            left, right = j - 2 if j >= 2 else j - 2 + row, j + 2 if j + 2 < row else j + 2 - row
            around = y[above + j] + y[below + j] + y[here + left] + y[here + right]
            dy[here + j] = coupling * (around - 4.0 * y[here + j])
    for k in range(0, y.size, 2):
        _react(y, dy, k)
    return dy


def _wave(cells: int) -> np.ndarray:
    return np.cos(2.0 * np.pi * (np.arange(cells) + 0.5) / WAVELENGTH)


def line_state(n: int) -> np.ndarray:
    wave = _wave(n // 2)
    return np.column_stack([1.0 + 0.5 * wave, 3.0 - wave]).ravel()


def torus_state(side: int) -> np.ndarray:
    across, down = np.meshgrid(_wave(side), _wave(side))
    return np.stack([1.0 + 0.5 * across, 3.0 - down], axis=-1).ravel()


def torus_sparsity(side: int) -> Any:
    ring = sparse.diags([1.0] * 4, [1 - side, -1, 1, side - 1], shape=(side, side))
    diffusion = sparse.kron(sparse.kronsum(ring, ring), sparse.identity(2), format="csc")
    return diffusion + sparse.kron(sparse.identity(side * side), np.ones((2, 2)), format="csc")
