"""The Python half of the driver: the one loop that resumes it, for every front end.

The driver runs in short slices, between which Python sees Ctrl-C. They do not affect the result.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._engine import driver, start
from .._engine.core import interpolant
from .._engine.core.codes import Family, Status
from .._engine.core.state import NO_EVENT
from .._engine.stepping import stepper_for
from .._native.calling import timer
from .._native.loading.loader import build
from .._native.memory import address_of
from .assembly import assemble
from .callbacks.binding import call_aside
from .diagnosis import Diagnosis
from .input import checks, combinations
from .input.problem import Problem
from .progress import RESOLUTION, Progress

ONE_STEP = math.nan  # as a goal

# Plain integers compare much faster than members of an enum.
_PAUSED, _ARRIVED = int(Status.PAUSED), (int(Status.OK), int(Status.EVENT))

Proceed = Callable[[], int]  # runs compiled code for a slice, and returns its `Status`
OnPause = Callable[[], str | None]  # returns a reason to stop


class Integrator:
    """Runs an `Assembly`. A front end that threads could share must guard it with a `Claim`."""

    def __init__(
        self,
        problem: Problem,
        t0: float,
        y0: np.ndarray,
        t_end: float,
        args: tuple[Any, ...] = (),
        captures: bool = True,
    ) -> None:
        options = problem.options
        if (options.first_step or 0.0) > abs(t_end - t0) > 0:
            raise ValueError("`first_step` exceeds the span.")
        self.assembly = assembly = assemble(problem, t0, y0, args, captures)
        self.state, self.address = assembly.state, assembly.address
        self.n, self.dtype, self._timeout = problem.n, problem.dtype, options.timeout
        self.shape = problem.shape
        self.failure: str | None = None
        self.seconds = 0.0  # only counted if there is a timeout
        self._timer = timer.new_timer(options.timeout)
        self.timer_address = address_of(self._timer)
        self._progress = Progress(options.progress) if options.progress else None
        self._is_watched = bool(self._progress) or self._timeout < math.inf
        self.state.reset, self._reset, _ = build(start.reset)
        self.reset(t0, y0, t_end)
        stepper = stepper_for(self.state)
        self.state.engine, self.state.take_steps = build(driver.run).address, build(stepper).address
        self._run = build(driver.run_slice).entry(releases_gil=assembly.is_native)
        for binding in assembly.bindings:
            if not assembly.is_native:
                binding.assume_gil()
            if self._timeout < math.inf:
                binding.struct.timer = self.timer_address

    def reset(self, t0: float, y0: np.ndarray, t_end: float) -> None:
        """``y0`` must be C-contiguous, and of this integrator's size and type."""
        if not self._reset(self.address, t0, y0, t_end):
            raise ValueError(checks.NEGATIVE if np.isfinite(y0).all() else checks.NOT_FINITE)
        self.failure, self.seconds = None, 0.0

    def set_args(self, values: tuple[Any, ...]) -> None:
        try:
            self.assembly.set_args(values)
        except BaseException:
            self.failure = "The last `reset` failed, so the callbacks may disagree about `args`."
            raise

    def detach(self) -> None:
        """Get ready to be run by compiled code that cannot return to Python."""
        assembly, linear = self.assembly, self.assembly.linear
        settings = self.state.settings
        if assembly.is_native and self.n:
            if settings.may_switch or settings.first_family != Family.ADAMS:
                linear.detach()
            if settings.may_extend or settings.first_family == Family.MEBDF:
                assembly.load_mebdf()
        features = {*assembly.features, combinations.INSIDE_NJIT}
        if linear.needs_python or not assembly.is_native:
            features.add(combinations.CALLS_PYTHON)
        combinations.refuse_conflicts(features)
        self.failure = None

    def evaluate(self, t: float, y: Any) -> np.ndarray:
        """Call fun outside the integration."""
        point = np.empty(self.n, self.dtype)
        point[:] = y
        values = call_aside(self.assembly.equations.fun, float(t), point)
        return values[: self.state.n].copy().view(self.dtype)

    def flat_blocks(self, t: float) -> np.ndarray:
        """The doubles of y and of its sensitivities, within the last step."""
        out = np.empty(self.state.blocks * self.state.n)
        build(interpolant.interpolate_blocks).call(self.address, t, out)
        return out

    def interpolate_blocks(self, t: float) -> dict[str, np.ndarray]:
        return self.assembly.blocks.split(self.flat_blocks(t))

    def run(self, goal: float) -> np.ndarray | None:
        """Return y at ``goal`` or at a terminal event; or None, with the reason in ``failure``."""
        try:
            out = np.empty(self.shape, self.dtype)
            if self._is_watched:
                self.failure = self._run_watched(goal, out)
            else:  # most single steps end in their first slice, and should pay for nothing more
                status = self._run(self.address, goal, self.timer_address, out)
                if not status:
                    return out
                self.failure = self._resume(self._towards(goal, out), self._on_pause, status)
            return None if self.failure else out
        except BaseException:
            self._recover()
            raise

    def _towards(self, goal: float, out: np.ndarray) -> Proceed:
        return partial(self._run, self.address, goal, self.timer_address, out)

    def _run_watched(self, goal: float, out: np.ndarray) -> str | None:
        """Run with an eye on the clock, and in stages if there is progress to report."""
        state, progress = self.state, self._progress
        stage = RESOLUTION * (state.t_end - state.t_start) if progress else math.inf
        failure = None
        while not failure:
            is_last = (
                not abs(goal - state.reached) > abs(stage) or state.reached + stage == state.reached
            )
            target = goal if is_last else state.reached + stage
            failure = self.drive(self._towards(target, out), self._on_pause)
            if progress and not failure:
                is_due = self._fraction() >= min(progress.fraction + 0.9 * RESOLUTION, 1.0)
                failure = self._on_pause() if is_due else None
            if is_last or state.stopped_by != NO_EVENT:
                break
        if progress and (failure or state.stopped_by != NO_EVENT):
            progress.close()
        return failure

    def drive(self, proceed: Proceed, on_pause: OnPause) -> str | None:
        """Run the driver, or a compiled loop around it. Return why it failed, if it did."""
        if self._timeout < math.inf:
            proceed = partial(self._timed, proceed)
        try:
            return self._resume(proceed, on_pause, proceed())
        except timer.OutOfTime:
            self._recover()
            return (
                f"The `timeout` of {self._timeout:g} s ran out at t = {self.state.reached!r}. "
                "Raise it, compile `fun`, or loosen the tolerances."
            ) + self.diagnosis().blame_on_jac()

    def _timed(self, proceed: Proceed) -> int:
        """The clock stands still between slices, where a part of the engine may be compiled."""
        now = build(timer.now).call
        build(timer.set_deadline).call(self.timer_address, self.seconds)
        try:
            return proceed()
        finally:
            deadline, self._timer.deadline = self._timer.deadline, math.inf
            self.seconds = self._timeout - (deadline - now(self.timer_address))

    def _recover(self) -> None:
        """After an exception, which may have come in the middle of a difference."""
        if self.assembly.parameters:
            self.assembly.parameters.restore()

    def _resume(self, proceed: Proceed, on_pause: OnPause, status: int) -> str | None:
        """Given how a slice ended, do what the driver asks and go on, until it arrives or fails."""
        while status not in _ARRIVED:
            if failure := on_pause() if status == _PAUSED else self._serve(status):
                return failure
            status = proceed()
        return None

    def _fraction(self) -> float:
        state = self.state
        done, span = state.reached - state.t_start, state.t_end - state.t_start
        return 1.0 if done == span else done / span

    def _on_pause(self) -> str | None:
        if self._progress and self._progress.asks_to_stop(self._fraction()):
            return f"The run was stopped by `progress` at t = {self.state.reached!r}."
        return None

    def explain(self) -> str | None:
        """Why the run has failed, if it has."""
        if self.state.failed and not self.failure:
            return self._serve(self.state.failed)
        return self.failure

    def trim_blow_up(self) -> str:
        """After a failure. Returns what to add to its message."""
        recording = self.assembly.recording
        if recording is None or self.state.failed != Status.STEP_TOO_SMALL:
            return ""
        return self.diagnosis().cut_before_singularity(recording)

    def diagnosis(self) -> Diagnosis:
        return Diagnosis(self.state, self.assembly.workspace, self.shape)

    def _describe(self, failure: Status) -> str:
        diagnosis, start = self.diagnosis(), self.assembly.consistent_start
        message = "" if failure == Status.INCONSISTENT else diagnosis.message(failure)
        return (start.explain(failure, message) if start else message) + diagnosis.blame_on_jac()

    def _serve(self, status: int) -> str | None:
        """Allocate what the driver needs; or return why the run has failed."""
        assembly, t = self.assembly, self.state.reached
        if status >= Status.NOT_FINITE:
            message = self._describe(Status(status))
            is_residual = combinations.RESIDUAL in assembly.features
            return message.replace("`fun`", "`residual`") if is_residual else message
        growing: dict[int, Any] = {
            Status.OUTPUT_FULL: assembly.recording,
            Status.ROOTS_FULL: assembly.events,
            Status.TRACE_FULL: assembly.tracer,
        }
        try:
            if status == Status.NEEDS_LINEAR_SOLVER:
                assembly.linear.review(self._timed if self._timeout < math.inf else operator.call)
            elif status == Status.NEEDS_MEBDF:
                assembly.load_mebdf()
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
