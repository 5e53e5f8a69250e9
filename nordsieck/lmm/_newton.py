"""Newton's method for the implicit equations of a step."""

import math

import numpy as np

from ._problem import Problem

MAX_ITERATIONS = 60
# A correction this small, relative to each component, ends the iteration.
TOLERANCE = 1e-14
# The Jacobians are renewed when corrections shrink by less than this factor.
SLOW_RATE = 0.1
# Rounding in f can keep TOLERANCE out of reach. The iteration then ends after MAX_STALLS renewals
# that leave corrections below NOISE, relative to the largest component.
NOISE = 1e-9
MAX_STALLS = 3
TINY = np.finfo(float).tiny


class NewtonFailure(Exception):
    """The iteration found no solution."""


def _inverse_iteration_matrix(
    problem: Problem, times: np.ndarray, weights: np.ndarray, stages: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    jacobians = [problem.jacobian(*point) for point in zip(times, stages, slopes, strict=True)]
    coupling = np.einsum("ij,jab->iajb", weights, jacobians).reshape(stages.size, stages.size)
    try:
        return np.linalg.inv(np.eye(stages.size) - coupling)
    except np.linalg.LinAlgError:
        raise NewtonFailure("its matrix is singular") from None


def solve_stages(
    problem: Problem, times: np.ndarray, weights: np.ndarray, known: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """Solve Y_i = known + Σ_j weights_ij·f(times_j, Y_j) to rounding error; return the last Y."""
    stages = np.tile(guess, (len(times), 1))
    inverse, previous, stalls = None, np.zeros(stages.size), 0
    for _ in range(MAX_ITERATIONS):
        slopes = np.array([problem.slope(t, y) for t, y in zip(times, stages, strict=True)])
        if not np.isfinite(slopes).all():
            raise NewtonFailure("fun is not finite")
        residual = (known + weights @ slopes - stages).ravel()
        scale = (abs(stages) + abs(known)).ravel() + TINY / TOLERANCE
        change = None if inverse is None else inverse @ residual
        if change is None or _is_slow(change, previous, scale):
            inverse = _inverse_iteration_matrix(problem, times, weights, stages, slopes)
            change = inverse @ residual
            stalls += abs(change).max() <= NOISE * scale.max()
        if not math.isfinite(abs(change).max()):
            raise NewtonFailure("it diverges")
        stages, previous = stages + change.reshape(stages.shape), change
        if (abs(change) <= TOLERANCE * scale).all() or stalls > MAX_STALLS:
            return stages[-1]
    raise NewtonFailure(f"it does not converge in {MAX_ITERATIONS} iterations")


def _is_slow(change: np.ndarray, previous: np.ndarray, scale: np.ndarray) -> bool:
    size = scale + abs(change) + abs(previous)
    return bool(
        (abs(change) / size).max() > max(SLOW_RATE * (abs(previous) / size).max(), TOLERANCE)
    )
