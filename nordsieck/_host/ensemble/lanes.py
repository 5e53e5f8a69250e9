"""A worker whose members ride in SIMD lanes, and whether a sweep can have one."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._engine.control.stalls import BEYOND_REACH
from ..._engine.core.codes import Family, Status
from ..._engine.ensemble import NO_MEMBER
from ..._engine.lanes.fleet import NO_SEAT, Fleet, run_fleet
from ..._engine.lanes.transfer import Bank, Seat
from ..._graph.lanes.step import Step
from ..._graph.lanes.trial import Form
from ..._native.graphs.lane_code import lane_count
from ..._native.loading.loader import build
from ..._native.locks import lock_for_process
from ..._native.memory import address_of, aligned_zeros
from ..callbacks.captured_binding import CapturedBinding, Runner
from ..input import combinations
from ..output.results import Plan, Stats
from .batch import Batch, Outcome
from .worker import FunctionAmongJumps, Worker, is_numerical

MOST_COMPONENTS = 64
# The engine has four components to a register, so beyond this many Adams gains only on f itself.
FEW_COMPONENTS, COSTLY_F = 32, 8  # operations for each component
# Every lane pays for the highest order of Adams, so it is no higher than the tolerance repays.
LEAST_CAP, ORDERS_BEYOND_DIGITS = 7, 2
# Other steps make another error, by chance twice the engine's. So lanes aim lower, by these
# powers of 2.
MARGINS = {Family.ADAMS: 0.8, Family.BDF: 0.3}

NO_GAIN = "they would be no quicker on a system of this size"
NO_JACOBIAN = "`fun` has no exact Jacobian"
ONLY_ARRAYS = "lanes take only `jumps` that add an array"
NO_PLAIN_STEP = "no member came to a step that a lane could take"
_ABOUT_J = "jac", "jac_sparsity", "lband", "uband"
_UNSERVED = [
    *combinations.named("mass", "nonnegative", "sensitivity", "timeout", "preconditioner"),
    combinations.COMPLEX_STATE, combinations.MEBDF, combinations.GMRES,
    combinations.DENSE, combinations.BANDED, combinations.SPARSE,
]  # fmt: skip

_compiling = lock_for_process()  # so that threads do not all compile the same step


class NotInLanes(Exception):
    """Its text says why."""


def notes_on_lanes(outcome: Outcome) -> Iterator[str]:
    """For the plan of a sweep that asked for them."""
    if not outcome.has_used_lanes:
        causes = sorted(outcome.why_no_lanes) or [NO_PLAIN_STEP]
        yield f"`lanes` was not used, since {', and '.join(causes)}."
    elif causes := sorted(outcome.why_no_lanes - {NO_GAIN}):
        yield f"`lanes` was used only in part, since {', and '.join(causes)}."
    for option in sorted(outcome.set_aside) if outcome.plan.jacobian else ():
        yield f"{option} was not used, since lanes form the exact Jacobian."


def _for_lanes(batch: Batch, ordinary: Worker) -> Batch:
    problem = copy.copy(batch.problem)
    problem.options = options = copy.copy(problem.options)
    about_j = problem.features.intersection(combinations.named(*_ABOUT_J))
    if about_j and _step(ordinary, Family.BDF):  # which has the exact one
        vars(options).update(dict.fromkeys(_ABOUT_J))
        ordinary.outcome.set_aside |= about_j
    if _does_adams_gain(ordinary):
        digits = -math.log10(np.min(options.rtol))
        options.max_adams_order = max(round(digits) + ORDERS_BEYOND_DIGITS, LEAST_CAP)
    return replace(batch, problem=problem)


def _binding(worker: Worker) -> CapturedBinding:
    return cast(CapturedBinding, worker.assembly.equations.binding)


def _capture(worker: Worker) -> Any:
    return _binding(worker).capture


def _does_adams_gain(worker: Worker) -> bool:
    n = worker.assembly.n
    return n <= FEW_COMPONENTS or _capture(worker).program.operations >= COSTLY_F * n


def _step(worker: Worker, family: Family) -> Step | None:
    """None if the engine had better take the steps of this family."""
    state, capture = worker.assembly.state, _capture(worker)
    if family == Family.BDF:
        return capture.lane_step(Form(family, state.settings.max_bdf_order, state.direction))
    if not _does_adams_gain(worker):
        return None
    return capture.lane_step(Form(family, state.settings.max_adams_order, state.direction))


def _why_not(batch: Batch, worker: Worker) -> str | None:
    """It must not depend on the members, or their values would depend on one another."""
    assembly, span = worker.assembly, abs(batch.t_end - batch.t0)
    if assembly.equations.binding.form != "captured":
        return "`fun` was not captured" if assembly.options.jit else "it needs `jit`"
    for feature in _UNSERVED:
        if feature in assembly.features:
            return f"lanes do not take {feature}"
    if assembly.events:
        return "lanes do not take `events`"
    if assembly.schedule and assembly.schedule.bindings:
        return ONLY_ARRAYS
    if not span < BEYOND_REACH * assembly.options.max_step or span == math.inf:
        return "the span is infinite, or too long for `max_step`"
    if not 0 < assembly.n <= MOST_COMPONENTS:
        return f"lanes pay only for 1 to {MOST_COMPONENTS} components"
    return None


class _Lanes:
    """The owner of a `Bank`."""

    def __init__(self, family: Family) -> None:
        self.struct = Bank(waiting=NO_SEAT, width=lane_count(), margin=MARGINS[family])

    def open(self, step: Step | None, first: Worker) -> None:
        bank = self.struct
        bank.is_closed = step is None
        if step is None:
            return
        self._step = step
        bank.code, bank.output_code = step.program.lane_code.address, step.output.lane_code.address
        self._runner = Runner(_binding(first).reads)
        self._runner.load(step.constants)
        self._arrays = arrays = (
            aligned_zeros(step.slots * bank.width),
            aligned_zeros(step.constants.size + 1),
            aligned_zeros(bank.width).view(np.int64),
        )
        bank.slots, bank.scratch, bank.riders = map(address_of, arrays)
        bank.constants, bank.constant_count = address_of(self._runner.struct), step.constants.size
        bank.is_forced, bank.highest = step.is_forced, step.highest


class LaneWorker:
    """A member that fails in its seat is solved afresh by the ordinary worker."""

    def __init__(self, batch: Batch, ordinary: Worker) -> None:
        if reason := _why_not(batch, ordinary):
            raise NotInLanes(reason)
        self._batch, self._ordinary = _for_lanes(batch, ordinary), ordinary
        self._lanes, self._workers = [*map(_Lanes, MARGINS)], list[Worker]()
        self._seats: list[Seat] = []
        self._banks = np.array([address_of(lanes.struct) for lanes in self._lanes], np.uint64)
        self.under_way = len(MARGINS) * lane_count()  # members, at most
        self._addresses = np.zeros(self.under_way, np.uint64)
        self._fleet = fleet = Fleet(visiting=NO_SEAT)
        fleet.banks, fleet.seats = address_of(self._banks), address_of(self._addresses)
        self._add_seat()
        fleet.reads = _binding(self._workers[0]).reads.table
        self._run = build(run_fleet).entry(releases_gil=True)

    def _add_seat(self) -> None:
        worker = self._ordinary.sibling(self._batch)
        if _capture(worker) is not _capture(self._ordinary):
            raise RuntimeError("What `fun` reads was changed while the sweep was being set up.")
        worker.takes_functions = False
        seat = Seat(next=self._fleet.visiting)
        seat.state, seat.sweep = worker.assembly.address, address_of(worker.sweep)
        seat.reads = address_of(_binding(worker).reads)
        self._fleet.visiting = index = len(self._seats)
        self._addresses[index] = address_of(seat)
        self._workers.append(worker)
        self._seats.append(seat)

    def _open(self, worker: Worker) -> None:
        """The bank that this seat is waiting for, with as many more seats as it has lanes."""
        family, first = Family(worker.assembly.state.history.family), self._workers[0]
        step, outcome = _step(first, family), first.outcome
        self._lanes[family].open(step, first)
        if step is None:
            lacks_j = family == Family.BDF and not _capture(first).jacobian
            outcome.why_no_lanes.add(NO_JACOBIAN if lacks_j else NO_GAIN)
        else:
            outcome.has_used_lanes = True
        wanted = sum(lanes.struct.width for lanes in self._lanes if lanes.struct.code)
        for _ in range(len(self._seats), min(wanted, len(self._batch.y0))):
            self._add_seat()

    def run(self, should_stop: Callable[[], bool], most_members: int) -> None:
        """``should_stop`` is asked between slices, of at most ``most_members``."""
        timer = self._workers[0].timer_address
        while not should_stop():
            try:
                status = self._run(address_of(self._fleet), timer, most_members)
            except FunctionAmongJumps:
                self._ordinary.outcome.why_no_lanes.add(ONLY_ARRAYS)
                status = Status.BAD_CHANGE
            except (ArithmeticError, ValueError) as error:
                if not is_numerical(error):
                    raise
                status = Status.NOT_FINITE
            if status == Status.OK:
                return
            worker = self._workers[self._fleet.visiting]
            if status == Status.NEEDS_LANES:
                with _compiling:
                    self._open(worker)
            elif status == Status.NEEDS_LINEAR_SOLVER:
                worker.assembly.linear.review()
            elif status == Status.NEEDS_MEBDF:
                worker.assembly.load_mebdf()
            elif status != Status.PAUSED:
                self._ordinary.run_alone(worker.sweep.member, should_stop)
                worker.sweep.member = NO_MEMBER

    def plans(self, totals: Stats[int]) -> list[Plan]:
        return [worker.assembly.plan(totals) for worker in (*self._workers, self._ordinary)]
