"""The matrices of `scipy.sparse`. Their patterns are fixed, and their entries may vary.

To build one, SciPy is given serial numbers for the entries, and tells where each of them goes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..core.limits import ITEMS_PER_STEP
from ..python.protocols import iterate
from ..values.arrays import Array, adopt, as_array, blended, fixed, for_arithmetic, result_of
from ..values.containers import plain
from ..values.numbers import Builtin, StandIn, is_number
from ..values.outside import Outside, read
from ..values.recording import FUNCTIONS, READERS, now
from .matrices import Matrix

FORMATS = "csr", "csc", "coo", "dia", "lil", "bsr", "dok"


class Sparse(StandIn):
    """By coordinates. Entries at the same place add up."""

    def __init__(self, shape: Any, rows: Any, columns: Any, data: Array, is_matrix: bool) -> None:
        self.shape, self.rows, self.columns = (
            tuple(map(int, shape)),
            np.asarray(rows, int),
            np.asarray(columns, int),
        )
        self.data, self.is_matrix = data, is_matrix  # for a "matrix", * is the matrix product
        now().spend(len(self.rows) // ITEMS_PER_STEP)

    @property
    def python_type(self) -> type:
        return sparse.coo_matrix if self.is_matrix else sparse.coo_array

    def _with(self, data: Any) -> "Sparse":
        return Sparse(self.shape, self.rows, self.columns, data, self.is_matrix)

    def transposed(self) -> "Sparse":
        return Sparse(self.shape[::-1], self.columns, self.rows, self.data, self.is_matrix)

    def entries(self) -> dict[tuple[int, int], Any]:
        found: dict[tuple[int, int], Any] = {}
        places = zip(self.rows.tolist(), self.columns.tolist(), strict=True)
        for place, item in zip(places, for_arithmetic(self.data), strict=True):
            found[place] = found[place] + item if place in found else item
        return found

    def dense(self) -> Array:
        result = FUNCTIONS[np.zeros](self.shape, self.data.dtype)
        for place, item in self.entries().items():
            result.items[place] = item
        return result

    def as_result(self, array: Array) -> Any:
        return Matrix(array) if self.is_matrix else array

    def sum(self, axis: Any = None) -> Any:
        if axis is None:
            return FUNCTIONS[np.sum](self.data)
        rows = (self.transposed(), self)[fixed(axis)]
        sums = rows @ adopt(np.ones(rows.shape[1], int))
        return self.as_result(sums[:, None] if self.is_matrix and rows is self else sums)

    def attribute(self, name: str) -> Any:
        if name in _PROPERTIES:
            return _PROPERTIES[name](self)
        return Builtin(_METHODS[name], self) if name in _METHODS else super().attribute(name)

    def __matmul__(self, other: Any) -> Any:
        other = blended(other)
        if type(other) is Sparse:
            return self._times_sparse(other)
        array = as_array(other)
        if array.shape[:1] != self.shape[1:] or array.ndim > 2:
            raise ValueError(f"arrays of shapes {self.shape} and {array.shape} are multiplied")
        items, result = for_arithmetic(array), np.zeros((self.shape[0], *array.shape[1:]), object)
        now().spend(len(self.rows) * (items.size // max(len(items), 1)))
        for (i, j), item in self.entries().items():
            result[i] = result[i] + items[j] * (item if array.ndim == 1 else np.array(item, object))
        return result_of(result, np.result_type(self.data.dtype, array.dtype))

    def _times_sparse(self, other: "Sparse") -> "Sparse":
        if self.shape[1] != other.shape[0]:
            raise ValueError(f"matrices of shapes {self.shape} and {other.shape} are multiplied")
        left = sparse.csr_array(
            (np.ones(len(self.rows)), (np.arange(len(self.rows)), self.columns)),
            (len(self.rows), self.shape[1]),
        )
        right = sparse.csr_array(
            (np.ones(len(other.rows)), (other.rows, np.arange(len(other.rows)))),
            (self.shape[1], len(other.rows)),
        )
        a, b = (left @ right).nonzero()  # the pairs of entries that meet
        data = self.data[adopt(a)] * other.data[adopt(b)]
        return Sparse(
            (self.shape[0], other.shape[1]), self.rows[a], other.columns[b], data, self.is_matrix
        )

    def __rmatmul__(self, other: Any) -> Any:
        transpose = FUNCTIONS[np.transpose]
        return transpose(self.transposed() @ transpose(as_array(other)))

    def multiply(self, other: Any) -> "Sparse":
        other = blended(other)
        factor = other.dense() if type(other) is Sparse else as_array(other)
        spread = FUNCTIONS[np.broadcast_to](factor, self.shape)
        return self._with(self.data * spread[adopt(self.rows), adopt(self.columns)])

    def __mul__(self, other: Any) -> Any:
        if is_number(other):
            return self._with(self.data * other)
        return self @ other if self.is_matrix else self.multiply(other)

    def __rmul__(self, other: Any) -> Any:
        return self.__rmatmul__(other) if self.is_matrix and not is_number(other) else self * other

    def __truediv__(self, other: Any) -> "Sparse":
        return self._with(self.data / as_array(other).only_element())

    def __neg__(self) -> "Sparse":
        return self._with(-self.data)

    def __add__(self, other: Any) -> Any:
        if type(other) is Sparse and other.shape == self.shape:
            return _assembled(self.shape, [(0, 0, self), (0, 0, other)], self.is_matrix)
        if is_number(other) and other == 0:
            return self
        return self.as_result(self.dense()) + other

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __getitem__(self, key: Any) -> Any:
        key = fixed(key)
        if not (type(key) is tuple and all(map(is_number, key))):
            raise TypeError("a sparse matrix is sliced")
        i, j = (range(length)[k] for length, k in zip(self.shape, key, strict=True))
        return FUNCTIONS[np.sum](
            self.data[adopt(np.flatnonzero((self.rows == i) & (self.columns == j)))]
        )


def _assembled(shape: Any, blocks: list[tuple[int, int, Sparse]], is_matrix: bool) -> Sparse:
    """From blocks, each with the row and the column of its corner."""
    rows = np.concatenate([block.rows + i for i, _, block in blocks])
    columns = np.concatenate([block.columns + j for _, j, block in blocks])
    return Sparse(
        shape, rows, columns, FUNCTIONS[np.concatenate]([b.data for *_, b in blocks]), is_matrix
    )


def _by_serial_numbers(make: Callable[[np.ndarray], Any], data: Array) -> Sparse:
    """``make`` builds a matrix from a flat array like the data, and adds no two of its entries."""
    made = make(np.arange(1.0, data.size + 1))
    placed = made.tocoo()
    serials = placed.data.astype(int)
    taken = np.flatnonzero(serials)
    values = FUNCTIONS[np.ravel](data)[adopt(serials[taken] - 1)]
    return Sparse(made.shape, placed.row[taken], placed.col[taken], values, sparse.isspmatrix(made))


def _read(outside: Outside) -> Any:
    matrix = outside.value
    if matrix.ndim != 2:
        return outside
    if matrix.format not in ("csr", "csc", "coo", "dia"):
        convert = now().reads.name(
            sparse.csr_matrix if sparse.isspmatrix(matrix) else sparse.csr_array
        )
        return read(f"{convert}({outside.variable})", matrix.tocsr())
    now().reads.require(f"{outside.variable}.shape == {matrix.shape}")
    names = {"coo": ("row", "col"), "dia": ("offsets",)}.get(matrix.format, ("indices", "indptr"))
    pattern, data = [outside.field(name).fixed() for name in names], outside.field("data")
    pattern = [tuple(pattern)] if matrix.format == "coo" else pattern
    return _by_serial_numbers(
        lambda x: type(matrix)((x.reshape(data.shape), *pattern), matrix.shape), data
    )


def _from_dense(array: Array, is_matrix: bool) -> Sparse:
    items = np.atleast_2d(array.items)
    rows, columns = np.nonzero(items != 0)
    return Sparse(items.shape, rows, columns, Array(items[rows, columns], array.dtype), is_matrix)


def as_sparse(value: Any, is_matrix: bool = False) -> Sparse:
    value = blended(value)
    if type(value) is Sparse:
        return Sparse(value.shape, value.rows, value.columns, value.data, is_matrix)
    return _from_dense(as_array(value), is_matrix)


def _construct(kind: Any, given: Any, shape: Any = None, dtype: Any = None) -> Sparse:
    given, is_matrix = plain(given), issubclass(kind, sparse.spmatrix)
    if type(given) is not tuple:
        return as_sparse(given, is_matrix)
    if all(map(is_number, given)):
        raise TypeError("a sparse matrix is filled entry by entry")
    data, pattern = as_array(given[0]), fixed(given[1:])
    data.freeze()  # SciPy keeps that very array
    if len(pattern) == 1 and "dia" not in kind.__name__:  # coordinates, which may repeat
        kind = sparse.coo_matrix if is_matrix else sparse.coo_array
    return _by_serial_numbers(lambda x: kind((x.reshape(data.shape), *pattern), fixed(shape)), data)


def _diagonals(
    function: Any, diagonals: Any, offsets: Any = 0, shape: Any = None, **storage: Any
) -> Sparse:
    offsets = fixed(offsets)
    parts = [as_array(diagonals)] if np.ndim(offsets) == 0 else [*map(as_array, iterate(diagonals))]
    ends = np.cumsum([part.size for part in parts])[:-1]
    data = FUNCTIONS[np.concatenate]([FUNCTIONS[np.ravel](part) for part in parts]) * 1.0
    return _by_serial_numbers(
        lambda x: function(np.split(x, ends), offsets=np.atleast_1d(offsets), shape=fixed(shape)),
        data,
    )


def _blocks(function: Any, blocks: Any, **storage: Any) -> Sparse:
    grid = [[None if x is None else as_sparse(x) for x in iterate(row)] for row in iterate(blocks)]
    heights = np.cumsum([0] + [max(x.shape[0] for x in row if x) for row in grid])
    widths = np.cumsum(
        [0] + [max(x.shape[1] for x in column if x) for column in zip(*grid, strict=True)]
    )
    placed = [
        (heights[i], widths[j], x) for i, row in enumerate(grid) for j, x in enumerate(row) if x
    ]
    given = [plain(x) for row in iterate(blocks) for x in iterate(row)]
    is_matrix = function is not sparse.block_array and not any(
        type(x) is Sparse and not x.is_matrix for x in given
    )
    return _assembled((heights[-1], widths[-1]), placed, is_matrix)


def _kron(a: Any, b: Any, format: Any = None) -> Sparse:
    is_matrix = not any(type(x) is Sparse and not x.is_matrix for x in map(plain, (a, b)))
    a, b = as_sparse(a), as_sparse(b)
    rows, columns = (
        np.add.outer(a.rows * b.shape[0], b.rows),
        np.add.outer(a.columns * b.shape[1], b.columns),
    )
    data = FUNCTIONS[np.kron](a.data, b.data)
    return Sparse(np.multiply(a.shape, b.shape), rows.ravel(), columns.ravel(), data, is_matrix)


_PROPERTIES: dict[str, Callable[[Sparse], Any]] = {
    "shape": lambda a: a.shape,
    "ndim": lambda a: 2,
    "dtype": lambda a: a.data.dtype,
    "T": Sparse.transposed,
}
_METHODS: dict[str, Callable[..., Any]] = {
    **{f"to{form}": lambda a, copy=False: a for form in FORMATS},
    "copy": lambda a: a,
    "dot": lambda a, b: a * b if is_number(b) else a @ b,
    "transpose": Sparse.transposed,
    "multiply": Sparse.multiply,
    "toarray": Sparse.dense,
    "todense": lambda a: a.as_result(a.dense()),
    "sum": Sparse.sum,
    "diagonal": lambda a: FUNCTIONS[np.array]([a[k, k] for k in range(min(a.shape))]),
    **dict.fromkeys(("conj", "conjugate"), lambda a: a._with(FUNCTIONS[np.conjugate](a.data))),
}

READERS["scipy.sparse._spbase"] = _read
_STAND_INS: dict[Any, Any] = {
    **{
        kind: partial(_construct, kind)
        for form in FORMATS[:4]
        for kind in (getattr(sparse, f"{form}_{sort}") for sort in ("array", "matrix"))
    },
    **{function: partial(_diagonals, function) for function in (sparse.diags, sparse.diags_array)},
    **{function: partial(_blocks, function) for function in (sparse.bmat, sparse.block_array)},
    sparse.hstack: lambda blocks, **storage: _blocks(sparse.bmat, [blocks]),
    sparse.vstack: lambda blocks, **storage: _blocks(sparse.bmat, [[x] for x in iterate(blocks)]),
    sparse.kron: _kron,
    sparse.issparse: lambda a: type(plain(a)) is Sparse,
}
FUNCTIONS |= _STAND_INS

_dense_shape = FUNCTIONS[np.shape]
FUNCTIONS[np.shape] = lambda a: a.shape if isinstance(a, Sparse) else _dense_shape(a)
