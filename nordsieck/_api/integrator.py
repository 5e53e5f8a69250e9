"""The Python half of the driver, on which every front end is a thin layer."""

import math
from time import perf_counter
from typing import Any

import numpy as np

from .._engine import driver, interpolant, start
from .._engine.control import bdf_target
from .._engine.state import (
    LEAST_ATOL,
    MAX_ADAMS_ORDER,
    MAX_BDF_ORDER,
    NO_EVENT,
    Family,
    State,
    Status,
)
from .._native.compiler import build
from .._native.memory import NULL, address_of
from . import checks, pace
from .bounds import Bounds
from .callbacks import Binding, bind, call_aside
from .events import EventFunctions, EventSpec
from .failures import Diagnosis
from .linear import LinearSolver
from .mass import Mass
from .options import Options
from .progress import RESOLUTION, Progress
from .recording import Recording, Tracer
from .results import Stats
from .roles import COMPLEX, NO_ARGUMENTS, Arguments, Role
from .schedule import Schedule
from .sensitivity import Layout, Sensitivities, parameters_of, refuse_wrong_derivatives
from .solution import Steps
from .workspace import Workspace

ONE_STEP = math.nan  # as a goal
LONGEST_FIRST_SLICE = 8192  # calls; fun may have become slower since the last run


