"""A problem, assembled for the engine from the parts that its options call for."""

import math
from typing import Any

import numpy as np

from .._engine.core import interpolant
from .._engine.core.codes import Family
from .._engine.core.state import SmallState, State
from .._engine.methods import mebdf
from .._native.datatypes import Struct
from .._native.loading.loader import build
from .._native.memory import NULL, address_of
from .callbacks.arguments import NO_ARGUMENTS, Arguments
from .callbacks.binding import Binding, weakly
from .callbacks.captured_binding import CapturedBinding
from .callbacks.signatures import Jit, Signature
from .equations.description import Description
from .equations.implicit import with_mass_in_residual
from .equations.mass import Mass
from .equations.providers import derivatives_for
from .input import combinations
from .input.checks import COMPLEX
from .input.entry_points import ADJOINT, ENSEMBLE, SECOND_ORDER, STEADY_STATE
from .input.problem import Problem
from .linear.solver import LinearSolver, factor_mass
from .model.breakpoints import BreakpointFinder
from .model.consistent_start import ConsistentStart
from .model.discontinuities import Discontinuities
from .model.events import EventFunctions
from .model.higher_index import attach_index
from .model.jumps import Schedule
from .model.nonnegative import Bounds
from .model.parameters import Parameters
from .model.sensitivity import Blocks, Probes, Sensitivities, read_seeds
from .model.slopes import Slopes
from .output.dense_output import Steps
from .output.recorder import Recording, Tracer
from .output.results import Plan, Stats
from .settings import configure


