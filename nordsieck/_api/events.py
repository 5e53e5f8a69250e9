"""Event functions: reading their attributes, binding them, and collecting their roots."""

import math
from typing import Any

import numpy as np

from .._engine.events import EventSet, begin, scan
from .._engine.roots import PARTS, Event
from .._native.compiler import build
from .._native.memory import address_of
from . import checks
from .callbacks import Binding, Role, bind
from .memory import enlarged


def as_list(events: Any) -> list[Any]:
    try:
        return [] if events is None else [events] if callable(events) else list(events)
    except TypeError:
        raise TypeError("`events` must be a callable or a sequence of them.") from None


def _terminal_count(event: Any) -> int:
    terminal = getattr(event, "terminal", None)
    try:
        return checks.integer("terminal", checks.finite("terminal", terminal or 0), least=0)
    except (TypeError, ValueError):
        raise ValueError(
            "The `terminal` attribute of an event must be a boolean or a positive integer, "
            f"not {terminal!r:.60}."
        ) from None


class EventFunctions:
    def __init__(self, functions: list[Any], fun: Role, args: tuple[Any, ...]) -> None:
        self._fun = fun
        self.bindings: list[Binding] = []
        self.members: list[Event] = []
        for k, function in enumerate(functions):
            binding = bind(function, fun.sibling(f"events[{k}]", ()), args)
            direction = checks.number("direction", getattr(function, "direction", 0.0))
            member = Event(function=address_of(binding.struct), terminal=_terminal_count(function))
            member.direction = math.copysign(direction != 0, direction)
            self.bindings.append(binding)
            self.members.append(member)
        self._addresses = np.array([address_of(member) for member in self.members], np.uint64)
        self._samples = np.empty(PARTS + 1)
        self.struct = struct = EventSet(scan=build(scan).address, begin=build(begin).address)
        struct.members, struct.count = address_of(self._addresses), len(functions)
        struct.samples = address_of(self._samples)

    def keep_roots(self) -> None:
        doubles = self._fun.n * self._fun.dtype.itemsize // 8
        self._use_log(np.empty((4 * self.struct.count, 2 + doubles)))

    def grow(self) -> None:
        self._use_log(enlarged(self._log))

    def _use_log(self, log: np.ndarray) -> None:
        self._log = log
        self.struct.log, self.struct.capacity = address_of(log), len(log)

    def roots(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """SciPy's ``t_events`` and ``y_events``."""
        log = self._log[: self.struct.logged]
        each = [log[log[:, 0] == k] for k in range(self.struct.count)]
        states = [rows[:, 2:].copy().view(self._fun.dtype).copy() for rows in each]
        return [rows[:, 1].copy() for rows in each], [y if len(y) else np.empty(0) for y in states]
