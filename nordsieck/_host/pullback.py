"""The gradient of a loss, by reversing the steps of a kept run.

Steps that suit y need not suit its derivatives, as where y is at rest. So the run carries two
*probes* under its error control: sensitivities in directions that mix all the parameters and
initial values. They also give the loss's slope in those directions, which checks the gradient.
"""

from collections import defaultdict
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from .._engine.core.codes import Family
from .._engine.sensitivity.discontinuities import clearance
from .._engine.sensitivity.reversal import RING, Reversal, reverse_steps
from .._graph.capture import Capture
from .._graph.core.linearisation import Linearisation, Variables
from .._native.calling.graph_calls import Reads, address_of_bytes
from .._native.datatypes import Pack
from .._native.loading.loader import build
from .._native.memory import address_of, aligned_zeros, padded
from .assembly import Assembly
from .callbacks.captured_binding import SHORT, CapturedBinding
from .equations.matrices import ints
from .equations.partials import run_program
from .equations.tangents import GraphPartials
from .input.entry_points import SOLVER
from .input.options import Options
from .input.problem import Problem
from .linear.selection import SMALLEST_SPARSE
from .model.sensitivity import FINEST_RTOL
from .model.transitions import Transition
from .settings import sizes_of

SLICE = 200_000  # of steps times entries, after which Python sees Ctrl-C
SAMPLED = 0.137, 0.709  # parts of the span, at which to see how strongly each parameter acts
DISAGREEMENT = 300.0  # with a probe, in tolerances, that shows a gradient to be wrong
CHANGED = "Something that `fun` reads has changed since the solve, so the pullback cannot serve."


class Unreliable(Exception):
    """The steps could not be reversed, or the result does not agree with the probes."""


def why_no_adjoint(assembly: Assembly) -> str | None:
    """As the end of a sentence."""
    binding = assembly.equations.binding
    if not (isinstance(binding, CapturedBinding) and binding.capture):
        return "`fun` was not captured"
    if assembly.equations.mass or assembly.bounds:
        return "there is a `mass` or a `nonnegative`"
    if not binding.capture.linearisation(Variables(assembly.n, assembly.parameter_values.size)):
        return "`fun` has no derivative that the capture can take"
    return None


def begin_run(assembly: Assembly, y0: np.ndarray, span: float) -> None:
    """Aim the probes, and have the transitions logged."""
    binding: Any = assembly.equations.binding
    assert assembly.probes and assembly.discontinuities
    state, y0, parameters = assembly.state, y0.ravel(), assembly.parameter_values
    rtol, atol = map(assembly.workspace.vector, (state.settings.rtol, state.settings.atol))
    sizes = sizes_of(y0, rtol, atol)
    matrix = binding.capture.linearisation(Variables(y0.size, parameters.size))
    samples = [
        run_program(binding, matrix.program, state.t_start + share * span, y0 + share * sizes)
        for share in SAMPLED
    ]
    reach = np.where(abs(y0) > atol / rtol, abs(y0), abs(y0).max() or 1.0)  # one at zero will grow
    entries = np.fmax.reduce(np.abs(samples), initial=0.0) / reach[matrix.rows]
    is_seen = (matrix.columns >= y0.size) & (entries > 0.0)
    columns, effects = matrix.columns[is_seen] - y0.size, abs(span) * entries[is_seen]
    strongest = np.zeros(parameters.size)
    np.maximum.at(strongest, columns, effects)
    weakest = strongest.copy()
    np.minimum.at(weakest, columns, effects)
    assembly.probes.aim_at_state(y0, sizes)
    assembly.probes.aim_at_parameters(parameters, weakest, strongest)
    assembly.discontinuities.log = []


