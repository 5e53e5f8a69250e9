"""A captured function, bound to the struct through which the engine calls."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._graph.capture import Capture
from ..._graph.core.program import Program
from ..._graph.results import Role
from ..._graph.values.recording import Recording
from ..._native.calling import graph_calls
from ..._native.calling.graph_calls import GraphCallback, Reads, address_of_bytes
from ..._native.loading.loader import build
from ..._native.memory import address_of
from ..input.checks import COMPLEX, REAL
from . import captures
from .arguments import NO_ARGUMENTS, Arguments
from .binding import Binding, PythonBinding, call_aside, weakly
from .captures import NotCaptured, Reason
from .signatures import Signature

AGREEMENT = 1e-10  # relative; a larger difference must be one that rounding could make
SPREADS = 10.0
SHORT = 4000  # elements of an array that is quick to compare


class Runner:
    """Has the engine run a program, on the reads of the function that it comes from."""

    def __init__(self, reads: Reads) -> None:
        self.struct = GraphCallback()
        self.struct.reads, self._reads = address_of(reads), reads

    def load(self, program: Program | None) -> None:
        code: Any = program.code.address if program else 0
        is_direct = program and not program.has_trap
        self._program, self.struct.code = program, code
        self.struct.invoke = code if is_direct else build(graph_calls.invoke_graph).address
        if program:
            self.struct.constants = address_of(program.constants)


class CapturedBinding(Binding):
    """Raises `NotCaptured`. If a later change cannot be captured, the function runs as Python."""

    def __init__(self, function: Any, signature: Signature, args: Arguments) -> None:
        self._function, self._signature, self._args = function, signature, args
        self._role = Role(
            signature.state_shape,
            signature.dtype == COMPLEX,
            None if signature.is_matrix else signature.shape,
            signature.state_first,
            signature.in_place,
            signature.vectorized,
            signature.name == "fun",
            signature.jit.has_volatile_parameters,
            signature.takes_slope,
        )
        self.reads = Reads()
        self._runner = Runner(self.reads)
        self.struct = self._runner.struct
        signature.describe(self.struct)
        self._python: PythonBinding | None = None
        self.capture: Capture | None = None
        self._use(*captures.find(function, args.values, self._role, self._check))

    @property
    def form(self) -> Any:  # type: ignore[override]
        return "captured" if self.capture else "python"

    def _use(self, capture: Capture | None, reads: Any) -> None:
        self._signature.jit.has_new_graph |= capture is not self.capture
        self.capture = capture
        self._runner.load(capture.program if capture else None)
        if not capture or capture.program.has_trap:
            self.struct.python = address_of(self._in_python.struct)  # type: ignore[attr-defined]
        self._hold(reads)

    def _hold(self, reads: Any) -> None:
        self._held, self.reads.table = reads, reads and address_of_bytes(reads[0])

    def reader(self, values: tuple[Any, ...]) -> Callable[[], Any]:
        """What tells, now or later, all that the present graph would read with these args."""
        assert self.capture
        return partial(self.capture.refresh, self._function, values)

    def short_reads(self) -> list[bytes]:
        """The present values of all that it reads, but for long tables."""
        table, arrays = self._held or (b"", ())
        return [table, *(array.tobytes() for array in arrays if array.size <= SHORT)]

    @property
    def _in_python(self) -> PythonBinding:
        self._python = self._python or PythonBinding(
            weakly(self._call), self._signature, NO_ARGUMENTS
        )
        return self._python

    def _call(self, *leading: Any) -> Any:
        return self._function(*leading, *self._args.values)

    def set_args(self, args: Arguments) -> None:
        """This also sees whatever else has changed."""
        self._args, values = args, args.values
        if self.capture and (reads := self.capture.refresh(self._function, values)):
            self._hold(reads)
            return
        try:
            self._use(*captures.find(self._function, values, self._role, self._check))
        except NotCaptured as refusal:
            self._signature.jit.reason = refusal.args[0].line(self._signature.name)
            self.run_as_python()

    def serve(self, function: Any) -> bool:
        self._function = function
        return True

    def run_as_python(self) -> None:
        self._use(None, None)

    def release(self) -> None:
        """Let go of the args, and of what has been read, until `set_args`."""
        self._args, self._held = NO_ARGUMENTS, None

    def _expected(self, capture: Capture, t: float, y: np.ndarray) -> np.ndarray:
        if not self._signature.is_matrix:
            return call_aside(self._in_python.struct, t, y)[: self.struct.outputs]
        y = y.reshape(self._signature.state_shape).copy()
        given = self._call(*((y, t) if self._signature.state_first else (t, y)))
        entries = sparse.coo_array(
            given if sparse.issparse(given) else np.atleast_2d(given)
        ).todok()
        values = np.array([entries.pop(place, 0.0) for place in capture.matrix.values])  # type: ignore[union-attr]
        parts = (
            [values.real, -values.imag, values.imag, values.real]
            if self._role.is_complex
            else [values]
        )
        return np.append(np.transpose(parts), [*entries.values()]).real

    def _check(self, capture: Capture, reads: Any, recording: Recording) -> Reason | None:
        """Compare with Python, at the start and at points near it. The function has no effects."""
        t0, y0 = self._signature.start
        self._use(capture, reads)
        near = y0 + 0.01 * (abs(y0) + 0.1) * (1.5 + np.sin(np.arange(len(y0))))
        cause = f"it meets {recording.error!r}" if recording.error else "it reaches a `raise`"
        failing = Reason(cause, "", recording.error_place) if capture.always_traps else None
        for t, y in (t0, y0), (t0 + 0.37 * (1.0 + abs(t0)), near):
            try:
                with np.errstate(all="ignore"):
                    expected = self._expected(capture, t, y)
            except NotImplementedError:  # from a helper whose only body is numba's `@overload`
                return failing
            except Exception:  # the solve will show whether that matters
                continue
            if failing:
                return failing
            if (wrong := self._disagreement(capture, recording, expected, t, y)) is not None:
                advice = "Leave out `jit`, and please report this."
                return Reason(
                    f"its graph and Python differ in value {wrong} of the result", advice, None
                )
        return None

    def _disagreement(
        self, capture: Capture, recording: Recording, expected: np.ndarray, t: float, y: np.ndarray
    ) -> int | None:
        actual, state = (
            np.zeros(max(len(expected), capture.size)),
            np.ascontiguousarray(y).view(REAL),
        )
        if not build(graph_calls.run_graph).call(address_of(self.struct), t, state, actual):
            return None
        with np.errstate(all="ignore"):
            error = np.where(np.isfinite(expected), abs(actual - expected), 0.0)
            is_right = (error <= AGREEMENT * abs(expected)) | (error == 0.0)
            if not is_right.all():
                spread = capture.spread(recording.known, t, state)
                is_right[: capture.size] |= error[: capture.size] <= SPREADS * spread
        return None if is_right.all() else int(is_right.argmin())
