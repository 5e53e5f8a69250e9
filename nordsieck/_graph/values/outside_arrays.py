"""Arrays that the function did not make. Compiled code reads doubles where they lie."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._native.memory import address_of
from ..core.limits import ITEMS_PER_STEP
from ..core.nodes import Column, element
from .arrays import Array, boxed, constant_column
from .complexes import Complex
from .containers import changes_outside
from .numbers import Item, number
from .recording import now

# The zeros of a matrix are left out of the graph if it has this many elements, and half are zero.
SPARSE_FROM = 16


def _are_still_zero(array: np.ndarray, zeros: np.ndarray) -> bool:
    return not np.count_nonzero(array[zeros])


class Source:
    """One such array, of which the function may hold several views."""

    def __init__(self, variable: str, values: np.ndarray, is_volatile: bool) -> None:
        recording, reads = now(), now().reads
        self.variable, self.values, self.is_volatile = variable, values, is_volatile
        self.is_live = values.dtype in (np.float64, np.complex128)  # else it is pinned when read
        self.address, self._is_pinned = address_of(values), False
        reads.require(
            f"{variable}.shape == {values.shape} and {variable}.strides == {values.strides} "
            f"and {variable}.dtype == {reads.name(values.dtype)}"
        )
        self.slot = reads.add_array(variable, f"{reads.name(address_of)}({variable})")
        if is_volatile:
            recording.volatile_slot = self.slot
        else:
            recording.pins[self.slot] = self.pin
        self.is_live &= not recording.pins_numbers

    def pin(self) -> None:
        if self.is_volatile:
            now().pin(now().graph.leaf(element, (self.slot, 0)))  # which refuses
        if not self._is_pinned:
            self._is_pinned = True
            self._require(self._is_unchanged)

    def _require(self, test: str) -> None:
        recording = now()
        recording.reads.require(test)
        recording.has_pinned_arguments |= id(self.values) in recording.argument_ids

    @cached_property
    def _is_unchanged(self) -> str:
        return f"{self.variable}.tobytes() == {now().reads.name(self.values.tobytes())}"

    @cached_property
    def has_fixed_zeros(self) -> bool:
        values, reads = self.values, now().reads
        is_large = values.ndim >= 2 and values.size >= SPARSE_FROM
        if self.is_volatile or not is_large or np.count_nonzero(values) > values.size / 2:
            return False
        zeros = f"{reads.name(_are_still_zero)}({self.variable}, {reads.name(values == 0)})"
        self._require(f"{self._is_unchanged} or {zeros}")
        return True

    def item(self, offset: int, value: Any) -> Item:
        if type(value) is complex:
            return Complex(self.item(offset, value.real), self.item(offset + 8, value.imag))
        recording = now()
        leaf = recording.graph.leaf(element, (self.slot, offset))
        recording.known[leaf] = value
        return leaf


class OutsideArray(Array):
    """Its items are made only when they are all needed, which for a long table is never."""

    __slots__ = "_source", "_view"

    def __init__(self, source: Source, view: np.ndarray) -> None:
        super().__init__(np.empty(0, object), view.dtype)
        self._source, self._view = source, view

    @property
    def shape(self) -> tuple[int, ...]:
        return self._view.shape

    @property
    def is_contiguous(self) -> bool:
        return self._view.flags.c_contiguous

    @property
    def present_values(self) -> np.ndarray:
        """A copy, which pins nothing."""
        return self._view.copy("K")

    def _offset(self, view: np.ndarray) -> int:
        return int(address_of(view) - self._source.address)

    @property
    def items(self) -> np.ndarray:
        if self._items.shape != self.shape:
            source, view = self._source, self._view
            now().spend(view.size // ITEMS_PER_STEP)
            items = boxed(view if source.is_live else self.fixed())
            if source.is_live:
                places = np.argwhere(view if source.has_fixed_zeros else np.ones(view.shape, bool))
                offsets = self._offset(view) + places @ np.array(view.strides, int)
                for place, offset in zip(map(tuple, places), offsets.tolist(), strict=True):
                    items[place] = source.item(offset, items[place])
            items.flags.writeable = False
            self._items = items
        return self._items

    def rearranged(self, function: Callable[[np.ndarray], Any]) -> Any:
        result = function(self._view)
        parts = result if isinstance(result, list | tuple) else [result]
        if not all(isinstance(p, np.ndarray) and np.may_share_memory(p, self._view) for p in parts):
            return super().rearranged(function)
        views = [OutsideArray(self._source, part) for part in parts]
        return type(result)(views) if parts is result else views[0]

    def element(self, index: tuple[Any, ...]) -> Any:
        view = self._view[(*index, ...)]
        if not self._source.is_live:
            self._source.pin()
            return view[()]
        return number(self._source.item(self._offset(view), view.item()), self.dtype.type)

    def __iter__(self) -> Any:
        return (self[k] for k in range(len(self)))

    def freeze(self) -> None:
        """It never changes."""

    def write(self, key: Any, items: np.ndarray) -> None:
        raise changes_outside("an array that it did not make")

    def constants(self) -> np.ndarray | None:
        return None if self._source.is_live else self.fixed()

    def can_pin(self) -> bool:
        return not self._source.is_volatile

    def fixed(self) -> np.ndarray:
        self._source.pin()
        return self._view.copy()

    def column(self) -> Column | None:
        if self.dtype.kind == "c":
            return None
        if not self._source.is_live:
            return constant_column(self.fixed())
        view = self._view
        column = Column(self._source.slot, self._offset(view), view.strides[0], len(view))
        return now().note_column(column, view)
