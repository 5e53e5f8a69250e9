"""The stops that a captured f shows by itself."""

import numpy as np

from ..._engine.breakpoints import search
from ..._engine.breakpoints.finder import Breakpoints, Finding
from ..._engine.core.state import State
from ..._native.loading.loader import build
from ..._native.memory import NULL, address_of
from ..callbacks.captured_binding import CapturedBinding, Runner


class BreakpointFinder:
    def __init__(self, state: State, binding: CapturedBinding, renews_step_limit: bool) -> None:
        self._state, self._binding = state, binding
        self._runners = Runner(binding.reads), Runner(binding.reads)
        self._scratch = np.empty(1 + len(Finding))
        self._struct = struct = Breakpoints(renews_step_limit=renews_step_limit)
        struct.test, struct.sample = (address_of(runner.struct) for runner in self._runners)
        struct.scratch = address_of(self._scratch)
        self.follow_captures()
        self._seen = binding.short_reads()

    def follow_captures(self) -> None:
        capture, state = self._binding.capture, self._state
        programs = capture.breakpoint_test if capture else None
        if programs:
            self._struct.find = build(search.find).address
            for runner, program in zip(self._runners, programs, strict=True):
                runner.load(program)
        state.stops.may_have_moved = bool(programs or state.breakpoints)
        state.breakpoints = address_of(self._struct) if programs else NULL

    def notice_changes(self) -> None:
        """Have the search repeated if f's numbers are not those that it was made with."""
        if self._state.breakpoints and (seen := self._binding.short_reads()) != self._seen:
            self._seen, self._state.stops.may_have_moved = seen, True
