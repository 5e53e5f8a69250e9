"""Stops and jumps: the times at which a model is not smooth."""

from typing import Any

import numpy as np

from ..._engine.core.state import State
from ..._engine.events.jumps import Jumps, apply
from ..._native.loading.loader import build
from ..._native.memory import address_of
from ..callbacks.arguments import Arguments
from ..callbacks.binding import Binding
from ..callbacks.selection import bind
from ..callbacks.signatures import Signature
from ..input.checks import COMPLEX
from ..input.options import Options


class Schedule:
    def __init__(self, state: State, fun: Signature, options: Options, args: Arguments) -> None:
        jumps = sorted(options.jumps or (), key=lambda jump: jump[0])
        jump_times = np.array([t for t, _ in jumps])
        self._times = np.union1d(jump_times, [] if options.tstops is None else options.tstops)
        state.stops.times, state.stops.count = address_of(self._times), len(self._times)
        self.bindings: list[Binding] = []
        if not jumps:
            return
        self._first = np.searchsorted(jump_times, np.r_[self._times, np.inf]).astype(np.int64)
        self._functions, self._amounts = np.zeros((2, len(jumps)), np.uint64)
        self._arrays: list[np.ndarray] = []
        addresses: dict[int, int] = {}  # so that jumps which share a change share its memory
        for k, (_, change) in enumerate(jumps):
            if id(change) not in addresses:
                addresses[id(change)] = self._hold(change, fun, args)
            (self._functions if callable(change) else self._amounts)[k] = addresses[id(change)]
        self._struct = struct = Jumps(apply=build(apply).address)
        arrays: Any = self._first, self._functions, self._amounts
        struct.first, struct.functions, struct.amounts = map(address_of, arrays)
        state.jumps = address_of(struct)

    def _hold(self, change: Any, fun: Signature, args: Arguments) -> Any:
        """Keep a change as the engine needs it, and return its address."""
        if callable(change):
            self.bindings.append(bind(change, fun.sibling("jumps", (fun.n,)), args))
            return address_of(self.bindings[-1].struct)
        self._arrays.append(_amount(change, fun))
        return address_of(self._arrays[-1])


def _amount(change: np.ndarray, fun: Signature) -> np.ndarray:
    shape = fun.state_shape
    if change.shape not in (shape, (fun.n,)) and not (fun.n == 1 and change.ndim == 0):
        raise ValueError(f"Each array in `jumps` must have shape {shape}, not {change.shape}.")
    if change.dtype == COMPLEX != fun.dtype:
        raise TypeError("`jumps` adds complex values to a real state; make `y0` complex.")
    return change.astype(fun.dtype, copy=False)