class Assembly:
    """The compiled state, all the memory that it points to, and the ways to read it."""

    def __init__(
        self, problem: Problem, t0: float, y0: np.ndarray, args: tuple[Any, ...], captures: bool
    ) -> None:
        self.state = state = State()
        self.address = address_of(state)
        self.n, self.dtype, self.options = problem.n, problem.dtype, problem.options
        self.shape, self.features, self.given_args = problem.shape, problem.features, args
        self.recording: Recording | None = None
        self._maybe_in_use: list[Arguments] = []

        options, (mass, is_dae) = self.options, self._plan_mass(problem)
        if problem.has_varying_mass:
            problem = with_mass_in_residual(problem)
        self.parameters = None
        if "p" in options.sensitivity or ADJOINT in self.features:
            self.parameters = Parameters(args)
            problem = self.parameters.adapted(problem)
            self.options = options = problem.options
        self.parameter_values = self.parameters.values if self.parameters else np.zeros(0)
        self.probes, self.blocks = self._plan_blocks()
        is_complex = self.dtype == COMPLEX
        self.workspace = configure(
            state, problem.method, options, self.shape, is_complex, self.blocks.count, is_dae
        )
        state.positions = state.n // 2 if SECOND_ORDER in self.features else 0

        wanted = options.jit if self.n else False  # an empty system never calls fun
        self.jit = jit = Jit(captures and bool(wanted), wanted is True)
        jit.has_volatile_parameters = bool(self.parameters or (args and ENSEMBLE in self.features))
        jit.refresh = weakly(self.refresh)
        signature = _signature_of_fun(problem, t0, y0, jit)
        self.equations = Description(
            state, self.workspace, problem, signature, self._arguments(args), mass
        )
        jit.captures &= self.equations.binding.is_native  # else fun may change what the others read
        self.derivatives = derivatives_for(self.equations, options)
        self.bindings: list[Binding] = [self.equations.binding]
        self._attach_model(problem)
        bindings = self.bindings + self.derivatives.bindings
        self.captured = [binding for binding in bindings if isinstance(binding, CapturedBinding)]
        self.is_all_captured = len(self.captured) == len(bindings) and not self._copies_args
        self._note_captures()
        # Other Python callbacks are called so rarely that they can take the GIL each time.
        self.is_native = all(binding.is_native for binding in self.bindings)
        self._attach_linear_algebra()
        self._attach_derivatives()
        self.tracer = Tracer() if options.trace else None
        if self.tracer:
            state.trace = address_of(self.tracer.struct)
        state.is_small = bool(self.linear.fixed and self.linear.fixed.backend.is_dense)
        state.is_small = SmallState.describes(state)

    def _plan_mass(self, problem: Problem) -> tuple[Mass | None, bool]:
        """M if it is constant, and whether there may be constraints."""
        if problem.is_residual or problem.has_varying_mass:
            return None, True
        given = self.options.mass
        mass = Mass(given, self.n, self.dtype) if given is not None and self.n else None
        is_singular = mass is not None and mass.is_singular
        if is_singular or combinations.HIGHER_INDEX in self.features:
            found = combinations.SINGULAR_MASS if is_singular else combinations.NO_CONSTRAINTS
            self.features = self.features | {found}
            combinations.refuse_conflicts(self.features)
        return mass, is_singular

    def _plan_blocks(self) -> tuple[Probes | None, Blocks]:
        count = self.parameter_values.size
        if ADJOINT in self.features:
            return Probes(self.n, count), Blocks(("p",), self.shape, Probes.COUNT)
        return None, Blocks(self.options.sensitivity, self.shape, count)

    def _arguments(self, values: tuple[Any, ...]) -> Arguments:
        return Arguments(self.parameters.adopt(values) if self.parameters else values)

    def wrapped(self, function: Any, leading: int) -> Any:
        """A callback that takes the args as the engine holds them."""
        return self.parameters.form.wrapped(function, leading) if self.parameters else function

    @property
    def _copies_args(self) -> bool:
        """Or takes something from them that must be renewed with them."""
        return bool(self.parameters or (self.schedule and self.schedule.follows_args))

    @property
    def present_args(self) -> tuple[Any, ...]:
        """In the user's own form."""
        values = self.equations.args.values
        return (self.parameters.form.rebuilt(values[0]), *values[1:]) if self.parameters else values

    def _attach_model(self, problem: Problem) -> None:
        state, options, equations = self.state, self.options, self.equations
        has_bounds = options.nonnegative is not False
        self.bounds = Bounds(state, equations, options.nonnegative) if has_bounds else None
        is_watched = options.timeout < math.inf or callable(options.progress)
        state.settings.may_end_early = is_watched or any(e.terminal for e in problem.events)
        self.events = None
        if problem.events:
            self.events = EventFunctions(problem.events, equations.signature, equations.args)
            state.events = address_of(self.events.struct)
            self.bindings += self.events.bindings
        self.schedule = None
        if options.tstops is not None or options.jumps:
            wrapped = weakly(self.wrapped)
            self.schedule = Schedule(state, equations.signature, options, equations.args, wrapped)
            self.bindings += self.schedule.bindings
        self._finder = None
        if isinstance(equations.binding, CapturedBinding):
            self._finder = BreakpointFinder(state, equations.binding, options.renews_step_limit)

    def _note_captures(self) -> None:
        captures = [binding.capture for binding in self.captured]
        self.has_lost_captures = None in captures
        #: If so, a write into an array in ``args`` is seen only by `refresh`.
        self.has_pinned_arguments = any(c and c.has_pinned_arguments for c in captures)
        self.is_moved_by_writes = self.has_pinned_arguments or bool(self.state.breakpoints)
        self.jit.has_new_graph = False

    def _attach_linear_algebra(self) -> None:
        state, mass = self.state, self.equations.mass
        self.linear = LinearSolver(state, self.derivatives, self.options)
        self.consistent_start, index = None, self.options.index
        if state.equations.has_constraints:
            self.consistent_start = ConsistentStart(state, self.equations, self.features)
        elif mass:
            self._inverse_mass = factor_mass(state, self.equations)
        self._index = None if index is None else attach_index(state, self.equations, index)
        if state.settings.first_family != Family.ADAMS and self.n and not self.linear.needs_search:
            self.linear.review()

    def load_mebdf(self) -> None:
        if not self.state.extension:
            self._extension = mebdf.Extension(extend=build(mebdf.extend).address)
            self.workspace.provide(self._extension)
            self.state.extension = address_of(self._extension)

    def _attach_derivatives(self) -> None:
        state, equations, parameters = self.state, self.equations, self.parameter_values
        self.sensitivities = self.discontinuities = None
        if self.blocks.count == 1:
            return
        probes, mixtures = self.probes, self.probes.mixtures if self.probes else None
        seeds = (
            probes.seeds if probes else read_seeds(self.options.dy0_dp, self.shape, parameters.size)
        )
        self.sensitivities = Sensitivities(
            state, equations, parameters, seeds, STEADY_STATE in self.features
        )
        if probes:
            self.sensitivities.serve_as(probes)
        slopes = Slopes(state, equations, self.lower_bounds, self.consistent_start)
        self.discontinuities = Discontinuities(
            state, equations, slopes, parameters, self.schedule, self.events, mixtures
        )

    def structs_of_the_run(self) -> dict[str, Struct]:
        """Those that remember anything between steps, by their prefix in a checkpoint."""
        structs: dict[str, Struct] = {"": self.state, "fun.": self.equations.fun}
        if self.equations.implicit:
            structs["implicit."] = self.equations.implicit.struct
        if self.events:
            structs["events."] = self.events.struct
            structs |= {f"event{k}.": event for k, event in enumerate(self.events.members)}
        if self.sensitivities:
            structs["tangents."] = self.sensitivities.tangents.struct
        if self.discontinuities:
            structs["discontinuities."] = self.discontinuities.struct
        return structs

    def set_args(self, values: tuple[Any, ...]) -> None:
        """If this raises, the callbacks may disagree about ``args`` until it is called again."""
        self._maybe_in_use.append(args := self._arguments(values))  # some may come to point to them
        for binding in self.bindings + self.derivatives.bindings:
            binding.set_args(args)
        if self.schedule and self.schedule.follows_args:
            self.schedule.set_args(args)
        self.equations.args, self.given_args = args, values
        self._maybe_in_use.clear()
        if self.jit.has_new_graph:
            self._follow_captures()

    def refresh(self) -> None:
        """Have the captured functions see what has changed. This may be done between any calls."""
        self.reread()
        if self._finder:
            self._finder.notice_changes()

    def reread(self) -> None:
        for binding in self.captured:
            binding.set_args(self.equations.args)
        if self.jit.has_new_graph:
            self._follow_captures()

    def notice_writes(self) -> None:
        """Into the arrays in ``args``, which most graphs read where they lie."""
        if self.has_pinned_arguments:
            self.refresh()
        elif self._finder:
            self._finder.notice_changes()

    def _follow_captures(self) -> None:
        if not all(binding.capture for binding in self.captured):  # it may have effects now
            for binding in self.captured:
                binding.run_as_python()
        self.derivatives.follow_captures()
        self.linear.follow_captures()
        for part in self._finder, self.discontinuities:
            if part:
                part.follow_captures()
        if self.sensitivities:
            self.sensitivities.tangents.follow_captures()
        self._note_captures()

    def release(self) -> bool:
        """Let go of the user's data, until `set_args`. False if some of it cannot be let go."""
        if self.linear.needs_python:
            return False
        self.equations.args, self.given_args = NO_ARGUMENTS, ()
        self.recording, self.state.output = None, NULL
        for binding in self.captured:
            binding.release()
        return True

    def guess_slope(self, yp0: np.ndarray | None) -> None:
        """None keeps the last guess."""
        if yp0 is not None and self.equations.implicit:
            self.equations.implicit.guess[:] = yp0.ravel().view(float)

    @property
    def guessed_slope(self) -> np.ndarray | None:
        return self.equations.implicit.guess if self.equations.implicit else None

    def record(self, recording: Recording) -> None:
        self.recording = recording
        self.state.output = address_of(recording.struct)

    def interpolate(self, t: float, derivative: int = 0) -> np.ndarray:
        """Within the last step. It only reads, so a callback may call it."""
        if derivative == 0:
            history = self.state.history
            if t != history.t:
                return self.last_step()(t)
            row = history.y_old if history.t_fraction else history.z
            y = self.workspace.vector(row).view(self.dtype).copy()
            return y if len(self.shape) == 1 else y.reshape(self.shape)
        out = np.empty(self.shape, self.dtype)
        build(interpolant.differentiate).call(self.address, t, derivative, out)
        return out

    def last_step(self) -> Steps:
        history = self.state.history
        rows = np.empty((history.order + 1, self.workspace.width))
        build(interpolant.copy_step).call(self.address, len(rows) - 1, rows)
        return Steps.single(
            history.t_old, history.t, rows, self.shape, self.dtype, self.lower_bounds
        )

    @property
    def lower_bounds(self) -> np.ndarray | None:
        return self.bounds.lower.copy() if self.bounds else None

    @property
    def stats(self) -> Stats[int]:
        counts = self.state.counts
        return Stats(
            counts.steps, counts.rejected, self.equations.fun.count,
            counts.jacobians, counts.factorizations, counts.switches,
        )  # fmt: skip

    @property
    def nfev(self) -> int:
        """Calls as SciPy counts them, without those for differences."""
        return self.equations.fun.count - self.equations.struct.difference_calls

    def plan(self, stats: Stats[int]) -> Plan:
        """That of a run with these counts. A backend may be left from an earlier one."""
        form, backend = self.equations.binding.form, self.linear.backend
        if not (backend and (stats.factorizations or stats.jacobians)):
            return Plan(form, None, None, self.jit.reason)
        return Plan(form, self.derivatives.name, backend.name, self.jit.reason)


def _signature_of_fun(problem: Problem, t0: float, y0: np.ndarray, jit: Jit) -> Signature:
    options = problem.options
    name = "residual" if problem.is_residual else options.fun_name
    takes_slope = bool(problem.n) and (problem.is_residual or problem.has_varying_mass)
    start = np.append(y0, 0.0 * y0) if takes_slope else y0.flatten()
    return Signature(
        name, problem.shape, problem.dtype, (problem.n,), jit, options.state_first,
        options.inplace, options.vectorized, (t0, start), takes_slope,
    )  # fmt: skip


def assemble(
    problem: Problem, t0: float, y0: np.ndarray, args: tuple[Any, ...], captures: bool
) -> Assembly:
    """A function that numba compiles may write into ``args``, and nothing tells the others."""
    assembly = Assembly(problem, t0, y0, args, captures)
    if assembly.has_pinned_arguments and any(b.form == "numba" for b in assembly.bindings):
        assembly = Assembly(problem, t0, y0, args, captures=False)
        assembly.jit.reason = "Nothing was captured, since a compiled callback may change `args`."
    return assembly
