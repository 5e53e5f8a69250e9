"""Event functions: binding them, and collecting their roots."""

import math

import numpy as np

from ..._engine.events.event import Event
from ..._engine.events.scan import EventSet, act, begin, scan
from ..._engine.events.search import SAMPLES
from ..._native.loading.loader import build
from ..._native.memory import NULL, address_of
from ..callbacks.arguments import Arguments
from ..callbacks.binding import Binding
from ..callbacks.selection import bind
from ..callbacks.signatures import Signature
from ..input.problem import EventSpec
from ..memory.budget import enlarged

FIRST_ROOTS = 16  # for which the log has room


class EventFunctions:
    def __init__(self, events: list[EventSpec], fun: Signature, args: Arguments) -> None:
        self._fun = fun
        self.functions: list[Binding] = []
        self.actions: list[Binding | None] = []
        self.members: list[Event] = []
        for k, (function, direction, terminal, action) in enumerate(events):
            member = Event(direction=math.copysign(direction != 0, direction), terminal=terminal)
            self.functions.append(bind(function, fun.sibling(f"events[{k}]", ()), args))
            acting = None if action is None else bind(action, fun.sibling("action", (fun.n,)), args)
            member.function = address_of(self.functions[-1].struct)
            member.action = address_of(acting.struct) if acting else NULL
            self.actions.append(acting)
            self.members.append(member)
        self.bindings = [*self.functions, *filter(None, self.actions)]
        self._addresses = np.array([address_of(member) for member in self.members], np.uint64)
        self._samples = np.empty(SAMPLES)
        self._heap, self._together = np.empty((2, len(events)), np.int64)
        self.struct = struct = EventSet(scan=build(scan).address, begin=build(begin).address)
        struct.members, struct.count = address_of(self._addresses), len(events)
        if any(event.action is not None for event in events):
            struct.act = build(act).address
        struct.queue.members, struct.queue.heap = struct.members, address_of(self._heap)
        struct.samples, struct.together = address_of(self._samples), address_of(self._together)

    def keep_roots(self) -> None:
        doubles = self._fun.n * self._fun.dtype.itemsize // 8
        self._use_log(np.empty((FIRST_ROOTS, 2 + doubles)))

    def grow(self) -> None:
        self._use_log(enlarged(self._log))

    def _use_log(self, log: np.ndarray) -> None:
        self._log = log
        self.struct.log, self.struct.capacity = address_of(log), len(log)

    def roots(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """SciPy's ``t_events`` and ``y_events``."""
        log = self._log[: self.struct.logged]
        owners = log[:, 0].astype(np.intp)
        ends = np.cumsum(np.bincount(owners, minlength=self.struct.count))
        each = np.split(log[np.argsort(owners, kind="stable")], ends[:-1])
        states = [rows[:, 2:].copy().view(self._fun.dtype).copy() for rows in each]
        return [rows[:, 1].copy() for rows in each], [*map(self._in_shape, states)]

    def _in_shape(self, states: np.ndarray) -> np.ndarray:
        shape = self._fun.state_shape
        if len(shape) != 1:
            return states.reshape(len(states), *shape)
        return states if len(states) else np.empty(0)  # as SciPy has it
