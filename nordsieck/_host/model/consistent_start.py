"""The Python half of consistent initial conditions: their memory, and why none were found."""

from collections.abc import Set
from itertools import groupby
from typing import Any, cast

import numpy as np

from ..._engine.consistent import start
from ..._engine.consistent.finder import Obstacle, StartFinder
from ..._engine.consistent.pencil import measure_growth
from ..._engine.core.codes import Status
from ..._engine.core.higher_index import HIGHEST_INDEX
from ..._engine.core.state import HigherIndex, State
from ..._engine.methods.jacobian import forget_jacobian
from ..._native.loading.loader import build
from ..._native.memory import address_of, aligned_zeros
from ..callbacks.captured_binding import CapturedBinding
from ..equations.description import Description
from ..input.combinations import RESIDUAL, VARYING_MASS, named
from ..input.shapes import component_name

EXEMPTING = 1e25  # an atol that can only be meant as infinite
RATIO = 16.0  # of the two γ by which an index is measured
LONGEST_LIST = 30  # of indices in a message; beyond, they are given in runs
MOST_RUNS = 12
_DOUBTS_ON_INDEX = Status.INCONSISTENT, Status.STEP_TOO_SMALL, Status.STALLED

NO_START = "No consistent start was found at t = {!r}: "
NOT_FINITE = NO_START + "{} is not finite in {} at the given state. Check its domain, and {}."
LEAVES_DOMAIN = "At t = {!r}, {} ceases to be finite in {}. Check its domain."
NO_JACOBIAN = NO_START + "{} is not finite at or near the given state."
UNDETERMINED = (
    "At t = {!r} the equations do not determine all the variables. Check for an equation that is "
    "given twice, or for an index higher than {}; or give {} nearer to a solution."
)
HIGHER_INDEX = "At t = {!r} the system has an index higher than {}: it seems to have {}. {}"
REDUCE = "Differentiate the constraints until the index is 3 or less."
INCONSISTENT = NO_START + (
    "the equations have no solution near the given state, least of all for {}. Check them{}, or "
    "give {} nearer to a solution."
)
IMPASSE = (
    "At t = {!r} no step, however short, finds a solution of the equations near the present one. "
    "There may be none, as at a fold or where the index rises: check the model there. Or the "
    "iteration has missed it: tighten the tolerances{}."
)
WITH_GMRES = (
    " Or GMRES is the cause: give it a better `preconditioner`, or use a direct solver, which can "
    "also tell the index."
)
AT_BOUND = " Or the solution needs a value that `nonnegative` forbids."
DOUBT_ON_JAC = ", and check `jac`"
DOUBT_ON_DIFFERENCES = (
    ", or give `jac` or `jit=True`, since differences can fail at a kink and in single precision"
)
OUTSIDE_PATTERN = " Check too that the bands or `jac_sparsity` cover all that depends on y'."


class Unsolvable(Exception):
    pass


