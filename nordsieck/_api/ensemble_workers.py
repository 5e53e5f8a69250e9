"""Running the members of an ensemble in this process."""

import re
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import nullcontext
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from .._engine import ensemble
from .._engine.core.state import NO_EVENT
from .._engine.ensemble import NO_MEMBER, Sweep
from .._host.assembly import Assembly
from .._host.callbacks.selection import likely_form
from .._host.input import checks
from .._host.input.problem import Problem
from .._host.integrator import Integrator
from .._host.memory import budget
from .._host.model.sensitivity import Blocks
from .._host.output.recorder import Recording
from .._host.output.results import MESSAGES, EnsembleResult, Plan, Stats
from .._host.progress import RESOLUTION, Progress
from .._native.loading.loader import build
from .._native.locks import lock_for_process
from .._native.memory import address_of, aligned_zeros

POLL_SECONDS = 0.05
STOPPED = "The sweep was stopped by `progress` before this member was done."
IN_PYTHON = "Python callbacks run in one thread"
ON_WORKQUEUE = "numba's workqueue threading layer runs one `parallel=True` function at a time"

# Numba aborts the process if two threads use that layer at once, as an executor's might.
_workqueue = lock_for_process()


@dataclass
class Batch:
    """Checked arguments, which can be sent to another process."""

    problem: Problem
    t0: float
    t_end: float
    y0: np.ndarray
    params: np.ndarray | None
    times: np.ndarray

    def members(self, chunk: slice) -> tuple[np.ndarray, np.ndarray | None]:
        params = None if self.params is None else self.params[chunk]
        return np.ascontiguousarray(self.y0[chunk]), params

    def with_members(self, y0: np.ndarray, params: np.ndarray | None) -> "Batch":
        return replace(self, y0=y0, params=params)


class Outcome:
    """The arrays of the result. Until a member is done, they say that it was stopped."""

    def __init__(self, batch: Batch) -> None:
        count, problem = len(batch.y0), batch.problem
        parameters = 0 if batch.params is None else batch.params.shape[1]
        blocks = Blocks(problem.options.sensitivity, problem.shape, parameters)
        budget.require(batch.y0.nbytes * batch.times.size * blocks.count)
        self.arrays = {
            name: np.full((count, *shape, batch.times.size), np.nan, batch.y0.dtype)
            for name, shape in blocks.shapes.items()
        }
        self.status = np.full(count, -1, np.int64)
        self.arrays |= {"status": self.status, "event": np.full(count, NO_EVENT, np.int64)}
        self.arrays |= {
            "t_reached": np.full(count, batch.t0),
            "y_reached": np.array(batch.y0, order="C"),
        }
        self.counts = {field.name: np.zeros(count, np.int64) for field in fields(Stats)}
        self.failures: dict[int, str] = {}
        self.plan = Plan(likely_form(problem.fun, problem.options.jit))
        self.why_serial: str | None = None  # if it was run on one thread, however many were asked

    def note_plan(self, plan: Plan) -> None:
        """That of some members. It stands for all, unless one before needed a linear solver."""
        if self.plan.linear_solver is None:
            self.plan = plan

    def insert(self, chunk: slice, part: "Outcome") -> None:
        pieces = part.arrays | part.counts
        for name, whole in (self.arrays | self.counts).items():
            whole[chunk] = pieces[name]
        self.failures |= {chunk.start + k: message for k, message in part.failures.items()}
        self.why_serial = self.why_serial or part.why_serial
        self.note_plan(part.plan)

    @property
    def totals(self) -> Stats[int]:
        return Stats(**{name: int(counts.sum()) for name, counts in self.counts.items()})

    def result(self, times: np.ndarray) -> EnsembleResult:
        message = [MESSAGES[0]] * len(self.status)
        for k in np.flatnonzero(self.status).tolist():
            message[k] = MESSAGES.get(self.status[k]) or self.failures.get(k, STOPPED)
        stats, success = Stats(**self.counts), self.status >= 0
        return EnsembleResult(
            message=message, success=success, t=times, **self.arrays, stats=stats, plan=self.plan
        )


def _is_numerical(error: Exception) -> bool:
    """Whether a member has left the range or domain of a function, through no fault of the code."""
    # `math` says "math domain error" up to Python 3.13, and "expected a … input" since.
    return isinstance(error, ArithmeticError) or bool(
        re.match("math domain|expected a.* input", str(error))
    )


class _MemberFailed(Exception):
    """Only from within the compiled loop, where a member is under way."""


