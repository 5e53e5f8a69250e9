"""Converting between the forms in which users and solvers hold matrices."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._equations.colouring import distribute
from ..._native.loading.loader import build
from ..input import checks


def _own_copy(given: Any) -> Any:
    """A user's sparse matrix as canonical compressed columns of doubles, real or complex.

    SciPy sorts and sums in place for as little as a comparison, and its conversions share arrays.
    So nothing but this may touch the original.
    """
    entries = given.copy().tocoo(copy=False)
    dtype = complex if entries.dtype.kind == "c" else float
    # Duplicates are summed as doubles, which do not overflow; but True twice is still True.
    values = entries.data.astype(bool if entries.dtype == bool else dtype)
    matrix = sparse.csc_array((values, (entries.row, entries.col)), shape=given.shape)
    return matrix.astype(dtype, copy=False)


def read_matrix(name: str, given: Any) -> Any:
    """A copy of what a user gave as a matrix, dense or sparse. Its shape is yet to be checked."""
    if not sparse.issparse(given):
        return checks.numbers(name, given, allow_complex=True)
    return _own_copy(given) if given.ndim == 2 else given.toarray()


def real_view(matrix: Any) -> Any:
    """The real matrix of twice the size, in which a + ib is the block [[a, −b], [b, a]]."""
    kron = partial(sparse.kron, format="csc") if sparse.issparse(matrix) else np.kron
    return kron(matrix.real, np.eye(2)) + kron(matrix.imag, np.array([[0.0, -1.0], [1.0, 0.0]]))


def unpack(packed: np.ndarray, lower: int, upper: int) -> Any:
    """The sparse matrix that a band in SciPy's layout stands for."""
    n, offsets = packed.shape[1], np.arange(upper, -lower - 1, -1)
    return sparse.dia_array((packed[: len(offsets)], offsets), shape=(n, n)).tocsc()


def is_finite(matrix: Any) -> bool:
    return bool(np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all())


def ints(values: Any) -> np.ndarray:
    """As compiled code reads them."""
    return np.ascontiguousarray(values, np.int64)


def starts_of(counts: np.ndarray) -> np.ndarray:
    starts = np.zeros(len(counts) + 1, np.int64)
    starts[1:] = counts.cumsum()
    return starts


def owners(starts: np.ndarray) -> np.ndarray:
    """For each entry, the column that holds it. With 32 bits, column·n + row would overflow."""
    return np.repeat(np.arange(len(starts) - 1, dtype=np.int64), np.diff(starts))


def grouped(keys: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where those of each key start, and the values in the order of their keys."""
    starts, result = starts_of(np.bincount(keys, minlength=count)), np.empty(len(keys), np.int64)
    build(distribute).call(len(keys), ints(keys), ints(values), starts.copy(), result)
    return starts, result


def compressed(rows: np.ndarray, columns: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The starts and sorted rows of the compressed columns that hold these entries, once each."""
    by_row = grouped(rows, columns, n)
    starts, rows = grouped(by_row[1], owners(by_row[0]), n)
    is_new = np.ones(len(rows) + 1, bool)
    is_new[1:-1], is_new[starts] = rows[1:] != rows[:-1], True
    return starts_of(is_new[:-1])[starts], rows[is_new[:-1]]
