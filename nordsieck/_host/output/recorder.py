"""The arrays into which the engine records a run."""

from typing import NamedTuple

import numpy as np

from ..._engine.core.codes import Attempted, Family, Verdict
from ..._engine.core.state import MAX_ADAMS_ORDER, TraceBuffer
from ..._engine.recorder import DETAIL_COUNT, FIRST, Recorder, record
from ..._engine.step import MAX_FAILURES, TRACE_COLUMNS
from ..._native.loading.loader import build
from ..._native.memory import address_of, padded
from ..memory import budget
from ..memory.budget import enlarged
from .dense_output import Solution, Steps
from .results import Trace

FIRST_DOUBLES = 16000  # the space with which a growing array starts


class KeptSteps(NamedTuple):
    """The first four are as in `Steps`."""

    breaks: np.ndarray
    ends: np.ndarray
    first_rows: np.ndarray
    rows: np.ndarray
    families: np.ndarray
    restarts: np.ndarray  # the indices of the steps that began with one


class Recording:
    """The solution at ``times``, or at every step if that is None."""

    def __init__(
        self,
        t0: float,
        y0: np.ndarray,
        times: np.ndarray | None,
        blocks: int = 1,
        by_time: bool = False,
    ) -> None:
        self.struct = struct = Recorder()
        struct.record, struct.requested, self._t0 = build(record).address, times is not None, t0
        size = blocks * y0.size
        if times is None:
            capacity = 2 + FIRST_DOUBLES // (size + 8)
            self._times = np.empty(capacity)
            self._values = np.empty((capacity, size), y0.dtype)
        else:
            self._times = times
            budget.require(times.size * blocks * y0.nbytes)
            shape = (times.size, size) if by_time else (size, times.size)
            self._result = np.empty(shape, y0.dtype, order="C" if by_time else "F")
            self._values = self._result if by_time else self._result.T
        self._point_to_values()

    def keep_details(self) -> np.ndarray:
        self._details = np.zeros((len(self._times), DETAIL_COUNT))
        self.struct.details = address_of(self._details)
        return self._details

    def keep_steps(self, width: int) -> None:
        rows = MAX_ADAMS_ORDER + 1 + FIRST_DOUBLES // (width + 4)
        self._rows, self._ends = np.empty((rows, width)), np.empty(rows // 2)
        self._breaks = np.full(rows // 2 + 1, self._t0)
        self._first_rows = np.zeros(rows // 2 + 1, np.int64)
        self._kinds = np.empty(rows // 2, np.int64)
        self._point_to_steps()

    def _point_to_values(self) -> None:
        struct = self.struct
        struct.times, struct.values = address_of(self._times), address_of(self._values)
        struct.capacity = len(self._times)

    def _point_to_steps(self) -> None:
        struct = self.struct
        arrays = self._breaks, self._ends, self._first_rows, self._rows
        struct.breaks, struct.ends, struct.first_rows, struct.rows = map(address_of, arrays)
        struct.kinds = address_of(self._kinds)
        struct.step_capacity, struct.row_capacity = len(self._ends), len(self._rows)

    def grow(self) -> None:
        """Make room for another step, or raise MemoryError and leave all as it is."""
        struct = self.struct
        if not struct.requested and struct.count == struct.capacity:
            self._times, self._values = enlarged(self._times), enlarged(self._values)
            self._point_to_values()
        elif struct.steps == struct.step_capacity:
            arrays = self._breaks, self._ends, self._first_rows, self._kinds
            self._breaks, self._ends, self._first_rows, self._kinds = map(enlarged, arrays)
            self._point_to_steps()
        else:
            self._rows = enlarged(self._rows)
            self._point_to_steps()

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The times that were reached, and y with a column for each."""
        count = self.struct.count
        if self.struct.requested and count == self.struct.capacity:
            return self._times, self._result
        return self._times[:count].copy(), self._values[:count].T.copy(order="F")

    def cut(self, count: int, direction: float) -> float:
        """Keep only so many points, and the steps up to the last of them. Return its time."""
        struct, end = self.struct, float(self._times[count - 1])
        struct.count = count
        if struct.rows:
            struct.steps = int(
                np.count_nonzero((self._breaks[: struct.steps] - end) * direction < 0)
            )
            self._breaks[struct.steps] = end
        return end

    def all_rows(self) -> np.ndarray:
        """With ``by_time``: a row for each requested time, NaN if it was not reached."""
        self._values[self.struct.count :] = np.nan
        return self._result

    def kept_steps(self, width: int) -> KeptSteps:
        """With only the first doubles of each row, which leaves out any sensitivities."""
        count = self.struct.steps
        first_rows, kinds = self._first_rows[: count + 1].copy(), self._kinds[:count]
        times = self._breaks[: count + 1].copy(), self._ends[:count].copy()
        budget.require(8.0 * first_rows[-1] * width)
        rows = self._rows[: first_rows[-1], :width].copy()
        return KeptSteps(*times, first_rows, rows, kinds % FIRST, np.flatnonzero(kinds >= FIRST))

    def solution(self, y0: np.ndarray, lower_bounds: np.ndarray | None) -> Solution:
        """``y0`` is the state at the start: consistent, and before any jump."""
        if self.struct.steps == 0:
            return Solution(Steps.constant(self._t0, self._t0, y0))
        arrays = self.kept_steps(padded(y0.nbytes // 8))
        kept = Steps(*arrays[:4], y0.shape, y0.dtype, lower_bounds)
        starts_with_jump = (kept.rows[1].view(y0.dtype)[: y0.size] != y0.ravel()).any()
        return Solution(kept.preceded_by(y0) if starts_with_jump else kept)


class Tracer:
    """The attempted steps."""

    def __init__(self) -> None:
        self.struct, self._rows = TraceBuffer(), np.empty((2 * MAX_FAILURES, TRACE_COLUMNS))
        self.grow()

    def grow(self) -> None:
        self._rows = enlarged(self._rows)
        self.struct.rows, self.struct.capacity = address_of(self._rows), len(self._rows)

    def trace(self) -> Trace:
        columns = self._rows[: self.struct.count].T
        names = np.array([member.name.lower() for member in Family])
        return Trace(
            t=columns[Attempted.T].copy(),
            step_size=columns[Attempted.STEP_SIZE].copy(),
            order=columns[Attempted.ORDER].astype(int),
            family=names[columns[Attempted.FAMILY].astype(int)],
            accepted=columns[Attempted.VERDICT] == Verdict.PASSED,
        )