class _Reverser:
    """The memory for reversing any run of one graph."""

    def __init__(self, matrix: Linearisation, variables: Variables) -> None:
        self._matrix, self.variables, self.reads, width = (
            matrix,
            variables,
            Reads(),
            padded(variables.n),
        )
        self.struct = struct = Reversal(n=variables.n, packs=width // Pack.lanes)
        struct.columns = variables.columns
        self._partials = GraphPartials(struct.partials, self.reads, matrix, variables.columns)
        self._arrays = {name: aligned_zeros(RING * width) for name in ("of_states", "of_slopes")}
        self._arrays |= {
            name: aligned_zeros(2 * RING + 4 * width)
            for name in ("nodes", "coefficients", "y", "vector")
        }
        for name, array in self._arrays.items():
            setattr(struct, name, address_of(array))

    def add_linear_solver(self) -> None:
        """That of a problem with the transposed pattern. It factors at every step."""
        n, options, in_j = self.variables.n, Options(), self._matrix.columns < self.variables.n
        places, start = (self._matrix.columns[in_j], self._matrix.rows[in_j]), np.zeros(n)
        if n < SMALLEST_SPARSE or 3 * in_j.sum() > n * n:
            options.linear_solver = "dense"
        else:
            options.linear_solver = "sparse"
            options.jac_sparsity = sparse.coo_array((np.ones(in_j.sum()), places), (n, n))
        self._owner = Assembly(
            Problem(SOLVER, np.multiply, start, "bdf", options), 0.0, start, (), False
        )
        backend: Any = self._owner.linear.backend
        self._places = ints(backend.layout.places(*places))
        self.struct.linear, self.struct.places = (
            address_of(backend.struct),
            address_of(self._places),
        )

    def begin(self) -> None:
        """So that the result does not depend on the runs before."""
        if self.struct.linear:
            self._owner.linear.backend.struct.is_new_run = True  # type: ignore[union-attr]


# Setting one up takes longer than a short run. While it is in use, no other thread can take it.
_idle: WeakKeyDictionary[Capture, _Reverser] = WeakKeyDictionary()


class KeptRun:
    """All that the way back needs. It shares nothing that a later solve would change."""

    def __init__(self, assembly: Assembly, times: np.ndarray, probed: np.ndarray) -> None:
        """``probed`` holds the probes at these times: by component, probe and time."""
        binding, recording, state = assembly.equations.binding, assembly.recording, assembly.state
        assert (
            isinstance(binding, CapturedBinding)
            and binding.capture
            and recording
            and assembly.probes
        )
        self._capture, self._p = binding.capture, assembly.parameter_values.copy()
        self._read = binding.reader((self._p, *assembly.equations.args.values[1:]))
        self._table, arrays = self._read()
        self._arrays = [(x, x.tobytes() if x.size <= SHORT else None) for x in arrays]
        self._steps = recording.kept_steps(assembly.workspace.block_width)
        self._times, self._probed, self._directions = (
            times.copy(),
            probed,
            assembly.probes.directions,
        )
        self._transitions: dict[float, list[Transition]] = defaultdict(list)
        for t, transition in assembly.discontinuities.log:  # type: ignore[union-attr]
            self._transitions[t].append(transition)
        rtol, atol = map(assembly.workspace.vector, (state.settings.rtol, state.settings.atol))
        self._rtol, self._atol = max(rtol.max(), FINEST_RTOL), atol.copy()

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """In y0 and then p, of the sum of y times these weights, which have a row for each time."""
        if any(saved is not None and array.tobytes() != saved for array, saved in self._arrays):
            raise ValueError(CHANGED)
        variables = Variables(weights.shape[1], self._p.size)
        reverser = _idle.pop(self._capture, None)
        if reverser is None or reverser.variables != variables:
            reverser = _Reverser(self._capture.linearisation(variables), variables)  # type: ignore[arg-type]
        gradient = self._reverse(reverser, weights)
        _idle[self._capture] = reverser
        self._check(gradient, weights)
        return gradient

    def require_unchanged(self) -> None:
        """Of all that f reads, before the problem is solved again."""
        reads = self._read()
        if not reads or reads[0] != self._table:
            raise ValueError(CHANGED)

    def _reverse(self, reverser: _Reverser, weights: np.ndarray) -> np.ndarray:
        struct, steps, n = reverser.struct, self._steps, weights.shape[1]
        if not struct.linear and (steps.families == Family.BDF).any():
            reverser.add_linear_solver()
        reverser.begin()
        data, gradient = np.zeros((len(weights), padded(n))), np.zeros(n + self._p.size)
        data[:, :n], later, reverser.reads.table = (
            weights,
            np.zeros(padded(n)),
            address_of_bytes(self._table),
        )
        arrays = steps.breaks, steps.ends, steps.first_rows, steps.families, steps.rows
        struct.breaks, struct.ends, struct.first_rows, struct.families, struct.rows = map(
            address_of, arrays
        )
        struct.times, struct.weights, struct.data = (
            address_of(self._times),
            address_of(data),
            len(data),
        )
        struct.of_parameters, struct.row_packs = (
            address_of(gradient) + 8 * n,
            steps.rows.shape[1] // Pack.lanes,
        )
        for end, first in pairwise([len(steps.ends), *steps.restarts[::-1].tolist()]):
            later[:n] = gradient[:n]
            self._reverse_stretch(struct, first, end, later)
            gradient[:n] = later[:n]
            for transition in reversed(self._transitions.get(steps.breaks[first], ())):
                transition.pull(gradient)
        gradient[:n] += weights[: struct.data].sum(axis=0)  # those at the very start
        return gradient

    def _reverse_stretch(self, struct: Reversal, first: int, end: int, later: np.ndarray) -> None:
        """f may switch at either end of it, and so is taken only a little way inside."""
        low, high = sorted([self._steps.breaks.item(first), self._steps.ends.item(end - 1)])
        age = self._steps.ends.item(end - 1) - self._steps.breaks.item(0)
        margin = min(clearance(max(-low, high), age), 0.5 * (high - low))
        struct.first, struct.low, struct.high = first, low + margin, high - margin
        length, reverse = 1 + SLICE // (struct.partials.count + struct.n), build(reverse_steps)
        for stop in range(end, first, -length):
            arguments = address_of(struct), max(stop - length, first), stop, later, stop == end
            if not reverse.call_without_gil(*arguments):
                raise Unreliable

    def _check(self, gradient: np.ndarray, weights: np.ndarray) -> None:
        slopes = np.einsum("ibt,ti->b", self._probed, weights)
        sizes = abs(self._probed).max(axis=2, initial=0.0).T
        totals = abs(weights).sum(axis=0)
        allowed = (self._rtol * sizes + self._atol) @ totals
        allowed += self._rtol * abs(self._directions) @ abs(gradient)
        if not (abs(self._directions @ gradient - slopes) <= DISAGREEMENT * allowed).all():
            raise Unreliable