class Integrator:
    """One problem, its compiled state, and all the memory that the state points to."""

    def __init__(
        self,
        fun: Any,
        t0: float,
        y0: np.ndarray,
        t_end: float,
        method: str,
        options: Options,
        args: tuple[Any, ...] = (),
        events: list[EventSpec] | None = None,
    ) -> None:
        self.state = state = State()
        self.address = address_of(state)
        self.n, self.dtype, self.options = y0.size, y0.dtype, options
        self.failure: str | None = None
        self._stranded: list[Arguments] = []
        self.recording: Recording | None = None
        self._slice, self.seconds, self._busy = pace.FIRST_SLICE, 0.0, False
        self._progress = Progress(options.progress) if options.progress else None
        self._is_watched = bool(self._progress) or options.timeout < math.inf
        if options.first_step > abs(t_end - t0) > 0:
            raise ValueError("`first_step` exceeds the span.")
        self.mass = (
            None if options.mass is None or not self.n else Mass(options.mass, self.n, self.dtype)
        )
        if self.mass and self.mass.is_singular:
            if method == "adams":
                raise ValueError('A singular `mass` needs `method="bdf"` or "auto", not "adams".')
            if options.sensitivity:
                raise ValueError("`sensitivity` cannot be combined with a singular `mass`.")
            method = "bdf"
        parameters = parameters_of(args).size if "p" in options.sensitivity else 0
        self.layout = Layout(options.sensitivity, self.n, parameters)
        self._configure(method)
        self.sensitivities = None
        if options.sensitivity:
            refuse_wrong_derivatives(options, events or [], y0)
        if self.layout.blocks > 1:
            self.sensitivities = Sensitivities(state, self.workspace, self.layout)
        self.args = Arguments(self.sensitivities.adopt(args) if self.sensitivities else args)

        role = Role("fun", self.n, self.dtype, (self.n,), options.jit, options.state_first)
        role.in_place, role.vectorized = options.inplace, options.vectorized
        role.start = t0, y0.copy()
        self.bindings: list[Binding] = [bind(fun, role, self.args)]
        self.fun = self.bindings[0].struct
        self.bounds = None
        if options.nonnegative is not False:
            self.bounds = Bounds(state, self.fun, options.nonnegative)
            self.fun = self.bounds.struct
        state.fun = address_of(self.fun)
        self.events = EventFunctions(events, role, self.args) if events else None
        if self.events:
            state.events = address_of(self.events.struct)
            self.bindings += self.events.bindings
        if options.tstops is not None or options.jumps:
            self._schedule = Schedule(state, role, options, self.args)
            self.bindings += self._schedule.bindings
        self.tracer = Tracer() if options.trace else None
        if self.tracer:
            state.trace = address_of(self.tracer.struct)
        # Other Python callbacks are called so rarely that they can take the GIL each time.
        self.is_native = all(binding.is_native for binding in self.bindings)
        self.linear = LinearSolver(state, role, options, self.args, self.mass and self.mass.matrix)
        if self.mass:
            self.mass.attach(state, self.workspace, self.linear.pattern)
        if method == "bdf" and self.n:
            self.linear.allocate()
        self._reset, state.reset, _ = build(start.reset)
        self.reset(t0, y0, t_end)
        engine = build(driver.run)
        state.engine = engine.address
        self._run = engine.call
        if self.is_native:
            self._run = build(driver.run_through, True).call
        else:
            for binding in self.bindings:
                binding.assume_gil()

    def _configure(self, method: str) -> None:
        state, options = self.state, self.options
        settings, is_complex = state.settings, self.dtype == COMPLEX
        settings.is_complex = is_complex
        settings.first_step, settings.step_limit = options.first_step, options.step_limit
        settings.min_step, settings.max_step = options.min_step, options.max_step
        settings.max_adams_order = adams = min(
            options.max_order, options.max_adams_order, MAX_ADAMS_ORDER
        )
        settings.max_bdf_order = bdf = min(options.max_order, options.max_bdf_order, MAX_BDF_ORDER)
        settings.first_family = Family.BDF if method == "bdf" else Family.ADAMS
        rtol = options.rtol
        settings.bdf_target = bdf_target(rtol if isinstance(rtol, float) else rtol.max(initial=0.0))
        settings.switches = method == "auto"
        doubles = self.n * (1 + is_complex)
        settings.root_mean = 1.0 / math.sqrt(doubles or 1)
        self.workspace = Workspace(
            state, doubles, self.layout.blocks, bdf if method == "bdf" else max(adams, bdf)
        )
        self.workspace.rows(settings.atol).fill(1.0)  # so that the padding has finite weights
        for name, least in ("rtol", 0.0), ("atol", LEAST_ATOL):
            tolerance = getattr(options, name)
            if isinstance(tolerance, float):
                tolerance = max(tolerance, least)
            elif tolerance.shape == (self.n,):
                tolerance = np.maximum(tolerance, least).repeat(1 + is_complex)
            else:
                raise ValueError(
                    f"`{name}` has wrong shape: {tolerance.shape} for {self.n} components."
                )
            self.workspace.vector(getattr(settings, name))[:] = tolerance

    def reset(self, t0: float, y0: np.ndarray, t_end: float) -> None:
        """``y0`` must be contiguous, and of this integrator's size and type."""
        if self._busy:
            self.check_idle()
        if not self._reset(self.address, t0, y0, t_end):
            raise ValueError(checks.NEGATIVE if np.isfinite(y0).all() else checks.NOT_FINITE)
        self.failure, self.seconds = None, 0.0

    def check_idle(self) -> None:
        if self._busy:
            raise RuntimeError(
                "This solver is already running, in another thread or around this callback."
            )

    def set_args(self, values: tuple[Any, ...]) -> None:
        self.check_idle()
        if self.sensitivities:
            values = self.sensitivities.adopt(values)
        args, bindings = (
            Arguments(values) if values else NO_ARGUMENTS,
            self.bindings + self.linear.bindings,
        )
        try:
            for binding in bindings:
                binding.set_args(args)
        except BaseException:
            self._stranded.append(args)  # some callbacks point to them now
            self.failure = "The last `reset` failed, so the callbacks may disagree about `args`."
            raise
        self.args = self.linear.args = args
        self._stranded.clear()

    def release(self) -> bool:
        """Let go of the user's data, until `set_args`. False if some of it cannot be let go."""
        if self.linear.needs_python or self.sensitivities:
            return False
        self.args = self.linear.args = NO_ARGUMENTS
        self.recording, self.state.output = None, NULL
        return True

    def detach(self) -> None:
        """Get ready to be run by compiled code that cannot return to Python."""
        self.check_idle()
        if self.is_native and not self.linear.backend and self.state.settings.switches:
            self.linear.allocate()
        if not self.is_native or self.linear.needs_python or self._is_watched or self.sensitivities:
            raise TypeError(
                "Inside a compiled function, a Solver can use nothing that needs Python: Python "
                "callbacks, the sparse solver, a `preconditioner`, a `timeout` or `sensitivity`."
            )
        self.args.is_exposed, self.failure = True, None

    def record(self, recording: Recording) -> None:
        self.recording = recording
        self.state.output = address_of(recording.struct)

    def run(self, goal: float) -> np.ndarray | None:
        """Return y at ``goal`` or at a terminal event; or None, with the reason in ``failure``."""
        if self._busy:
            self.check_idle()
        self._busy = True
        try:
            out = np.empty(self.n, self.dtype)
            if self._is_watched:
                self.failure = self._run_watched(goal, out)
            else:
                began = perf_counter()
                status = self._run(self.address, goal, self._slice, out)
                if not status:
                    return out
                self.failure = self._attend(status, goal, out, began)
            return None if self.failure else out
        except BaseException:
            if self.sensitivities:
                self.sensitivities.mend()
            raise
        finally:
            self._busy = False

    def _run_watched(self, goal: float, out: np.ndarray) -> str | None:
        """Run with an eye on the clock, and in stages if there is progress to report."""
        state, progress = self.state, self._progress
        stage = RESOLUTION * (state.t_end - state.t_start) if progress else math.inf
        failure = self.timed_out() if self.seconds > self.options.timeout else None
        while not failure:
            is_last = (
                not abs(goal - state.reached) > abs(stage) or state.reached + stage == state.reached
            )
            target, began = goal if is_last else state.reached + stage, perf_counter()
            status = self._run(self.address, target, self._slice, out)
            failure = self._attend(status, target, out, began)
            if progress and not failure:
                is_due = self._fraction() >= min(progress.fraction + 0.9 * RESOLUTION, 1.0)
                failure = self._look_up() if is_due else None
            if is_last or state.stopped_by != NO_EVENT:
                break
        if progress and (failure or state.stopped_by != NO_EVENT):
            progress.close()
        return failure

    def _attend(self, status: int, goal: float, out: np.ndarray, began: float) -> str | None:
        """Do what the driver asks and resume it, until it arrives or fails."""
        allowance = self._slice
        while True:
            seconds = perf_counter() - began
            self.seconds += seconds
            if status in _ARRIVED:
                return None
            if status == _PAUSED:
                allowance = pace.next_slice(allowance, seconds)
                self._slice = min(allowance, LONGEST_FIRST_SLICE)
            if failure := self._look_up() if status == _PAUSED else self.serve(status):
                return failure
            began = perf_counter()
            status = self._run(self.address, goal, allowance, out)

    def _fraction(self) -> float:
        state = self.state
        done, span = state.reached - state.t_start, state.t_end - state.t_start
        return 1.0 if done == span else done / span

    def _look_up(self) -> str | None:
        """Between slices: report progress, and tell whether the run is to stop."""
        if self._progress and self._progress.asks_to_stop(self._fraction()):
            return f"The run was stopped by `progress` at t = {self.state.reached!r}."
        is_late = self.seconds > self.options.timeout and self.state.reached != self.state.t_end
        return self.timed_out() if is_late else None

    def timed_out(self) -> str:
        return (
            f"The `timeout` of {self.options.timeout:g} s ran out at t = {self.state.reached!r}. "
            "Raise it, compile `fun`, or loosen the tolerances."
        )

    def explain(self) -> str | None:
        """Why the run has failed, if it has."""
        if self.state.failed and not self.failure:
            return self.serve(self.state.failed)
        return self.failure

    def drop_doubtful_output(self) -> str:
        """After a failure. Returns what to add to its message."""
        if self.recording is None or self.state.failed != Status.STEP_TOO_SMALL:
            return ""
        return Diagnosis(self.state, self.workspace).cut_before_singularity(self.recording)

    def serve(self, status: int) -> str | None:
        """Allocate what the driver needs; or return why the run has failed."""
        t = self.state.reached
        if status == Status.INCONSISTENT and self.mass:
            return self.mass.failure
        if status >= Status.NOT_FINITE:
            return Diagnosis(self.state, self.workspace).message(Status(status))
        growing: dict[int, Any] = {
            Status.OUTPUT_FULL: self.recording,
            Status.ROOTS_FULL: self.events,
            Status.TRACE_FULL: self.tracer,
        }
        try:
            if status == Status.NEEDS_LINEAR_SOLVER:
                self.linear.allocate()
            else:
                growing[status].grow()
        except MemoryError as error:
            if status == Status.NEEDS_LINEAR_SOLVER:
                return f"The problem turned stiff at t = {t!r}. {error}"
            return (
                f"The output would exhaust memory at t = {t!r}: {error}. "
                "Ask for fewer times with `t_eval`, and without `dense_output`."
            )
        return None

    def interpolate(self, t: float, derivative: int = 0) -> np.ndarray:
        """Within the last step. It only reads, so a callback or another thread may call it."""
        if derivative == 0:
            history = self.state.history
            if t != history.t:
                return self.last_step()(t)
            row = history.y_old if history.t_fraction else history.z
            return self.workspace.vector(row).view(self.dtype).copy()
        out = np.empty(self.n, self.dtype)
        build(interpolant.differentiate).call(self.address, t, derivative, out)
        return out

    def evaluate(self, t: float, y: Any) -> np.ndarray:
        """Call fun outside the integration."""
        self.check_idle()
        point = np.empty(self.n, self.dtype)
        point[:] = y
        return call_aside(self.fun, float(t), point).view(self.dtype)[: self.n].copy()

    def derivatives(self, t: float) -> dict[str, np.ndarray]:
        """y and its sensitivities, within the last step."""
        self.check_idle()
        out = np.empty(self.layout.blocks * self.n)
        build(interpolant.interpolate_blocks).call(self.address, t, out)
        return self.layout.split(out)

    def last_step(self) -> Steps:
        history = self.state.history
        rows = np.empty((history.order + 1, self.workspace.width))
        build(interpolant.copy_step).call(self.address, len(rows) - 1, rows)
        return Steps.single(history.t_old, history.t, rows, self.n, self.dtype, self.floor)

    @property
    def floor(self) -> np.ndarray | None:
        return self.bounds.floor.copy() if self.bounds else None

    @property
    def stats(self) -> Stats:
        counts = self.state.counts
        return Stats(
            counts.steps, counts.rejected, self.fun.count,
            counts.jacobians, counts.factorizations, counts.switches,
        )  # fmt: skip

    @property
    def nfev(self) -> int:
        """Calls as SciPy counts them, without those for difference Jacobians."""
        return self.fun.count - self.state.counts.difference_calls


_PAUSED, _ARRIVED = int(Status.PAUSED), (int(Status.OK), int(Status.EVENT))
