"""The members of an ensemble, and what becomes of them."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..._engine.core.state import NO_EVENT
from ..callbacks.selection import likely_form
from ..input.combinations import MADE_SCHEDULE
from ..input.problem import Problem
from ..memory import budget
from ..model.sensitivity import Blocks
from ..model.timetable import Timetable, tabulate
from ..output.results import MESSAGES, EnsembleResult, Plan, Stats

STOPPED = "The sweep was stopped by `progress` before this member was done."


@dataclass
class Batch:
    """Checked arguments, which can be sent to another process."""

    problem: Problem
    t0: float
    t_end: float
    y0: np.ndarray
    params: np.ndarray | None
    times: np.ndarray  # one row for all, or one for each

    @property
    def has_own_schedules(self) -> bool:
        return self.params is not None and MADE_SCHEDULE in self.problem.features

    def tabulate_schedules(self) -> Timetable | None:
        if self.params is None or not self.has_own_schedules:
            return None
        return tabulate(self.problem, self.params)

    def members(self, chunk: slice) -> dict[str, Any]:
        """The fields in which a batch of only these would differ."""
        own = {"y0": np.ascontiguousarray(self.y0[chunk])}
        if self.params is not None:
            own["params"] = self.params[chunk]
        return own | ({"times": self.times[chunk]} if self.times.ndim == 2 else {})


class Outcome:
    """The arrays of the result. Until a member is done, they say that it was stopped."""

    def __init__(self, batch: Batch) -> None:
        count, problem = len(batch.y0), batch.problem
        parameters = 0 if batch.params is None else batch.params.shape[1]
        blocks = Blocks(problem.options.sensitivity, problem.shape, parameters)
        budget.require(batch.y0.nbytes * batch.times.shape[-1] * blocks.count)
        self.arrays = {
            name: np.full((count, *shape, batch.times.shape[-1]), np.nan, batch.y0.dtype)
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
        self.why_no_lanes: set[str] = set()  # for some members, or some of their steps
        self.set_aside: set[str] = set()  # options about J, for the exact one that lanes form
        self.has_used_lanes = False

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
        self.why_no_lanes |= part.why_no_lanes
        self.set_aside |= part.set_aside
        self.has_used_lanes |= part.has_used_lanes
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
