"""How derivatives cross an instant at which y jumps, or its slope does.

Let y⁺ = a(τ, y⁻, p), and let x = (y, p). A change dx before the instant moves τ by ∂τ/∂x·dx, and
leaves  dy⁺ = ∂a/∂x·dx + (∂a/∂y·y'⁻ + ∂a/∂t − y'⁺)·∂τ/∂x·dx.
"""

from typing import Any, NamedTuple

import numpy as np


class Transition(NamedTuple):
    matrix: Any  # ∂a/∂x, and perhaps a column more; None to leave y as it is
    shift: np.ndarray  # the factor in brackets
    delay: np.ndarray  # ∂τ/∂x

    @classmethod
    def of_map(
        cls, partials: Any, before: np.ndarray, after: np.ndarray, delay: np.ndarray
    ) -> "Transition":
        """From the derivatives of a with respect to y, p and t, and the slopes on both sides."""
        along = np.concatenate([before, np.zeros(delay.size - before.size), [1.0]])
        return cls(partials, np.ravel(partials @ along) - after, delay)

    def push(self, blocks: np.ndarray, mixtures: np.ndarray | None) -> None:
        """Sensitivities, in rows. By default, the first are each for one parameter."""
        own = (
            np.eye(len(blocks), self.delay.size - self.shift.size) if mixtures is None else mixtures
        )
        changes = np.hstack([blocks, own, np.zeros((len(blocks), 1))])  # the last is for t
        if self.matrix is not None:
            blocks[:] = (self.matrix @ changes.T).T
        blocks += np.outer(changes[:, :-1] @ self.delay, self.shift)

    def pull(self, gradient: np.ndarray) -> None:
        """The transpose, on the gradient of a loss with respect to x."""
        by_state = gradient[: self.shift.size].copy()
        if self.matrix is not None:
            gradient[: by_state.size] = 0.0
            gradient += (self.matrix.T @ by_state)[:-1]
        gradient += (by_state @ self.shift) * self.delay


def crossing_delay(gradient: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, float]:
    """∂τ/∂x for a root of g, from its gradient in y, p and t; and the rate at which g changes."""
    rate = float(gradient[: slope.size] @ slope + gradient[-1])
    return (-gradient[:-1] / rate if rate else np.zeros(gradient.size - 1)), rate
