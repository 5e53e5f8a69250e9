"""Finding where a function's Jacobian has entries, by moving its variables and watching its values.

The variables are taken in blocks, each of which is split in four at the next level. A value can
depend on a part only if it depended on the whole, so blocks that share no such value are moved
together. That takes some tens of calls at each of the log₄ n levels.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._native.calling.timer import OutOfTime
from ..memory import budget
from .layouts import colours_of

SMALLEST_SEARCHED = 65  # variables; for fewer, a full matrix costs little
PARTS = 4
# Where the blocks need many more colours than a row has entries, as in a random network, colours
# are shared at random. That leaves a few false entries, which later levels remove.
LEAST_COLOURS, SHARED_ROUNDS = 64, 2
USUAL = 0.95  # the quantile of the lengths of rows that counts as usual
LONG, LEAST_LONG = 4, 128  # times that, and entries: a longer row is taken to be full
# A pattern counts as full if it is so in this many blocks, or in n/16; or if it is half that, as a
# triangle is, and stays so as they are split.
FULL, CONVINCING, HALF_FULL, STEADY = 0.98, 40, 0.45, 0.8
BYTES_PER_ENTRY = 100  # at the peak

WIDE, NARROW = 1e-3, 1e-7  # moves, relative to y
FROM_ZERO, SMALL = 1e3, 1e-6  # a zero is moved by no more than this many tolerances, or this much

Function = Callable[[np.ndarray], np.ndarray]


class Search(NamedTuple):
    pattern: Any  # None if it is full, or is not known
    is_cut_short: bool = False  # more calls might tell


class _OutsideDomain(Exception):
    pass


def trial_moves(y: np.ndarray, tolerance: np.ndarray, is_local: bool) -> Iterator[np.ndarray]:
    """The first leads to a generic point: none of y is zero there, and so no product is."""
    size, tolerance = abs(y), np.minimum(tolerance, 1.0 + abs(y))
    if not is_local:
        typical = WIDE * max(size.mean(), tolerance.min())
        from_zero = np.minimum(typical, np.maximum(FROM_ZERO * tolerance, SMALL))
        yield np.where(size > tolerance, -WIDE * y, from_zero)
    narrow = np.copysign(np.maximum(NARROW * size, WIDE * tolerance), y)
    yield from (narrow, np.where(size > tolerance, -narrow, narrow))


class _Probe:
    def __init__(self, function: Function, moves: np.ndarray) -> None:
        self.random = np.random.default_rng(0)
        self._function, self._near = function, moves * self.random.uniform(0.5, 1.0, moves.size)
        self._far = self._near + moves * self.random.uniform(0.5, 1.0, moves.size)
        self.values, self.calls = self._at(self._near), 0

    def _at(self, offset: np.ndarray) -> np.ndarray:
        try:
            values = self._function(offset)
        except (OutOfTime, MemoryError):
            raise
        except Exception:  # the solution need never come here
            raise _OutsideDomain from None
        if not np.isfinite(values).all():
            raise _OutsideDomain
        return values

    def changes(self, groups: np.ndarray) -> np.ndarray:
        """For each group of variables, which values it moves."""
        changed = np.empty((groups.max() + 1, self.values.size), bool)
        for group, row in enumerate(changed):
            moved = np.where(groups == group, self._far, self._near)
            np.not_equal(self._at(moved), self.values, out=row)
        self.calls += len(changed)
        return changed


def _search(probe: _Probe, n: int, most_calls: float) -> Search:
    m, width = probe.values.size, PARTS ** math.ceil(math.log(n, PARTS))
    rows, blocks, is_long = np.arange(m), np.zeros(m, int), np.zeros(m, bool)
    shared_rounds, density = SHARED_ROUNDS, 1.0
    while rows.size:
        if width > 1:
            if not budget.fits(BYTES_PER_ENTRY * PARTS * rows.size):
                return Search(None)
            width //= PARTS
            rows, blocks = rows.repeat(PARTS), np.add.outer(PARTS * blocks, range(PARTS)).ravel()
        count, lengths = -(-n // width), np.bincount(rows, minlength=m)
        usual = np.partition(lengths, int(USUAL * (m - 1)))[int(USUAL * (m - 1))]
        is_long |= lengths > max(LONG * usual, LEAST_LONG)
        is_kept = (blocks < count) & ~is_long[rows]
        rows, blocks = rows[is_kept], blocks[is_kept]

        colours, most = colours_of(rows, blocks, (m, count)), max(2 * usual, LEAST_COLOURS)
        is_shared = colours.max() >= 2 * most and shared_rounds > 0
        if is_shared:
            colours = probe.random.permutation(colours.max() + 1)[colours] % most
            shared_rounds -= width == 1
        if probe.calls + colours.max() > most_calls:
            return Search(None, is_cut_short=True)
        is_kept = probe.changes(colours.repeat(width)[:n])[colours[blocks], rows]
        rows, blocks = rows[is_kept], blocks[is_kept]
        before, density = density, rows.size / (m * count)
        is_half_full = (
            count >= min(CONVINCING, n / 8)
            and before < FULL
            and density > max(HALF_FULL, STEADY * before)
        )
        if is_half_full or (density >= FULL and count >= min(CONVINCING, n / 16)):
            return Search(None)
        if width == 1 and not is_shared:
            break
    return _with_full_rows(rows, blocks, np.flatnonzero(is_long), (m, n))


def _with_full_rows(
    rows: np.ndarray, columns: np.ndarray, full: np.ndarray, shape: tuple[int, int]
) -> Search:
    n = shape[1]
    if not budget.fits(BYTES_PER_ENTRY * full.size * n):
        return Search(None)
    rows = np.concatenate([rows, full.repeat(n)])
    columns = np.concatenate([columns, np.tile(np.arange(n), full.size)])
    return Search(sparse.coo_array((np.ones(rows.size, bool), (rows, columns)), shape=shape))


def find_pattern(
    function: Function, trials: Iterator[np.ndarray], most_calls: float = math.inf
) -> Search:
    """``function`` takes an offset from the point. The first moves within its domain are used."""
    for moves in trials:
        try:
            with np.errstate(all="ignore"):
                return _search(_Probe(function, moves), moves.size, most_calls)
        except _OutsideDomain:
            continue
    return Search(None)
