"""The layouts in which linear solvers keep J and M. Each fills a `Matrix`, and owns its arrays."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._equations import given_jacobian
from ..._equations.colouring import colour_columns
from ..._equations.matrix import Matrix
from ..._native.loading.loader import build
from ..._native.memory import address_of, aligned_zeros
from .description import Description
from .matrices import compressed, grouped, ints, owners, unpack


def colours_of(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Number the columns of these entries so that those with the same number share no row."""
    m, n = shape
    colours, scratch = np.arange(n, dtype=np.int64), np.empty(n, np.int64)
    by_row = grouped(rows, columns, m)
    if np.diff(by_row[0]).max() <= max(0.5 * n, 2):  # else a full row leaves little to gain
        build(colour_columns).call(n, *grouped(columns, rows, n), *by_row, colours, scratch)
    return colours


class ArrayForm(NamedTuple):
    """An array that compiled code can take as J, with no help from Python."""

    bands: tuple[int, int] | None  # if it is packed
    shape: tuple[int, ...]
    form: Callable[..., bool]


class Layout(ABC):
    array_form: ArrayForm | None = None
    size: int  # of the matrix's values
    rows_left_out: Any = ()  # of the pattern, so that their entries are only lumped sums

    @abstractmethod
    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where these entries lie among those values; −1 for any that has no place."""

    @abstractmethod
    def load(self, jacobian: Any) -> bool:
        """Take a real matrix, dense or sparse, as J; false if it does not fit."""

    @abstractmethod
    def jacobian(self) -> Any:
        """A copy of J, as `load` takes it."""

    @abstractmethod
    def colours(self) -> np.ndarray:
        """As `colours_of` its pattern."""


class FullLayout(Layout):
    """By columns, each padded to whole packs."""

    def __init__(self, matrix: Matrix, equations: Description) -> None:
        n, width = equations.n, equations.workspace.block_width
        self._columns = aligned_zeros(n * width).reshape(n, width)
        matrix.values, matrix.lower, matrix.upper = address_of(self._columns), n - 1, n - 1
        matrix.row_stride, matrix.column_stride = 1, width
        self.size = self._columns.size
        self.array_form = ArrayForm(None, (n, n), given_jacobian.form_full)
        if equations.mass:
            self.load(equations.mass.matrix)
            self._mass = self._columns.copy()
            matrix.mass = address_of(self._mass)

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        n, width = self._columns.shape
        return np.where((rows >= 0) & (rows < n), ints(columns) * width + rows, -1)

    def load(self, jacobian: Any) -> bool:
        full = jacobian.toarray() if sparse.issparse(jacobian) else jacobian
        self._columns[:, : len(full)] = full.T
        return True

    def jacobian(self) -> np.ndarray:
        return self._columns[:, : len(self._columns)].T.copy()

    def colours(self) -> np.ndarray:
        return np.arange(len(self._columns))


class BandLayout(Layout):
    """SciPy's packed form: entry (i, j) is in row upper + i − j, column j."""

    def __init__(self, matrix: Matrix, equations: Description, lower: int, upper: int) -> None:
        n, self.bands = equations.n, (lower, upper)
        self._packed = np.zeros((lower + upper + 1, n))
        matrix.values, matrix.lower, matrix.upper = address_of(self._packed), lower, upper
        matrix.origin, matrix.row_stride, matrix.column_stride = upper * n, n, 1 - n
        self.size = self._packed.size
        self.array_form = ArrayForm(self.bands, self._packed.shape, given_jacobian.form_packed)
        if equations.mass:
            if not self.load(equations.mass.matrix):
                raise ValueError("`mass` has entries outside the band of `lband` and `uband`.")
            self._mass = self._packed.copy()
            matrix.mass = address_of(self._mass)

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        (diagonals, n), diagonal = self._packed.shape, self.bands[1] + rows - columns
        fits = (rows >= 0) & (rows < n) & (diagonal >= 0) & (diagonal < diagonals)
        return np.where(fits, ints(diagonal) * n + columns, -1)

    def load(self, jacobian: Any) -> bool:
        entries = sparse.coo_array(jacobian)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        rows = self.bands[1] + entries.row - entries.col
        if ((rows < 0) | (rows >= len(self._packed))).any():
            return False
        self._packed.fill(0.0)
        self._packed[rows, entries.col] = entries.data
        return True

    def jacobian(self) -> Any:
        return unpack(self._packed, *self.bands)

    def colours(self) -> np.ndarray:
        diagonals, n = self._packed.shape
        return np.arange(n) % diagonals


class CompressedLayout(Layout):
    """Compressed columns, with a place for each entry of J, of M and of the diagonal."""

    def __init__(
        self, matrix: Matrix, equations: Description, rows: np.ndarray, columns: np.ndarray
    ) -> None:
        self._matrix, self._n = matrix, equations.n
        self._mass = sparse.coo_array(equations.mass.matrix) if equations.mass else None
        self._set_pattern(rows, columns)

    def _set_pattern(self, rows: np.ndarray, columns: np.ndarray) -> None:
        self._starts, self.rows = compressed(rows, columns, self._n)
        self.columns = owners(self._starts)
        self._values, self.size = np.zeros(len(self.rows)), len(self.rows)
        is_identity = self._mass is None
        self._mass_values = (
            1.0 * (self.rows == self.columns) if is_identity else self._spread(self._mass)
        )
        matrix, arrays = self._matrix, (self._starts, self.rows, self._values, self._mass_values)
        matrix.starts, matrix.rows, matrix.values, matrix.mass = map(address_of, arrays)
        matrix.has_new_pattern = True

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        keys = columns.astype(np.int64) * self._n + rows
        found = np.searchsorted(self.columns * self._n + self.rows, keys).clip(max=self.size - 1)
        return np.where((self.rows[found] == rows) & (self.columns[found] == columns), found, -1)

    def _spread(self, entries: Any, places: np.ndarray | None = None) -> np.ndarray:
        places = self.places(entries.row, entries.col) if places is None else places
        return np.bincount(places, entries.data, self.size).astype(float, copy=False)

    def load(self, jacobian: Any) -> bool:
        """Entries outside the pattern are added to it."""
        entries = sparse.coo_array(jacobian)
        places = self.places(entries.row, entries.col)
        fits = (places >= 0).all()
        if not fits:
            self._set_pattern(np.r_[self.rows, entries.row], np.r_[self.columns, entries.col])
        self._values[:] = self._spread(entries, places if fits else None)
        return True

    def _with_values(self, values: np.ndarray) -> Any:
        indices = self.rows.astype(np.intc), self._starts.astype(np.intc)
        return sparse.csc_array((values, *indices), shape=(self._n, self._n))

    def jacobian(self) -> Any:
        return self._with_values(self._values.copy())

    def iteration_matrix(self, gamma: float) -> Any:
        return self._with_values(self._mass_values - gamma * self._values)

    def colours(self) -> np.ndarray:
        return colours_of(self.rows, self.columns, (self._n, self._n))
