"""The arrays of one solver. Its structs declare them, and point into them."""

from functools import lru_cache
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np

from ..._engine.core.state import SPARE_ROWS, State
from ..._native.datatypes import Pack, Poly, Struct
from ..._native.fields import Axis, Field, fields_of
from ..._native.memory import address_of, aligned_zeros, padded
from . import budget

CACHE_STRIDE = 256  # rows a multiple of this many doubles long would all share a few cache sets
WORD = 8  # bytes in a double, and in a pointer


@lru_cache
def _arrangement(struct: type[Struct], *lengths: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The words of a struct that point to arrays, the arrays' offsets in bytes, and their size."""
    fields = [field for field in fields_of(struct) if field.axes]
    sizes = [padded(prod(lengths[axis] for axis in field.axes)) for field in fields]
    *starts, size = accumulate(sizes, initial=0)
    return np.array([field.offset // WORD for field in fields]), WORD * np.array(starts), size


class Workspace:
    def __init__(self, state: State, n: int, blocks: int, max_order: int) -> None:
        block_width = padded(n) + Pack.lanes * (padded(n) % CACHE_STRIDE == 0)
        self.n, self.block_width, self.width = n, block_width, blocks * block_width
        self._lengths = Poly.lanes, max_order + 1 + SPARE_ROWS, blocks, block_width  # by `Axis`
        self._memory: list[tuple[int, np.ndarray]] = []
        self.size = self.provide(state)
        state.n, state.blocks = n, blocks
        state.block_packs, state.packs = block_width // Pack.lanes, self.width // Pack.lanes

    def provide(self, struct: Struct) -> int:
        """Allocate the arrays that a struct declares, in one piece. Return how many doubles."""
        words, offsets, size = _arrangement(type(struct), *self._lengths)
        budget.require(WORD * size)
        memory = aligned_zeros(size)
        self._memory.append((address := address_of(memory), memory))
        np.frombuffer(struct, np.int64)[words] = offsets + address  # type: ignore[call-overload]
        return size

    def _view(self, pointer: Any, size: int) -> np.ndarray:
        for address, memory in self._memory:
            first = (pointer - address) // WORD
            if 0 <= first < memory.size:
                return memory[first : first + size]
        raise LookupError("The pointer is not into this workspace.")

    def array(self, struct: Struct, field: Field) -> np.ndarray:
        """A view of a field's array, with its declared axes and no padding."""
        shape = [self._lengths[axis] for axis in field.axes]
        whole = self._view(getattr(field.owner(struct), field.name), prod(shape)).reshape(shape)
        return whole[..., : self.n] if Axis.COMPONENTS in field.axes else whole

    def rows(self, pointer: Any, count: int = 1) -> np.ndarray:
        """A view of the padded rows that a field points to."""
        return self._view(pointer, count * self.width).reshape(count, self.width)

    def blocks(self, pointer: Any) -> np.ndarray:
        """A view with a row of n for the state, and for each of its sensitivities."""
        return self.rows(pointer).reshape(-1, self.block_width)[:, : self.n]

    def per_block(self, pointer: Any) -> np.ndarray:
        return self._view(pointer, self._lengths[Axis.BLOCKS])

    def vector(self, pointer: Any) -> np.ndarray:
        """A view of the n components that a field points to."""
        return self._view(pointer, self.n)
