"""Capturing a callback: its graph, the programs made from that, and what it has read."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._engine.core.codes import Family
from .._native.calling.c_calls import UNSET
from . import library  # noqa: F401 (it fills the tables of functions)
from .core import nodes
from .core.breakpoints import breakpoint_test
from .core.evaluation import evaluate
from .core.jacobian import gradients, rounds_state
from .core.limits import MOST_DERIVED_OPERATIONS, Refusal
from .core.linearisation import Linearisation, Variables, linearise, with_parameters_as_leaves
from .core.nodes import Graph, Real
from .core.program import Program
from .core.switches import Held, branch_program, held
from .lanes.model import Model
from .lanes.step import Step, lane_step
from .lanes.trial import Form
from .python.calls import call
from .python.frames import Trapped
from .python.gaps import refusal_for
from .results import Entries, Role, as_entries, as_reals
from .values.arrays import Array
from .values.complexes import Complex, lift
from .values.numbers import Number
from .values.outside import read
from .values.reads import Refresh
from .values.recording import CURRENT, Recording, Undecided

T = TypeVar("T")

NOISE = 1e-13  # the relative error given to each operation, to see how far results can stray
_deriving = threading.Lock()  # threads share a capture, whose graph a derivative adds to


class Capture:
    """It holds nothing of the user's, so it serves any function and args that `refresh` accepts."""

    def __init__(self, recording: Recording, results: list[Real], matrix: Entries | None) -> None:
        self._graph, self._results, self._trap = recording.graph, results, recording.trapped
        self._graph.limit = MOST_DERIVED_OPERATIONS
        self.program = Program(results, recording.trapped)
        self.matrix = matrix and matrix._replace(values=dict.fromkeys(matrix.values))
        self.has_pinned_arguments = recording.has_pinned_arguments
        self.size, self.always_traps = len(results), recording.alive is False
        self.refresh: Refresh = recording.reads.compile()
        self._volatile_slot = recording.volatile_slot
        self._derived: dict[Any, Any] = {}

    @contextmanager
    def _extending(self) -> Iterator[None]:
        """Past the limit, or without a rule, there is simply no result."""
        with _deriving, np.errstate(all="ignore"):
            size = len(self._graph.nodes)
            try:
                yield
            except Refusal:
                for key in [*self._graph.nodes][size:]:
                    del self._graph.nodes[key]

    @cached_property
    def jacobian(self) -> tuple[np.ndarray, np.ndarray, Program] | None:
        """The rows and the columns of its entries, and what computes them."""
        if self.always_traps or self.rounds_state:
            return None
        with self._extending():
            rows = gradients(self._results)
            places = np.array([(i, j) for i, row in enumerate(rows) for j in row], int).reshape(
                -1, 2
            )
            return (
                places[:, 0],
                places[:, 1],
                Program([entry for row in rows for entry in row.values()], self._trap),
            )
        return None

    @cached_property
    def breakpoint_test(self) -> list[Program] | None:
        with self._extending():
            results = breakpoint_test(self._results)
            return [*map(Program, results)] if results else None
        return None

    def _derive(self, make: Callable[..., T], variables: Variables, *more: Any) -> T | None:
        if (make, variables) not in self._derived:
            made = None
            with self._extending():
                own = variables._replace(slot=self._volatile_slot)
                made = make(with_parameters_as_leaves(self._results, own), own, *more)
            self._derived[make, variables] = made
        return self._derived[make, variables]

    def linearisation(self, variables: Variables) -> Linearisation | None:
        """The parameters are the first of the args."""
        return None if self.always_traps else self._derive(linearise, variables, self._trap)

    def branch_program(self, variables: Variables) -> Program | None:
        return self._derive(branch_program, variables)

    def held(self, variables: Variables) -> Held | None:
        return self._derive(held, variables)

    def lane_step(self, form: Form) -> Step | None:
        """None if it would be too large, or needs a Jacobian that the graph does not have."""
        if form not in self._derived:
            self._derived[form] = None if self.always_traps else self._make_lane_step(form)
        return self._derived[form]

    def _make_lane_step(self, form: Form) -> Step | None:
        is_implicit = form.family == Family.BDF
        variables = Variables(self.size, 0, slot=self._volatile_slot)
        if is_implicit and not self.jacobian:
            return None
        with self._extending():
            *results, trap = with_parameters_as_leaves([*self._results, self._trap], variables)
            return lane_step(Model(results, trap, gradients(results) if is_implicit else ()), form)
        return None

    @cached_property
    def rounds_state(self) -> bool:
        return rounds_state(self._results)

    def spread(self, known: dict[Any, Any], t: float, y: np.ndarray) -> np.ndarray:
        """How far rounding could move each result at this point."""
        leaves = {self._graph.leaf(nodes.state, k): x for k, x in enumerate(y.tolist())}
        known = known | leaves | {self._graph.leaf(nodes.time): t}
        draws = [
            iter(NOISE * np.sin(k * np.arange(len(self._graph.nodes)) ** 2.0)) for k in range(5)
        ]
        return np.ptp([evaluate(self._results, known, errors) for errors in draws], axis=0)


