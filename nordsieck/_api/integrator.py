"""The Python half of the driver, on which every front end is a thin layer."""

import math
from time import perf_counter
from typing import Any

import numpy as np

from .._engine import driver, interpolant, start
from .._engine.state import MAX_ADAMS_ORDER, MAX_BDF_ORDER, Family, State, Status
from .._native.calls import call
from .._native.compiler import build
from .._native.memory import address_of
from . import checks
from .callbacks import COMPLEX, Binding, Role, bind
from .events import EventFunctions
from .failures import Diagnosis
from .linear import LinearSolver
from .options import Options
from .recording import Recording
from .results import Stats
from .solution import Steps
from .workspace import Workspace

ONE_STEP = math.nan  # as a goal
LEAST_ATOL = 1e-300  # stands in for zero

# The compiled loop runs in slices, counted in calls of fun, between which Python sees Ctrl-C.
SLICE_SECONDS = 0.03
FIRST_SLICE = 8
SLICE_GROWTH = 32
LONGEST_FIRST_SLICE = 8192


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
        events: list[Any] | None = None,
    ) -> None:
        self.state = state = State()
        self.address = address_of(state)
        self.n, self.dtype, self.options = y0.size, y0.dtype, options
        self.failure: str | None = None
        self.status = Status.OK  # of the last failure in the engine
        self.recording: Recording | None = None
        self._slice, self._seconds, self._busy = FIRST_SLICE, 0.0, False
        if options.first_step > abs(t_end - t0) > 0:
            raise ValueError("`first_step` exceeds the span.")
        self._configure(method)

        role = Role("fun", self.n, self.dtype, (self.n,), options.jit, options.state_first)
        role.in_place, role.vectorized = options.inplace, options.vectorized
        self.bindings: list[Binding] = [bind(fun, role, args)]
        self.fun = self.bindings[0].struct
        state.fun = address_of(self.fun)
        self.events = EventFunctions(events, role, args) if events else None
        if self.events:
            state.events = address_of(self.events.struct)
            self.bindings += self.events.bindings
        # Other Python callbacks are called so rarely that they can take the GIL each time.
        self.is_native = all(binding.is_native for binding in self.bindings)
        self.linear = LinearSolver(state, role, options, args)
        if method == "bdf" and self.n:
            self.linear.allocate()
        self._reset = build(start.reset).call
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
        settings.switches = method == "auto"
        doubles = self.n * (1 + is_complex)
        settings.root_mean = 1.0 / math.sqrt(doubles or 1)
        self.workspace = Workspace(state, doubles, bdf if method == "bdf" else max(adams, bdf))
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
        if options.tstops is not None:
            state.stops.times, state.stops.count = address_of(options.tstops), len(options.tstops)

    def reset(self, t0: float, y0: np.ndarray, t_end: float) -> None:
        """``y0`` must be contiguous, and of this integrator's size and type."""
        if self._busy:
            raise RuntimeError(_BUSY)
        if not self._reset(self.address, t0, y0, t_end):
            raise ValueError(checks.NOT_FINITE)
        self.failure, self._seconds = None, 0.0

    def set_args(self, args: tuple[Any, ...]) -> None:
        if self._busy:
            raise RuntimeError(_BUSY)
        for binding in self.bindings + self.linear.bindings:
            binding.set_args(args)
        self.linear.args = args

    def record(self, recording: Recording) -> None:
        self.recording = recording
        self.state.output = address_of(recording.struct)

    def run(self, goal: float) -> np.ndarray | None:
        """Return y at ``goal`` or at a terminal event; or None, with the reason in ``failure``."""
        if self._busy:
            raise RuntimeError(_BUSY)
        if self._seconds > self.options.timeout:
            self.failure = self._timed_out()
            return None
        self._busy = True
        try:
            out = np.empty(self.n, self.dtype)
            began = perf_counter()
            status = self._run(self.address, goal, self._slice, out)
            if status or self.options.timeout < math.inf:
                self.failure = self._attend(status, goal, out, began)
                if self.failure:
                    return None
            return out
        finally:
            self._busy = False

    def _attend(self, status: int, goal: float, out: np.ndarray, began: float) -> str | None:
        """Do what the driver asks and resume it, until it arrives or fails."""
        allowance = self._slice
        while True:
            seconds = perf_counter() - began
            self._seconds += seconds
            if status == _PAUSED:
                growth = min(SLICE_SECONDS / (seconds + 1e-9), SLICE_GROWTH)
                allowance = int(allowance * growth) + 1
                self._slice = min(allowance, LONGEST_FIRST_SLICE)
            elif status >= Status.NOT_FINITE:
                self.status = Status(status)
                return Diagnosis(self.state, self.workspace).message(self.status)
            elif status not in _ARRIVED and (failure := self._provide(status)):
                return failure
            if status in _ARRIVED:
                return None
            if status == _PAUSED and self._seconds > self.options.timeout:
                return self._timed_out()
            began = perf_counter()
            status = self._run(self.address, goal, allowance, out)

    def _timed_out(self) -> str:
        return (
            f"The `timeout` of {self.options.timeout:g} s ran out at t = {self.state.reached!r}. "
            "Raise it, compile `fun`, or loosen the tolerances."
        )

    def _provide(self, status: int) -> str | None:
        """Allocate what the driver needs, or explain that it does not fit."""
        t = self.state.reached
        try:
            if status == Status.NEEDS_LINEAR_SOLVER:
                self.linear.allocate()
            elif status == Status.ROOTS_FULL and self.events:
                self.events.grow()
            elif self.recording:
                self.recording.grow()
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
        if self._busy:
            raise RuntimeError(_BUSY)
        argument, out = np.zeros((2, self.workspace.width))
        argument.view(self.dtype)[: self.n] = y
        build(call).call(self.state.fun, float(t), argument, out)
        self.fun.count -= 1
        return out.view(self.dtype)[: self.n].copy()

    def last_step(self) -> Steps:
        history = self.state.history
        rows = np.empty((history.order + 1, self.workspace.width))
        build(interpolant.copy_step).call(self.address, len(rows) - 1, rows)
        return Steps.single(history.t_old, history.t, rows, self.n, self.dtype)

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


_BUSY = "This solver is already running, in another thread or around this callback."
_PAUSED, _ARRIVED = int(Status.PAUSED), (int(Status.OK), int(Status.EVENT))
