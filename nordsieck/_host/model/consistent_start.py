"""Consistent initial conditions for M·y' = f with a singular M.

Let NᵀM = 0 and MV = 0. The constraints are Nᵀf = 0, and y may be moved along V without changing
M·y. The system has index 1 if G = NᵀJV is regular.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._engine.core.state import State
from ..._engine.sensitivity import corrector
from ..._native.loading.loader import build
from ..._native.memory import address_of
from ..._native.vectors import ROOT_ROUNDOFF
from ..callbacks.binding import call_counted, hook
from ..equations.derivatives import Derivatives, Function
from ..equations.mass import Mass
from ..input.shapes import component_name

ITERATIONS = 60
HALVINGS = DOUBLINGS = 40
DECREASE = 0.1  # the part of the expected progress that a damped step must make
SLOW = 0.3  # a full step that leaves this much of the update to do is worth lengthening
CONVERGED = 1e-4  # an update this small, in tolerances
REFINEMENTS = 3  # of a sensitivity, since G is only as good as a difference
TIME_SPACINGS = 64  # the least step in t
EXEMPTING = 1e25  # an atol that can only be meant as infinite

NOT_FINITE = (
    "No consistent start was found at t = {!r}: `fun` is not finite in {} at the given "
    "state. Give the algebraic variables values within its domain."
)
HIGHER_INDEX = (
    "At t = {!r} the algebraic equations do not determine the algebraic variables: the system has "
    "an index higher than 1, or no consistent start. Differentiate the constraints to reduce the "
    "index, or give a `y0` nearer to a solution of them."
)
INCONSISTENT = (
    "No consistent start was found at t = {!r}: the algebraic equations have no solution near the "
    "given state, least of all that of {}. Check them, or give a `y0` nearer to a solution."
)
IMPASSE = (
    "At t = {!r} the algebraic equations cease to determine a solution near the present one: it "
    "has met a fold, or the index has risen above 1. Check the model there, or tighten the "
    "tolerances in case an earlier error led it astray."
)


#: A consistent y, its slope, and what gives the move along V that cancels Nᵀf.
Settled = tuple[np.ndarray, np.ndarray, Function]


class Unsolvable(Exception):
    pass


class ConsistentStart:
    """The engine calls it at the start, and after each stop, jump and action."""

    def __init__(self, state: State, mass: Mass, derivatives: Derivatives) -> None:
        self._state, self._equations, self.failure = state, derivatives.equations, ""
        atol = self._equations.workspace.vector(state.settings.atol)
        if (atol[mass.algebraic[: state.n] > 0] > EXEMPTING).any():
            raise ValueError(
                "An algebraic variable needs a finite `atol`, by which to solve its equation."
            )
        self.algebraic = mass.algebraic[: state.n]
        left, right, held, following = mass.null
        moving = sparse.hstack([right, sparse.eye_array(state.n, format="csc")[:, following]])
        self._left, self._right = sparse.csr_array(left.T), sparse.csr_array(moving)
        self._inverse_at = derivatives.constraint_solver(left, moving, mass.matrix[held] @ moving)
        # M + N·Vᵀ is regular, and solves M·x = f for any f that meets the constraints.
        row_sizes = abs(mass.matrix).max(axis=1).toarray()
        sizes = abs(left).sign().multiply(row_sizes.reshape(-1, 1)).max(axis=0).toarray().ravel()
        sizes[sizes == 0] = 1.0
        bordered = mass.matrix + left @ sparse.diags_array(sizes) @ right.T
        self.regular = splu(sparse.csc_matrix(bordered))
        self._hook = hook(self._make_consistent, state.n)
        state.make_consistent = address_of(self._hook.struct)

    def _make_consistent(self, t: float, y: np.ndarray) -> bool:
        """Put a consistent state into z_0, and its slope into z_1."""
        state, workspace, fun = self._state, self._equations.workspace, self._equations.fun
        calls, rows = fun.count, workspace.rows(state.history.z, 2)
        try:
            *settled, correction = self.settle(t, y)
            rows[:, : state.n] = settled
            if state.sensitivity:
                self._settle_blocks(t, rows, correction)
        except Unsolvable as error:
            is_mid_step = state.history.t == state.control.last_jump
            self.failure = IMPASSE.format(state.reached) if is_mid_step else str(error)
            return False
        finally:
            state.equations.difference_calls += fun.count - calls - 1
        return True

    def settle(self, t: float, y: np.ndarray, is_before: bool = False) -> Settled:
        """``is_before`` says that f must be asked for no later time. Raises `Unsolvable`."""
        state, workspace = self._state, self._equations.workspace
        ahead = state.stops.t if state.stops.t != state.reached else state.t_end
        room = -abs(state.history.t - state.history.t_old) if is_before else 0.0
        room = room or min(0.5 * abs(ahead - t), max(abs(t), 1.0)) * (-1 if is_before else 1)
        tolerances = workspace.vector(state.settings.rtol), workspace.vector(state.settings.atol)
        with np.errstate(all="ignore"):
            return self._solve(t, np.float64(state.direction * room), y.copy(), *tolerances)

    def _settle_blocks(self, t: float, rows: np.ndarray, correction: Function) -> None:
        """A sensitivity meets Nᵀ(J·s + ∂f/∂p) = 0. The first step finds its slope along V."""
        state, (y, slopes) = self._state, rows
        counted = state.equations.difference_calls
        slopes[: state.n], slope = self._fun(t, y[: state.n]), slopes[: state.n].copy()
        blocks, tangents = (row.reshape(state.blocks, -1)[1:, : state.n] for row in rows)
        for _ in range(REFINEMENTS):
            build(corrector.complete_slope).call(address_of(state), t, y, slopes, False)
            blocks += [correction(tangent) for tangent in tangents]
        slopes[: state.n], tangents[:] = slope, self.regular.solve(tangents.T.copy()).T
        state.equations.difference_calls = counted

    def _name(self, k: np.intp) -> str:
        return component_name(int(k), self._equations.signature.state_shape)

    def _fun(self, t: float, y: np.ndarray) -> np.ndarray:
        return call_counted(self._equations.fun, float(t), y)[: y.size]

    def _move(self, inverse: Function, f: np.ndarray) -> np.ndarray:
        """Along V, to cancel Nᵀf to first order."""
        return -(self._right @ inverse(self._left @ f))

    def _solve(
        self, t: float, horizon: float, y: np.ndarray, rtol: np.ndarray, atol: np.ndarray
    ) -> Settled:
        """By damped Newton iteration.

        ``horizon`` is the signed time beyond t for which fun may be asked.
        """
        now, f = partial(self._fun, t), self._fun(t, y)
        if not np.isfinite(f).all():
            raise Unsolvable(NOT_FINITE.format(t, self._name(np.argmin(np.isfinite(f)))))
        for _ in range(ITERATIONS):
            tolerance = rtol * abs(y) + atol
            inverse, is_regular = self._inverse_at(now, y, f, tolerance)
            correction = partial(self._move, inverse)
            update = correction(f)
            size = abs(update / tolerance).max()
            if size <= CONVERGED or not (
                found := _line_search(now, correction, y, update, tolerance)
            ):
                break
            y, f = found
        if not is_regular:  # which says nothing about the index until the iteration has ended
            raise Unsolvable(HIGHER_INDEX.format(t))
        if not size <= 1.0:
            worst = abs(self._left.T @ (self._left @ f))
            raise Unsolvable(INCONSISTENT.format(t, self._name(np.argmax(worst))))
        if size <= CONVERGED:
            y = y + update
            f = now(y)
        # The constraints must go on holding, which gives the slope along V.
        slope = self.regular.solve(f)
        speed = max(abs(slope / (abs(y) + atol / rtol)).max(), 1 / abs(horizon))
        dt = np.copysign(
            min(max(ROOT_ROUNDOFF / speed, TIME_SPACINGS * np.spacing(abs(t))), abs(horizon)),
            horizon,
        )
        drift = correction(self._fun(t + dt, y + dt * slope) - f) / dt
        return y, slope + drift if np.isfinite(drift).all() else slope, correction


def _line_search(
    fun: Function, correction: Function, y: np.ndarray, update: np.ndarray, tolerance: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """A better y along the update, and its f; judged by the update that would come next."""

    def attempt(length: float) -> tuple[np.ndarray, np.ndarray]:
        f = fun(y + length * update)
        return f, correction(f) / tolerance

    scaled = update / tolerance
    worst = np.argmax(abs(scaled))
    for length in 0.5 ** np.arange(HALVINGS):
        f, left = attempt(length)
        if abs(left).max() < (1 - DECREASE * length) * abs(scaled[worst]):
            break
    else:
        return None
    # From far up an exponential, Newton's method comes down by only one e-folding a step.
    if length == 1 and left[worst] / scaled[worst] > SLOW:
        for _ in range(DOUBLINGS):
            f_further, further = attempt(2 * length)
            if not (abs(further).max() < abs(left).max() and further[worst] / scaled[worst] > 0):
                break
            length, f, left = 2 * length, f_further, further
    return y + length * update, f