def _state(graph: Graph, role: Role, place: int = 0) -> Array:
    doubles = role.n * (1 + role.is_complex)
    leaves = [graph.leaf(nodes.state, place * doubles + k) for k in range(doubles)]
    items = [*map(Complex, leaves[::2], leaves[1::2])] if role.is_complex else leaves
    dtype = complex if role.is_complex else float
    return Array(np.array(items, object).reshape(role.given_shape), dtype)


def _array_ids(args: tuple[Any, ...]) -> Iterator[int]:
    for value in args:
        yield from _array_ids(value) if isinstance(value, tuple) else [id(value)]


def _record(recording: Recording, function: Any, args: tuple[Any, ...], role: Role) -> Capture:
    recording.argument_ids = {*_array_ids(args)}
    recording.reads.require(f"len(args) == {len(args)}")
    t, y = Number(recording.graph.leaf(nodes.time), float), _state(recording.graph, role)
    given = [y, t] if role.state_first else [t, y]
    if role.takes_slope:
        given.append(_state(recording.graph, role, 1))
    if role.in_place:
        given.append(Array(np.full(role.state_shape, UNSET).astype(y.dtype), y.dtype))
    try:
        result = call(
            read("function", function), *given, *(read(f"args[{k}]", x) for k, x in enumerate(args))
        )
    except Trapped:
        return Capture(recording, [], None)
    with recording.under(recording.alive):
        if role.shape is not None:
            return Capture(recording, as_reals(role, given[-1] if role.in_place else result), None)
        matrix = as_entries(role, result)
    values = [*matrix.values.values()]
    parts = (
        [x for z in map(lift, values) for x in (z.real, -z.imag, z.imag, z.real)]
        if role.is_complex
        else values
    )
    return Capture(recording, parts, matrix)


def capture(
    function: Any, args: tuple[Any, ...], role: Role
) -> tuple[Capture | Refusal, Recording]:
    """A test on parameters alone is first recorded like any other, so that they may change freely.

    If that fails, as for a loop that they end or a branch that prints, only the present side is.
    """
    spent = 0
    for pins_tests in False, True:
        recording = Recording(role.has_volatile_parameters, pins_tests)
        recording.steps = spent
        token = CURRENT.set(recording)
        try:
            with np.errstate(all="ignore"):
                return _record(recording, function, args, role), recording
        except Refusal as error:
            refusal = error
        except (Exception, Undecided) as error:
            refusal = refusal_for(error)
            refusal.__cause__ = error
        finally:
            CURRENT.reset(token)
        if not recording.has_tested_parameters:
            break
        spent = recording.steps // 2
    return refusal, recording