class ConsistentStart:
    def __init__(self, state: State, equations: Description, features: Set[str]) -> None:
        self._features = features
        self._state, self._equations, self._vector = state, equations, equations.workspace.vector
        atol = self._vector(state.settings.atol)
        if equations.mass and (atol[equations.mass.is_massless] > EXEMPTING).any():
            raise ValueError(
                "An algebraic variable needs a finite `atol`, by which to solve its equation."
            )
        self._finder = StartFinder(find=build(start.find).address)
        equations.workspace.provide(self._finder)
        state.start_finder = address_of(self._finder)
        self.algebraic = self._vector(state.history.algebraic)

    def settle(self, t: float, y: np.ndarray, is_before: bool = False) -> tuple[np.ndarray, ...]:
        """A consistent y and its slope. ``is_before`` says that f may be asked for no later time.

        Raises `Unsolvable`.
        """
        state, finder = self._state, self._finder
        ahead = state.stops.t if state.stops.t != state.reached else state.t_end
        behind = (state.history.t_old - state.history.t) or (t - ahead)
        finder.t, finder.room = t, behind if is_before else ahead - t
        self._vector(finder.now.y)[:], self._vector(finder.now.slope)[:] = y, 0.0
        is_found = build(start.settle).call(address_of(finder), address_of(state))
        forget_jacobian(state)
        if not is_found:
            raise Unsolvable
        return self._vector(finder.now.y).copy(), self._vector(finder.now.slope).copy()

    def explain(self, failure: Status, otherwise: str) -> str:
        """Why a run has failed, given what would be said of an ODE."""
        state, finder = self._state, self._finder
        is_at_jump = failure == Status.STEP_TOO_SMALL and state.control.jumps_in_a_run > 0
        if failure == Status.INCONSISTENT and finder.obstacle == Obstacle.NOT_FINITE:
            return self._not_finite()
        message = (
            self._obstacle(failure) if is_at_jump or failure == Status.INCONSISTENT else otherwise
        )
        if failure not in _DOUBTS_ON_INDEX:
            return message
        if state.is_matrix_free:
            return message + WITH_GMRES
        has_pattern = not self._features.isdisjoint(named("lband", "uband", "jac_sparsity"))
        may_lack_mass = has_pattern and bool(state.equations.implicit)
        return self._advice_on_index() or message + OUTSIDE_PATTERN * may_lack_mass

    @property
    def _guesses(self) -> str:
        return "a `y0` and a `yp0`" if RESIDUAL in self._features else "a `y0`"

    def _not_finite(self) -> str:
        state, where = (
            self._state,
            self._name(np.isfinite(self._vector(self._finder.now.f)).argmin()),
        )
        names = "`fun` or `mass`" if VARYING_MASS in self._features else "`fun`"
        names = "`residual`" if RESIDUAL in self._features else names
        if state.history.t == state.control.last_jump:
            return LEAVES_DOMAIN.format(state.reached, names, where)
        return NOT_FINITE.format(state.reached, names, where, f"give {self._guesses} within it")

    def _obstacle(self, failure: Status) -> str:
        state, finder, t = self._state, self._finder, self._state.reached
        if state.history.t == state.control.last_jump or failure != Status.INCONSISTENT:
            return IMPASSE.format(t, self._doubt_on_jacobian) + AT_BOUND * bool(state.lower_bounds)
        if finder.obstacle == Obstacle.NO_JACOBIAN:
            return NO_JACOBIAN.format(t, "`jac`" if "`jac`" in self._features else "the Jacobian")
        if finder.obstacle == Obstacle.SINGULAR:
            return UNDETERMINED.format(t, self._index_as_told, self._guesses)
        moves = abs(self._vector(finder.now.move) * self._vector(state.history.weights))
        others = " and `index`" * bool(state.higher_index)
        return INCONSISTENT.format(t, self._name(moves.argmax()), others, self._guesses)

    @property
    def _doubt_on_jacobian(self) -> str:
        if self._state.equations.is_jacobian_given:
            return DOUBT_ON_JAC
        binding = self._equations.binding
        is_exact = isinstance(binding, CapturedBinding) and binding.capture is not None
        return "" if is_exact else DOUBT_ON_DIFFERENCES

    @property
    def _index_as_told(self) -> str:
        return "`index` says" if self._state.higher_index else "1"

    def _name(self, k: np.intp) -> str:
        equations = self._equations
        return component_name(int(k) // (1 + equations.is_complex), equations.signature.state_shape)

    def _measured_index(self) -> np.ndarray | None:
        state, equations = self._state, self._equations
        growth = aligned_zeros(equations.workspace.block_width)
        measure = build(measure_growth).call
        if not measure(address_of(self._finder), address_of(state), RATIO, growth):
            return None
        with np.errstate(all="ignore"):
            index = np.log(abs(growth[: state.n])) / np.log(RATIO)
        index = np.nan_to_num(index, posinf=0.0).round().clip(min=1).astype(int)
        return index.reshape(-1, 1 + equations.is_complex).max(axis=1)

    def _advice_on_index(self) -> str | None:
        """None if no variable has a higher index than it was said to have."""
        index, higher = self._measured_index(), self._state.higher_index
        told = (
            self._vector(HigherIndex.from_address(cast(Any, higher)).index)
            if higher
            else np.ones(1)
        )
        if index is None or (index <= told[:: 1 + self._equations.is_complex]).all():
            return None
        findings = ", ".join(
            f"{_as_ranges(np.flatnonzero(index == level))} of index {level}"
            for level in np.unique(index[index > 1])
        )
        cure = REDUCE if index.max() > HIGHEST_INDEX else f"If so, pass `index={_as_code(index)}`."
        return HIGHER_INDEX.format(self._state.reached, self._index_as_told, findings, cure)


def _as_ranges(components: np.ndarray) -> str:
    runs = np.split(components, np.flatnonzero(np.diff(components) > 1) + 1)
    texts = [f"{run[0]}" if run.size == 1 else f"{run[0]} to {run[-1]}" for run in runs]
    listed = " and ".join(texts[:MOST_RUNS]) + " and others" * (len(texts) > MOST_RUNS)
    return f"component{'s' * (components.size > 1)} {listed}"


def _as_code(index: np.ndarray) -> str:
    if index.size <= LONGEST_LIST:
        return str(index.tolist())
    for period in range(1, LONGEST_LIST + 1):
        if index.size % period == 0 and (index[period:] == index[:-period]).all():
            return f"{index[:period].tolist()} * {index.size // period}"
    runs = [f"[{level}] * {len([*run])}" for level, run in groupby(index.tolist())]
    return " + ".join(runs[:MOST_RUNS]) + " + ..." * (len(runs) > MOST_RUNS)