class Worker:
    def __init__(self, batch: Batch, outcome: Outcome, next_member: np.ndarray) -> None:
        y0, params = batch.y0, batch.params
        self._params = aligned_zeros(0 if params is None else params.shape[1])
        self._params[:] = 0.0 if params is None else params[0]
        args = () if params is None else (self._params,)
        first = y0[0].flatten()
        self._integrator = Integrator(batch.problem, batch.t0, first, batch.t_end, args)
        self.assembly = assembly = self._integrator.assembly
        if assembly.bounds and (y0.min(axis=0).ravel() < assembly.bounds.lower).any():
            raise ValueError(checks.NEGATIVE)
        recording = Recording(batch.t0, first, batch.times, assembly.blocks.count)
        assembly.record(recording)
        self._outcome, self._out = outcome, np.empty_like(first)
        self._sweep = sweep = Sweep(members=len(y0), member=NO_MEMBER, y0_stride=y0.strides[0] // 8)
        sweep.sensitive_params = assembly.blocks.parameters
        if assembly.parameters:
            self._params = assembly.equations.args.values[0]
        sweep.param_count = self._params.size
        owners: dict[str, Any] = {
            "next_member": next_member, "y0": y0, "params": y0 if params is None else params,
            "own_params": self._params, "recorder": recording.struct, "out": self._out,
        }  # fmt: skip
        for name, owner in (owners | outcome.arrays | outcome.counts).items():
            setattr(sweep, name, address_of(owner))
        self._run = build(ensemble.run_members).entry(releases_gil=assembly.is_native)

    def run(self, should_stop: Callable[[], bool], most_members: int) -> None:
        """``should_stop`` is asked between slices, of at most ``most_members``."""
        integrator, addresses = self._integrator, (address_of(self._sweep), self.assembly.address)
        run_slice = partial(self._run, *addresses, integrator.timer_address, most_members)

        def proceed() -> int:
            try:
                return run_slice()
            except (ArithmeticError, ValueError) as error:
                if not _is_numerical(error):
                    raise
                t = integrator.state.reached
                raise _MemberFailed(f"A callback raised {error!r} after t = {t!r}.") from None

        while not should_stop():
            try:
                failure = integrator.drive(proceed, lambda: STOPPED if should_stop() else None)
            except _MemberFailed as error:
                failure = str(error)
            if failure is None or failure == STOPPED:
                return
            self._outcome.failures[self._sweep.member] = failure + integrator.trim_blow_up()
            build(ensemble.finish).call(*addresses, -1)


def _why_serial(assembly: Assembly) -> str | None:
    if any(binding.uses_workqueue for binding in assembly.bindings + assembly.derivatives.bindings):
        return ON_WORKQUEUE
    return None if assembly.is_native else IN_PYTHON


def run_on_threads(batch: Batch, workers: int, progress: Progress | None) -> Outcome:
    outcome, count = Outcome(batch), len(batch.y0)
    if count == 0:
        return outcome
    next_member = aligned_zeros(16).view(np.int64)
    with _workqueue:  # compiling a function tries it out
        team = [Worker(batch, outcome, next_member)]
    outcome.why_serial = _why_serial(team[0].assembly)
    if not outcome.why_serial:
        team += [Worker(batch, outcome, next_member) for _ in range(min(workers, count) - 1)]
    most_members = int(RESOLUTION * count) + 1 if progress else count
    stop = threading.Event()

    def should_stop() -> bool:
        done = min(max(int(next_member[0]) - len(team), 0), count - 1)
        if progress and not stop.is_set() and progress.asks_to_stop(done / count):
            stop.set()
        return stop.is_set()

    # The calling thread is a worker too. It alone sees Ctrl-C, and reports progress.
    turn = _workqueue if outcome.why_serial == ON_WORKQUEUE else nullcontext()
    with turn, ThreadPoolExecutor(len(team)) as pool:
        try:
            futures = [pool.submit(worker.run, stop.is_set, most_members) for worker in team[1:]]
            for future in futures:
                future.add_done_callback(lambda done: stop.set() if done.exception() else None)
            team[0].run(should_stop, most_members)
            while wait(futures, POLL_SECONDS, FIRST_EXCEPTION).not_done and not should_stop():
                pass
            if progress and not stop.is_set():
                progress.asks_to_stop(1.0)
        finally:
            stop.set()
    for future in futures:
        future.result()
    for worker in team:
        outcome.note_plan(worker.assembly.plan(outcome.totals))
    return outcome
